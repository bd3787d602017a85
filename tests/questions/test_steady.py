import math
import pickle

import numpy as np
import pytest
from cases import TANDEM
from random_problems import random_network
from scipy import special, stats
from solver import Generator, marginal

import jacktree as jt
from jacktree import Threshold as T


def test_a_reference_loss():
    loss = jt.steady_state(jt.Network(3, {(1, 0): 2}, [2])).loss(jt.SharedBuffer(5))
    assert loss.value == pytest.approx(0.08511384, rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_the_loss_matches_the_balance_equations(seed):
    rng = np.random.default_rng(seed)
    net, size = random_network(rng, 1 + seed % 3, most_servers=5), int(rng.integers(1, 9))
    model = Generator(net, lambda x: sum(x) > size)
    lost = model.long_run() @ model.exits.sum(axis=1) / net.arrival_rates.sum()
    assert jt.steady_state(net).loss(jt.SharedBuffer(size)).value == pytest.approx(lost, rel=1e-7)
    for target, smallest in ((lost * 1.0001, size), (lost * 0.9999, size + 1)):
        answer = jt.smallest_buffer(net, target, measure="loss")
        assert answer.size == smallest
        assert answer.at_size.value <= target < answer.one_smaller.value


def test_means_and_distributions_match_the_balance_equations():
    net = jt.Network({1: 2, 2: 0.5}, {(1, 2): 1.5, (2, 1): 1, (2, 0): 4}, [5, 2])
    model = Generator(net, lambda x: False, most=24)
    law, state = model.long_run(), jt.steady_state(net)
    np.testing.assert_allclose(state.means, law @ model.states, rtol=1e-7)
    for node, queue in enumerate(model.states.T, 1):
        np.testing.assert_allclose(state.distribution(node, 12), np.bincount(queue, law)[:13], 1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("buffer", "holds"),
    [
        (jt.SharedBuffer(1), lambda a, b, c: a + b + c >= 1),
        (jt.SharedBuffer(14), lambda a, b, c: a + b + c >= 14),
        (jt.NodeBuffers([9, 2, 12]), lambda a, b, c: (a >= 9) | (b >= 2) | (c >= 12)),
        (jt.NodeBuffers([None, 7, 12]), lambda a, b, c: (b >= 7) | (c >= 12)),
        (jt.Threshold({2: 3}, 20), lambda a, b, c: b >= 7),
        (jt.Threshold([0, 4, 6], 41), lambda a, b, c: 4 * b + 6 * c >= 41),
        (jt.Threshold([0.7, 0.1, 0.3], 1.5), lambda a, b, c: 7 * a + b + 3 * c >= 15),
        (jt.Threshold([1, 1e30, 1], 8), lambda a, b, c: (a + c >= 8) | (b > 0)),
        (jt.Threshold([np.pi, 1, np.e], 15), lambda a, b, c: np.pi * a + b + np.e * c >= 15),
        (jt.Threshold([0, 2**0.5, 1], 9), lambda a, b, c: 2**0.5 * b + c >= 9),
        (T({1: 1}, 6) & T({3: 1}, 9), lambda a, b, c: (a >= 6) & (c >= 9)),
        (jt.SharedBuffer(16) | T({2: 1}, 7), lambda a, b, c: (a + b + c >= 16) | (b >= 7)),
        (
            jt.SharedBuffer(14) & T([np.pi, 0, 1], 15) | T({2: 1}, 9) & jt.NodeBuffers([3, 20, 4]),
            lambda a, b, c: (
                (a + b + c >= 14) & (np.pi * a + c >= 15)
                | (b >= 9) & ((a >= 3) | (b >= 20) | (c >= 4))
            ),
        ),
    ],
)
def test_a_tail_matches_a_sum_over_states(buffer, holds, seed):
    net = random_network(np.random.default_rng(seed), 3, most_load=0.5, most_servers=1 + 2 * seed)
    a, b, c = np.ix_(*(marginal(net, i, 59) for i in range(3)))
    p = (a * b * c * holds(*np.ogrid[:60, :60, :60])).sum()
    assert jt.steady_state(net).tail(buffer).value == pytest.approx(p, rel=1e-9, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_tail_with_too_many_terms_is_sampled(seed, monkeypatch):
    net = random_network(np.random.default_rng(seed), 4, most_load=0.6, most_servers=1 + 2 * seed)
    buffer = T(np.sqrt([1, 2, 3, 5]), 40) & T([1, np.pi, 0, 0], 12) | T([0, 0, np.e, 1], 45)
    summed = jt.steady_state(net).tail(buffer)
    monkeypatch.setattr(jt.limits, "TABLE", 1000)
    sampled = jt.steady_state(net).tail(buffer)
    assert summed.relative_error == 0 < sampled.relative_error <= 0.002
    assert abs(sampled.value - summed.value) < 5 * sampled.std_error


def test_a_network_solves_for_what_has_no_closed_form():
    state = jt.steady_state(TANDEM)  # loads 1/5 and 1/4
    assert state.tail(jt.ExitSet(lambda x: x[0] == 30, 30)).value == pytest.approx(
        0.8 / 5**30, 1e-7, 0
    )
    assert state.mean(lambda x: x[0] * x[1]) == pytest.approx(1 / 4 * 1 / 3)


def test_far_below_the_smallest_float():
    state, n = jt.steady_state(TANDEM), 100_000  # loads 1/5 and 1/4
    assert state.tail(jt.NodeBuffers([1e12, 1e12])).log10_value == pytest.approx(
        -1e12 * np.log10(4)
    )
    tail, loss = state.tail(jt.SharedBuffer(n)), state.loss(jt.SharedBuffer(n))
    assert tail.log10_value == pytest.approx(math.log10(4) * (1 - n), abs=1e-7)
    assert loss.log10_value == pytest.approx(tail.log10_value + math.log10(3 / 4), abs=1e-7)
    with pytest.warns(RuntimeWarning, match="log10_value"):
        assert tail.value == 0


def test_a_thousand_nodes_hold_a_negative_binomial_total():
    state = jt.steady_state(jt.examples.tandem(0.5, [1] * 1000))
    total, buffer = stats.nbinom(1000, 0.5), jt.SharedBuffer(1300)
    np.testing.assert_allclose(state.means, 1)
    assert state.tail(buffer).value == pytest.approx(total.sf(1299), rel=1e-8, abs=0)
    assert state.loss(buffer).value == pytest.approx(total.pmf(1300) / total.cdf(1300), 1e-8, 0)


@pytest.mark.parametrize("servers", [1000, 100_000])
def test_many_servers_obey_erlangs_formulas(servers):
    offered = servers - 2 * servers**0.5
    state = jt.steady_state(jt.Network(offered, {(1, 0): 1}, [servers]))
    lost = stats.poisson.pmf(servers, offered) / special.pdtr(servers, offered)
    waits = lost / (1 - offered / servers * (1 - lost))
    assert state.loss(jt.SharedBuffer(servers)).value == pytest.approx(lost, rel=1e-7)
    assert state.tail(jt.SharedBuffer(servers)).value == pytest.approx(waits, rel=1e-7)
    assert state.means[0] == pytest.approx(offered + waits * offered / (servers - offered))


def test_names_are_kept_and_a_result_can_be_stored():
    state = jt.steady_state(jt.Network({"desk": 1}, {("desk", "lab"): 5, ("lab", 0): 4}))
    assert "node 'lab': utilisation 0.25, mean 0.3333" in repr(state)
    assert pickle.loads(pickle.dumps(state)).distribution("lab", 1) == pytest.approx(
        [3 / 4, 3 / 16]
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: jt.steady_state([1, 2]), "Network"),
        (lambda s: s.distribution(3, 5), "no node 3"),
        (lambda s: s.distribution(1, -1), "up_to"),
        (lambda s: s.tail(30), "Expected SharedBuffer"),
        (lambda s: s.tail(jt.NodeBuffers([3])), "node 2 has none"),
        (lambda s: s.tail(jt.SharedBuffer(1e12)), "limits.TABLE"),
        (lambda s: s.loss(T({1: 1}, 3)), "only at a SharedBuffer or NodeBuffers"),
        (lambda s: s.loss(jt.NodeBuffers([3])), "node 2 has none"),
        (lambda s: s.mean(3), "function of the state"),
        (lambda s: s.mean(lambda x: x), r"value in state \[0, 0\]"),
        (lambda s: s.mean(lambda x: math.nan), r"value in state \[0, 0\]"),
        (lambda s: jt.smallest_buffer(TANDEM, 0.1, measure="tail"), '"cycle" or "loss"'),
    ],
)
def test_bad_input_is_explained(ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask(jt.steady_state(TANDEM))


def test_a_sum_that_would_take_hours_is_refused():
    state = jt.steady_state(jt.Network(5e5, {(1, 2): 1, (2, 0): 1}, [10**6] * 2))
    with pytest.raises(ValueError, match="so many servers"):
        state.loss(jt.SharedBuffer(10**6))
