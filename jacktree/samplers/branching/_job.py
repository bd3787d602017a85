"""Branching at work with one guide: in a run, or in a short trial."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..._support.callbacks import UserFunction
from ..._support.inputs import Floats, Ints
from ..._support.interrupts import held
from ...core import Tally
from ...model import Posed, Rules, rules_of
from .._kernel_job import KernelJob, Run
from ._kernel import Guide, Particles, families
from ._planes import PLANES

_WAITING = 20_000  # particles that a family can set aside. Beyond that, none splits.
_STEEPEST = 30.0  # the largest change in log g that tilts a jump, so that a leg fits in a float
TICKS = 64  # in a horizon. A guide then changes little from one to the next, at few ticks a path.
_PATIENCE = 20_000  # steps for a poor fit, times 200 + the buffer's size: a second or so


def first_states(problem: Posed, paths: range) -> Ints:
    """The start of each of these paths, with the ticks that are left if there is a clock."""
    states = problem.starts(paths)
    if problem.horizon == math.inf:
        return states
    return np.column_stack([states, np.full(len(paths), TICKS)])


@dataclass(frozen=True)
class BranchingJob(KernelJob):
    planes: Floats  # a fitted guide, as in `_planes`
    log_unit: float  # the promise in the middle of the window
    own: UserFunction | None = None  # a user's guide, if there are no routes
    budget: float = math.inf

    @property
    def threaded(self) -> bool:
        return self.problem.compiled and (self.own is None or self.own.compiled)

    @property
    def patience(self) -> float:
        return math.inf if self.own else _PATIENCE * (200 + self.problem.buffer.size)

    @contextmanager
    def arguments(self) -> Iterator[tuple[Rules, Guide]]:
        """What a kernel needs to know of the problem and of the guide."""
        jumps = self.problem.network.jumps
        slopes = self.planes[..., 1 : 1 + jumps.shape[1]]
        rises = np.einsum("ji,rki->jkr", jumps, slopes, order="C")
        with rules_of(self.problem, self.own) as (rules, own):
            guide = Guide(
                planes=self.planes.transpose(1, 2, 0).copy(),
                shrinks=np.exp(-rises.clip(-_STEEPEST, _STEEPEST)),
                own=own,
                tick=rules.horizon / TICKS,
                terms=np.empty((PLANES, len(self.planes))),
                masses=np.empty(len(jumps)),
                guesses=np.empty(len(jumps)),
            )
            yield rules, guide

    def _call(self, rng: np.random.Generator, paths: range, run: Run) -> tuple[int, float, int]:
        roots = first_states(self.problem, paths)
        states = np.empty((_WAITING, roots.shape[1]), np.int64)
        waiting = Particles(states, np.empty(_WAITING), np.empty(_WAITING))
        with self.arguments() as (rules, guide):
            arguments = rules, guide, self.log_unit, self.budget, roots, waiting, run
            return families(rng, self.walk, *arguments)

    def trial(self, rng: np.random.Generator, paths: int, budget: float) -> Tally:
        """As many of these paths as can be finished in ``budget`` moves."""
        with held() as stop:
            logs, steps = replace(self, budget=float(budget)).draw(rng, range(paths), stop)
        finished = np.isnan(logs).cumsum() == 0
        return Tally.of(logs[finished], steps)
