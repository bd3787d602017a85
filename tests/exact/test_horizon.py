import math

import numpy as np
import pytest
from cases import TANDEM, finite_room
from scipy import stats
from small_models import KINDS, small_model
from solver import Generator

import jacktree as jt


def assert_bounds(exact, p, slack=1e-10):
    assert exact.lower <= p * (1 + slack)
    assert exact.upper >= p * (1 - slack)
    assert exact.upper - exact.lower <= 1e-6 * p


def test_a_reference_value():
    exact = jt.exact_probability(
        jt.examples.tandem(0.5, [1, 1]), jt.NodeBuffers([12, 12]), within=30
    )
    assert exact.value == pytest.approx(1.307985e-3, rel=1e-6)
    exact = jt.exact_probability(TANDEM, jt.SharedBuffer(10), within=5)
    assert exact.value == pytest.approx(1.79856e-5, rel=5e-6)


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_hold_on_random_models(seed):
    rng = np.random.default_rng(seed)
    net, buffer, model = small_model(rng, KINDS[seed % 5], 100, most_load=0.7)
    row = rng.integers(len(model.states) // 3 + 1)
    for time in 10 ** rng.uniform([-2, 1], [1, 9]):
        exact = jt.exact_probability(net, buffer, start=model.states[row], within=time)
        cut = model.states.max(axis=0).max() >= 14 and seed % 5 in (2, 3)
        assert_bounds(exact, model.within(time)[row], 1e-3 if cut else 1e-9)


@pytest.mark.parametrize("time", [1e-3, 10, 1e4, 1e15, 1e30, 1e300])
def test_any_horizon_keeps_tight_bounds(time):
    net, buffer = jt.Network(1, {(1, 0): 4}), jt.SharedBuffer(40)
    exact = jt.exact_probability(net, buffer, start=[30], within=time)
    p = Generator(net, buffer.overflows, [30]).within(min(time, 1e40))[0]
    assert_bounds(exact, p)


@pytest.mark.parametrize("time", [3, 1e6])
def test_the_bounds_allow_for_an_unlimited_node(time):
    buffer = jt.NodeBuffers([None, 5]) if time < 10 else jt.Threshold({2: 1}, 12)
    p = Generator(TANDEM, buffer.overflows, most=24).within(time)[0]
    assert_bounds(jt.exact_probability(TANDEM, buffer, within=time), p)


@pytest.mark.parametrize("time", [2, 1e5])
@pytest.mark.parametrize(
    "chain",
    [
        finite_room(8),
        jt.Chain([(0, 1), (1, 2), (2, 0)], lambda x: [0, 3, 1]),  # it drains, and stays empty
        jt.Chain([(0, 1), (1, 2), (2, 0)], lambda x: [2 * (0 < x[0] < 9), 2, 3 * (x[0] > 0)]),
    ],
)
def test_a_chain_may_stall_or_lose_its_chance(chain, time):
    buffer = jt.Threshold({2: 1}, 7)
    p = Generator(chain, buffer.overflows, [8, 0]).within(time)[0]
    assert_bounds(jt.exact_probability(chain, buffer, start=[8, 0], within=time), p)


def test_arrivals_alone_are_poisson():
    exact = jt.exact_probability(
        jt.Chain([(0, 1)], lambda x: [2]), jt.SharedBuffer(300), within=100
    )
    assert_bounds(exact, stats.poisson.sf(299, 200))


def test_an_exit_set_that_is_out_of_reach_is_explained():
    with pytest.raises(ValueError, match="No path"):
        jt.exact_probability(jt.Chain([(0, 1)], lambda x: [0]), jt.SharedBuffer(3), within=1)


@pytest.mark.parametrize("time", [1, 1e9])
def test_a_probability_too_small_for_floats_is_refused(time):
    with pytest.raises(ValueError, match="below 1e-280"):
        jt.exact_probability(jt.Network(1, {(1, 0): 100}), jt.SharedBuffer(200), within=time)


@pytest.mark.parametrize("time", [0, -1, math.inf, math.nan, "1"])
def test_a_bad_time_is_explained(time):
    with pytest.raises((ValueError, TypeError), match="within"):
        jt.exact_probability(TANDEM, jt.SharedBuffer(5), within=time)


def test_before_emptying_and_within_a_time():
    net, buffer = jt.examples.tandem(0.23, [0.385, 0.385]), jt.SharedBuffer(50)
    both = jt.exact_probability(net, buffer, start=[1, 0], until_empty=[1, 2], within=100)
    assert both.value == pytest.approx(4.564694e-15, 1e-6, 0)
    timed = jt.exact_probability(net, buffer, start=[1, 0], within=100)
    assert timed.value == pytest.approx(5.46e-15, 1e-3, 0)


@pytest.mark.parametrize("time", [0.3, 7, 1e9])
@pytest.mark.parametrize(("start", "nodes"), [([2, 1], [2]), ([3, 0], [1]), (None, [1, 2])])
@pytest.mark.parametrize("net", [TANDEM, finite_room(8)])
def test_until_empty_stops_the_clock(net, start, nodes, time):
    """In the reference, a path that has ended goes to a third node, and is stuck there."""
    buffer = jt.SharedBuffer(9)
    edges = [(0, 3), *net.edges]

    def rates(x):
        ended = not any(x[i - 1] for i in nodes)
        return [0, *net.rates_in(x[:2]) * (not ended)]

    model = Generator(jt.Chain(edges, rates), lambda x: sum(x) >= 9, [*(start or [1, 0]), 0])
    exact = jt.exact_probability(net, buffer, start=start, until_empty=nodes, within=time)
    if start or time == 1e9:
        assert_bounds(exact, model.within(time)[0], 1e-8)
    else:  # from empty, the wait for the first arrival counts
        arrival = net.rates_in([0, 0])[0]
        waits, weights = np.polynomial.legendre.leggauss(40)
        waits = (waits + 1) * time / 2
        density = arrival * np.exp(-arrival * waits) * weights * time / 2
        assert_bounds(exact, density @ [model.within(time - wait)[0] for wait in waits], 1e-6)


def test_until_empty_must_not_hold_at_the_start():
    with pytest.raises(ValueError, match="would end at once"):
        jt.exact_probability(TANDEM, jt.SharedBuffer(5), within=1, until_empty=[2])
