"""The exact probability of overflow, on a state space that is cut down where it has to be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _inputs
from .._inputs import Floats
from .._messages import LOG_TEN, RunsAway, as_float, progress_bar, scientific, warn
from .._values import LogValue
from ..model import NEVER, Buffer, Endless, Graph, Problem, Region, relaxation_rates
from ._bounds import Bounds, Report, from_anywhere, from_empty
from ._horizon import within as solve_within
from ._reachable import Reachable
from ._states import Box

_Solver = Callable[[Reachable], tuple[Bounds, Bounds]]  # the lower and the higher sum
_SECOND_TRY = 300_000  # the most states on which a poor solve from empty is made again
_LEAST_GROWTH = 0.1  # of a cut, for a new solve to be worth its cost
_UNCUT = 1_000_000  # the most states in a finite space that is solved whole


@dataclass(frozen=True, repr=False)
class ExactProbability(LogValue):
    """The result of `exact_probability`. Below 1e-308, read the ``log10_`` forms."""

    log10_value: float
    """The logarithm of the probability to base 10."""
    log10_lower: float
    """The logarithm of ``lower``."""
    log10_upper: float
    """The logarithm of ``upper``."""
    states: int
    """The number of states in the buffer, or in the part of it that was needed."""

    @property
    def lower(self) -> float:
        """A guaranteed lower bound."""
        return math.nextafter(as_float(self.log10_lower, "log10_lower"), 0)

    @property
    def upper(self) -> float:
        """A guaranteed upper bound."""
        return math.nextafter(as_float(self.log10_upper, "log10_upper"), 1)

    def __repr__(self) -> str:
        return (
            f"{scientific(self.log10_value, 6)} (exact on {self.states:,} states: between "
            f"{scientific(self.log10_lower, 9)} and {scientific(self.log10_upper, 9)})"
        )


def exact_probability(
    net: Graph,
    buffer: Buffer,
    *,
    start: Any = None,
    until_empty: Any = None,
    within: float | None = None,
    rtol: float = 1e-6,
    progress: bool | None = None,
) -> ExactProbability:
    """The probability of overflow before the network empties, with guaranteed bounds.

    Parameters
    ----------
    net, buffer, start, until_empty, progress
        As in `estimate`. An exit set may leave infinitely many states, as when it ignores a
        node: the solver then cuts the state space, and its bounds allow for the cut.
    within
        A time, in the unit of the rates. The answer is then the probability of an overflow by that
        time, from ``start`` or else from the empty network. Emptying ends nothing, unless you give
        ``until_empty``: then the overflow must come before those nodes empty, and by that time.
    rtol
        The bounds differ by at most this fraction of the value. If rounding error makes that
        impossible the bounds are wider, and a warning says so.

    Examples
    --------
    >>> import jacktree as jt
    >>> exact = exact_probability(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(10))
    >>> exact.lower <= 1 / (2**10 - 1) <= exact.upper, f"{exact.value:.4e}"
    (True, '9.7752e-04')
    """
    rtol = _inputs.fraction(rtol, "rtol")
    if within is None:
        return solve(Problem(net, buffer, start, until_empty), rtol, progress)
    problem = Endless(net, buffer, start, until_empty)
    return solve(problem, rtol, progress, _inputs.positive(within, "within"))


def solve(
    problem: Problem, rtol: float = 1e-6, progress: bool | None = None, time: float | None = None
) -> ExactProbability:
    with progress_bar(progress, "exact solve") as report:
        (log_value, error), states = bounded_probability(problem, rtol / 2.5, report, time)
        report(1.0)
    if not error < 1:
        raise ValueError(
            "Rounding error swamps the exact solve: the network takes too long to empty, or its "
            "rates are too far apart. Use estimate."
        )
    if error > rtol / 2:
        warn(f"The bounds reached a relative width of {2 * error:.1e}, not rtol={rtol:g}.")
    value, lower, upper = (min(log_value + math.log1p(e), 0) / LOG_TEN for e in (0, -error, error))
    return ExactProbability(value, lower, upper, states)


def bounded_probability(
    problem: Problem, rtol: float, report: Report, time: float | None = None
) -> tuple[Bounds, int]:
    """The bounds, and the number of states."""
    if time is not None:
        if not problem.own_rates:  # a space scales a network's rates to sum to 1
            time *= float(problem.network.rates.sum())
        return with_cuts(problem, partial(solve_within, time, rtol / 8, report), rtol)
    if problem.simple and problem.stable and not problem.start:
        bounds, states = _from_empty(problem, rtol, report)
        if bounds.error <= max(rtol, 1e-7) or states > _SECOND_TRY:
            return bounds, states

    def before_the_end(space: Reachable) -> tuple[Bounds, Bounds]:
        return from_anywhere(space, space.log_chances, rtol / 8, report)[:2]

    return with_cuts(problem, before_the_end, rtol)


def with_cuts(
    problem: Problem, solver: _Solver, rtol: float, most: float = math.inf
) -> tuple[Bounds, int]:
    """Keep the states whose cost ⟨prices, x⟩ is below a cut, and raise it until it does not matter.

    Paths that cross the cut count first as misses and then as overflows, which gives two bounds.
    """
    prices, cut = _first_cut(problem, most)
    far = prices @ problem.origin + 4 * problem.buffer.size * prices.max()
    endless = isinstance(problem, Endless)
    last_leak = last_cut = 0.0
    while True:
        space = Reachable(problem, prices, cut, most)
        count = space.count
        if problem.start and not endless:  # the search leaves out the empty state
            count += 1

        # The states may grow only a few times over, and should not pass the limit by a leap.
        room = max((most / count) ** (1 / len(prices)) - 1, _LEAST_GROWTH)
        rise = cut * min(room, 2 / len(prices), 1)
        if not (space.table == space.overflow).any():
            if cut > far or not space.leaks:
                raise ValueError(
                    f"No path with up to {space.states.sum(axis=1).max()} customers reaches the "
                    "exit set. Check its condition and the rates, or give it a larger size."
                )
            cut += rise
            continue

        # Stop if the two bounds are close enough, or as close as rounding can show.
        low, high = solver(space)
        if not space.leaks:
            return low, count
        gap = high.log_value - low.log_value
        if gap <= max(rtol / 2, low.error + 2 * high.error):
            return spanning(low, high), count

        # Otherwise see how fast log P(cross the cut) falls. In a stable network the prices are
        # chosen to make that about 1.
        leak = high.log_value + math.log(-math.expm1(-gap))
        fall = (last_leak - leak) / (cut - last_cut) if last_cut else float(problem.stable)
        stalled = last_cut and last_leak - leak < 0.01
        if stalled and cut > 10 * far and not (problem.stable or endless):
            raise RunsAway(
                f"The chain may never end: with probability {math.exp(leak):.2g} it comes to hold "
                f"{cut:.0f} customers without emptying or overflowing, and that is not falling."
            )

        # Raise the cut a little further than that says is needed.
        if fall > 0:
            needed = 1.2 * (leak - low.log_value + math.log(4 / rtol)) / fall
            rise = min(rise, max(needed, 2))
        last_leak = leak
        last_cut = cut
        cut += rise


def spanning(low: Bounds, high: Bounds) -> Bounds:
    """Bounds on a value that lies between these two."""
    gap = min(max(high.log_value - low.log_value, 0), 1)  # a wider one says nothing either
    return Bounds(low.log_value, math.expm1(gap) + low.error + 2 * high.error)


def _first_cut(problem: Problem, most: float) -> tuple[Floats, float]:
    """The price of a customer at each node, and a cut just past the start and the exit set."""
    net = problem.network
    prices = np.ones(net.node_count)
    crowd = 0.0  # the cost of the customers who need not wait
    if problem.stable:
        prices = -np.log(net.utilisation)
        if problem.until_empty:  # a customer must also come before the watched nodes empty
            emptying = relaxation_rates(net)[problem.watched].min()
            prices = np.maximum(prices, np.log1p(emptying / net.traffic))
        crowd = prices @ (np.array(net.servers) - 1)
    if problem.region.state_count <= min(most, _UNCUT):
        return prices, math.inf
    costs = [prices @ Region.corner(case, prices) for case in problem.cases]
    cheapest = min(costs, default=problem.buffer.size * prices.min())
    reach = max(cheapest, prices @ problem.origin)
    return prices, float(reach + crowd + prices.max() + 4)


def _from_empty(problem: Problem, rtol: float, report: Report) -> tuple[Bounds, int]:
    """Solve with node buffers cut down to the places that matter, and allow for the cut.

    Shrinking node j's buffer to c raises p by at most the mean number of times in a cycle that a
    customer finds c - 1 others there, which is below (Λ_j / λ) ρ_j^(c - 1) / π(0).
    """
    net = problem.network
    region = problem.region
    if region.limit < NEVER:
        return from_empty(net, Box(net, region), rtol, report), region.state_count
    log_loads = np.log(net.utilisation)
    log_visits = np.log(net.traffic / net.arrival_rates.sum()) - np.log1p(-net.utilisation).sum()
    log_guess = min(problem.stationary.log_bound, 0.0) - 2
    while True:
        # Given a guess at p, keep enough places that each node's cut adds little to it.
        log_each = log_guess + math.log(rtol / 4 / net.node_count)
        sizes = np.clip(np.ceil((log_each - log_visits) / log_loads) + 1, 1, region.caps)
        space = Box(net, region._replace(caps=sizes.astype(np.int64)))
        log_value, error = from_empty(net, space, rtol / 2, report)
        if error == math.inf:
            return Bounds(log_value, error), space.count
        if log_value >= log_guess:
            log_raised = (log_visits + (sizes - 1) * log_loads)[sizes < region.caps] - log_value
            error += float(np.exp(log_raised).sum())
            finite = region.caps.max() < NEVER
            return Bounds(log_value, error), region.state_count if finite else space.count
        log_guess = log_value - 1
