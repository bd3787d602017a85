"""When a run should stop.

Stopping as soon as the error looks small would favour low runs, which have not yet met their heavy
weights. So if the weights vary, a pilot fixes the size of a fresh run in advance.
"""

import math
from dataclasses import dataclass, replace

from .. import limits
from .._support.blocks import Runner
from ..core import Tally
from ..samplers import Job
from ._results import HEAVY_TAIL, LEAST_HITS, Estimate, tail_index

_PILOT = 100  # effective paths in the pilot that sizes a run
_PILOT_SEED = 2**64  # added to the run's seed, so that the pilot shares no path with it
_MARGIN = 1.15  # on the size that the pilot asks for, which is good to about a tenth
_HOPELESS = 20  # effective paths when patience ends, with which 3% would take minutes


@dataclass(frozen=True)
class Plan:
    """Run ``least`` paths. With a ``goal``, go on to that relative error, or to a cap."""

    least: int
    goal: float | None = None
    most_steps: float = math.inf
    ample: float = math.inf  # steps that will do in place of the least number of paths
    patience: float = math.inf  # steps, after which a run that looks hopeless is given up
    asked: float | None = None  # the relative error that the user asked for
    gave_up: bool = False  # in the pilot
    start_cost: float = 1  # in steps, for each path

    def done(self, result: Estimate) -> float:
        """The share of the work that is done."""
        if self.gives_up(result._tally):
            return 1.0
        done = max(result.paths / self.least, result.steps / self.ample)
        if self.goal is None:
            return done
        precise = (self.goal / max(result.relative_error, self.goal)) ** 2
        done = min(done, precise * min(result.hits / LEAST_HITS, 1))
        return max(done, self.spent(result._tally))

    def spent(self, tally: Tally) -> float:
        """The share of the nearer cap. A path that makes no move still costs its start."""
        work = max(tally.steps, self.start_cost * tally.paths)
        return max(work / self.most_steps, tally.paths / limits.PATHS)

    def gives_up(self, tally: Tally) -> bool:
        """Whether these paths have shown that more would be wasted."""
        if tally.steps <= self.patience:
            return False
        return tally.effective < _HOPELESS or tail_index(tally) < HEAVY_TAIL

    def piloted(self, job: Job, seed: int, runner: Runner) -> tuple["Plan", Tally]:
        """The plan with its least number of paths fixed by a pilot, and that pilot's tally."""
        assert self.goal is not None

        def done(pilot: Tally) -> float:
            enough = max(pilot.effective / _PILOT, pilot.hits / (1000 * _PILOT))
            return 1.0 if self.gives_up(pilot) else max(enough, 3 * self.spent(pilot))

        quiet = replace(runner, report=lambda _: runner.report(0.0))
        pilot = quiet.run(job, seed + _PILOT_SEED, limits.PATHS, done, first=32)
        if self.gives_up(pilot):
            return replace(self, least=min(self.least, pilot.paths), goal=None, gave_up=True), pilot

        spread = pilot.paths / max(pilot.effective, 1)  # 1 + the path error squared
        for_the_goal = _MARGIN * (spread - 1) / self.goal**2
        for_the_diagnostics = 5 * _PILOT * spread
        anyway = min(self.least, self.ample * pilot.paths / max(pilot.steps, 1))
        least = int(min(max(for_the_goal, for_the_diagnostics, anyway), limits.PATHS))
        most_steps = max(self.most_steps - pilot.steps, 1)
        return replace(self, least=least, most_steps=most_steps, ample=math.inf), pilot
