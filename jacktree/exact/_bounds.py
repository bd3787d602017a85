"""Two ways to solve the first-step equations, each ending in a proof of its own accuracy.

Both take an approximate solution u of u = b + A u and bound its error, (I - A)⁻¹ r, from the
residual r. Both rescale the unknowns first, so that nothing underflows. The letters are
those of linear algebra: b and v here are no bitmap and no jump. A vector has an entry for each
state, and three more, for a path that has ended, overflowed or left the space.

`from_empty` uses the stationary law. Paths from the empty network visit x at most ρ^x times as
often as they leave 0, so the error is at most Σ_x ρ^x |r(x)| / λ, with rates in A.

`from_anywhere` needs no such knowledge. It finds a vector v with v > A v. If v > 0, then
|r| ≤ η (v - A v) bounds the error by η v. If v has a negative part z, then A z > z, so the powers
of A grow without bound and the true solution is infinite.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compile import kernel
from .._inputs import Bools, Floats
from .._threads import interruptibly
from ..model import Network
from ._linear import System, patience, sweep_counter
from ._reachable import Reachable
from ._states import Box, Table

Report = Callable[[float], None]
_EPS = float(np.finfo(float).eps)
SLACK = 64 * _EPS  # allowed for rounding in one row of a rescaled product
# The largest change in a sweep of the units' logarithms, when they are ...
_SETTLED = 0.02  # ... as good as they need be
_FAR_OFF = 0.3  # ... too poor for iteration
_LOG_SWEEPS = 12  # a sweep each way in logarithms costs as much as this many more products
_LOST = 0.1  # the relative error at which the lower sum is too rough even to steer a cut
_NEGLIGIBLE = -12  # the logarithm of a term's share in a unit, which need not be exact


class Bounds(NamedTuple):
    """The logarithm of a value, and a bound on its relative error."""

    log_value: float
    error: float


_ZERO = Bounds(-math.inf, 0.0)
_INFINITE = Bounds(math.inf, 0.0)
_UNKNOWN = Bounds(0.0, math.inf)


def from_empty(net: Network, space: Box, rtol: float, report: Report) -> Bounds:
    """The overflow probability from the default start. The unknown is p(x) ρ^x / unit."""
    if (space.table[0] >= space.count).all():  # the first arrival always overflows
        return Bounds(0.0, 0.0)
    rates = net.jump_probabilities
    arrival = rates[net.sources == 0].sum()
    log_loads = np.log(net.utilisation)
    scale, b, log_unit = interruptibly(space.count, _flows, space, rates, log_loads)

    # A path that empties is over, so u is 0 in state 0. Its row gives the answer instead.
    at_once = b[0]  # the first arrival may meet a buffer of size 1
    scale[0] = 0
    b[:-3] *= scale

    weights = rates * np.exp(-net.jumps @ log_loads)
    system = System(space, weights, scale, sweep_counter())
    slack = 2 * _EPS * (len(rates) + 4 + np.abs(log_loads).max())
    u = system.zeros()
    residual = b.copy()
    best = _UNKNOWN
    stalls = 0
    while True:
        # Improve u, and bound the error of the value that it gives.
        system.improve(u, residual, max(0.1 * rtol / min(best.error, 1), 1e-13), report)
        residual = system.residual(u, b)
        value = at_once + weights @ u[space.table[0]]
        rounding = slack * _weighted_size(u, scale) + 8 * _EPS * (1 + abs(log_unit)) * abs(value)
        spread = _weighted_size(residual, scale) + rounding
        error = spread / value if value > 0 else math.inf
        stalls = 0 if error < best.error / 2 else stalls + 1
        if error < best.error:
            best = Bounds(float(math.log(value / arrival) + log_unit), float(error))

        # Stop when it is small enough, or is mostly rounding, or will not fall.
        if error <= rtol or (error < 1 and spread < 2 * rounding):
            return best
        if stalls and not system.try_harder() and stalls > 3:
            return best


def _flows(space: Box, rates: Floats, log_loads: Floats) -> tuple[Floats, Floats, float]:
    """For each state x: 1 / (its rate of moving), and the flow ρ^x × (its rate of overflowing).

    The flows are in units of the largest, whose logarithm comes last.
    """
    moving = np.einsum("sj,j", space.table != space.blocked, rates)
    overflowing = np.einsum("sj,j", space.table == space.overflow, rates)
    brink = np.flatnonzero(overflowing)
    log_flows = np.einsum("i,is", log_loads, space.queues()[1:].take(brink, axis=1))
    log_flows += np.log(overflowing[brink])
    log_unit = log_flows.max()
    flows = np.zeros(space.count + 3)
    flows[brink] = np.exp(log_flows - log_unit)
    return 1 / moving, flows, log_unit


def _weighted_size(u: Floats, scale: Floats) -> float:
    """Σ |u| / scale, over all the states but the empty one."""
    return np.sum(np.abs(u[1:-3]) / scale[1:])


class Sums(NamedTuple):
    """A sum over paths, when those that leave the space count as misses, or as overflows."""

    low: Bounds
    high: Bounds
    logs: Floats  # about the logarithm of the higher sum, from each state


def from_anywhere(
    space: Reachable,
    log_weights: Floats,
    rtol: float,
    report: Report,
    charge: Callable[[float], None] = lambda products: None,
    crossing_counts: bool = True,
) -> Sums:
    """The sum over paths to overflow of the product of their weights, which may be infinite.

    The unknowns are measured in units of exp(logs), which come ever closer to the higher sum from
    each state. All work is reported to ``charge``, as the products with A that cost as much.
    """

    def tick() -> None:
        report(0.0)
        charge(1)

    swept = sweep_counter(tick)
    logs = np.full(space.count + 3, -np.inf)
    logs[space.overflow] = 0.0
    if crossing_counts:
        logs[space.beyond] = 0.0
    in_logs = space.table, log_weights, logs
    size = space.count // _LOG_SWEEPS
    low = high = _UNKNOWN
    sweeps = 2
    tries = 0
    direct = False
    while high.error > rtol and tries < 3:
        # Sweep both ways, twice as often as last time, and until no state gets its first unit.
        sweeps *= 2
        done = 0
        change = math.inf
        while change == math.inf or (done < sweeps and change > _SETTLED):
            change = max(interruptibly(size, log_sweep, *in_logs, step) for step in (-1, 1))
            done += 1
            swept()
            charge(_LOG_SWEEPS)
        if logs[space.start] == -np.inf:
            return Sums(_ZERO, _ZERO, logs)
        if change > _FAR_OFF and sweeps < min(4 * space.length, 8 + patience(space) / 4):
            continue  # more sweeps are cheap, though elimination needs only finite units

        # Solve in these units.
        weights = interruptibly(size, rescaled, *in_logs)
        system = System(space, weights, np.ones(space.count), swept, charge)
        if direct or tries or change > _FAR_OFF or sweeps > 32 * space.length:
            system.try_harder()
        lower, higher, u = _solve_and_prove(space, system, weights, logs, rtol)
        if higher.error < high.error:
            low = lower
            high = higher
        direct = system.direct
        if high.error < math.inf:
            tries += 1

        # Make better units for the next try.
        live = _live(logs)
        if np.isfinite(u).all() and (u[live] > 0).all():
            logs[live] += np.log(u[live])
        elif system.direct:  # they are so far off that u does not fit in a float
            logs += _newton_step(space, weights, swept)

    # A lower sum that is lost beside the higher needs units of its own.
    if low.error > _LOST > high.error:
        low = from_anywhere(space, log_weights, rtol, report, charge, crossing_counts=False).high
    return Sums(low, high, logs)


def _live(logs: Floats) -> Bools:
    """The states that have a unit, because some path from them counts."""
    return np.append(logs[:-3] > -np.inf, [False] * 3)


def _newton_step(space: Reachable, weights: Floats, swept: Callable[[], None]) -> Floats:
    """A correction to the units, by Newton's method for the equations in logarithms."""
    sums = weights.sum(axis=1)
    sums[sums == 0] = 1
    system = System(space, weights, 1 / sums, swept)
    system.try_harder()
    step = system.zeros()
    system.improve(step, np.append(np.log(sums), [0, 0, 0]), 0)
    return step if np.isfinite(step).all() else system.zeros()


def _solve_and_prove(
    space: Reachable, system: System, weights: Floats, logs: Floats, rtol: float
) -> tuple[Bounds, Bounds, Floats]:
    """What could be proved of the two sums in these units, and the best guess at the higher."""
    live = _live(logs)
    log_unit = logs[space.start]
    overflowing = np.append(weights.sum(axis=1, where=space.table == space.overflow), [0, 0, 0])
    crossing = np.append(weights.sum(axis=1, where=space.table == space.beyond), [0, 0, 0])
    b = overflowing + crossing

    # Find v > A v. In good units the solution u is about 1.
    u = live * 1.0
    v = system.zeros()
    with np.errstate(invalid="ignore", over="ignore"):
        if system.direct:  # v = (I - A)⁻¹ u gives a tight bound however poor the units are
            solved = system.zeros()
            system.improve(solved, b.copy(), 0)
            if np.isfinite(solved).all() and (solved[live] > 0).all():
                u = solved
        system.improve(v, u.copy(), 0.1 / math.sqrt(len(v)))
        margin = (v - system.product(v) - SLACK * (np.abs(v) + system.product(np.abs(v))))[live]
        if not ((margin > 0).all() and (v[live] > 0).all()):
            # When growth is violent, rounding spoils v, but then the units themselves grow.
            if _grows(system, np.maximum(-v, 0) * live) or _grows(system, live * 1.0):
                return _INFINITE, _INFINITE, v
            return _UNKNOWN, _UNKNOWN, v / max(v[live].min(), 1.0)

    def refined(u: Floats, b: Floats, least: float) -> Bounds:
        """Improve u for as long as that halves η v, or until that is small beside ``least``."""
        best = _UNKNOWN
        last = math.inf
        while True:
            residual = system.residual(u, b)
            eta = np.max((np.abs(residual) + SLACK * np.abs(u))[live] / margin, initial=0.0)
            value = float(u[space.start])
            spread = eta * v[space.start] + 8 * _EPS * abs(log_unit * value)
            error = spread / max(value, least) if value > 0 or least else math.inf
            if not error < last / 2:
                return best
            if value > 0:
                best = Bounds(float(log_unit + math.log(value)), float(spread / value))
            if error <= rtol:
                return best
            last = error
            system.improve(u, residual, max(0.01 * rtol / error, 1e-14))

    # The same v serves both sums.
    high = refined(u, b, 0.0)
    if not crossing.any():
        return high, high, u
    return refined(system.zeros(), overflowing, float(u[space.start])), high, u


def _grows(system: System, z: Floats) -> bool:
    """Whether A z > z wherever z > 0, once z has been smoothed and cut back to where it holds."""
    for _ in range(8):
        z = (z + system.product(z)) / 2
    for _ in range(50):
        fails = (z > 0) & ~(system.product(z) * (1 - SLACK) > z)
        if not fails.any():
            return bool((z > 0).any() and np.isfinite(z).all())
        z[fails] = 0
    return False


@kernel
def log_sweep(table: Table, log_weights: Floats, logs: Floats, step: int) -> float:
    """One Gauss-Seidel sweep in logarithms. Returns the largest change."""
    change = 0.0
    for k in range(len(table)):
        row = k if step > 0 else len(table) - 1 - k
        largest = -np.inf
        for j in range(table.shape[1]):
            largest = max(largest, log_weights[row, j] + logs[table[row, j]])
        if largest == -np.inf:
            continue

        # Add up the terms as shares of the largest.
        total = 0.0
        for j in range(table.shape[1]):
            gap = log_weights[row, j] + logs[table[row, j]] - largest
            if gap > _NEGLIGIBLE:
                total += math.exp(gap)
        new = largest + math.log(total)
        change = max(change, abs(new - logs[row]))
        logs[row] = new
    return change


def rescaled(table: Table, log_weights: Floats, logs: Floats) -> Floats:
    """The weights, for unknowns in units of exp(logs)."""
    units = logs[:-3]
    weights = logs[table]
    with np.errstate(all="ignore"):
        weights -= units[:, None]  # the large logarithms cancel before a small one is added
        weights += log_weights
        np.exp(weights, out=weights)
    weights[units == -np.inf] = 0
    return weights
