"""States, numbered, with a table of where each jump leads.

States are numbered in dictionary order. Three more numbers follow the last state. They stand for a
blocked jump, an overflow, and a jump out of the enumerated region.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .. import limits
from .._inputs import Ints
from .._messages import OverLimit
from .._threads import interruptibly
from ..model import Graph, Region

Table = NDArray[np.int32]


class Space:
    """A path crosses it in about ``length`` moves, and a cut through it has ``across`` states."""

    widest = 5000  # the most states across at which elimination is tried

    def __init__(self, net: Graph, table: Table, length: int, across: float) -> None:
        self.net = net
        self.table = table
        self.count = len(table)
        self.length = length
        self.across = across
        self.blocked, self.overflow, self.beyond = range(self.count, self.count + 3)

        # A jump leads to a lower number if the first queue that it changes gets shorter.
        leading = net.jumps[np.arange(len(net.edges)), (net.jumps != 0).argmax(axis=1)]
        self.down = np.flatnonzero(leading < 0)
        self.up = np.flatnonzero(leading > 0)


def most_states(net: Graph, limit_name: str) -> int:
    """The limits are for up to 20 jumps, and the numbers of states must fit in a `Table`."""
    return int(min(getattr(limits, limit_name) * min(20 / len(net.edges), 1), 2**31 - 4))


def too_many(
    net: Graph,
    count: int,
    limit_name: str = "GENERAL_STATES",
    advice: str = "Use estimate or a smaller buffer",
) -> OverLimit:
    return OverLimit(
        f"An exact solve needs 10^{math.log10(count):.1f} states or more, with {len(net.edges)} "
        f"jumps each. The limit is {getattr(limits, limit_name):,} states with 20 jumps. "
        f"{advice}, or raise jacktree.limits.{limit_name}."
    )


class Box(Space):
    """Every state below the caps and the limit. Only the table is stored, to save memory.

    Let the outside, node 0, hold the places that are free. Then every jump moves a customer from
    one node to another.
    """

    def __init__(self, net: Graph, region: Region) -> None:
        caps = region.caps
        count = region.state_count
        if count > most_states(net, "STATES"):
            raise too_many(net, count, "STATES")
        limit = min(region.limit, int((caps - 1).sum()) + 1)
        across = count / min(limit, caps.max())
        if limit <= caps.max():  # a simplex is widest at its base
            across *= (1 + net.node_count) / 2
        super().__init__(net, np.empty((count, len(net.edges)), np.int32), limit, across)
        self._caps = np.minimum([limit, *caps], limit).astype(np.min_scalar_type(limit))
        interruptibly(count, self._link)

    def queues(self) -> Ints:
        """The length of each queue, a row each, in every state. The integers are small."""
        # Grow a tree: node by node, branch on every length that the next queue can have.
        free = self._caps[:1] - 1
        levels = []
        for cap in self._caps[1:]:
            choices = np.minimum(free + 1, cap)
            ends = choices.cumsum(dtype=np.int64)
            parents = np.bincount(ends)[:-1].cumsum()  # np.repeat would keep Ctrl-C waiting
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

    def _link(self) -> None:
        """Fill in the table. A jump keeps dictionary order, so no state need be looked up.

        The k-th state that a jump can leave leads to the k-th that the opposite jump can leave.
        """
        queues = self.queues()
        busy = queues > 0
        has_room = queues < self._caps[:, None] - 1
        for j, (source, target) in enumerate(self.net.edges):
            ends = np.full(self.count, self.overflow, np.int32)
            ends[busy[source] & has_room[target]] = np.flatnonzero(busy[target] & has_room[source])
            if source:  # an arrival that finds no free place is not blocked, but overflows
                ends[~busy[source]] = self.blocked
            self.table[:, j] = ends
