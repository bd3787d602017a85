"""The default on every kind of question, and its second opinion of a named sampler."""

import math

import numpy as np
import pytest
import solver
from cases import EXAMPLE_2, QUESTIONS, TANDEM, assert_agrees
from random_problems import KINDS, large_problem, random_network, random_problem

import jacktree as jt
from jacktree.estimation import _default
from jacktree.exact import _cheap

T = jt.Threshold
SLOW_NODE = jt.Network(1, {(1, 0): 5, (1, 2): 5e-5, (2, 0): 1.25e-5})


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_reference_questions(name):
    question, p = QUESTIONS[name]
    exact = jt.exact_probability(**question)
    assert exact.lower <= p * (1 + 2e-7) and p * (1 - 2e-7) <= exact.upper <= exact.lower * 1.000001
    result = jt.estimate(**question, relative_error=0.012, seed=1)
    assert_agrees(result, p)
    assert result.sampler == jt.Reversal() or result.note, "test_branching makes this fit"
    assert result.reliable


@pytest.mark.parametrize("name", ["nearly full", "fast second node", "not rare"])
def test_the_papers_scheme_is_flagged_where_it_is_wrong(name):
    question, p = QUESTIONS[name]
    with pytest.warns(jt.UnreliableWarning, match="probability is at least"):
        result = jt.estimate(**question, sampler=jt.Subsolution(), seed=1)
    assert result.interval[1] < math.exp(result.log_floor) == pytest.approx(p, rel=1e-3)
    assert "95% interval" not in repr(result)


def test_a_check_that_cannot_run_is_reported(monkeypatch):
    """The guide knows the way to one odd state, which no probe of the default finds."""
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 1000)  # too few to solve it
    net, buffer = jt.Network(1, {(1, 0): 9}), jt.ExitSet(lambda x: x[0] == 6001, 1)
    sampler = jt.Branching(lambda x: (x[0] - 6001) * math.log(9))
    with pytest.warns(jt.UnreliableWarning, match="could not be checked against the default"):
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
    assert result.reliable and abs(result.value - p) <= result.std_error <= 0.01 * p
    assert "too long to follow" in repr(result)
    finer = jt.estimate(SLOW_NODE, buffer, start=start, relative_error=2e-3, seed=1)
    assert finer.reliable and finer.value == pytest.approx(p, rel=2e-3, abs=0)


@pytest.mark.parametrize("sampler", [jt.Branching(), jt.Subsolution()])
def test_a_named_sampler_is_held_against_the_solved_value(sampler):
    with pytest.warns(jt.UnreliableWarning, match=r"exact solver shows .* at least 8\.0e-08"):
        result = jt.estimate(SLOW_NODE, T({1: 1}, 12), sampler, seed=1)
    assert not result.reliable and "95% interval" not in repr(result)


@pytest.mark.parametrize("sampler", [jt.Naive(), jt.Reversal()])
def test_equal_weights_are_held_against_the_solved_value_too(sampler, monkeypatch):
    """Near saturation the default solves. Here an edit to the sampler loses every other hit."""
    net, buffer = jt.Network(1, {(1, 2): 1.002, (2, 0): 30}), T({1: 1}, 40)
    result = jt.estimate(net, buffer, sampler, paths=20_000, seed=1)
    assert result.solved and result.reliable and result.log_hit_weight is not None

    kind = type(sampler.job(jt.Problem(net, buffer), 0))
    draw = kind.draw

    def lossy(*arguments):
        logs, steps = draw(*arguments)
        logs[::2] = -np.inf
        return logs, steps

    monkeypatch.setattr(kind, "draw", lossy)
    with pytest.warns(jt.UnreliableWarning, match="exact solver shows .* at least"):
        assert not jt.estimate(net, buffer, sampler, paths=20_000, seed=1).reliable


class Noisy(jt.Sampler):
    def __init__(self, mean):
        self.mean = mean

    def log_weights(self, problem, rng, paths):
        return np.log(self.mean * rng.uniform(0.1, 1.9, paths))


def test_an_honest_sampler_is_seldom_refuted_by_the_solved_value():
    """One 95% interval in twenty misses, and that is no reason for doubt."""
    question, p = QUESTIONS["nearly full"]
    runs = [jt.estimate(**question, sampler=Noisy(p), paths=500, seed=k) for k in range(150)]
    assert all(run.solved and run.reliable for run in runs)
    assert any(not run.interval[0] <= p <= run.interval[1] for run in runs)
    with pytest.warns(jt.UnreliableWarning, match="exact solver shows .* at most"):
        jt.estimate(**question, sampler=Noisy(1.2 * p), paths=500, seed=1)


def test_a_chain_that_hardly_ever_empties():
    """Rounding leaves the solver an error of 1%, and the estimate must claim no less."""
    chain = jt.Chain([(0, 1), (1, 0)], lambda x: [48, min(x[0], 50) + 0.5 * max(x[0] - 50, 0)])
    result = jt.estimate(chain, jt.SharedBuffer(120), seed=1)
    assert result.value == pytest.approx(0.978703, rel=1e-4)
    assert result.relative_error == result.least_error > 1e-3
    with pytest.warns(jt.UnreliableWarning, match="more paths cannot lower it"):
        assert jt.estimate(chain, jt.SharedBuffer(120), relative_error=1e-3, seed=1).capped


def test_a_solved_guide_reaches_a_fine_precision_and_repeats_itself():
    question, p = QUESTIONS["nearly full"]
    result = jt.estimate(**question, relative_error=1e-4, seed=1)
    assert result.relative_error <= 1e-4 and result.value == pytest.approx(p, rel=3e-4, abs=0)
    first = jt.estimate(**question, seed=1, threads=1)
    assert first.tally == jt.estimate(**question, sampler=first.sampler, seed=1, threads=2).tally
    assert first.merge(jt.estimate(**question, sampler=jt.Branching(), seed=2)).paths == 20_000
    for path in jt.sample_paths(**question, sampler=first.sampler, paths=5, seed=1):
        assert question["buffer"].overflows(path.states[-1])
        assert 10**path.log10_weight == pytest.approx(p, rel=1e-2, abs=0)


def test_a_problem_too_large_to_solve_gets_a_fitted_guide():
    """The exact value took a solve on 435,897 states.

    About 4% of it first fills the slow node 3, which pilots seldom do. Most runs miss that route,
    and their weights suggest an error of 0.6%, so the error bar has to allow for it.
    """
    question = large_problem(np.random.default_rng(1035), "loaded start")
    result = jt.estimate(**question, seed=1)
    assert repr(result.sampler) == "Branching()" and not result.note
    assert_agrees(result, 1.03521e-10, within=0.12)


@pytest.mark.filterwarnings("ignore::jacktree.UnreliableWarning")
@pytest.mark.parametrize("sampler", [None, jt.Branching()])
@pytest.mark.parametrize("seed", [1, 3])
def test_a_fit_that_misses_the_way_through_empty_is_flagged(sampler, seed):
    """Most fits see only the dash from this start, which is 7,000 times less likely than the whole.

    The later nodes can only put off the end, so the first two alone give a lower bound.
    """
    first, second = 1.217837898447634, 5.224790826544415
    buffer = T({1: 1}, 16) & T({2: 1}, 28)
    p = jt.exact_probability(jt.examples.tandem(1, [first, second]), buffer, start=[11, 9]).value
    net = jt.examples.tandem(1, [first, second, 8, 9, 10, 11])
    options = {"start": [11, 9, 0, 0, 0, 0], "relative_error": 0.03, "seed": seed}
    result = jt.estimate(net, buffer, sampler, **options)
    assert not result.solved
    assert p / 1000 < math.exp(result.log_floor) < p
    assert result.value > p / 1000 or "probability is at least" in " ".join(result.doubts)


@pytest.mark.parametrize("seed", range(20))
def test_the_floor_of_a_loaded_start_is_below_the_exact_value(seed):
    rng = np.random.default_rng(seed)
    question = {"start": None}
    while not question["start"] or sum(question["start"]) < 2:
        question = random_problem(rng, KINDS[seed % 4], 2, 20, most_servers=3)
    floor = _default._log_floor_from_empty(jt.Problem(*question.values()))
    assert 0 < math.exp(floor) < jt.exact_probability(**question).value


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


def test_plain_simulation_is_not_chosen_where_it_never_hits(monkeypatch):
    """A cycle of the whole network holds many overflows, but a busy spell of node 1 hardly any."""
    net = jt.Network(1, {(1, 2): 4, (2, 3): 0.05, (3, 0): 0.05}, [1, 40, 40])
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 100)
    result = jt.estimate(net, T({1: 1}, 15), until_empty=[1], seed=1)
    assert result.sampler == jt.Branching()
    assert_agrees(result, 3 / (4**15 - 1), within=0.1)


def test_a_solve_that_runs_out_of_states_settles_for_the_goal(monkeypatch):
    """Node 1 has no limit, and the last cut that is allowed leaves its bounds 1% to 10% apart."""
    question = jt.examples.tandem(1, [1.3, 3]), jt.ExitSet(lambda x: x[1] >= 8, 8)
    p = jt.exact_probability(*question, start=[2, 2]).value
    monkeypatch.setattr(_cheap, "_MOST_STATES", 900)
    result = jt.estimate(*question, start=[2, 2], relative_error=0.1, seed=1)
    assert "solved guide" in repr(result) and 0.01 < result.least_error <= result.relative_error
    assert abs(result.value - p) < result.std_error
    assert _cheap.cheap_solution(jt.Problem(*question, [2, 2])) is None


def test_a_fast_node_that_must_not_empty_is_solved():
    """The other queues could grow to hundreds as cheaply as node 3 fills, but paths end first."""
    net, buffer = jt.examples.tandem(1, [3.5, 1.1, 400]), T({3: 1}, 15)
    options = {"start": [0, 0, 1], "until_empty": [3]}
    result = jt.estimate(net, buffer, **options, seed=1)
    assert "solved guide" in repr(result)
    assert_agrees(result, solver.probability(net, buffer.overflows, **options, most=20))


@pytest.mark.parametrize("nodes", [100, 500])
def test_a_large_network_that_never_empties_is_refused_before_any_pilot(nodes, monkeypatch):
    monkeypatch.setattr(jt.Branching, "compiled_job", None)
    monkeypatch.setattr(jt.Naive, "compiled_job", None)
    with pytest.raises(ValueError, match="practically never empties"):
        jt.estimate(jt.examples.random_tree(nodes, 1), T({1: 1}, 20) & T({2: 1}, 20))


def test_an_overloaded_network_is_solved():
    result = jt.estimate(jt.Network(3, {(1, 0): 2}, allow_overload=True), jt.SharedBuffer(10))
    assert result.value == pytest.approx((1 - 2 / 3) / (1 - (2 / 3) ** 10), rel=5e-3)


def test_a_limit_in_time_is_sent_elsewhere():
    with pytest.raises(TypeError, match=r"no limit in time.*overflow_within"):
        jt.estimate(TANDEM, jt.SharedBuffer(5), within=3)


def test_reversal_serves_a_start_near_the_origin_and_a_group_of_nodes(monkeypatch):
    monkeypatch.setattr(jt.limits, "GENERAL_STATES", 1000)  # too few to solve these
    net = EXAMPLE_2.network
    for buffer, start in [
        (jt.SharedBuffer(9), [0, 1] + [0] * 6),
        (jt.Threshold({7: 1, 8: 1}, 3), None),
    ]:
        result = jt.estimate(net, buffer, start=start, paths=40_000, seed=1)
        plain = jt.estimate(net, buffer, jt.Naive(), start=start, paths=100_000, seed=1)
        assert result.sampler == jt.Reversal()
        assert abs(result.value - plain.value) < 5 * math.hypot(result.std_error, plain.std_error)


def test_the_solver_takes_over_where_reversal_does_badly():
    """Near saturation, nearly every reversed path overflows before it can empty."""
    net = jt.Network(1, {(1, 2): 1.002, (2, 0): 30})
    result = jt.estimate(net, jt.Threshold({1: 1}, 40), seed=1)
    assert result.sampler == jt.Branching() and "exact_probability" in repr(result)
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
        scores.append((1 - 10 ** (exact.log10_value - result.log10_value)) / result.relative_error)
        assert abs(scores[-1]) < 5 or not result.reliable
    assert (np.abs(scores) > 1.96).sum() <= 12
