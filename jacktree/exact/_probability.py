"""The exact probability of overflow, with guaranteed bounds."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._support import inputs
from .._support.inputs import Floats
from .._support.messages import (
    LOG_TEN,
    OverLimit,
    RunsAway,
    as_float,
    progress_bar,
    scientific,
    warn,
)
from .._support.values import LogValue
from ..model import Buffer, Graph, Posed, pose
from ._bounds import ROUGHLY, Bounds, sum_over_paths
from ._cuts import with_cuts
from ._escape import escape_slopes
from ._from_empty import from_empty
from ._horizon import within as solve_within
from ._linear import Effort, System
from ._states import Space

_FINE = 5e-4  # a space with no cut is solved at least so well, which takes few more sweeps
_TRACE = 0.001  # small, so that the answer tells how much a leak has yet to fall
_SECOND_TRY = 300_000  # the most states on which a poor solve from empty is made again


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
    _columns = ("value", "lower", "upper", "log10_value", "states")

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
    >>> exact = jt.exact_probability(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(10))
    >>> exact.lower <= 1 / (2**10 - 1) <= exact.upper, f"{exact.value:.4e}"
    (True, '9.7752e-04')
    """
    rtol = inputs.fraction(rtol, "rtol")
    problem = pose(net, buffer, start, until_empty, within)
    if problem.rows is not None:
        raise ValueError(
            "exact_probability takes one start. For a row for each path, use estimate."
        )
    return solve(problem, rtol, progress)


def solve(problem: Posed, rtol: float = 1e-6, progress: bool | None = None) -> ExactProbability:
    with progress_bar(progress, "exact solve") as report:
        try:
            (log_value, error), states = bounded_probability(problem, rtol / 2.5, Effort(report))
        except RunsAway:
            raise
        except OverLimit as limit:
            raise OverLimit(f"{limit} Simulation may reach it: try estimate.") from None
    if error > rtol / 2:
        warn(f"The bounds reached a relative width of {2 * error:.1e}, not rtol={rtol:g}.")
    value, lower, upper = (min(log_value + math.log1p(e), 0) / LOG_TEN for e in (0, -error, error))
    return ExactProbability(value, lower, upper, states)


def bounded_probability(problem: Posed, rtol: float, effort: Effort) -> tuple[Bounds, int]:
    """The bounds, whose error is below 1, and the number of states."""
    bounds = Bounds(0.0, math.inf)
    states = 0
    if problem.horizon < math.inf:
        solver = partial(solve_within, problem.horizon * problem.pace, rtol / 8, effort)
        bounds, states = with_cuts(problem, solver, rtol, effort)
    else:
        if problem.simple and problem.stable and not problem.start:
            bounds, states = from_empty(problem, rtol, effort)
        if bounds.error > max(rtol, 1e-7) and states <= _SECOND_TRY:
            solver = partial(_before_the_end, escape_slopes(problem), rtol, effort)
            bounds, states = with_cuts(problem, solver, rtol, effort)
    if not bounds.error < 1:
        raise OverLimit(
            "Rounding error swamps the exact solve: the network takes too long to empty, or its "
            "rates are too far apart."
        )
    return bounds, states


def _before_the_end(
    slopes: Floats, rtol: float, effort: Effort, space: Any
) -> tuple[Bounds, float]:
    """The chance of an overflow, and the logarithm of a bound on what the cut hides of it."""
    system = System(space, space.rates, 1 / space.totals, effort)
    overflowing = _chance_into(space, space.overflow)
    if not space.leaks:
        return sum_over_paths(system, overflowing, min(rtol, _FINE), space.start), -math.inf

    # A path that crosses the cut may never come back to empty, and is then sure to overflow.
    crossing = _chance_into(space, space.beyond)
    log_return = (slopes.max(axis=1) - space.states @ slopes.T).min(axis=1, initial=0)
    overflowing[:-3] -= crossing[:-3] * np.expm1(log_return)
    crossing[:-3] *= np.exp(np.maximum(log_return, -200))

    # Count a trace of the leak as overflow. The answer stays within the leak of the truth, and the
    # states by the cut need not wait for sweeps to carry their values from far away.
    overflow = sum_over_paths(system, overflowing + _TRACE * crossing, rtol / 4, space.start)
    return overflow, sum_over_paths(system, crossing, ROUGHLY, space.start).log_upper


def _chance_into(space: Space, way_out: int) -> Floats:
    return np.append(space.rate_into(way_out) / space.totals, [0, 0, 0])
