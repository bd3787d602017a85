import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jacktree as jt
from jacktree.examples import example_1, example_2, random_tree, section_6, tandem
from jacktree.lemmas import (
    check_lemma_4_1,
    check_lemma_4_2,
    check_lemma_6_1,
    check_lemma_a_1,
    check_lemma_a_2,
    repaired_subsolution,
)

SHARED = jt.SharedBuffer(30)
SLOW_FIRST, SLOW_LAST, THREE = tandem(1, [4, 5]), tandem(1, [5, 4]), tandem(1, [5, 6, 4])
FEEDBACK = jt.Network({1: 1, 2: 0.5}, {(1, 2): 6, (1, 0): 1, (2, 1): 2, (2, 0): 3})
ROOT_LAST = jt.Network({3: 1}, {(3, 1): 5, (1, 2): 6, (2, 0): 4})
BITMAP_CHECKS = [check_lemma_4_1, check_lemma_a_1, check_lemma_a_2]

trees = st.builds(random_tree, st.integers(1, 5), st.integers(0, 10**6))
quick = settings(max_examples=12, deadline=None, derandomize=True, database=None)


def altered(W, scale=1.0, shift=0.0):
    return jt.SmoothedMinimum(W.gradients * scale, W.offsets + shift, W.delta)


@pytest.mark.parametrize("check", BITMAP_CHECKS)
@pytest.mark.parametrize(
    "net",
    [
        *(example().network for example in (example_1, example_2, section_6)),
        *(FEEDBACK, ROOT_LAST, tandem(1, [3, 3, 3]), tandem(1, [1.01, 1e8])),
    ],
)
def test_bitmap_lemmas_hold(check, net):
    assert check(net).passed


@quick
@given(trees)
def test_bitmap_lemmas_hold_on_random_trees(net):
    assert all(check(net) for check in BITMAP_CHECKS)
    assert check_lemma_4_1(net, jt.effective_gradient)
    assert check_lemma_a_2(net, jt.effective_gradient)


def without_exits(net, b):
    """A planted error: the rule forgets the customers who leave from an empty inner node."""
    rates = net.service_rates.copy()
    for i in reversed(net.nodes):
        if not b[i - 1]:
            onward = sum(rates[j - 1] for j in net.children(i)) or net.traffic[i - 1]
            rates[i - 1] = min(rates[i - 1], onward)
    return 2 * np.log(net.traffic / rates)


@pytest.mark.parametrize("check", BITMAP_CHECKS)
def test_bitmap_lemmas_catch_a_wrong_rule(check):
    result = check(example_1().network, without_exits)
    assert not result.passed and not result
    assert result.margin < -0.01 and "FAILED" in repr(result)


def test_lemma_4_1_wants_a_larger_bitmap():
    result = check_lemma_4_1(SLOW_LAST, lambda net, b: jt.simple_gradient(net, [0, 0]))
    assert result.margin == pytest.approx(-2 * math.log(5))


def test_a_failure_says_where_it_is():
    result = check_lemma_a_2(SLOW_LAST, lambda net, b: jt.effective_gradient(net, [1, 1]))
    assert result.where["larger"] == (0, 0)
    assert result.value == result.margin == pytest.approx(-2 * math.log(1.4))


@pytest.mark.parametrize("example", [example_1(), section_6()])
def test_lemma_4_2_holds_where_busy_nodes_saturate_their_parents(example):
    result = check_lemma_4_2(example.network, example.buffer, 0.3, 0.02)
    assert result.passed and len(result.parts) == 4


@quick
@given(trees)
def test_parts_2_to_4_hold_on_random_trees(net):
    assert all(check_lemma_4_2(net, SHARED, 0.1, 0.01, part=part) for part in (2, 3, 4))


@pytest.mark.parametrize(
    ("ratio", "least"),
    [(5, -2.79e-2), (10, -9.96e-3), (20, -1.71e-3), (40, -6.56e-5), (80, -1.05e-7)],
)
@pytest.mark.parametrize("epsilon", [0.5, 1e-6])
def test_part_1_finds_the_layer_however_thin(ratio, least, epsilon):
    result = check_lemma_4_2(SLOW_LAST, SHARED, epsilon, epsilon / ratio, part=1)
    assert not result.passed
    assert result.value == pytest.approx(least, rel=5e-3)
    x = result.where["x"]
    W = jt.smoothed_subsolution(SLOW_LAST, SHARED, epsilon, epsilon / ratio)
    assert x[1] == 0 < x[0] < epsilon
    assert jt.hamiltonian(SLOW_LAST, W.gradient(x), x) == pytest.approx(result.value, rel=1e-6)


def test_part_1_fails_by_a_fixed_amount_on_three_nodes():
    result = check_lemma_4_2(THREE, SHARED, 0.01, 1e-5, part=1)
    assert result.value == pytest.approx(-2 * math.log(19 / 16))


def test_part_1_finds_a_small_island():
    """The middle piece is the lowest only for x within 1e-4 of 0.5, and only it has H < 0."""
    net, steep = jt.Network(1, {(1, 2): 4, (2, 0): 5}), -2 * math.log(4)
    gradients = [[0, 0], [steep / 2, -3], [steep, 0]]
    W = jt.SmoothedMinimum(gradients, [0, -steep / 4 - 1e-4, -steep / 2], 1e-6)
    result = check_lemma_4_2(net, SHARED, 1e-4, 1e-6, W, part=1)
    assert result.value == pytest.approx(jt.hamiltonian(net, gradients[1], [1, 0]))
    assert result.where["x"] == pytest.approx((0.5, 0), abs=1e-4)


@quick
@given(trees)
def test_the_search_is_no_worse_than_many_random_points(net):
    rng, shape = np.random.default_rng(1), (400, net.node_count)
    points = np.exp(rng.uniform(-6, 0, shape)) * rng.integers(0, 2, shape)
    W = jt.smoothed_subsolution(net, SHARED, 0.1, 0.01)
    sampled = min(jt.hamiltonian(net, W.gradient(x), x) for x in points)
    assert check_lemma_4_2(net, SHARED, 0.1, 0.01, part=1).value <= sampled + 1e-9


def test_part_1_takes_a_constant():
    passed = [
        bool(check_lemma_4_2(SLOW_LAST, SHARED, 1, 0.1, part=1, constant=c)) for c in (215, 225)
    ]
    assert passed == [False, True]


def test_part_1_catches_missing_boundary_layers():
    found = jt.effective_gradients(SLOW_FIRST)
    flat = jt.Mixture(found.gradients, [2 * math.log(4) - 0.1] * len(found), 0.01)
    assert check_lemma_4_2(SLOW_FIRST, SHARED, 0.1, 0.01, part=1)
    assert not check_lemma_4_2(SLOW_FIRST, SHARED, 0.1, 0.01, flat, part=1)


@pytest.mark.parametrize(
    ("error", "failing"),
    [({}, []), ({"shift": -0.5}, [2]), ({"shift": 0.5}, [3]), ({"scale": 1.5}, [1, 4])],
)
def test_each_part_catches_its_own_error(error, failing):
    W = altered(jt.smoothed_subsolution(SLOW_FIRST, SHARED, 0.1, 0.01), **error)
    result = check_lemma_4_2(SLOW_FIRST, SHARED, 0.1, 0.01, W)
    assert [k for k, part in enumerate(result.parts, 1) if not part] == failing
    assert result.passed == (not failing)
    assert result.margin == min(part.margin for part in result.parts)


def test_part_3_finds_a_peak_between_the_corners():
    W = jt.SmoothedMinimum([[-4, 0], [0, -4]], [2.1, 2.1], 0.01)
    result = check_lemma_4_2(SLOW_FIRST, SHARED, 0.1, 0.01, W, part=3)
    assert result.value == pytest.approx(0.1 - 0.01 * math.log(2))
    assert result.where["x"] == pytest.approx((0.5, 0.5))


def test_part_4_is_sharp_on_one_queue():
    result = check_lemma_4_2(tandem(1, [3]), SHARED, 0.1, 1e-4, part=4)
    assert result.passed and result.value == pytest.approx(math.log(3) ** 2)


@quick
@given(trees, st.lists(st.integers(1, 40), min_size=5, max_size=5))
def test_lemma_6_1_holds_on_random_trees(net, sizes):
    buffer = jt.NodeBuffers(sizes[: net.node_count])
    assert check_lemma_6_1(net, buffer, 0.05, 0.01).margin >= 0.05 - 1e-12


def test_lemma_6_1_catches_the_wrong_decay_rate():
    W = jt.smoothed_subsolution(SLOW_LAST, SHARED, 0.05, 0.01)
    result = check_lemma_6_1(SLOW_LAST, jt.NodeBuffers([30, 10]), 0.05, 0.01, W)
    assert not result.passed and result.where["x"][1] == pytest.approx(1 / 3)


@pytest.mark.parametrize("net", [SLOW_FIRST, SLOW_LAST, THREE, ROOT_LAST, tandem(1, [3, 3, 3])])
def test_the_repair_passes_on_tandems(net):
    assert check_lemma_4_2(net, SHARED, 0.1, 0.005, repaired_subsolution(net, SHARED, 0.1, 0.005))


@quick
@given(trees)
def test_the_repair_passes_on_random_trees(net):
    assert check_lemma_4_2(net, SHARED, 0.15, 0.01, repaired_subsolution(net, SHARED, 0.15, 0.01))


@quick
@given(trees)
def test_the_repair_gives_an_unsafe_piece_little_weight(net):
    """The step on which the proof rests."""
    W, rng = repaired_subsolution(net, SHARED, 0.1, 0.02), np.random.default_rng(2)
    for b in itertools.product([0, 1], repeat=net.node_count):
        unsafe = [jt.hamiltonian(net, q, b) < -1e-10 for q in W.gradients]
        points = np.exp(rng.uniform(-6, 1, (200, len(b)))) * b
        assert (W.weights(points)[:, unsafe] <= math.exp(-5) * (1 + 1e-9)).all()


def test_the_repair_needs_its_depths():
    """Counting the empty nodes of the smallest bitmap, each as 1, ties 01 with 10."""
    W = repaired_subsolution(SLOW_FIRST, SHARED, 0.1, 0.005)
    assert (2 * math.log(4) - W.offsets) / 0.1 == pytest.approx([2, 3, 4])
    counted = altered(W, shift=np.array([0, 0.1, 0.1]))
    assert check_lemma_4_2(SLOW_FIRST, SHARED, 0.1, 0.005, counted, part=1).value < -0.2


@pytest.mark.slow
def test_the_repair_is_a_sampler():
    buffer = jt.SharedBuffer(12)
    assert (
        0 < jt.exact_path_error(THREE, buffer, repaired_subsolution(THREE, buffer, 0.3, 0.25)) < 50
    )


def test_lemma_4_2_runs_with_feedback():
    assert all(check_lemma_4_2(FEEDBACK, SHARED, 0.1, 0.01).parts[1:])


def test_large_networks_are_refused():
    long = tandem(1, [3] * 40)
    for check in [*BITMAP_CHECKS, lambda net: check_lemma_4_2(net, SHARED, 0.1, 0.01)]:
        with pytest.raises(ValueError, match="at most 10 nodes"):
            check(long)
    assert check_lemma_4_2(long, SHARED, 0.1, 0.01, part=3)
    with pytest.raises(ValueError, match="2,048 pieces"):
        check_lemma_6_1(tandem(1, range(20, 9, -1)), jt.NodeBuffers([5] * 11), 0.1, 0.01)


def test_bad_input_is_explained():
    W = jt.smoothed_subsolution(SLOW_LAST, SHARED, 0.1, 0.01)
    own_exit = jt.ExitSet(lambda x: x[0] > 4, 5)
    for error, message, call in [
        (ValueError, "make them agree", lambda: check_lemma_4_2(SLOW_LAST, SHARED, 0.1, 0.02, W)),
        (ValueError, "has length 2", lambda: check_lemma_4_2(THREE, SHARED, 0.1, 0.01, W)),
        (ValueError, "parts 1, 2", lambda: check_lemma_4_2(THREE, SHARED, 0.1, 0.01, part=5)),
        (ValueError, "delta is 0", lambda: check_lemma_4_2(THREE, SHARED, 0.1, 0)),
        (TypeError, "or a Mixture", lambda: check_lemma_4_2(THREE, SHARED, 1, 1, jt.Subsolution())),
        (TypeError, "ExitSet", lambda: check_lemma_4_2(THREE, own_exit, 0.1, 0.01)),
        (TypeError, "about NodeBuffers", lambda: check_lemma_6_1(THREE, SHARED, 0.1, 0.01)),
        (TypeError, "rule must be", lambda: check_lemma_a_1(THREE, [0, 0, 0])),
        (ValueError, "finite", lambda: check_lemma_a_2(THREE, lambda net, b: [math.nan] * 3)),
        (ValueError, "not a tree", lambda: repaired_subsolution(FEEDBACK, SHARED, 0.1, 0.01)),
    ]:
        with pytest.raises(error, match=message):
            call()


def test_importing_the_checks_does_not_load_sympy():
    code = "import sys, jacktree.lemmas; sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
