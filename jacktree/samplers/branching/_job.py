"""Branching at work with one guide: in a run, or in a short trial."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..._callbacks import UserFunction
from ..._inputs import Floats
from ...model import Rules, callback_of, rules_of
from .._kernel_job import KernelJob, Run
from .._tally import Tally
from ._kernel import Guide, Particles, families
from ._planes import PLANES

_WAITING = 20_000  # particles that a family can set aside. Beyond that, none splits.
_STEEPEST = 30.0  # the largest change in log g that tilts a jump, so that a leg fits in a float


@dataclass(frozen=True)
class BranchingJob(KernelJob):
    planes: Floats  # a fitted guide, as in `_planes`
    log_unit: float  # the promise in the middle of the window
    own: UserFunction | None = None  # a user's guide, if there are no routes
    budget: float = math.inf

    @property
    def threaded(self) -> bool:
        return self.problem.compiled and (self.own is None or self.own.compiled)

    @contextmanager
    def arguments(self) -> Iterator[tuple[Rules, Guide]]:
        """What a kernel needs to know of the problem and of the guide."""
        jumps = self.problem.network.jumps
        rises = np.einsum("ji,rki->jkr", jumps, self.planes[..., 1:], order="C")
        with rules_of(self.problem) as rules, callback_of(self.own) as own:
            guide = Guide(
                planes=self.planes.transpose(1, 2, 0).copy(),
                shrinks=np.exp(-rises.clip(-_STEEPEST, _STEEPEST)),
                own=own,
                terms=np.empty((PLANES, len(self.planes))),
                masses=np.empty(len(jumps)),
                guesses=np.empty(len(jumps)),
            )
            yield rules, guide

    def _call(self, rng: np.random.Generator, run: Run) -> tuple[int, float, int]:
        waiting = Particles(np.empty((_WAITING, len(run.x)), np.int64), np.empty(_WAITING))
        with self.arguments() as (rules, guide):
            return families(rng, self.walk, rules, guide, self.log_unit, self.budget, waiting, run)

    def trial(self, rng: np.random.Generator, paths: int, budget: float) -> Tally:
        """As many of these paths as can be finished in ``budget`` moves."""
        logs, steps = replace(self, budget=float(budget)).draw(rng, paths, np.zeros(1, np.int64))
        finished = np.isnan(logs).cumsum() == 0
        return Tally.of(logs[finished], steps)
