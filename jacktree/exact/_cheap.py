"""An attempt to solve a problem in every state, which gives up unless that is cheap.

The budget is in states and sweeps, never in seconds, so that the outcome depends on the problem
alone. At most it takes a second or two.
"""

from typing import NamedTuple

import numpy as np

from .._inputs import Floats
from .._messages import OverLimit, RunsAway
from ..model import Problem
from ._bounds import Bounds, Sums, from_anywhere, rescaled
from ._probability import spanning, with_cuts
from ._reachable import Reachable
from ._states import Table

_RTOL = 0.01  # of a solve, unless a run aims lower. Its proven error is usually far smaller.
_SEARCH = 5_000_000  # states × nodes × jumps: 150,000 states on four nodes, 6,000 on twenty
_MOST_STATES = 150_000
_IN_PYTHON = 3  # a user's plain function is asked about each state, so allow this many times fewer
_SWEEPING = 1_200_000_000  # products with A × states × jumps, each about a nanosecond
_OVERHEAD = 20_000  # starting a product costs as much as this many states × jumps
_ELIMINATION = 12_000_000  # states × the states in a cut through them, each about 50 nanoseconds
_ROUGHEST = 0.1  # rounding leaves such an error only where paths are far too long to simulate


class Solution(NamedTuple):
    """The walk given that it overflows, which makes the move v in proportion to p(v) h(x + v)."""

    table: Table  # where each jump leads: past the last state is an overflow
    chances: Floats  # p(v | x) h(x + v) / h(x). A row sums to 1, but for the solver's error.
    start: int
    log_start: float  # the h(start) that the chances were made from
    bounds: Bounds


def cheap_solution(problem: Problem, goal: float | None = None) -> Solution | None:
    """The solution, if it can be proved on the budget.

    It aims at 1%, or at a finer ``goal``. If the budget runs out, it settles for a coarser one.
    """
    net = problem.network
    goal = goal or _RTOL
    rtol = min(goal, _RTOL)
    most = min(_SEARCH // (net.node_count * len(net.edges)), _MOST_STATES)
    if not problem.compiled:
        most //= _IN_PYTHON
    left: float = _SWEEPING
    latest: tuple[Reachable, Sums] | None = None

    def solver(space: Reachable) -> tuple[Bounds, Bounds]:
        def charge(products: float) -> None:
            nonlocal left
            left -= products * space.table.size + _OVERHEAD
            if left < 0:
                raise OverLimit("The solve is not cheap.")

        nonlocal latest
        space.widest = _ELIMINATION // space.count
        sums = from_anywhere(space, space.log_chances, rtol / 8, lambda _: None, charge)
        latest = space, sums
        return sums.low, sums.high

    roughest = _ROUGHEST
    try:
        with_cuts(problem, solver, rtol, most)
    except RunsAway:  # branching would kill such paths, and hide the fault
        raise
    except Exception:  # over budget, or a user's function fails in a state that paths may not meet
        roughest = min(goal, _ROUGHEST)
    if latest is None:
        return None
    space, (low, high, logs) = latest
    bounds = spanning(low, high) if space.leaks else low
    if not bounds.error <= roughest:
        return None

    # No path crosses the cut, so the mean weight is the lower sum.
    logs[space.beyond] = -np.inf
    chances = rescaled(space.table, space.log_chances, logs)
    return Solution(space.table, chances, space.start, float(logs[space.start]), bounds)
