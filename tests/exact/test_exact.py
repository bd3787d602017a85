import math
from fractions import Fraction

import numpy as np
import pytest
import solver
from cases import (
    CASES,
    EQUAL,
    EXAMPLE_1,
    EXAMPLE_2,
    FEEDBACK,
    FORK,
    SECTION_6,
    TANDEM,
    TWO_ENTRANCES,
    papers_sampler,
)
from random_problems import loaded_problem, random_chain, random_network

import jacktree as jt
from jacktree.exact import System
from jacktree.exact._states import Space

pytestmark = pytest.mark.filterwarnings("error")


def assert_brackets(exact, p, rtol=1e-6, known_to=1e-9):
    assert exact.lower <= p * (1 + known_to)
    assert exact.upper >= p * (1 - known_to)
    assert exact.lower <= exact.value <= exact.upper <= exact.lower * (1 + rtol)


@pytest.mark.parametrize("name", [name for name in CASES if name != "example 2"])
def test_the_reference_values(name):
    net, buffer, p, _ = CASES[name]
    assert_brackets(jt.exact_probability(net, buffer), p)


@pytest.mark.parametrize("rtol", [0.5, 1e-2, 1e-4, 1e-9])
@pytest.mark.parametrize("name", ["example 1", "example 2, n=10", "tandem of four"])
def test_the_bounds_hold_at_any_tolerance(name, rtol):
    net, buffer, p, _ = CASES[name]
    assert_brackets(jt.exact_probability(net, buffer, rtol=rtol), p, rtol)


@pytest.mark.parametrize("start", [1, 7])
@pytest.mark.parametrize(
    ("arrival", "service", "size"), [(1, 2, 3000), (99, 100, 2000), (1, 10**6, 90)]
)
def test_the_single_queue_in_exact_arithmetic(arrival, service, size, start):
    ratio = Fraction(service, arrival)
    p = (ratio**start - 1) / (ratio**size - 1)
    log10_p = math.log10(p.numerator) - math.log10(p.denominator)
    net = jt.Network(arrival, {(1, 0): service})
    exact = jt.exact_probability(net, jt.SharedBuffer(size), start=[start])
    assert exact.log10_lower - 1e-12 <= log10_p <= exact.log10_upper + 1e-12
    assert exact.log10_upper - exact.log10_lower < 1e-6 / math.log(10)


def test_one_long_queue_takes_a_fixed_number_of_sweeps(monkeypatch):
    monkeypatch.setattr(jt.limits, "SWEEPS", 1000)
    size = 100_000
    exact = jt.exact_probability(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(size), start=[2])
    assert exact.log10_value == pytest.approx(math.log10(3) - size * math.log10(2), abs=1e-6)


def test_a_shared_buffer_or_one_node_of_example_1():
    exact = jt.exact_probability(EXAMPLE_1.network, jt.SharedBuffer(30) | jt.Threshold({2: 1}, 10))
    assert_brackets(exact, 1.12772e-10, known_to=5e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_shared_buffer_or_caps_on_some_nodes(seed):
    rng = np.random.default_rng(seed)
    net = random_network(rng, 2 + seed % 3)
    size = int(rng.integers(2, 11))
    buffer = jt.SharedBuffer(size)
    for node in rng.choice(net.nodes, rng.integers(1, net.node_count + 1)):
        buffer |= jt.Threshold({node: 1}, rng.integers(1, size + 2))
    assert_brackets(jt.exact_probability(net, buffer), solver.probability(net, buffer.overflows))


@pytest.mark.parametrize("arrivals", [4, 6])
@pytest.mark.parametrize("buffer", [jt.SharedBuffer(12), jt.NodeBuffers([None, 6])])
def test_an_overloaded_network(arrivals, buffer):
    net = jt.Network(arrivals, {(1, 2): 9, (2, 0): 4}, allow_overload=True)
    assert_brackets(jt.exact_probability(net, buffer), solver.probability(net, buffer.overflows))


def test_a_tandem_below_the_smallest_float():
    near, far = (jt.exact_probability(TANDEM, jt.SharedBuffer(n)) for n in (150, 600))
    assert far.log10_value == pytest.approx(near.log10_value - 450 * math.log10(4), abs=1e-6)
    with pytest.warns(RuntimeWarning, match="log10"):
        assert far.lower == far.value == 0 < far.upper


@pytest.mark.parametrize(
    ("net", "buffer", "start"),
    [
        (FORK, jt.SharedBuffer(8), [0, 0, 5]),
        (TWO_ENTRANCES, jt.NodeBuffers([5, 6, 4]), [4, 0, 1]),
        (TWO_ENTRANCES, jt.NodeBuffers([5, 1, 4]), None),
        (FEEDBACK, jt.SharedBuffer(2), None),
        (jt.examples.tandem(0.99, [1, 1]), jt.SharedBuffer(25), None),
        (jt.Network(1, {(1, 0): 2, (1, 2): 2e-4, (2, 0): 3e-4}), jt.SharedBuffer(6), None),
    ],
)
def test_against_the_reference_solver(net, buffer, start):
    exact = jt.exact_probability(net, buffer, start=start)
    assert_brackets(exact, solver.probability(net, buffer.overflows, start))


def test_a_far_start_has_relative_accuracy():
    """Averaging over the first move must give the value at the start itself."""
    net, buffer, x = EXAMPLE_1.network, EXAMPLE_1.buffer, np.array([0, 0, 20, 0])
    rates = net.rates * ((x + net.jumps).min(axis=1) >= 0)
    onward = sum(
        rate * jt.exact_probability(net, buffer, start=x + jump).value
        for rate, jump in zip(rates, net.jumps, strict=True)
        if rate
    )
    assert_brackets(jt.exact_probability(net, buffer, start=x), onward / rates.sum(), known_to=1e-6)


@pytest.mark.parametrize("rtol", [0.3, 1e-3, 1e-8])
@pytest.mark.parametrize(
    ("rates", "sizes"), [([2, 9], [6, 90]), ([9, 1.02], [60, 12]), ([1.01, 7], [40, 30])]
)
def test_the_bounds_allow_for_places_that_are_cut_away(rates, sizes, rtol):
    net, buffer = jt.examples.tandem(1, rates), jt.NodeBuffers(sizes)
    p = solver.probability(net, buffer.overflows, most=max(sizes))
    assert_brackets(jt.exact_probability(net, buffer, rtol=rtol), p, rtol)


def test_a_buffer_that_never_fills_costs_nothing():
    exact = jt.exact_probability(TANDEM, jt.NodeBuffers([10**9, 12]))
    assert_brackets(exact, CASES["tandem, own buffers"].p)


def test_rates_eight_orders_apart():
    """A node that is 10⁸ times faster is as good as absent."""
    without = jt.exact_probability(jt.examples.tandem(1, [2, 3]), jt.SharedBuffer(30)).value
    for rates in ([1e8, 2, 3], [2, 1e8, 3]):
        exact = jt.exact_probability(jt.examples.tandem(1, rates), jt.SharedBuffer(30))
        assert_brackets(exact, without, known_to=1e-6)


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(jt.UnreliableWarning, match="relative width"):
        exact = jt.exact_probability(EQUAL, jt.SharedBuffer(20), rtol=1e-17)
    assert_brackets(exact, CASES["tandem, equal rates"].p, 1e-10)


@pytest.mark.parametrize("net", [TANDEM, jt.examples.tandem(1, [2, 4])])
def test_an_exit_set_that_ignores_a_node(net):
    subset = jt.ExitSet(lambda x: x[1] >= 12, 12)
    p = jt.exact_probability(net, jt.NodeBuffers([200, 12]), rtol=1e-9).value
    assert_brackets(jt.exact_probability(net, subset), p)
    with pytest.raises(ValueError, match=r"infinitely many states.*Add a cap"):
        jt.exact_path_error(net, subset, jt.Subsolution())


def test_an_exit_set_that_is_never_reached(monkeypatch):
    never = jt.ExitSet(lambda x: False, 5)
    with pytest.raises(ValueError, match=r"No path .* reaches the exit set"):
        jt.exact_probability(TANDEM, never)
    monkeypatch.setattr(jt.limits, "PATH_MOVES", 100_000)
    with pytest.raises(ValueError, match="1,500 moves without ending"):
        jt.Subsolution().log_weights(jt.Problem(TANDEM, never), np.random.default_rng(1), 10_000)
    with pytest.warns(jt.UnreliableWarning, match="only 0 of 10,000 paths hit") as caught:
        jt.estimate(TANDEM, never, jt.Branching(), seed=1)
    assert "no pilot reached the exit set" in str(caught[0].message)


def test_too_many_states_are_refused():
    with pytest.raises(ValueError, match=r"states.*limits\.STATES.*try estimate"):
        jt.exact_probability(EXAMPLE_2.network, jt.SharedBuffer(1000))
    with pytest.raises(ValueError, match=r"limits\.GENERAL_STATES"):
        jt.exact_path_error(EXAMPLE_2.network, EXAMPLE_2.buffer, jt.Naive())


def test_the_limit_on_sweeps(monkeypatch):
    monkeypatch.setattr(jt.limits, "SWEEPS", 10)
    with pytest.raises(ValueError, match="did not settle in 10 sweeps"):
        jt.exact_probability(EXAMPLE_1.network, EXAMPLE_1.buffer)


@pytest.mark.slow
@pytest.mark.parametrize(("example", "expected"), [(EXAMPLE_1, 6.25278), (SECTION_6, 5.54272)])
def test_the_papers_path_errors(example, expected):
    error = jt.exact_path_error(example.network, example.buffer, papers_sampler(example))
    assert error == pytest.approx(expected, abs=1e-5)


def test_path_errors_in_closed_form():
    _, buffer, p, _ = CASES["tandem, equal rates, n=100"]
    assert jt.exact_path_error(EQUAL, buffer, jt.Naive()) == pytest.approx(math.sqrt(1 / p - 1))
    net, buffer = jt.Network(1, {(1, 0): 3}), jt.SharedBuffer(800)
    for sampler in (jt.StaticTilt(), jt.Reversal()):  # two paths in three hit, with equal weights
        assert jt.exact_path_error(net, buffer, sampler) == pytest.approx(math.sqrt(0.5))


def reference_path_error(net, buffer, sampler):
    return solver.Generator(net, buffer.overflows).path_error(sampler.jump_law(net, buffer))


def test_infinity_is_decided_as_the_spectral_radius_decides_it():
    rng, infinite = np.random.default_rng(1), 0
    for trial in range(60):
        net = jt.examples.random_tree(2 + trial % 2, rng) if trial % 10 else TWO_ENTRANCES
        buffer = jt.SharedBuffer(9) if trial % 3 else jt.NodeBuffers([6, 5, 4][: net.node_count])
        delta = rng.uniform(0.5, 3) / buffer.size
        kernel = "average" if trial % 4 else "gradient"
        sampler = jt.Subsolution(delta * rng.uniform(0, 3), delta, kernel)
        sampler = sampler if trial % 7 else jt.StaticTilt()
        expected = reference_path_error(net, buffer, sampler)
        assert jt.exact_path_error(net, buffer, sampler) == pytest.approx(expected, rel=1e-5)
        infinite += expected == math.inf
    assert 10 <= infinite <= 50


@pytest.mark.parametrize("size", [10, 12, 30, 80])
def test_a_violently_infinite_variance(size):
    net = jt.examples.tandem(1, [3, 2.5])
    assert reference_path_error(net, jt.SharedBuffer(10), jt.StaticTilt()) == math.inf
    assert jt.exact_path_error(net, jt.SharedBuffer(size), jt.StaticTilt()) == math.inf


def test_the_edge_of_the_infinite_region_is_sharp():
    buffer = jt.SharedBuffer(8)
    low, high = 0.0, 2.0
    for _ in range(18):
        middle = (low + high) / 2
        finite = reference_path_error(FORK, buffer, jt.Subsolution(middle, 0.25)) < math.inf
        low, high = (low, middle) if finite else (middle, high)
    assert jt.exact_path_error(FORK, buffer, jt.Subsolution(low, 0.25)) == math.inf
    assert 100 < jt.exact_path_error(FORK, buffer, jt.Subsolution(high, 0.25)) < math.inf


@pytest.mark.parametrize(
    ("net", "buffer", "start", "p"),
    [
        (jt.examples.tandem(1.2, [2.3, 9.5, 12]), jt.SharedBuffer(120), [22, 71, 0], 2.36744e-24),
        (
            jt.Network(1, {(1, 0): 2.6, (1, 2): 0.5, (2, 3): 7, (3, 0): 0.32}),
            jt.NodeBuffers([67, 68, 74]),
            [44, 0, 63],
            9.01068e-2,
        ),
    ],
)
def test_loaded_starts_settle_in_a_thousand_sweeps(net, buffer, start, p, monkeypatch):
    monkeypatch.setattr(jt.limits, "SWEEPS", 1000)
    exact = jt.exact_probability(net, buffer, start=start, rtol=1e-3)
    assert_brackets(exact, p, 1e-3, known_to=5e-6)


def test_a_loaded_line_of_six():
    net, buffer = jt.examples.tandem(1, [2.3, 4, 3, 5, 2.6, 3.5]), jt.NodeBuffers([5] * 6)
    start = [1, 3, 0, 2, 0, 0]
    exact = jt.exact_probability(net, buffer, start=start)
    plain = jt.estimate(net, buffer, jt.Naive(), start=start, paths=300_000, seed=1)
    assert abs(exact.value - plain.value) < 5 * plain.std_error < 0.02 * exact.value


@pytest.mark.parametrize("seed", range(24))
def test_sweeps_and_their_shortcuts_bracket_what_elimination_gives(seed, monkeypatch):
    """Small spaces are always eliminated, unless the solver is told that it cannot."""
    rng = np.random.default_rng(seed)
    question = loaded_problem(rng, slow=seed % 2, states=1500)
    if seed % 3 == 0:
        question["net"] = random_chain(rng, question["net"])
    p = solver.probability(
        question["net"], question["buffer"].overflows, question["start"], most=99
    )
    monkeypatch.setattr(Space, "patience", math.inf)
    for rtol in (1e-3, 1e-7):
        assert_brackets(jt.exact_probability(**question, rtol=rtol), p, rtol)


@pytest.mark.parametrize("flaw", [1e-5, 1e-2, 1])
def test_a_leap_does_not_trust_its_solver(flaw, monkeypatch):
    question = loaded_problem(np.random.default_rng(3), slow=True, states=1500)
    p = solver.probability(
        question["net"], question["buffer"].overflows, question["start"], most=99
    )
    all_carries, factors = System.all_carries, []

    def flawed(system, *arguments):
        factors.append(1 + flaw)
        return all_carries(system, *arguments) * factors[-1]

    monkeypatch.setattr(Space, "patience", math.inf)
    monkeypatch.setattr(System, "all_carries", flawed)
    assert_brackets(jt.exact_probability(**question, rtol=1e-3), p, 1e-3)
    assert factors


def test_idle_servers_do_not_widen_the_cut():
    service = {(1, 0): 0.18, (1, 2): 0.2, (2, 3): 1.4, (3, 0): 0.04, (3, 2): 0.035}
    few, many = (
        jt.exact_probability(
            jt.Network(1, service, [9, 15, c]), jt.Threshold({2: 1}, 19), rtol=0.01
        )
        for c in (25, 100)
    )
    assert many.states < 2 * few.states < 150_000


def test_units_wait_for_a_short_way_that_is_found_late():
    """Far out, the leak of this cut is first found by a detour, and then e^700 times as large."""
    net = jt.Network(1, {(1, 2): 1.2040206810611949, (2, 0): 526.4716251886454})
    both = jt.Threshold({1: 1}, 12) & jt.Threshold({2: 1}, 17)
    for rtol in (1e-2, 3e-2, 1e-6):
        exact = jt.exact_probability(net, both, start=[0, 21], rtol=rtol)
        assert_brackets(exact, 10**-29.42346295131701, rtol, known_to=1e-4)
    assert jt.estimate(net, both, start=[0, 21]).log10_value == pytest.approx(-29.4235, abs=0.005)


def test_sweeps_keep_the_digits_of_what_no_float_can_hold(monkeypatch):
    question = jt.examples.tandem(1, [3e9, 2e9, 4e9]), jt.SharedBuffer(45)
    eliminated = jt.exact_probability(*question, start=[2, 2, 2])
    monkeypatch.setattr(Space, "patience", math.inf)
    swept = jt.exact_probability(*question, start=[2, 2, 2])
    assert swept.log10_value == pytest.approx(eliminated.log10_value, abs=1e-6)
    assert swept.log10_value < -350


def test_sweeps_decide_infinity_too(monkeypatch):
    buffer = jt.SharedBuffer(9)
    samplers = [jt.StaticTilt(), *(jt.Subsolution(epsilon, 0.25) for epsilon in (0, 0.3, 1, 2))]
    expected = [reference_path_error(FORK, buffer, sampler) for sampler in samplers]
    assert math.inf in expected and min(expected) < math.inf
    monkeypatch.setattr(Space, "patience", math.inf)
    found = [jt.exact_path_error(FORK, buffer, sampler) for sampler in samplers]
    assert found == pytest.approx(expected, rel=1e-5)


def test_an_overloaded_queue_need_not_be_followed_until_the_overflow():
    net = jt.Network(3, {(1, 2): 2, (2, 0): 6}, allow_overload=True)
    exact = jt.exact_probability(net, jt.Threshold({2: 1}, 10))
    assert_brackets(exact, 0.464042, known_to=2e-6)
    assert exact.states < 5000


@pytest.mark.parametrize("seed", range(12))
def test_random_overloaded_networks_with_an_unlimited_queue(seed):
    """The reference stops every queue at 400, from where it all but never empties."""
    rng = np.random.default_rng(seed)
    stable = random_network(rng, 2, most_servers=2, spread=10)
    service = {edge: r for edge, r in zip(stable.edges, stable.rates, strict=True) if edge[0]}
    arrivals = stable.arrival_rates * rng.uniform(1.3, 2) / stable.utilisation.max()
    net = jt.Network(arrivals, service, stable.servers, allow_overload=True)
    buffer = jt.Threshold({int(net.utilisation.argmin()) + 1: 1}, 3)
    p = solver.probability(net, buffer.overflows, most=400)
    assert_brackets(jt.exact_probability(net, buffer), p, known_to=1e-7)
