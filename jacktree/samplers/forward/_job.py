"""A forward sampler at work: the choice of kernel, and the checks on a user's jump law."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._support.callbacks import UserFunction
from ..._support.inputs import Floats, Ints
from ..._support.interrupts import held
from ...core import kernel
from ...model import OUTSIDE, Posed, Walk, rules_of
from .._kernel_job import DONE, STOPPED, TOO_LONG, KernelJob, Run
from ._general import NOT_A_DISTRIBUTION, SOUND, fault, general_paths
from ._pieces import AVERAGE, Pieces, piece_laws


class NotADistribution(ValueError):
    """A jump law's probabilities are malformed in some state."""


class ForbiddenJump(ValueError):
    """A jump law never takes a jump that the original walk can take on its way to overflow."""


@dataclass(frozen=True)
class ForwardJob(KernelJob):
    pieces: Pieces
    own_law: UserFunction | None = None  # if there is one, it takes the place of the pieces

    @property
    def threaded(self) -> bool:
        return self.problem.compiled and (self.own_law is None or self.own_law.compiled)

    @property
    def jump_laws(self) -> Callable[[Ints], Floats] | None:
        return self.laws

    def laws(self, states: Ints) -> Floats:
        """p̄(· | x) for each row x."""
        if self.own_law is None:
            return piece_laws(self.walk, self.pieces, np.insert(states, 0, OUTSIDE, axis=1))
        return np.array([self.own_law(x) for x in states]).reshape(-1, len(self.walk.chances))

    @cached_property
    def _walks(self) -> list[Walk]:
        """One for each first state. From empty that is just after an arrival, at each entrance."""
        if self.problem.start:
            return [self.walk]
        net = self.problem.network
        starts = self.walk.start + np.insert(net.jumps[net.sources == 0], 0, 0, axis=1)
        return [self.walk._replace(start=start) for start in starts]

    def _call(self, rng: np.random.Generator, paths: range, run: Run) -> tuple[int, float, int]:
        walks = self._walks
        if len(walks) == 1:
            return self._call_from(rng, walks[0], run)

        # Draw each path's entrance, with no tilt. The arrivals are the first edges.
        rates = self.problem.network.rates[: len(walks)]
        entrances = rng.choice(len(walks), len(paths), p=rates / rates.sum())
        all_steps = 0.0
        for entrance in np.unique(entrances):
            chosen = entrances == entrance
            part = run._replace(log_weights=run.log_weights[chosen])
            status, steps, moves = self._call_from(rng, walks[entrance], part)
            run.log_weights[chosen] = part.log_weights
            all_steps += steps
            if status != DONE:
                break
        return status, all_steps, moves

    def _call_from(self, rng: np.random.Generator, walk: Walk, run: Run) -> tuple[int, float, int]:
        """The core's kernel takes the paper's kind of problem, and a slower one takes the rest."""
        if not (self.problem.simple and self.pieces.mode == AVERAGE and self.own_law is None):
            with rules_of(self.problem, self.own_law) as (rules, law):
                return general_paths(rng, walk, rules, self.pieces, law, run)
        with held():
            moves, steps = kernel.paths(
                rng, walk, self.pieces.tables, run.x, run.log_weights, run.trail, run.stop
            )
        if run.stop[0]:
            return STOPPED, steps, moves
        return TOO_LONG if moves == walk.most_moves else DONE, steps, moves


def checked_law(problem: Posed, walk: Walk, answer: Any, x: Ints) -> Floats:
    """A user's answer for the state x as a distribution, or an error that says what is wrong."""
    net = problem.network
    try:
        law = np.array(answer, np.float64)
    except (TypeError, ValueError):
        law = np.zeros(())
    verdict = NOT_A_DISTRIBUTION
    if law.shape == walk.chances.shape:
        verdict = fault(walk, np.append(0, problem.watched), np.append(OUTSIDE, x), law)

    if verdict == NOT_A_DISTRIBUTION:
        found = f"{law.tolist()}, which sums to {law.sum():.12g}" if law.ndim else repr(answer)
        raise NotADistribution(
            f"The jump law is not a distribution in state {x.tolist()}: it returned {found}. "
            f"Return {len(net.edges)} non-negative numbers that sum to 1, one for each of "
            "net.edges."
        )
    if verdict != SOUND:
        i, j = net.edges[verdict]
        reminder = " Blocked jumps are steps too." if i and x[i - 1] == 0 else ""
        raise ForbiddenJump(
            f"The jump law forbids the jump ({net._label(i)}, {net._label(j)}) in state "
            f"{x.tolist()}. Some paths to overflow take it, so the estimate would be too "
            f"low.{reminder} Give it a positive probability."
        )
    law = np.maximum(law, 0)
    return law / law.sum()
