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

from .._inputs import Floats
from ._bounds import SLACK, Bounds, Report
from ._linear import sweep_counter
from ._reachable import Reachable

_BATCH = 32  # ticks between looks at the bounds
_TINY = 1e-300  # allowed for underflow


def within(time: float, rtol: float, report: Report, space: Reachable) -> tuple[Bounds, Bounds]:
    """If leaving the space is a miss, and if it is an overflow. ``time`` suits ``space.rates``."""
    hits = space.rate_into(space.overflow)
    low = _hit_within(time, rtol, report, space, hits)
    if not space.leaks:
        return low, low
    return low, _hit_within(time, rtol, report, space, hits + space.rate_into(space.beyond))


def _hit_within(time: float, rtol: float, report: Report, space: Reachable, hits: Floats) -> Bounds:
    from scipy import sparse, special  # imported here: most programs never need them

    # An overflow is still to be had in the *hopeful* states.
    count = space.count
    moves = space.moves()[:-1, :-1]
    distances = sparse.csgraph.dijkstra(moves.T, indices=np.flatnonzero(hits), min_only=True)
    hopeful = distances < np.inf
    if not hopeful[space.start]:
        return Bounds(-math.inf, 0.0)

    # The step P, and w_0, e_0 and s_0 as the columns of one array.
    totals = space.rates.sum(axis=1)
    clock = 1.1 * float(totals.max())
    step = (moves + sparse.diags_array(clock - totals)).tocsr() / clock
    ends = space.rates.sum(axis=1, where=~np.append(hopeful, [False] * 3)[space.table])
    columns = np.column_stack([hits / clock, ends / clock, np.ones(count)]) * hopeful[:, None]

    # Add terms until the rest of the sum is known well enough.
    ticks = min(clock * time, 1e300)
    total = 0.0
    k = 0
    swept = sweep_counter(lambda: report(k / ticks))
    while True:
        for chance in special.pdtrc(k + np.arange(_BATCH), ticks):
            total += columns[space.start, 0] * chance
            columns = step @ columns
            k += 1
            if k % _BATCH == 0 or count > 1000:  # in a small space a tick is hardly a sweep
                swept()
        low, high = total + columns[space.start, 2] * _rest(columns[hopeful], k, ticks)
        if high < 1e-280:
            raise ValueError("The probability is below 1e-280, too small to solve within a time.")
        if high - low <= max(rtol, 10 * SLACK * k) * low:
            return Bounds(math.log((low + high) / 2), (high - low) / (high + low) + 4 * SLACK * k)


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
