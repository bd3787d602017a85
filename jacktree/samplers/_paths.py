"""Whole sample paths, to look at."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .. import _inputs
from .._inputs import Frozen, Ints, read_only
from .._messages import LOG_TEN, OverLimit
from .._threads import apart
from ..model import Buffer, Graph, Problem
from ._base import Job, Sampler, checked_sampler
from ._blocks import checked_seed
from ._workers import stream
from .reversal import WHOLE_PATHS, Reversal

_MOST_ENTRIES = 250_000_000  # queue lengths in all the paths of one call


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
    >>> (path,) = sample_paths(jt.examples.tandem(1, [5, 4]), jt.SharedBuffer(60), seed=1)
    >>> path.states[0].tolist(), int(path.states[-1].sum())
    ([1, 0], 60)
    """
    problem = Problem(net, buffer, start, until_empty)
    seed = checked_seed(seed)
    if sampler is None and (problem.irreversible or problem.start or not problem.has_closed_form):
        obstacle = problem.irreversible or f"it draws whole paths only {WHOLE_PATHS}"
        raise ValueError(f"Name a sampler. The default, Reversal, does not apply: {obstacle}.")
    count = _inputs.whole(paths, "paths", least=1)
    job = checked_sampler(Reversal() if sampler is None else sampler).job(problem, seed)
    return list(draw_paths(job, seed, count))


def draw_paths(job: Job, seed: int, count: int) -> Iterator[Path]:
    """Up to ``count`` paths, drawn in batches because a thread costs more than a path.

    A batch adds about an eighth to those drawn, so a caller who stops early wastes no more.
    """
    paths = _one_by_one(job, seed)
    done = 0
    while done < count:
        size = min(1 + done // 8, count - done)
        yield from apart(list, islice(paths, size))
        done += size


def _one_by_one(job: Job, seed: int) -> Iterator[Path]:
    net = job.problem.network
    rng = stream(seed, 0)
    entries = 0
    while True:
        first, jumps, log_weight = job.path(rng)
        if not first.any():  # a path starts after the first arrival
            first = net.jumps[jumps[0]]
            jumps = jumps[1:]
        entries += (len(jumps) + 1) * net.node_count
        if entries > _MOST_ENTRIES:
            raise OverLimit(f"These paths take over {8 * _MOST_ENTRIES:,} bytes: draw fewer.")
        states = np.vstack([first, net.jumps[jumps]]).cumsum(axis=0)
        yield Path(read_only(states), read_only(jumps), log_weight / LOG_TEN)
