"""States, numbered, with a table of where each jump leads.

States are numbered in dictionary order. Three more numbers follow the last state. They stand for a
jump that is blocked or ends the path, for an overflow, and for a jump out of the listed region.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .. import limits
from .._support.inputs import Floats, Ints
from .._support.messages import OverLimit
from ..model import Graph, Network, Region

Table = NDArray[np.int32]
_THIN = 300  # states across, below which elimination is always the quicker
_MOST_FLAT = 600_000  # states of a plane that can be eliminated in about a gigabyte ...
_MOST_ELIMINATED = 300_000  # ... and of any other space, ...
_WIDEST = 5000  # ... if it has at most so many across


class Space:
    """A path crosses it in about ``length`` moves, and a cut through it has ``across`` states."""

    start: int
    rates: Floats  # of each jump, in every state or alike in all
    totals: Floats  # the rate of leaving each state
    leaks = False  # whether some jump leads out of the listed region

    def __init__(self, net: Graph, table: Table, length: int, across: float) -> None:
        self.net = net
        self.table = np.asfortranarray(table)  # column by column, since a pass reads only some
        self.count = len(table)
        self.length = length
        self.across = across
        self.ended, self.overflow, self.beyond = range(self.count, self.count + 3)

        # A jump leads to a lower number if the first queue that it changes gets shorter.
        leading = net.jumps[np.arange(len(net.edges)), (net.jumps != 0).argmax(axis=1)]
        self.down = np.flatnonzero(leading < 0)
        self.up = np.flatnonzero(leading > 0)

    def rate_into(self, number: int) -> Floats:
        """From each state, the rate of the moves to this one, or to ``overflow`` or ``beyond``."""
        return np.einsum("...j,...j", self.table == number, self.rates)

    @property
    def patience(self) -> float:
        """About how many sweeps cost as much as elimination, which is slow across a wide space."""
        if self.across < _THIN or (self._is_flat and self.count < _MOST_FLAT):
            return 0
        if self.across <= _WIDEST and self.count <= _MOST_ELIMINATED:
            return self.across**2 / 200
        return math.inf

    @property
    def fill(self) -> float:
        """About how many entries elimination makes of each. In a plane that hardly grows."""
        return min(self.across, 30) if self._is_flat else self.across

    @property
    def _is_flat(self) -> bool:
        closed = self.net.sources.all()  # then one queue follows from the others
        return bool(self.net.node_count - closed < 3)


def most_states(net: Graph, limit_name: str) -> int:
    """The limits are for up to 20 jumps, and the numbers of states must fit in a `Table`."""
    return int(min(getattr(limits, limit_name) * min(20 / len(net.edges), 1), 2**31 - 4))


def too_many(
    net: Graph,
    count: float,
    limit_name: str = "GENERAL_STATES",
    advice: str = "Use a smaller buffer",
) -> OverLimit:
    return OverLimit(
        f"An exact solve needs 10^{math.log10(count):.1f} states or more, with {len(net.edges)} "
        f"jumps each. The limit is {getattr(limits, limit_name):,} states with 20 jumps. "
        f"{advice}, or raise jacktree.limits.{limit_name}."
    )


class Box(Space):
    """Every state below the caps and the limit. They are listed with no search.

    Let the outside, node 0, hold the places that are free. Then every jump moves a customer from
    one node to another.
    """

    def __init__(self, net: Network, region: Region, start: Ints) -> None:
        caps = region.caps
        count = region.state_count
        if count > most_states(net, "STATES"):
            raise too_many(net, count, "STATES")
        limit = min(region.limit, int((caps - 1).sum()) + 1)
        across = count / min(limit, caps.max())
        if limit <= caps.max():  # a simplex is widest at its base
            across *= (1 + net.node_count) / 2
        super().__init__(net, np.empty((count, len(net.edges)), np.int32, "F"), limit, across)
        self._caps = np.minimum([limit, *caps], limit).astype(np.min_scalar_type(limit))
        self.queues = self._listed()
        self._link(self.queues)
        self.start = int((self.queues[1:] == start[:, None]).all(axis=0).argmax())
        self.rates = net.jump_probabilities
        self.totals = np.einsum("sj,j", self.table != self.ended, self.rates)
        self.table[self.table == 0] = self.ended  # a path that empties is over

    def _listed(self) -> Ints:
        """The length of each queue, a row each, in every state. The integers are small."""
        # Grow a tree: node by node, branch on every length that the next queue can have.
        free = self._caps[:1] - 1
        levels = []
        for cap in self._caps[1:]:
            choices = np.minimum(free + 1, cap)
            ends = choices.cumsum(dtype=np.int64)
            parents = np.repeat(np.arange(len(choices)), choices)
            lengths = (np.arange(ends[-1]) - (ends - choices)[parents]).astype(free.dtype)
            free = free[parents] - lengths
            levels.append((lengths, parents))

        # The states are its leaves. Read each one's queues on the way back to the root.
        queues = np.empty((len(self._caps), self.count), free.dtype)
        queues[0] = free
        branches = np.arange(self.count)
        for i in reversed(self.net.nodes):
            lengths, parents = levels.pop()
            queues[i] = lengths[branches]
            branches = parents[branches]
        return queues

    def _link(self, queues: Ints) -> None:
        """Fill in the table. A jump keeps dictionary order, so no state need be looked up.

        The k-th state that a jump can leave leads to the k-th that the opposite jump can leave.
        """
        busy = queues > 0
        has_room = queues < self._caps[:, None] - 1
        for j, (source, target) in enumerate(self.net.edges):
            ends = np.full(self.count, self.overflow, np.int32)
            ends[busy[source] & has_room[target]] = np.flatnonzero(busy[target] & has_room[source])
            if source:  # an arrival that finds no free place is not blocked, but overflows
                ends[~busy[source]] = self.ended
            self.table[:, j] = ends
