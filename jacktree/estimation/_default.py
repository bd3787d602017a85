"""Which sampler to use when none is named, and what it thinks of one that is.

The default is a rule in three steps:

1. Run the network backwards, if it has a product form and starts near empty.
2. Otherwise solve it, if that is cheap, and let the solution guide the paths.
3. Otherwise fit a guide, unless overflow is so common that plain simulation will do.

A sampler that all but ignores the likeliest way to overflow returns a number that is far too low,
and nothing in its own weights shows it. So a named sampler gets a second opinion from the default:
the solved value, or else a short run.

Both use seeds of their own, so they depend on the problem alone, and runs can be merged.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from .. import limits
from .._messages import OverLimit, RunsAway
from ..exact import Solution, cheap_solution
from ..model import Problem
from ..samplers import Branching, Job, Naive, Reversal, Sampler, Tally, check_paths_end, run_job
from ..samplers.branching import Solved, solved_job
from ._results import Estimate

_Answer = TypeVar("_Answer")
_SEED = 2**65  # no run of a user's shares its paths
_NEAR = 0.08  # a start is near empty if a reversed path is worth this share of a perfect one, ...
_WITHIN_REACH = 0.01  # ... and out of reach below this
_QUICK = 5000  # moves in a reversed path, on top of 20 for each place in the buffer
_COMMON = 10  # overflows in a cycle, from which plain paths repay their slower steps
_TELLING = 10  # effective paths in a trial that shows anything
_ROUGH = 25  # effective paths, below which a run bounds p only by Markov's inequality
_SURE = 4  # standard errors
_UNSEEN = 0.02  # the share of p in a family of paths that even a sound run may have missed
_BRIEF = 1e6  # steps, a few hundredths of a second: the unit in which trials are paid for


def _remembered(function: Callable[..., _Answer]) -> Callable[..., _Answer]:
    """Keep the latest answers, but not for a user's functions, which may change between calls."""
    answers: dict[Any, _Answer] = {}

    def remembering(problem: Problem, *arguments: Any) -> _Answer:
        if problem.own_exit or problem.own_rates:
            return function(problem, *arguments)
        question = problem.network, problem.buffer, problem.start, problem.until_empty
        key = question, limits.PATH_MOVES, limits.TABLE, limits.GENERAL_STATES, arguments
        if (answer := answers.get(key)) is None:
            if len(answers) >= 8:  # a solution can take 20 MB
                answers.clear()
            answer = answers[key] = function(problem, *arguments)
        return answer

    return remembering


def default_job(problem: Problem, seed: int, goal: float | None = None) -> tuple[Sampler, Job]:
    """The default, made ready for a run that may aim at the relative error ``goal``."""
    choice = _choice(problem, goal)
    if isinstance(choice, Solution):
        return Solved(), solved_job(problem, choice)
    check_paths_end(problem)
    return choice, _with_floor(choice.job(problem, seed))


@_remembered
def _choice(problem: Problem, goal: float | None) -> Sampler | Solution:
    # Reversal does well if its paths are short, and a fair share of them find the start.
    trial = _reversed_trial(problem)
    telling = trial.effective >= _TELLING
    quick = trial.steps < (_QUICK + 20 * problem.buffer.size) * trial.paths
    if telling and quick and trial.effective >= _NEAR * trial.paths:
        return Reversal()

    if (solution := cheap_solution(problem, goal)) is not None:
        return solution

    # A reversed path succeeds with probability p / B. So a plain path hits B times as often.
    if not (problem.irreversible or problem.start):
        with suppress(OverLimit):
            check_paths_end(problem)
            common = problem.stationary.log_bound > math.log(_COMMON)
            if common and _trial(Naive().job(problem, _SEED)).hits >= _TELLING:
                return Naive()

    # Slow reversal is still safer than a fit, since no route can hide from it.
    if telling and (not problem.start or trial.effective >= _WITHIN_REACH * trial.paths):
        return Reversal()
    return Branching()


def _reversed_trial(problem: Problem) -> Tally:
    if not problem.irreversible:
        with suppress(OverLimit):
            return _trial(Reversal().job(problem, _SEED))
    return Tally()


def _trial(job: Job) -> Tally:
    trial: Tally = run_job(job, _SEED, 500, _BRIEF)  # 40 effective paths, if it is _NEAR
    if trial.effective < _TELLING and not job.problem.start:
        trial += run_job(job, _SEED + 1, 20_000, 5 * _BRIEF - trial.steps)
    return trial


def _with_floor(job: Job) -> Job:
    """Pilots from a loaded start may never drain, and so miss the overflows that come later."""
    if not job.fitted:
        return job
    return replace(job, log_floor=max(job.log_floor, _log_floor_from_empty(job.problem)))


def _log_floor_from_empty(problem: Problem) -> float:
    """A lower bound on log p for a loaded start, from the reversed network, or else -inf.

    In a Jackson network, more customers make no threshold harder to reach. So if the first move is
    an arrival, the path does at least as well as one that starts with that customer alone.
    """
    if problem.irreversible or problem.until_empty or not problem.start:
        return -math.inf
    net = problem.network
    arrival_first = net.arrival_rates.sum() / net.rates_in(problem.start).sum()
    from_empty = _reversed_trial(replace(problem, start=None))
    return math.log(arrival_first) + from_empty.log_floor


def second_opinion(job: Job, named: Sampler) -> dict[str, Any]:
    """The fields of an `Estimate` that bound p, except about once in 10⁴, or say why none do."""
    problem = job.problem
    try:
        choice = _choice(problem, None)
    except RunsAway:
        return {"unchecked": "the chain may never end"} if job.weights_vary else {}
    if isinstance(choice, Solution):
        log_value, error = choice.bounds
        return {
            "log_floor": log_value + math.log1p(-error),
            "log_ceiling": log_value + math.log1p(error),
            "solved": True,
        }
    if named == choice:
        return {"log_floor": _with_floor(job).log_floor}
    if not job.weights_vary:  # equal weights can hide no heavy path
        return {}
    return _short_run(problem, choice)


@_remembered
def _short_run(problem: Problem, sampler: Sampler) -> dict[str, Any]:
    try:
        job = _with_floor(sampler.job(problem, _SEED))
        tally = run_job(job, _SEED + 1, 2000, 3 * _BRIEF)

        # If that was quick, go on to an error of about 1%. Plain Python gets less time.
        if tally.steps < _BRIEF and (problem.compiled or tally.effective < 1000):
            tally += run_job(job, _SEED + 2, 40_000, (4 if problem.compiled else 2) * _BRIEF)
    except OverLimit as error:
        return {"unchecked": f"{sampler}: {str(error).split('. ')[0]}"}
    if not tally.hits:
        return {"unchecked": f"none of {tally.paths:,} paths of {sampler} hit"}

    result = Estimate.of(job, sampler, _SEED, tally)
    if result.reliable:
        noise = max(_SURE * result.relative_error, _UNSEEN)
        return {
            "log_floor": tally.log_mean + math.log1p(-noise),
            "log_ceiling": tally.log_mean + 2 * noise,
        }
    if tally.effective < _ROUGH:
        return {"log_floor": tally.log_floor, "unchecked": f"{sampler} is too rough here"}
    return {"log_floor": tally.log_floor}
