"""Whole sample paths, to look at."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._support import inputs
from .._support.blocks import checked_seed, stream
from .._support.inputs import Ints, read_only
from .._support.interrupts import held
from .._support.messages import LOG_TEN, require_room
from .._support.values import Frozen
from ..model import Buffer, Graph, Posed
from ._base import Job, Sampler, checked_sampler
from .reversal import WHOLE_PATHS, Reversal


@dataclass(frozen=True, eq=False, repr=False)
class Path(Frozen):
    """One path, from its start until it overflows or empties. Blocked steps are left out."""

    states: Ints
    """The queue lengths at the start and after each move, one state per row."""
    jumps: Ints
    """Each move, as an index into ``net.edges``."""
    log10_weight: float
    """The logarithm of its weight in the estimate, or ``-inf`` if it emptied."""

    @property
    def overflowed(self) -> bool:
        """Whether it ended in an overflow."""
        return self.log10_weight > -math.inf

    def __repr__(self) -> str:
        end = f"overflowed at {self.states[-1].tolist()}" if self.overflowed else "emptied"
        return f"<Path of {len(self.jumps):,} moves that {end}>"


def sample_paths(
    net: Graph,
    buffer: Buffer,
    sampler: Sampler | None = None,
    *,
    paths: int = 1,
    seed: int | None = None,
    start: Any = None,
    until_empty: Any = None,
) -> list[Path]:
    """Draw paths from a sampler.

    With `Reversal`, the default, every path overflows: each is an exact draw from the original
    network given that it overflows, in forward time. With any other sampler they are that
    sampler's own paths, misses included. `Branching` neither splits nor kills them here.

    >>> import jacktree as jt
    >>> (path,) = jt.sample_paths(jt.examples.tandem(1, [5, 4]), jt.SharedBuffer(60), seed=1)
    >>> path.states[0].tolist(), int(path.states[-1].sum())
    ([1, 0], 60)
    """
    problem = Posed(net, buffer, start, until_empty)
    seed = checked_seed(seed)
    if sampler is None and (problem.irreversible or problem.start or not problem.has_closed_form):
        obstacle = problem.irreversible or f"it draws whole paths only {WHOLE_PATHS}"
        raise ValueError(f"Name a sampler, such as Naive(). Reversal does not apply: {obstacle}.")
    count = inputs.whole(paths, "paths", least=1)
    job = checked_sampler(Reversal() if sampler is None else sampler)._job(problem, seed)
    drawn: list[Path] = []
    with held() as stop:
        for path in islice(draw_paths(job, seed), count):
            if stop[0]:
                break
            drawn.append(path)
    return drawn


def draw_paths(job: Job, seed: int) -> Iterator[Path]:
    net = job.problem.network
    entries = 0
    for first, jumps, log_weight in job.whole_paths(stream(seed, 0)):
        if not first.any():  # a path starts after the first arrival
            first = net.jumps[jumps[0]]
            jumps = jumps[1:]
        entries += (len(jumps) + 1) * net.node_count
        require_room(entries, "draw fewer")
        states = np.vstack([first, net.jumps[jumps]]).cumsum(axis=0)
        yield Path(read_only(states), read_only(jumps), log_weight / LOG_TEN)
