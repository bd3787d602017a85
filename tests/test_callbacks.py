"""Users' functions of the state, as the kernels call them."""

import itertools
from collections import Counter

import numba
import numpy as np
import pytest
from cases import FORK, TANDEM, assert_agrees

import jacktree as jt
from jacktree._support import callbacks as _callbacks
from jacktree.samplers.branching._kernel import families


@numba.njit
def third(x):
    return x[2]


@numba.njit
def late_condition(x):
    return x[0] > 3 and third(x) >= 0


def test_a_jitted_condition_that_indexes_past_the_state_raises():
    """Even in a function that it calls, and only in a state that a kernel finds."""
    buffer = jt.ExitSet(late_condition, 5)
    for solve in (jt.exact_probability, lambda *problem: jt.estimate(*problem, jt.Naive(), seed=1)):
        with pytest.raises(IndexError):
            solve(TANDEM, buffer)
    with pytest.raises(IndexError):
        buffer.overflows([4, 0])
    assert jt.exact_probability(FORK, buffer).value == pytest.approx(
        jt.exact_probability(FORK, jt.Threshold({1: 1}, 4)).value
    )


@pytest.mark.slow
def test_so_do_a_jitted_law_guide_and_rates():
    law = numba.njit(lambda x: (0.4, 0.3, 0.3) if x[0] < 3 else (0.4, 0.3, 0.3 + 0 * x[2]))
    guide = numba.njit(lambda x: -1.0 if x[0] < 3 else -1.0 * x[2])
    for net, sampler in [
        (TANDEM, jt.JumpLaw(law)),
        (TANDEM, jt.Branching(guide)),
        (jt.Chain(TANDEM.edges, law), jt.Naive()),
    ]:
        with pytest.raises(IndexError):
            jt.estimate(net, jt.SharedBuffer(6), sampler, seed=1)


def test_so_does_one_that_reads_past_the_state_only_where_no_queue_sets_a_record():
    condition = numba.njit(lambda x: x.sum() >= 6 or (x[0] == 1 and x[1] == 1 and x[2] > 5))
    with pytest.raises(IndexError) as caught:
        jt.estimate(TANDEM, jt.ExitSet(condition, 6), jt.Naive(), start=[2, 2], seed=1)
    assert "[1, 1]" in caught.value.__notes__[0]


def queue(rates):
    return jt.exact_probability(jt.Chain([(0, 1), (1, 0)], rates), jt.SharedBuffer(12)).value


def test_so_does_one_that_runs_off_a_table_of_its_own():
    speeds = np.full(9, 2.0)
    with pytest.raises(IndexError) as caught:
        queue(numba.njit(lambda x: [1.0, speeds[x[0]]]))
    assert "[9]" in caught.value.__notes__[0]


@numba.njit("int64(float64)")
def rounded_down(number):
    return number


def test_a_declared_signature_is_respected():
    jitted = numba.njit(lambda x: [1, 2 + rounded_down(x[0] / 4)])
    declared = numba.njit("UniTuple(int64, 2)(int64[:])")(lambda x: (1.0, 2 + x[0] / 4))
    assert queue(lambda x: [1, 2 + x[0] // 4]) == pytest.approx(4.5189e-6, rel=1e-4)
    for rates in (jitted, declared):
        assert queue(rates) == pytest.approx(4.5189e-6, rel=1e-4)


SERVICE = 2.0


def test_globals_are_read_when_numba_reads_them(monkeypatch):
    def tandem(rates):
        return jt.exact_probability(jt.Chain(TANDEM.edges, rates), jt.SharedBuffer(8)).value

    rates = numba.njit(lambda x: (1.0, SERVICE, SERVICE))
    rates(np.array([1]))
    monkeypatch.setitem(globals(), "SERVICE", 3.0)
    assert tandem(rates) == pytest.approx(tandem(lambda x: (1, 2, 2)))
    rates.recompile()
    assert tandem(rates) == pytest.approx(tandem(lambda x: (1, 3, 3)))


def counting(asked):
    def condition(x):
        asked[tuple(x)] += 1
        return x[0] + 2 * x[1] + x[2] >= 24

    return jt.ExitSet(condition, 24)


@pytest.mark.parametrize("sampler", [None, jt.Branching()])
def test_a_plain_condition_is_not_asked_again_and_again(sampler):
    asked = Counter()
    result = jt.estimate(FORK, counting(asked), sampler, seed=1)
    assert_agrees(result, jt.exact_probability(FORK, jt.Threshold([1, 2, 1], 24)).value)
    assert asked.total() < 2 * len(asked) < (result.pilot_steps + result.steps) / 20


def test_a_full_table_forgets_answers_but_never_confuses_them(monkeypatch):
    expected, asked = (
        jt.estimate(FORK, counting(Counter()), jt.Naive(), start=[0, 8, 0], seed=1),
        Counter(),
    )
    monkeypatch.setattr(_callbacks, "_TABLE", 80)
    result = jt.estimate(FORK, counting(asked), jt.Naive(), start=[0, 8, 0], seed=1, threads=3)
    assert (result.hits, result.steps) == (expected.hits, expected.steps)
    assert asked.total() > 10 * len(asked)


@pytest.mark.parametrize("sampler", [None, jt.Naive(), jt.Subsolution()])
def test_an_error_in_a_condition_is_never_swallowed(sampler):
    def condition(x):
        if x.tolist() == [2, 1]:
            raise ValueError("mine")
        return x.sum() >= 6

    with pytest.raises(ValueError, match="mine") as caught:
        jt.estimate(TANDEM, jt.ExitSet(condition, 6), sampler, seed=1)
    assert "[2, 1]" in caught.value.__notes__[0]


def test_a_function_may_change_the_state_that_it_is_given():
    def condition(x):
        x *= 2
        return np.sum(x) >= 12

    exact = jt.exact_probability(TANDEM, jt.ExitSet(condition, 6)).value
    assert exact == pytest.approx(jt.exact_probability(TANDEM, jt.SharedBuffer(6)).value)


@pytest.mark.parametrize(
    ("function", "width"),
    [
        (lambda x: x[0] > 1, 0),
        (lambda x: -0.5 * x[0], 0),
        (lambda x: [1.0, x[0]], 2),
        (lambda x: (1, x[0]), 2),
        (lambda x: x / 2, 2),
    ],
)
def test_a_jitted_function_is_called_without_python(function, width):
    assert _callbacks._as_c_function(numba.njit(function), 2, width) is not None


def test_states_spread_over_a_table():
    code = numba.njit(lambda x: _callbacks.state_code(x))
    rows = {code(np.array([0, *x])) % 4096 for x in np.ndindex(16, 16, 16)}
    assert len(rows) > 0.6 * 4096  # rows drawn at random would fill 1 - 1/e of it


def test_a_plain_function_gets_pythons_own_numbers():
    """With NumPy's, `+` on two comparisons is "or", and a power wraps round."""
    edges = [(0, 1), (1, 0)]
    for rates in (
        lambda x: [1.5, (x[0] > 0) + (x[0] > 1)],
        lambda x: [1.5, (x.sum() > 0) + (x @ x > 1)],
        lambda x: [1.5, sum((n > 0) + (n > 1) for n in x)],
        lambda x: [1.5, (x.max() > 0) + (x[:1][-1] > 1)],
    ):
        result = jt.estimate(jt.Chain(edges, rates), jt.SharedBuffer(40))
        assert result.value == pytest.approx(6.70444e-6, rel=1e-5)
    state = jt.steady_state(jt.Network(1, {(1, 0): 2.1}))
    assert state.mean(lambda x: 2 ** x[0]) == pytest.approx(11)
    assert jt.Chain(edges, lambda x: [3 / 2 ** x[0], 1]).rates_in([63])[0] == 3 / 2**63


@pytest.mark.filterwarnings("ignore::jacktree.UnreliableWarning")
def test_one_kernel_serves_any_mix_of_functions():
    """Each further signature would make a user wait for seconds."""
    net = jt.examples.tandem(1, [3, 2])
    chain = jt.Chain(net.edges, lambda x: [1, 3, 2])
    own = jt.ExitSet(lambda x: x.sum() >= 4, 4)
    guided = jt.Branching(lambda x: (x.sum() - 4) / 2)
    exact = jt.exact_probability(net, jt.SharedBuffer(4)).value
    for model in itertools.product([net, chain], [jt.SharedBuffer(4), own]):
        for sampler in (jt.Branching(), guided):
            result = jt.estimate(*model, sampler, paths=2000, seed=1)
            assert result.value == pytest.approx(exact, abs=5 * result.std_error)
    assert len(families.__wrapped__.signatures) == 2  # with none, and with any
