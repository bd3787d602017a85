"""The long-run law of a chain on one space, from its excursions between two states.

One is the start s. The other, the *anchor* a, is where the walk lingers longest when it is away
from s. Let u_s and u_a be the visits of an excursion from each, until it comes to either. In the
long run the walk goes from s to a as often as from a to s, so its visits are in proportion to

    P(a → s) u_s + P(s → a) u_a.

Nothing is subtracted, so it does no harm if s is very rare, or if both crossings are. An overflow
counts as a return to s, and the mean time to overflow is then 1 / (the long-run rate of overflows).
A walk that crosses the cut ends its excursion.

A walk that starts from the law b makes u(y) = b(y) + Σ_x u(x) P(x, y) visits to y on average. That
is u = b + A u again, with each state's predecessors in the table.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from .._support.inputs import Bools, Floats, Ints
from ._bounds import ROUGHLY, sum_over_paths
from ._linear import Effort, System
from ._reachable import Reachable

RTOL = 1e-8  # the part of an answer that may lie beyond the cut, and the error of a solve
_FLOOR = 1e-280  # smaller shares are too near to underflow, and are dropped
_TRACE = 1e-300  # of a walk starts in every state, so that no time goes on smaller values, ...
_WALKS = 1e110  # ... and among so many walks even that is far from underflow
_SURVIVAL = 1 - 1e-9  # in the search for a, so that no walk lingers for more than floats can count
_BRIEF = 30  # visits to a on the way to s. With so few, s can serve as a, which saves a solve.
_EVERYWHERE = slice(-3)


class Law(NamedTuple):
    """The long run of a chain on one space."""

    kept: Bools  # the states of the space that have a share of the time
    states: Ints
    shares: Floats
    overflows: float  # the share of the jumps that overflow
    pace: float  # the rate of all jumps, in the unit of the space's rates
    error: float  # a bound on the relative error of each share, apart from the cut
    missing: float  # about the share of the time that is spent in other states
    floor: float  # shares below this were dropped
    crossing: Floats  # the sum of the states from which walks cross the cut, weighted by flow

    def smallest(self, parts: Floats) -> float:
        """The least part that is not 0, or else the least probability that keeps its digits."""
        return max(parts.min(where=parts > 0, initial=1), self.floor / RTOL)

    def is_enough_for(self, size: float) -> bool:
        """Whether it misses nothing beside the size of an answer, as a probability."""
        if self.missing <= RTOL * size:
            return True
        if self.missing <= self.floor:  # no larger space would do better
            raise ValueError(
                f"The answer rests on probabilities below {self.floor / RTOL:.0e}, which are too "
                "small to solve for. Check that the event can happen, or ask about a likelier one."
            )
        return False


def recurrent_states(space: Reachable, restarts: bool) -> Bools:
    """The class of states that the walk never leaves, or every state if there is no such class."""
    traps = space.traps()
    if not traps:
        return np.ones(space.count, bool)

    examples = [space.states[trap][0].tolist() for trap in traps]
    if restarts:
        raise ValueError(
            f"The mean time is infinite: the chain can come to the state {examples[0]}, and from "
            "there it never overflows. Ask exact_probability(..., within=time)."
        )
    if len(traps) > 1:
        raise ValueError(
            f"The chain has more than one steady state: it can settle in {examples[0]} or in "
            f"{examples[1]}, and neither leads to the other. Give one of them as the start."
        )
    return traps[0]


def lingering_place(space: Reachable, recurrent: Bools, effort: Effort) -> int:
    """The anchor: where walks from every state make the most visits, before they come to s."""
    system = _visits(space, [space.start], effort, _SURVIVAL)
    one_from_each = np.append(np.ones(space.count), [0, 0, 0])
    logs, _ = sum_over_paths(system, one_from_each, ROUGHLY, _EVERYWHERE)
    anchor = int(np.where(recurrent, logs, -np.inf).argmax())
    if recurrent[space.start] and logs[anchor] < math.log(_BRIEF * space.count):
        return space.start
    return anchor


def law_of(space: Reachable, recurrent: Bools, anchor: int, effort: Effort) -> Law:
    # Count the visits of an excursion from each of s and a.
    start = space.start
    system = _visits(space, [start, anchor], effort)
    from_start, error = _excursion(system, start)
    from_anchor, other_error = _excursion(system, anchor) if anchor != start else (from_start, 0)

    # Find P(s → a) and P(a → s).
    fastest = space.totals.max() or 1.0
    totals = np.where(
        space.totals > 0, space.totals, fastest
    )  # a state never left has all the time
    overflows = space.rate_into(space.overflow) / totals
    out = from_start @ (space.rate_into(anchor) / totals) if anchor != start else 1.0
    back = from_anchor @ (space.rate_into(start) / totals + overflows)
    unit = max(float(out), float(back), _FLOOR)
    floor = _FLOOR / unit
    error = 4 * max(error, other_error) + floor
    if not error < 0.1:
        raise ValueError(
            "Rounding error swamps the solve: the chain lingers in regions between which it hardly "
            "ever moves, as if it had more than one steady state. Solve each region on its own."
        )

    # A visit lasts 1 / (the total rate). Time is in units of the shortest, so none underflows.
    times = back / unit * from_start + out / unit * from_anchor
    times *= fastest / totals
    shares = times / times.sum()
    pace = shares @ totals
    jumps = shares * (totals / pace)  # each state's share of them

    # A walk that crosses the cut stays there for about as long as it took to get there.
    crossings = space.rate_into(space.beyond) / totals
    if space.leaks:
        crossings *= _age(system, from_start + from_anchor) * jumps + from_start
    missing = crossings.sum()
    kept = recurrent & (shares > floor)
    if space.leaks or (kept != recurrent).any():
        missing = max(missing, floor)
    return Law(
        kept=kept,
        states=space.states[kept],
        shares=shares[kept],
        overflows=jumps @ overflows,
        pace=pace,
        error=error,
        missing=missing,
        floor=floor,
        crossing=crossings @ space.states,
    )


def _visits(space: Reachable, stops: list[int], effort: Effort, survival: float = 1.0) -> System:
    """The equations for walks that end at the stops, and survive each jump with a given chance."""
    # Turn every move round, so that the table lists where each jump into a state comes from.
    rows, jumps = np.nonzero(space.table < space.count)
    ends = space.table[rows, jumps]
    turned = copy(space)
    turned.table = np.full_like(space.table, space.ended)
    turned.table[ends, jumps] = rows
    turned.down = space.up
    turned.up = space.down
    chances = np.zeros_like(space.rates)
    chances[ends, jumps] = space.rates[rows, jumps] / space.totals[rows]

    goes_on = np.full(space.count, survival)
    goes_on[stops] = 0
    return System(turned, chances, goes_on, effort)


def _excursion(system: System, state: int) -> tuple[Floats, float]:
    """The visits of a walk from this state, and a bound on the relative error of each."""
    b = np.append(np.full(system.space.count, _TRACE), [0, 0, 0])
    b[state] = 1
    logs, error = sum_over_paths(system, _WALKS * b, RTOL / 4, _EVERYWHERE)
    return np.exp(logs) / _WALKS, error


def _age(system: System, visits: Floats) -> float:
    """The largest mean age of a walk, in jumps, on a visit: (I - A)⁻¹ u over u."""
    visits = np.maximum(visits, _FLOOR**0.5)  # rarer ones would need units, and tell no more
    logs, _ = sum_over_paths(system, np.append(visits, [0, 0, 0]), ROUGHLY, _EVERYWHERE)
    return float(np.exp(logs - np.log(visits)).max())
