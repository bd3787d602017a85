"""Rates of the user's own, in the solver and in the samplers."""

import numpy as np
import pytest
import solver
from cases import TANDEM, assert_agrees

import jacktree as jt

EDGES = [(2, 0), (0, 1), (1, 2), (1, 0)]  # in no order


def random_chain(rng):
    """A finite room, blocking, overload, slow-down and abandonment, each in some chains."""
    arrival, first, second = rng.uniform(0.5, 2), rng.uniform(1.5, 4), rng.uniform(2, 5)
    room, slow, patience = rng.integers(5, 14), rng.integers(2, 20), rng.choice([0, 0.3])
    block = rng.choice([4, 99])

    def rates(x):
        onward = first * (0.5 if x[1] >= slow else 1) * (x[1] < block or x[0] == room)
        return [second, arrival * (x[0] < room), onward, patience * x[0]]

    return jt.Chain(EDGES, rates)


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_against_an_independent_solver(seed):
    """Five standard errors: a false alarm in about 10⁵ runs."""
    chain = random_chain(np.random.default_rng(seed))
    buffer = [jt.SharedBuffer(14), jt.Threshold({2: 1}, 9), jt.ExitSet(lambda x: min(x) > 4, 9)]
    buffer, options = buffer[seed % 3], {"start": [1, 1], "until_empty": [2]} if seed > 3 else {}
    p = solver.probability(chain, buffer.overflows, **options)
    assert jt.exact_probability(chain, buffer, **options).value == pytest.approx(p, rel=1e-6, abs=0)
    assert_agrees(jt.estimate(chain, buffer, relative_error=0.01, seed=1, **options), p)
    common = jt.SharedBuffer(4)
    plain = jt.estimate(chain, common, jt.Naive(), relative_error=0.012, seed=1, **options)
    assert_agrees(plain, solver.probability(chain, common.overflows, **options))


@pytest.mark.parametrize("sampler", [jt.Naive(), jt.Branching()])
def test_paths_are_paths_of_the_chain(sampler):
    chain, buffer = random_chain(np.random.default_rng(1)), jt.SharedBuffer(5)
    for path in jt.sample_paths(chain, buffer, sampler, paths=30, seed=1):
        assert path.states[0].tolist() == [1, 0]
        assert all(chain.rates_in(x)[j] > 0 for x, j in zip(path.states, path.jumps, strict=False))
        assert path.states[-1].sum() == 5 * path.overflowed


def test_a_limit_that_is_out_of_reach():
    chain = jt.Chain(TANDEM.edges, lambda x: [float(x[0] < 4), 2, 3])
    buffer = jt.NodeBuffers([9, 30])
    result = jt.estimate(chain, buffer, seed=1)
    assert result.reliable
    assert_agrees(result, solver.probability(chain, buffer.overflows))


def plain(*problem):
    return jt.estimate(*problem, jt.Naive(), seed=1)


def default(*problem):
    return jt.estimate(*problem, seed=1)


@pytest.mark.parametrize("solve", [default, plain, jt.exact_probability])
@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda x: [1, 2 - x[0], 1], r"rates in state \[3, \d\].*non-negative"),
        (lambda x: [1, 1, np.nan], r"rates in state \[\d, 1\]"),
        (lambda x: [1, 1], "Return 3"),
        (lambda x: [x[0] < 2, x[0] < 2, 1], r"never ends.*\[2, 0\]"),
        (lambda x: [x.sum() < 3, 1, x[1] > 1], "never end"),
    ],
)
def test_bad_rates_and_a_chain_that_never_ends(solve, rates, message):
    with pytest.raises(ValueError, match=message):
        solve(jt.Chain(TANDEM.edges, rates), jt.SharedBuffer(6))


@pytest.mark.parametrize("solve", [jt.estimate, plain, jt.exact_probability])
def test_a_chain_that_runs_away(solve):
    """Node 1 is overloaded, and stops feeding node 2 once it is long."""
    chain = jt.Chain(TANDEM.edges, lambda x: [3, 2 * (x[0] < 5), 4])
    with pytest.raises(ValueError, match="never end"):
        solve(chain, jt.Threshold({2: 1}, 3))
