"""The default on every kind of question, and its second opinion of a named sampler."""

import math

import numpy as np
import pandas as pd
import pytest
import solver
from cases import EXAMPLE_2, QUESTIONS, TANDEM, assert_agrees
from random_problems import KINDS, black_box, large_problem, random_network, random_problem

import jacktree as jt
from jacktree._support.blocks import Runner

T = jt.Threshold
SLOW_NODE = jt.Network(1, {(1, 0): 5, (1, 2): 5e-5, (2, 0): 1.25e-5})


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_reference_questions(name):
    question, p = QUESTIONS[name]
    exact = jt.exact_probability(**question)
    assert exact.lower <= p * (1 + 2e-7) and p * (1 - 2e-7) <= exact.upper <= exact.lower * 1.000001
    result = jt.estimate(**question, relative_error=0.012, seed=1)
    assert_agrees(result, p)
    assert result.sampler == jt.Reversal() or result.solved
    assert result.reliable


@pytest.mark.parametrize("name", ["nearly full", "fast second node", "not rare"])
def test_the_papers_scheme_is_flagged_where_it_is_wrong(name):
    question, p = QUESTIONS[name]
    with pytest.warns(jt.UnreliableWarning, match="probability is at least"):
        result = jt.estimate(**question, sampler=jt.Subsolution(), seed=1)
    assert result.interval[1] < math.exp(result._log_bounds[0]) == pytest.approx(p, rel=2e-2)
    assert "95% interval" not in repr(result)


def test_a_check_that_cannot_run_is_reported(monkeypatch):
    """The guide knows the way to one odd state, which no probe of the default finds."""
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 1000)  # too few to solve it
    net, buffer = jt.Network(1, {(1, 0): 9}), jt.ExitSet(lambda x: x[0] == 6001, 1)
    sampler = jt.Branching(lambda x: (x[0] - 6001) * math.log(9))
    with pytest.warns(jt.UnreliableWarning, match="unconfirmed"):
        result = jt.estimate(net, buffer, sampler, paths=100, seed=1)
    assert result.log10_value == pytest.approx(math.log10(8) - 6001 * math.log10(9), abs=0.1)


@pytest.mark.parametrize(
    ("buffer", "start", "p"),
    [
        (T({1: 1}, 12), None, 8.02670e-8),
        (jt.NodeBuffers([12, 200]), None, 8.02670e-8),
        (jt.ExitSet(lambda x: x[0] >= 12, 12), None, 8.02670e-8),
        (T({1: 1}, 12), [2, 0], None),
    ],
)
def test_a_slow_node_that_is_seldom_visited(buffer, start, p):
    p = p or solver.probability(SLOW_NODE, buffer.overflows, start, most=120)
    result = jt.estimate(SLOW_NODE, buffer, start=start, seed=1)
    assert result.reliable and abs(result.value - p) <= result.std_error + 1e-6 * p <= 0.01 * p
    assert result.solved
    finer = jt.estimate(SLOW_NODE, buffer, start=start, relative_error=2e-3, seed=1)
    assert finer.reliable and finer.value == pytest.approx(p, rel=2e-3, abs=0)


@pytest.mark.parametrize("sampler", [jt.Branching(), jt.Subsolution()])
def test_a_named_sampler_is_held_against_the_solved_value(sampler):
    with pytest.warns(jt.UnreliableWarning, match=r"exact solver shows .* at least 8\.0e-08"):
        result = jt.estimate(SLOW_NODE, T({1: 1}, 12), sampler, seed=1)
    assert not result.reliable and "95% interval" not in repr(result)


class Noisy(jt.Sampler):
    def __init__(self, mean):
        self.mean = mean

    def log_weights(self, problem, rng, paths):
        return np.log(self.mean * rng.uniform(0.1, 1.9, paths))


def test_an_honest_sampler_is_seldom_refuted_by_the_solved_value():
    """One 95% interval in twenty misses, and that is no reason for doubt."""
    question, p = QUESTIONS["nearly full"]
    runs = [jt.estimate(**question, sampler=Noisy(p), paths=500, seed=k) for k in range(150)]
    assert all(run.reliable for run in runs)
    assert any(not run.interval[0] <= p <= run.interval[1] for run in runs)
    with pytest.warns(jt.UnreliableWarning, match="exact solver shows .* at most"):
        jt.estimate(**question, sampler=Noisy(1.2 * p), paths=500, seed=1)


def test_a_chain_that_hardly_ever_empties():
    """Rounding leaves the solver an error of 1%, and the estimate must claim no less."""
    chain = jt.Chain([(0, 1), (1, 0)], lambda x: [48, min(x[0], 50) + 0.5 * max(x[0] - 50, 0)])
    result = jt.estimate(chain, jt.SharedBuffer(120), seed=1)
    assert result.value == pytest.approx(0.978703, rel=1e-4)
    assert result.solved and result.relative_error > 1e-3
    with pytest.warns(jt.UnreliableWarning, match="nothing can lower it"):
        assert jt.estimate(chain, jt.SharedBuffer(120), relative_error=1e-3, seed=1).capped


@pytest.mark.parametrize("buffer", [T({1: 1}, 12), T({1: 1}, 12) | T({1: 1, 2: 2**0.5}, 60)])
def test_a_goal_ends_a_run_of_long_paths_before_the_default_number(buffer):
    """Node 2 is slow, so a reversed path makes thousands of moves. Only one has equal weights."""
    net = jt.Network(1, {(1, 0): 5, (1, 2): 5e-3, (2, 0): 2e-3})
    options = {"sampler": jt.Reversal(), "relative_error": 0.03, "seed": 1}
    result = jt.estimate(net, buffer, **options)
    assert result.paths < 10_000 and result.steps < 2e7 and result.relative_error <= 0.03
    assert abs(result.value - solver.probability(net, buffer.overflows)) < 5 * result.std_error
    assert jt.estimate(net, buffer, paths=10_000, **options).paths >= 10_000


def test_a_common_overflow_that_is_too_large_to_solve_is_simulated_plainly(monkeypatch):
    net, buffer = jt.examples.tandem(1, [1.25] * 3), jt.SharedBuffer(9) & T({1: 1}, 2)
    p = solver.probability(net, buffer.overflows, most=25)
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 100)
    result = jt.estimate(net, buffer, seed=1)
    assert result.sampler == jt.Naive()
    assert_agrees(result, p)


def test_a_fast_node_that_must_not_empty_is_solved():
    """The other queues could grow to hundreds as cheaply as node 3 fills, but paths end first."""
    net, buffer = jt.examples.tandem(1, [3.5, 1.1, 400]), T({3: 1}, 15)
    options = {"start": [0, 0, 1], "until_empty": [3]}
    result = jt.estimate(net, buffer, **options, seed=1)
    assert result.solved
    assert_agrees(result, solver.probability(net, buffer.overflows, **options, most=20))


@pytest.mark.parametrize("nodes", [100, 500])
def test_a_large_network_that_never_empties_is_refused_before_any_pilot(nodes, monkeypatch):
    monkeypatch.setattr(jt.Branching, "_compiled_job", None)
    monkeypatch.setattr(jt.Naive, "_compiled_job", None)
    with pytest.raises(ValueError, match="practically never empties"):
        jt.estimate(jt.examples.random_tree(nodes, 1), T({1: 1}, 20) & T({2: 1}, 20))


def test_an_overloaded_network_is_solved():
    result = jt.estimate(jt.Network(3, {(1, 0): 2}, allow_overload=True), jt.SharedBuffer(10))
    assert result.value == pytest.approx((1 - 2 / 3) / (1 - (2 / 3) ** 10), rel=5e-3)


def test_reversal_serves_a_start_near_the_origin_and_a_group_of_nodes(monkeypatch):
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 1000)  # too few to solve these
    net = EXAMPLE_2.network
    for buffer, start in [
        (jt.SharedBuffer(9), [0, 1] + [0] * 6),
        (jt.Threshold({7: 1, 8: 1}, 3), None),
    ]:
        result = jt.estimate(net, buffer, start=start, paths=40_000, seed=1)
        plain = jt.estimate(net, buffer, jt.Naive(), start=start, paths=100_000, seed=1)
        assert result.sampler in (jt.Reversal(), jt.Naive())
        result = jt.estimate(net, buffer, jt.Reversal(), start=start, paths=40_000, seed=1)
        assert abs(result.value - plain.value) < 5 * math.hypot(result.std_error, plain.std_error)


def test_the_solver_takes_over_where_reversal_does_badly():
    """Near saturation, nearly every reversed path overflows before it can empty."""
    net = jt.Network(1, {(1, 2): 1.002, (2, 0): 30})
    result = jt.estimate(net, jt.Threshold({1: 1}, 40), seed=1)
    assert result.solved
    assert_agrees(result, solver.probability(net, lambda x: x[0] >= 40, most=41))


@pytest.mark.filterwarnings("ignore::jacktree.UnreliableWarning")
@pytest.mark.parametrize("servers", [1, 4])
def test_reversal_and_plain_simulation_on_random_small_problems(servers):
    """Forty comparisons at five standard errors: a false alarm in about 10⁴ runs."""
    rng = np.random.default_rng(servers)
    for seed in range(10):
        net, first = random_network(rng, 3, 0.5, servers), int(rng.integers(1, 4))
        buffer = [jt.SharedBuffer(6), jt.NodeBuffers([5, None, 4]), jt.Threshold([1, 0, 1.5], 5)]
        buffer, start = (
            buffer[seed % 3],
            np.eye(3, dtype=int)[first - 1].tolist() if seed % 2 else None,
        )
        ends = [first] if seed % 4 == 1 else None
        p = solver.probability(net, buffer.overflows, start, ends, most=16)
        options = {"start": start, "until_empty": ends, "paths": 20_000, "seed": seed}
        for sampler in (jt.Reversal(), jt.Naive()):
            result = jt.estimate(net, buffer, sampler, **options)
            low, high = result.log10_range(5)
            assert low <= math.log10(p) <= high


def test_forward_samplers_take_the_new_events():
    buffer = (jt.Threshold({1: 1}, 2) & jt.Threshold({2: 1}, 2)) | jt.SharedBuffer(6)
    options = {"start": [0, 1], "until_empty": [2]}
    p = solver.probability(TANDEM, buffer.overflows, **options)
    for sampler in (jt.Naive(), jt.Subsolution(1, 0.6), jt.JumpLaw(lambda x: [0.3, 0.4, 0.3])):
        result = jt.estimate(TANDEM, buffer, sampler, relative_error=0.012, seed=1, **options)
        assert_agrees(result, p)
        exact = jt.exact_path_error(TANDEM, buffer, sampler, **options)
        assert result.path_error == pytest.approx(exact, rel=0.25)


@pytest.mark.parametrize("sampler", [jt.Subsolution(), jt.StaticTilt(), jt.JumpLaw(lambda x: 0)])
def test_what_is_for_single_servers_says_so(sampler):
    with pytest.raises(ValueError, match="single servers only, and node 1 has 4"):
        jt.estimate(**QUESTIONS["several servers"][0], sampler=sampler)
    with pytest.raises(TypeError, match="no theory applies to a Chain"):
        jt.estimate(**QUESTIONS["finite room 8"][0], sampler=sampler)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jacktree.UnreliableWarning")
def test_a_requested_precision_does_not_select_low_runs():
    """The mean of 400 runs is good to about 0.5%, and the share that miss to about 1%."""
    net, buffer = jt.examples.tandem(1, [3, 2]), jt.SharedBuffer(20)
    p, options = jt.exact_probability(net, buffer).value, {"paths": 1000, "relative_error": 0.1}
    sampler = jt.Subsolution(0.1, 0.02)
    runs = [jt.estimate(net, buffer, sampler, seed=k, threads=1, **options) for k in range(400)]
    assert np.mean([run.value for run in runs]) / p > 0.98
    assert np.mean([r.reliable and not r.interval[0] <= p <= r.interval[1] for r in runs]) <= 0.08


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jacktree.UnreliableWarning")
def test_intervals_cover_on_random_problems():
    """Exact 95% intervals miss more than 12 times in 100 for 0.15% of random streams."""
    rng, scores = np.random.default_rng(1), []
    for seed in range(100):
        question = random_problem(
            rng, KINDS[seed % 5], 2, 20, most_load=0.7, most_servers=1 + seed % 3
        )
        result = jt.estimate(**question, paths=3000, seed=seed, threads=1)
        exact = jt.exact_probability(**question, rtol=1e-4)
        miss = 1 - 10 ** (exact.log10_value - result.log10_value)
        scores.append(miss / (result.relative_error + 1e-4))
        assert abs(scores[-1]) < 5
    assert (np.abs(scores) > 1.96).sum() <= 12


def test_a_route_on_which_a_loaded_node_first_drains():
    """A fitted guide is thousands of times too low here, under a narrow error bar."""
    question = jt.examples.tandem(1.2, [2.3, 9.5, 12]), jt.SharedBuffer(120)
    result = jt.estimate(*question, start=[22, 71, 0], seed=1)
    assert result.reliable and result.interval[0] < 2.36744e-24 < result.interval[1]
    with pytest.warns(jt.UnreliableWarning, match="at least 2.4e-24|unconfirmed"):
        assert not jt.estimate(*question, jt.Branching(), start=[22, 71, 0], seed=1).reliable


TWELVE = jt.Network([0.05] * 12, {(i, 0): 1 for i in range(1, 13)})
TENS = jt.NodeBuffers([10] * 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("net", "buffer", "start", "p"),
    [
        (TWELVE, TENS, [2] * 12, 12 * (20**2 - 1) / (20**10 - 1)),  # a lower bound, within 1%
        (jt.Chain(TWELVE.edges, lambda x: TWELVE.rates), TENS, None, 3.262e-12),
        (TWELVE, jt.ExitSet(lambda x: x.max() >= 10, 10), None, 3.262e-12),
    ],
)
def test_twelve_equal_routes_are_refused_and_the_advice_counts_them_all(net, buffer, start, p):
    with pytest.raises(ValueError, match=r"reversal.*simulation.*states.*sampler=jt.Branching\(\)"):
        jt.estimate(net, buffer, start=start, seed=1)
    with pytest.warns(jt.UnreliableWarning, match="unconfirmed.*truth is larger"):
        result = jt.estimate(net, buffer, sampler=jt.Branching(), start=start, paths=2000, seed=1)
    assert result.value == pytest.approx(p, rel=0.03, abs=0)
    assert not result.reliable and "\nUnconfirmed: " in repr(result)


def test_a_trap_that_no_pilot_enters():
    """One customer in ten thousand goes to node 3, which is overloaded and may never empty."""
    service = {(1, 2): 4, (1, 3): 0.0004, (2, 0): 3, (3, 0): 0.00005}
    result = jt.estimate(jt.Network(1, service, allow_overload=True), T({1: 1}, 20), seed=1)
    assert result.reliable and result.value == pytest.approx(1e-4, rel=0.01)


def test_a_solved_answer_says_so_and_repeats_itself():
    question, p = QUESTIONS["nearly full"]
    result = jt.estimate(**question, relative_error=1e-4, seed=1)
    assert result.relative_error <= 1e-4 and result.value == pytest.approx(p, rel=1e-4, abs=0)
    assert (result.sampler, result.method, result.paths, result.hits) == (None, "solved", 0, 0)
    assert "solved" in repr(result) and "hits" not in repr(result)
    again = jt.estimate(**question, sampler=result.sampler, seed=2)
    assert result.merge(again).relative_error == min(result.relative_error, again.relative_error)


def test_what_no_method_reaches_is_refused_and_what_never_ends_is_not_sent_on(monkeypatch):
    """A cycle of the whole network holds many overflows, but a busy spell of node 1 hardly any."""
    net = jt.Network(1, {(1, 2): 4, (2, 3): 0.05, (3, 0): 0.05}, [1, 40, 40])
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 100)
    with pytest.raises(ValueError, match="Plain simulation is too slow: 0 of"):
        jt.estimate(net, T({1: 1}, 15), until_empty=[1], seed=1)
    with pytest.warns(jt.UnreliableWarning, match="unconfirmed"):
        result = jt.estimate(net, T({1: 1}, 15), jt.Branching(), until_empty=[1], seed=1)
    assert_agrees(result, 3 / (4**15 - 1), within=0.1)


def test_a_slow_method_runs_for_longer_unless_the_paths_are_given(monkeypatch):
    net, buffer = jt.Chain([(0, 1), (1, 0)], lambda x: [1, 2]), jt.SharedBuffer(10)
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 5)
    result = jt.estimate(net, buffer, seed=1)
    assert result.sampler == jt.Naive() and result.relative_error <= 0.03 and result.reliable
    assert abs(result.value - 1 / 1023) < 5 * result.std_error
    assert jt.estimate(net, buffer, paths=50_000, seed=1).paths == 50_000


def test_a_rough_check_confirms_only_a_rough_result():
    result = jt.estimate(TANDEM, jt.SharedBuffer(9), jt.Subsolution(1, 0.4), paths=1e5, seed=1)
    assert result.reliable and result.check_steps > 0
    assert not result._with(_check_error=3 * max(result.relative_error, 0.01)).reliable


def test_the_work_of_pilots_and_of_the_check_stands_apart():
    question = TANDEM, jt.SharedBuffer(20)
    fitted = jt.estimate(*question, jt.Branching(), seed=1)
    assert min(fitted.steps, fitted.pilot_steps, fitted.check_steps) > 10_000
    for sampler in (jt.Reversal(), jt.Naive()):
        plain = jt.estimate(TANDEM, jt.SharedBuffer(3), sampler, seed=1)
        assert (plain.pilot_steps, plain.check_steps) == (0, 0)


def test_names_are_part_of_a_question():
    """The same rates and the same table mean different buffers, with names and without."""
    buffer = jt.NodeBuffers(pd.Series({"b": 25, "a": 10}))
    numbered = jt.Network(1, {(1, 2): 3, (2, 0): 4})
    named = jt.Network(1, {("a", "b"): 3, ("b", 0): 4})
    with pytest.warns(jt.UnreliableWarning, match="by position"):
        first = jt.estimate(numbered, buffer, start=[6, 6], seed=1)
    second = jt.estimate(named, buffer, start=[6, 6], seed=2)
    assert (first.value, second.value) == pytest.approx((0.1378, 0.0123698), rel=1e-3)
    with pytest.raises(ValueError, match="network differs"):
        first.merge(second)


def test_an_exit_set_that_lies_far_out_is_refused_before_the_states_are_listed():
    net = jt.examples.tandem(1, [2, 6, 2.2, 2.4, 2.6, 2.8, 3, 3.2])
    asked = []

    def condition(x):
        asked.append(1)
        return x[1] >= 18

    with pytest.raises(ValueError, match="A solve would need about"):
        jt.estimate(net, jt.ExitSet(condition, 18))
    assert len(asked) < 400_000


def test_a_forecast_allows_for_the_many_states_along_a_cut():
    """Some 4 million states are cheaper than the exit set and a margin, but that is too few."""
    question = large_problem(np.random.default_rng(2042), "an ExitSet")
    condition = black_box(question["net"], question["buffer"]).condition
    asked = []

    def counted(x):
        asked.append(1)
        return condition(x)

    with pytest.raises(ValueError, match="A solve would need about"):
        jt.estimate(question["net"], jt.ExitSet(counted, question["buffer"].size))
    assert len(asked) < 400_000


def test_a_check_stakes_little_on_a_solve_that_looks_out_of_reach():
    """Its whole budget is 60 million steps, and this chain has millions of states."""
    net = jt.examples.tandem(1, [3, 4, 5, 6, 7])
    chain = jt.Chain(net.edges, lambda x: net.rates)
    with pytest.warns(jt.UnreliableWarning, match="unconfirmed"):
        result = jt.estimate(chain, jt.SharedBuffer(60), jt.Branching(), seed=1)
    assert 0 < result.check_steps < 30_000_000


def test_paths_that_end_at_once_still_pay_for_their_starts(monkeypatch):
    """Each reversed path starts from one of 100 draws, and nearly all end before they move."""
    net = jt.Network(1, {(1, 2): 0.68, (2, 3): 0.2, (3, 0): 0.077}, [2, 10, 15])
    question = {"net": net, "buffer": T([2**0.5, 1.3, 1.5], 12), "start": [2, 0, 0]}
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 10)
    runs = []
    run = Runner.run
    monkeypatch.setattr(Runner, "run", lambda *a, **k: runs.append(run(*a, **k)) or runs[-1])

    assert jt.estimate(**question, seed=1).sampler == jt.Naive()
    assert runs[0].paths < 2000
    with pytest.warns(UserWarning) as warned:
        named = jt.estimate(
            **question, sampler=jt.Reversal(), relative_error=0.01, max_steps=1e7, seed=1
        )
    assert named.capped and named.paths < 20_000 and "max_steps" in str(warned[0].message)


def test_a_wide_network_gets_a_shorter_trial_since_each_step_is_dearer():
    """On a few nodes a trial takes 30 million steps, which here would last several seconds."""
    service = {(i, i + 1): 4 for i in range(1, 120)} | {(120, 0): 0.5}
    net = jt.Network(1, service, allow_overload=True)
    with pytest.raises(ValueError, match="Plain simulation is too slow: 0 of") as refusal:
        jt.estimate(net, T({1: 1}, 30), until_empty=[1])
    assert 0 < refusal.value.steps < 10_000_000
