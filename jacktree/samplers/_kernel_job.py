"""What the jobs of the built-in samplers share: how a kernel is called, and how it can end."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import limits
from .._support.compiling import inline
from .._support.inputs import Floats, Ints
from .._support.messages import LOG_TEN, NeverEmpties, OverLimit
from ..model import Posed, Walk, log_empty
from ._base import Job, WholePath

# How a kernel ends, unless it has FAILED. These follow the fates of a path, so that none is equal.
DONE, STOPPED, TOO_LONG, STUCK = range(4, 8)
_USUAL_JUMPS = 12  # with so many, a step takes the usual 30 ns
_USUAL_MOVES = 1024  # the room in a first trail


@inline
def pick(masses: Floats, u: float) -> int:
    """The place where u falls, when the masses are laid end to end. It never has mass zero."""
    chosen = 0
    for j in range(len(masses)):
        if masses[j] > 0:
            chosen = j
            u -= masses[j]
            if u < 0:
                break
    return chosen


class Run(NamedTuple):
    """What a kernel reads and writes while it works."""

    log_weights: Floats  # one for each path, -inf for a miss
    x: Ints  # the current state
    stop: Ints  # another thread sets stop[0] to end the run
    trail: Floats  # the first moves, a row each: the jump, and the blocked steps before it


@dataclass(frozen=True)
class KernelJob(Job):
    """A job that a kernel does."""

    walk: Walk

    @property
    def step_cost(self) -> float:
        """A kernel that runs forwards looks through all the jumps."""
        return max(len(self.walk.chances) / _USUAL_JUMPS, 1)

    @abstractmethod
    def _call(self, rng: np.random.Generator, paths: range, run: Run) -> tuple[int, float, int]:
        """Run the kernel. Returns how it ended, its steps and the last path's moves."""

    def draw(self, rng: np.random.Generator, paths: range, stop: Ints) -> tuple[Floats, int]:
        run, steps, _ = self._simulate(rng, paths, stop, 0)
        return run.log_weights, steps

    def whole_paths(self, rng: np.random.Generator) -> Iterator[WholePath]:
        net = self.problem.network
        while True:
            run, moves = self.traced(rng)
            jumps = run.trail[:moves, 0].astype(np.int64)
            counts = np.bincount(jumps, minlength=len(net.edges))
            first = run.x[1:] - counts @ net.jumps
            yield first, jumps, float(run.log_weights[0])

    def traced(self, rng: np.random.Generator) -> tuple[Run, int]:
        """Simulate one path with a record of every move, and return it with their number."""
        before = rng.bit_generator.state
        stop = np.zeros(1, np.int64)
        run, _, moves = self._simulate(rng, range(1), stop, _USUAL_MOVES)
        if moves > len(run.trail):  # the same path again, with room for all of it
            rng.bit_generator.state = before
            run, _, moves = self._simulate(rng, range(1), stop, moves)
        return run, moves

    def _simulate(
        self, rng: np.random.Generator, paths: range, stop: Ints, traced: int
    ) -> tuple[Run, int, int]:
        run = Run(np.full(len(paths), -np.inf), self.walk.start.copy(), stop, np.zeros((traced, 2)))
        status, steps, moves = self._call(rng, paths, run)
        check_status(self.problem, status, run.x, moves)
        return run, int(steps), moves


def check_status(problem: Posed, status: int, x: Ints, moves: int) -> None:
    """Raise the error for a kernel that did not finish."""
    if status == STOPPED:
        raise InterruptedError("The run was stopped.")
    if status == STUCK:
        raise ValueError(
            f"The chain never ends: every rate is 0 in the state {x[1:].tolist()}, which is "
            "neither empty nor an overflow. Give it a way out."
        )
    if status == TOO_LONG:
        raise never_ends(problem, f"A path made {moves:,} moves without ending")


def check_paths_end(problem: Posed, must_empty: bool = False) -> None:
    """Refuse a network that takes too long to empty, unless overflowing will do and is quick."""
    log_most = math.log(limits.PATH_MOVES / 10 + 10 * problem.buffer.size)
    if problem.irreversible or problem.until_empty:
        return
    if must_empty or -log_empty(problem.network) > log_most:
        law = problem.stationary
        log_moves = law.log_cycle_moves
        if not must_empty:  # a cycle with many overflows comes to the first that much sooner
            log_moves -= max(law.log_bound, 0)
        if log_moves > log_most:
            raise never_ends(
                problem, f"A path needs about 10^{log_moves / LOG_TEN:.1f} moves to end"
            )


def never_ends(problem: Posed, symptom: str) -> OverLimit:
    more_moves = "or raise jacktree.limits.PATH_MOVES."
    if problem.horizon < math.inf:
        return OverLimit(f"{symptom}. Ask about a shorter time, {more_moves}")
    if not problem.stable:
        return OverLimit(
            f"{symptom}. The chain may never end, or it hardly ever empties. Check that it can "
            f"empty or overflow from every state, give a limit in time with within=, {more_moves}"
        )
    if (log10_empty := log_empty(problem.network) / LOG_TEN) < -5:
        return NeverEmpties(
            f"{symptom}. This network practically never empties: it is empty a fraction "
            f"10^{log10_empty:.3g} of the time, so overflow before emptying says little about it.",
            f"Ask overflow_within or steady_state, give within= or until_empty=, {more_moves}",
        )
    return OverLimit(
        f"{symptom}. The load may be too heavy, a node far slower than the rest, or the sampler "
        f"aimed away from the exit set. Try exact_probability or another sampler, {more_moves}"
    )
