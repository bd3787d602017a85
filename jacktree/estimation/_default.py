"""The default: only a method from which no route to overflow can hide.

There are three. Time reversal and plain simulation draw from the true law, and a solve sums over
it. A fitted guide is not among them, because it cannot see a route that it underrates.

Short trials say what each simulation would cost, and a count of states does so for a solve. We take
the quickest, and refuse if none is within reach. The trials have a seed of their own, and costs are
counted in steps, never in seconds. So the choice depends on the problem alone.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

from .. import limits
from .._support.blocks import Runner
from .._support.messages import OverLimit, Report, RunsAway
from ..core import Tally
from ..exact import Bounds, Effort, bounded_probability, expected_states, most_states, search_cost
from ..model import Posed
from ..samplers import Naive, Reversal, Sampler, check_paths_end

_Answer = TypeVar("_Answer")
OWN_SEED = 2**65  # no run of a user's shares its paths
USUAL = 0.03  # the relative error at which methods are compared, unless the user names one
SECOND = 30_000_000  # steps that take about a second. Every cost here is in steps.
REACH = 40 * SECOND  # a simulation that costs more than this is out of reach
_MOMENT = SECOND / 30  # a first trial, and a solve too cheap to need a rival
_WORK = 30  # a solver's `Effort`, for each step that takes as long
_TELLING = 10  # effective paths from which a trial says something, ...
_ENOUGH = 40  # ... and at which it stops
_NEAR = 0.08  # effective paths for each one, with which the usual 10,000 give about 3%
_SHORT = 5000  # moves in a path, on top of 20 for each place in the buffer, that 10,000 can afford
_FINE = 0.01  # a quick solve goes on to bounds this close, whatever was asked for
_PRINTED = 1e-5  # solved bounds are no closer than the digits that are printed, unless asked
_IN_PYTHON = 30  # a step can be this much slower, if it asks a function in plain Python


class OutOfReach(OverLimit):
    """None of the three methods can answer. It carries the reason for each."""

    steps = 0  # that it took to find out

    def __str__(self) -> str:
        return (
            "No method that is sure to see every way to overflow reaches this problem. "
            f"{' '.join(self.args)} To go on, pass sampler=jt.Branching(). That fits a guide, "
            "which can miss a way to overflow, so its answer may be too low."
        )


class Choice(NamedTuple):
    sampler: Sampler | None  # None if the problem was solved
    steps: int  # that the trials took
    bounds: Bounds = Bounds(0.0, math.inf)  # the solution
    is_slow: bool = False  # whether the usual number of paths will not do


@dataclass(frozen=True)
class _Trial:
    sampler: Sampler
    tally: Tally = field(default_factory=Tally)
    spent: float = 0

    def cost(self, goal: float) -> float:
        """The steps of a run to this relative error."""
        tally = self.tally
        if tally.effective < _TELLING:
            return math.inf
        spread = (tally.paths + 1) / tally.effective - 1  # as if the next path would miss
        return max(spread / goal**2, 1 / goal) * self.spent / tally.paths

    def is_easy(self, problem: Posed) -> bool:
        """Whether its paths are short, and a fair share of them count."""
        tally = self.tally
        short = tally.steps < (_SHORT + 20 * problem.buffer.size) * tally.paths
        return short and tally.effective >= max(_NEAR * tally.paths, _TELLING)


def remembered(function: Callable[..., _Answer]) -> Callable[..., _Answer]:
    """Keep the latest answers, so that runs with many seeds pay for one choice and one check.

    A user's functions and rows can change between calls, so for those nothing is kept.
    """
    places: Any = lru_cache(64)(lambda question: [])

    def remembering(problem: Posed, *arguments: Any, **unkept: Any) -> _Answer:
        place = []
        if not (problem.own_exit or problem.own_rates or problem.rows is not None):
            sizes = [value for name, value in vars(limits).items() if name.isupper()]
            place = places((problem, *arguments, *sizes))
        if not place:
            place.append(function(problem, *arguments, **unkept))
        return place[0]

    return remembering


@remembered
def choose(problem: Posed, goal: float, budget: float = math.inf, *, report: Report) -> Choice:
    """The quickest method that reaches the relative error ``goal``, within a budget of steps."""
    return _Chooser(problem, goal, budget, report).choice()


def slowness(problem: Posed) -> float:
    """What a step of a long run costs. That meets many states again, and asks about each once."""
    return 1 if problem.compiled else math.sqrt(_IN_PYTHON)


@dataclass
class _Chooser:
    problem: Posed
    goal: float
    budget: float
    report: Report
    steps: int = 0

    def choice(self) -> Choice:
        problem = self.problem

        # Most problems start near empty, and a moment's trial shows that reversal will do.
        trials = [self.trial(Reversal(), _MOMENT)]
        if trials[0].is_easy(problem) and trials[0].cost(self.goal) < 10 * SECOND:
            return Choice(Reversal(), self.steps)

        # Try the simulations for longer, but only while that is cheap beside a solve.
        solve_cost = self.solve_cost()
        if solve_cost > _MOMENT:
            trials.append(self.trial(Naive(), _MOMENT))
        looked_further = solve_cost > 2 * SECOND and self.best_cost(trials) == math.inf
        if looked_further:
            trials = self.longer_trials()

        # Solve, but give up once that has cost more than the best simulation would.
        try:
            return self.solved(solve_cost, rival=self.best_cost(trials))
        except RunsAway:  # a simulation could pass over the trap, and hide the fault
            raise
        except Exception as error:  # a user's function may also fail where paths never go
            unsolved = error

        # Otherwise simulate, however slowly, if that is within reach.
        if self.best_cost(trials) == math.inf and not looked_further:
            trials = self.longer_trials()
        best = min(trials, key=lambda trial: trial.cost(self.goal))
        if best.cost(max(self.goal, USUAL)) * slowness(self.problem) <= min(REACH, self.budget):
            return Choice(best.sampler, self.steps, is_slow=not best.is_easy(problem))
        if not isinstance(unsolved, OverLimit):
            raise unsolved
        check_paths_end(problem)  # if paths never end, no sampler can go on
        refusal = OutOfReach(*map(self.verdict, trials), str(unsolved))
        refusal.steps = self.steps
        raise refusal

    def trial(self, sampler: Sampler, steps: float) -> _Trial:
        """Run until it is clear what a run would cost, or for so many steps."""
        steps = min(steps, self.budget / 2) / (1 if self.problem.compiled else _IN_PYTHON)
        if sampler == Reversal() and self.problem.irreversible:
            return _Trial(sampler)

        def done(tally: Tally) -> float:
            return max(tally.effective / _ENOUGH, job.cost(tally) / steps)

        # A path that outlasts the whole trial ends it.
        runner = Runner(threads=1, report=lambda _: self.report(0.0))
        with suppress(OverLimit):
            check_paths_end(self.problem)
            job: Any = sampler._job(self.problem, OWN_SEED)
            most_moves = min(job.walk.most_moves, math.ceil(steps / job.step_cost))
            job = replace(job, walk=job.walk._replace(most_moves=most_moves))
            runner.run(job, OWN_SEED, limits.PATHS, done, first=2)
        if runner.so_far is None:
            return _Trial(sampler)
        self.steps += runner.so_far.steps
        return _Trial(sampler, runner.so_far, job.cost(runner.so_far))

    def longer_trials(self) -> list[_Trial]:
        reversal = self.trial(Reversal(), SECOND)
        return [reversal, self.trial(Naive(), min(SECOND, reversal.cost(self.goal)))]

    def best_cost(self, trials: list[_Trial]) -> float:
        return min(trial.cost(self.goal) * slowness(self.problem) for trial in trials)

    @cached_property
    def states(self) -> float:
        """A forecast of those that a solve needs."""
        return expected_states(self.problem, self.goal)

    def solve_cost(self) -> float:
        """It is infinite past the limit on states."""
        problem = self.problem
        if problem.rows is not None or self.states > most_states(problem.network, "GENERAL_STATES"):
            return math.inf
        return 2 * self.states * search_cost(problem) / _WORK  # sweeps cost as much as the search

    def solved(self, cost: float, rival: float) -> Choice:
        problem = self.problem
        if problem.rows is not None:
            raise OverLimit("A solve takes only one start.")

        # A user's function may keep paths to far fewer states than the forecast. So try briefly,
        # but stake only a part of the budget on that.
        allowed = min(max(rival, 4 * _MOMENT), self.budget)
        if cost == math.inf or cost > allowed:
            brief = 2 * SECOND if problem.own_rates or problem.own_exit else _MOMENT
            allowed = min(allowed, brief, self.budget / 4)
        effort = Effort(self.report, allowed * _WORK)
        rtol = self.goal if cost > 2 * SECOND else min(self.goal, _FINE)
        try:
            bounds, _ = bounded_probability(problem, rtol, effort)
        except OverLimit:
            if cost == math.inf and effort.spent > effort.budget:
                raise OverLimit(
                    f"A solve would need about {self.states:.0e} states, too many for "
                    "jacktree.limits.GENERAL_STATES."
                ) from None
            raise
        finally:
            self.steps += int(effort.spent / _WORK)
        error = max(bounds.error, min(self.goal, _PRINTED))
        return Choice(None, self.steps, Bounds(bounds.log_value, error))

    def verdict(self, trial: _Trial) -> str:
        name = "Plain simulation" if trial.sampler == Naive() else "Time reversal"
        if trial.sampler == Reversal() and self.problem.irreversible:
            return f"{name} does not apply: {self.problem.irreversible}."
        if not trial.tally.paths:
            return f"{name} has paths too long to follow."
        return f"{name} is too slow: {trial.tally.hits} of {trial.tally.paths:,} trial paths hit."
