import math
import warnings

import numpy as np
import pytest
from cases import EXAMPLE_1, EXAMPLE_2, FORK, TANDEM, TWO_ENTRANCES
from small_models import KINDS, small_model
from solver import Generator

import jacktree as jt
from jacktree.questions import _sizing

PROBLEMS = [
    (TANDEM, jt.SharedBuffer(10)),
    (FORK, jt.NodeBuffers([4, 7, 5])),
    (TWO_ENTRANCES, jt.SharedBuffer(7)),
    (TWO_ENTRANCES, jt.NodeBuffers([4, 1, 5])),
    (jt.examples.tandem(900, [1000, 1100]), jt.NodeBuffers([6, 5])),
]


@pytest.mark.parametrize("target", [0.9, 0.3, 1e-3, 1e-9, 1e-250])
def test_the_smallest_buffer_of_a_single_queue(target):
    answer = jt.smallest_buffer(jt.Network(1, {(1, 0): 2}), target)
    assert answer.size == math.ceil(math.log2(1 / target + 1))
    assert answer.certain


@pytest.mark.slow
@pytest.mark.parametrize("net", [FORK, TWO_ENTRANCES, EXAMPLE_1.network])
def test_simulation_finds_the_size_that_the_exact_solver_finds(net, monkeypatch):
    exact = jt.smallest_buffer(net, 1e-9)
    assert exact.at_size.upper <= 1e-9 < exact.one_smaller.lower
    monkeypatch.setattr(_sizing, "_EXACT_STATES", 0)
    simulated = jt.smallest_buffer(net, 1e-9, seed=1)
    assert (simulated.size, simulated.certain) == (exact.size, True)
    assert simulated.at_size.interval[1] < 1e-9 < simulated.one_smaller.interval[0]


def test_the_smallest_buffer_beyond_the_exact_solver():
    assert jt.smallest_buffer(EXAMPLE_2.network, 2e-6, seed=1).size == 30  # p₃₀ = 1.457e-6


def test_a_close_call_is_solved_exactly_when_that_is_cheaper():
    p = jt.exact_probability(EXAMPLE_1.network, jt.SharedBuffer(40)).value
    answer = jt.smallest_buffer(EXAMPLE_1.network, p * 1.00001, seed=1)
    assert (answer.size, answer.certain) == (40, True)
    assert answer.at_size.states > 100_000


def test_a_target_too_close_to_call_warns(monkeypatch):
    monkeypatch.setattr(_sizing, "_MOST_STEPS", 10**7)
    with pytest.warns(jt.UnreliableWarning, match="too close to call"):
        answer = jt.smallest_buffer(EXAMPLE_2.network, 1.45741e-6, seed=1)
    assert (answer.size in (30, 31), answer.certain) == (True, False)


@pytest.mark.parametrize("target", [0, 1, -1e-9, math.nan])
def test_a_bad_target_is_explained(target):
    with pytest.raises(ValueError, match="target"):
        jt.smallest_buffer(TANDEM, target)


@pytest.mark.parametrize(("net", "buffer"), PROBLEMS)
def test_the_mean_time_matches_an_exact_solve(net, buffer):
    """Five standard errors: a false alarm in about 10⁶ runs."""
    time = jt.mean_time_to_overflow(net, buffer, paths=200_000, seed=1)
    _, exact = Generator(net, buffer.overflows).cycle()
    assert abs(time.value - exact) < 5 * time.std_error < 0.1 * time.value


@pytest.mark.parametrize(("net", "buffer"), PROBLEMS)
def test_the_overflowing_node_matches_an_exact_solve(net, buffer):
    """Five standard errors: a false alarm in about 10⁶ runs."""
    exact, _ = Generator(net, buffer.overflows).cycle()
    found = jt.overflow_by_node(net, buffer, paths=200_000, seed=1)
    assert (np.abs(found.shares - exact / exact.sum()) <= 5 * found.std_errors + 1e-12).all()
    assert found.std_errors.max() < 0.01
    assert (10**found.log10_probabilities).sum() == pytest.approx(exact.sum(), rel=0.03)


def test_a_tiny_share_keeps_its_error_bar_or_warns():
    found = jt.overflow_by_node(TANDEM, jt.NodeBuffers([300, 3]), seed=1)
    assert 0 < found.std_errors[0] < 0.1 * found.shares[0] < 1e-200
    with pytest.warns(RuntimeWarning, match=r"nodes \[1\].*log10_probabilities"):
        jt.overflow_by_node(TANDEM, jt.NodeBuffers([530, 3]), seed=1)


def test_an_exit_set_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="shape of an ExitSet is unknown"):
        jt.overflow_by_node(TANDEM, jt.ExitSet(lambda x: x[1] > 5, 5))


@pytest.mark.parametrize("seed", range(5))
def test_the_overflowing_node_with_servers_and_thresholds(seed):
    """Five standard errors: a false alarm in about 10⁵ runs."""
    rng = np.random.default_rng(seed + 30)
    net, buffer, model = small_model(rng, KINDS[seed], 100, most_load=0.6, most_servers=3)
    exact = model.cycle()[0]
    with warnings.catch_warnings(action="ignore", category=jt.UnreliableWarning):
        found = jt.overflow_by_node(net, buffer, seed=seed)
    assert (np.abs(found.shares - exact / exact.sum()) <= 5 * found.std_errors + 1e-9).all()
    assert found.std_errors.max() < 0.03


def test_a_node_that_fills_only_after_another_warns():
    with pytest.warns(jt.UnreliableWarning, match=r"Few paths hit for the nodes \[2\]"):
        jt.overflow_by_node(jt.examples.tandem(1, [2, 20]), jt.NodeBuffers([4, 14]), seed=1)


@pytest.mark.parametrize("exact_states", [0, 100_000])
def test_the_smallest_buffer_with_several_servers(exact_states, monkeypatch):
    monkeypatch.setattr(_sizing, "_EXACT_STATES", exact_states)
    net = jt.Network(2, {(1, 2): 1, (2, 0): 1.5}, [4, 2])
    assert jt.smallest_buffer(net, 3e-6, seed=1).size == 40  # p₄₀ = 2.397e-6


def test_a_network_that_never_empties_is_sent_to_the_loss():
    net = jt.Network(50, {(1, 2): 1, (2, 3): 1, (3, 0): 1}, [60] * 3)
    with pytest.raises(ValueError, match=r'never empties.*measure="loss"'):
        jt.smallest_buffer(net, 1e-6)


def test_an_overloaded_queue_cannot_lose_less_than_its_excess():
    """With room for n and a load of 2, the loss is 2ⁿ / (2ⁿ⁺¹ - 1)."""
    net = jt.Network(2, {(1, 0): 1}, allow_overload=True)
    assert jt.smallest_buffer(net, 0.51, measure="loss").size == 5
    with pytest.raises(ValueError, match=r"loses over 0\.5 of its arrivals at any size"):
        jt.smallest_buffer(net, 0.5, measure="loss")
    with pytest.raises(ValueError, match=r"overloaded|stable"):
        jt.smallest_buffer(net, 0.51)
