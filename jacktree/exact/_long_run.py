"""The long-run law of any chain, from its excursions between two states.

One is the start s. The other, a, is where the walk lingers longest when it is away from s. Let u_s
and u_a be the visits of an excursion from each, until it comes to either. In the long run the walk
goes from s to a as often as from a to s, so its visits are in proportion to

    P(a → s) u_s + P(s → a) u_a.

Nothing is subtracted, so it does no harm if s is very rare, or if both crossings are. An overflow
counts as a return to s, and the mean time to overflow is then 1 / (the long-run rate of overflows).

An unbounded chain is cut off at Σ_i x_i / reach_i = 1, and a walk that crosses the cut ends its
excursion. The cut moves out, towards where walks cross it, until the time spent beyond it is
nothing beside the answer. That time is an estimate, not a bound: nothing here can know what the
rates are beyond the cut.
"""

import math
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from .._inputs import Bools, Floats, Ints
from .._messages import OverLimit, warn
from ..model import Buffer, Endless, Graph, SharedBuffer
from ._reachable import Reachable
from ._states import most_states
from ._visits import Visits

_UNLIMITED = SharedBuffer(10**12)
_RTOL = 1e-8  # the part of an answer that may lie beyond the cut
_FLOOR = 1e-280  # smaller shares are too near to underflow, and are dropped
_SURVIVAL = 1 - 1e-9  # in the search for a, so that no walk lingers for more than floats can count
_FIRST_REACH = 12.0  # customers, on top of those at the start
_PRESSED = 0.8  # a walk that lingers this far towards the cut needs more space: no use solving
_BRIEF = 30  # visits to a on the way to s. With so few, s can serve as a, which saves a solve.
_ROUGH = 1e-6  # an error that is worth a warning, as in `exact_probability`
# A chain may change its ways far from the start, so no cut is trusted before one of these.
_FAR = 1000  # customers
_MANY = 10_000  # states


class Law(NamedTuple):
    """The long run of a chain on one space."""

    states: Ints  # those that have a share of the time
    shares: Floats
    overflows: float  # the share of the jumps that overflow
    pace: float  # the rate of all jumps, in the unit of the space's rates
    error: float  # a bound on the relative error of each share, apart from the cut
    missing: float  # about the share of the time that is spent in other states
    floor: float  # shares below this were dropped
    crossing: Floats  # the sum of the states from which walks cross the cut, weighted by flow

    def smallest(self, parts: Floats) -> float:
        """The least part that is not 0, or else the least probability that keeps its digits."""
        return max(parts.min(where=parts > 0, initial=1), self.floor / _RTOL)

    def is_enough_for(self, size: float) -> bool:
        """Whether it misses nothing beside the size of an answer, as a probability."""
        if self.missing <= _RTOL * size:
            return True
        if self.missing <= self.floor:  # no larger space would do better
            raise ValueError(
                f"The answer rests on probabilities below {self.floor / _RTOL:.0e}, which are too "
                "small to solve for. Check that the event can happen, or ask about a likelier one."
            )
        return False


class Laws:
    """The long run of one chain, on ever larger spaces. Each is solved when first needed."""

    def __init__(self, net: Graph, start: Any, buffer: Buffer = _UNLIMITED, reach: Any = 0) -> None:
        self.problem = Endless(net, buffer, start)
        origin = self.problem.origin
        if start is None and not net.rates_in(origin).any():
            raise ValueError("Nothing arrives when this chain is empty: give a start.")
        self._restarts = buffer is not _UNLIMITED
        self._reach = np.full(net.node_count, _FIRST_REACH) + origin.sum() + reach
        self._count = 0  # of the states in the last solve
        self._missing = math.inf  # in the last solve
        self._falling = True  # whether that solve missed much less than the one before
        self._trusted: list[Law] = []

    def __iter__(self) -> Iterator[Law]:
        for step in count():
            if step == len(self._trusted):
                self._trusted.append(self._next_law())
            yield self._trusted[step]

    def _next_law(self) -> Law:
        while True:
            space = self._next_space()
            recurrent = _recurrent(space, self._restarts)
            lingering = Visits(space, [space.start], _SURVIVAL).roughly()
            anchor = int(np.where(recurrent, lingering, -np.inf).argmax())
            place = space.states[anchor] / self._reach
            if space.leaks and place.sum() > _PRESSED:
                self._falling = False
                self._reach *= np.exp(place)
                continue
            if recurrent[space.start] and lingering[anchor] < _BRIEF * space.count:
                anchor = space.start

            law = _law(space, recurrent, anchor)
            self._falling = law.missing <= max(self._missing / 2, law.floor)
            self._missing = law.missing
            if not space.leaks:
                break

            # The powers sum to 1, so the next space has about e times the states. Half of that
            # goes to all the nodes alike, so that the cut does not swing from one to another.
            far = self._reach.max() >= _FAR or space.count >= _MANY
            place = law.crossing / self._reach + _FLOOR
            self._reach *= np.exp((place / place.sum() + 1 / len(place)) / 2)
            if far and self._falling and law.missing <= _RTOL:
                break
        if law.error > _ROUGH:
            warn(f"Rounding leaves the solve uncertain by a fraction {law.error:.1e}.")
        return law

    def _next_space(self) -> Reachable:
        """A space that is whole, or else enough larger than the last to be worth a solve."""
        most = most_states(self.problem.network, "LONG_RUN_STATES")
        try:
            space = Reachable(self.problem, 1 / self._reach, 1, most)
            while space.leaks and space.count < 1.5 * self._count:
                self._reach *= math.exp(1 / len(self._reach))
                space = Reachable(self.problem, 1 / self._reach, 1, most)
        except OverLimit:
            raise self._too_large(most) from None
        self._count = space.count
        return space

    def _too_large(self, most: int) -> OverLimit:
        cause = "Use smaller rooms, fewer nodes or a likelier event"
        if not (self._falling or self._restarts):
            node = self.problem.network.label(int(self._reach.argmax()) + 1)
            cause = (
                f"There is no steady state, or it is too wide to solve: the queue at node {node} "
                "keeps growing to wherever it is cut off. Serve faster, or give it a smaller room"
            )
        return OverLimit(
            f"This solve needs over {most:,} states. {cause}, or raise "
            f"jacktree.limits.LONG_RUN_STATES from {limits.LONG_RUN_STATES:,}."
        )


def _recurrent(space: Reachable, restarts: bool) -> Bools:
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


def _law(space: Reachable, recurrent: Bools, anchor: int) -> Law:
    # Count the visits of an excursion from each of s and a.
    start = space.start
    visits = Visits(space, [start, anchor])
    from_start = visits.starting_at(start)
    from_anchor = visits.starting_at(anchor) if anchor != start else from_start

    # Find P(s → a) and P(a → s).
    totals = space.rates.sum(axis=1)
    fastest = totals.max() or 1.0
    totals[totals == 0] = fastest  # a state that is never left has all the time, whatever this is
    overflows = space.rate_into(space.overflow) / totals
    out = from_start.visits @ (space.rate_into(anchor) / totals) if anchor != start else 1.0
    back = from_anchor.visits @ (space.rate_into(start) / totals + overflows)
    unit = max(out, back)
    floor = _FLOOR / unit
    error = 4 * max(from_start.error, from_anchor.error) + floor
    if not error < 0.1:
        raise ValueError(
            "Rounding error swamps the solve: the chain lingers in regions between which it hardly "
            "ever moves, as if it had more than one steady state. Solve each region on its own."
        )

    # A visit lasts 1 / (the total rate). Time is in units of the shortest, so none underflows.
    times = back / unit * from_start.visits + out / unit * from_anchor.visits
    times *= fastest / totals
    shares = times / times.sum()
    pace = shares @ totals
    jumps = shares * (totals / pace)  # each state's share of them

    # A walk that crosses the cut stays there for about as long as it took to get there.
    leaks = space.rate_into(space.beyond) / totals
    crossings = leaks * (max(from_start.age, from_anchor.age) * jumps + from_start.visits)
    missing = crossings.sum()
    kept = recurrent & (shares > floor)
    if space.leaks or (kept != recurrent).any():
        missing = max(missing, floor)
    states = space.states
    return Law(
        states[kept],
        shares[kept],
        jumps @ overflows,
        pace,
        error,
        missing,
        floor,
        crossings @ states,
    )
