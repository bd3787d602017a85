"""The probability of overflow within a time, by uniformisation.

Let a clock tick at a rate Λ above the total rate of every state, and move with probability rate / Λ
at each tick. If w_k(x) is the chance of first overflowing at tick k + 1, then w_{k+1} = P w_k, and

    P(overflow by time T) = Σ_k w_k(start) P(N > k),    N Poisson with mean Λ T.

Every term is positive, so small values keep their digits. The same step serves s_k, the chance that
an overflow is still to be had after k ticks, and e_k = s_k - s_{k+1}. Once w_k / s_k and e_k / s_k
lie between the same numbers in every state, they do so for ever, and that bounds the rest of a long
sum. So a horizon costs no more than the time that the network takes to forget its start.
"""

import math

import numpy as np

from .._support.compiling import kernel
from .._support.inputs import Floats
from .._support.messages import OverLimit
from ._bounds import ROUGHLY, SLACK, Bounds
from ._linear import Effort
from ._reachable import Reachable
from ._states import Table

_BATCH = 32  # ticks between looks at the bounds
_TINY = 1e-300  # allowed for underflow, ...
_LEAST = 1e-280  # ... which is nothing beside an answer of this size


def within(time: float, rtol: float, effort: Effort, space: Reachable) -> tuple[Bounds, float]:
    """The chance of an overflow, and the logarithm of a bound on that of leaving the space.

    ``time`` is in the unit of ``space.rates``.
    """
    overflow = _hit_within(time, space, space.overflow, effort, rtol, 0.0)
    if overflow.error == math.inf:
        raise OverLimit(f"The probability is below {_LEAST:.0e}, too small to solve within a time.")
    negligible = max(rtol * math.exp(overflow.log_value), _LEAST)
    leak = _hit_within(time, space, space.beyond, effort, ROUGHLY, negligible)
    return overflow, leak.log_upper


def _hit_within(
    time: float, space: Reachable, way_out: int, effort: Effort, rtol: float, negligible: float
) -> Bounds:
    """The chance of leaving the space that way, or ``negligible`` if it is less."""
    from scipy import sparse, special  # imported here: most programs never need them

    hits = space.rate_into(way_out)
    if not hits.any():
        return Bounds(-math.inf, 0.0)

    # An overflow is still to be had in the *hopeful* states.
    count = space.count
    moves = space.moves()[:-1, :-1]
    distances = sparse.csgraph.dijkstra(moves.T, indices=np.flatnonzero(hits), min_only=True)
    hopeful = distances < np.inf
    if not hopeful[space.start]:
        return Bounds(-math.inf, 0.0)

    # The step P, and w_0, e_0 and s_0 as the columns of one array.
    totals = space.totals
    clock = 1.1 * float(totals.max())
    step = space.table.copy("C"), np.divide(space.rates, clock, order="C"), (clock - totals) / clock
    ends = space.rates.sum(axis=1, where=~np.append(hopeful, [False] * 3)[space.table])
    columns = np.column_stack([hits / clock, ends / clock, np.ones(count)]) * hopeful[:, None]
    columns = np.vstack([columns, np.zeros((3, 3))])  # for the ways out of the space
    spare = np.zeros_like(columns)

    # Add terms until the rest of the sum is known well enough.
    ticks = min(clock * time, 1e300)
    total = 0.0
    k = 0
    sweeps = effort.sweeps()
    while True:
        for chance in special.pdtrc(k + np.arange(_BATCH), ticks):
            total += columns[space.start, 0] * chance
            _tick(*step, columns, spare)
            columns, spare = spare, columns
            k += 1
            if k % _BATCH == 0 or count > 1000:  # in a small space a tick is hardly a sweep
                next(sweeps)
        effort.done = k / ticks
        effort.spend(_BATCH * 3 * space.table.size)
        low, high = total + columns[space.start, 2] * _rest(columns[:-3][hopeful], k, ticks)
        if high < negligible:
            return Bounds(math.log(negligible), 0.0)
        if high < _LEAST:
            return Bounds(-math.inf, math.inf)
        if high - low <= max(rtol, 10 * SLACK * k) * low:
            return Bounds(math.log((low + high) / 2), (high - low) / (high + low) + 4 * SLACK * k)


@kernel
def _tick(table: Table, chances: Floats, stays: Floats, columns: Floats, result: Floats) -> None:
    """Write P times the three columns into ``result``."""
    for row in range(len(table)):
        w = stays[row] * columns[row, 0]
        e = stays[row] * columns[row, 1]
        s = stays[row] * columns[row, 2]
        for j in range(table.shape[1]):
            end = np.uint32(table[row, j])  # unsigned: no check for -1
            w += chances[row, j] * columns[end, 0]
            e += chances[row, j] * columns[end, 1]
            s += chances[row, j] * columns[end, 2]
        result[row, 0] = w
        result[row, 1] = e
        result[row, 2] = s


def _rest(columns: Floats, k: int, ticks: float) -> Floats:
    """Bounds on the rest of the sum, as a share of s_k(start).

    If w / s = a and e / s = b, and surely N > k, that is (a / b) (1 - E[(1 - b)^(N - k)]).
    """
    from scipy.special import pdtrc

    w, e, s = columns.T + _TINY
    a = np.array([(w / s).min() - 2 * _TINY, (w / s).max()])
    b = np.array([(e / s).max(), (e / s).min()])
    if b[0] >= 1 or pdtrc(k, ticks * (1 - b[0])) < 1:
        return np.array([0, pdtrc(k, ticks)])
    return np.clip(-a / b * np.expm1(-k * np.log1p(-b) - ticks * b), 0, 1)
