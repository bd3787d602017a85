"""The states that a path can visit, found by search. It serves every kind of problem."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._support.callbacks import state_code
from .._support.compiling import inline, kernel
from .._support.inputs import Bools, Floats, Ints
from .._support.messages import RunsAway
from ..model import (
    GOES_ON,
    OVERFLOWS,
    Endless,
    Posed,
    Rules,
    Walk,
    fate,
    rates_at,
    rules_of,
    walk_of,
)
from ._linear import Effort
from ._states import Space, Table, most_states, too_many

_INSIDE = -4
_ENDED, _OVERFLOW, _BEYOND = range(-3, 0)  # the three numbers after the last state, counted back
_CHUNK = 10_000  # states in one call of the kernel
_LOOKING = 50  # the work of looking up where a jump leads, ...
_ASKING = 10_000  # ... and of asking a function in plain Python about a state
_FIRST_ROOM = 2_000_000  # states × jumps. Memory that a small search never touches costs nothing.


class Reachable(Space):
    """Those with ⟨prices, x⟩ ≤ ``cut``. A move that ends a path counts as a blocked one.

    From the default start, the search begins in the empty state, to which no jump leads back.
    """

    def __init__(
        self, problem: Posed, prices: Floats, cut: float, effort: Effort, most: int | None = None
    ) -> None:
        net = problem.network
        most = most or most_states(net, "GENERAL_STATES")
        states, rates, table = _found(problem, prices, float(cut), effort, most)

        # Number the states in dictionary order. Small integers sort faster.
        order = np.lexsort(states.T[::-1].astype(np.min_scalar_type(states.max())))
        numbers = np.arange(len(states) + 3, dtype=np.int32)
        numbers[order] = numbers[:-3].copy()
        self.states = states.take(order, axis=0)
        self.rates = np.asfortranarray(rates.take(order, axis=0))
        self.totals = np.einsum("sj->s", self.rates)
        self.start = int(numbers[0])

        length = max(np.ptp(states.sum(axis=1)), np.ptp(states)) + 1
        across = min(np.bincount(queue - queue.min()).max() for queue in states.T)
        super().__init__(net, numbers[table.take(order, axis=0)], int(length), int(across))
        self.leaks = bool((self.table == self.beyond).any())

        may_be_trapped = problem.own_rates or min(net.servers) == 0
        if may_be_trapped and not isinstance(problem, Endless) and (traps := self.traps()):
            raise RunsAway(
                f"The chain never ends: from the state {self.states[traps[0]][0].tolist()} it can "
                "neither empty nor overflow. Give it a way out."
            )

    def moves(self) -> Any:
        """The rates as a sparse matrix, with one more state for every way out of the space."""
        from scipy.sparse import csr_array  # imported here: most programs never need it

        rows, jumps = np.nonzero(self.rates)
        ends = np.minimum(self.table[rows, jumps], self.count)
        places = rows.astype(np.int32), ends  # before SciPy 1.15, csgraph takes no other type
        matrix = csr_array((self.rates[rows, jumps], places), (self.count + 1,) * 2)
        matrix.sum_duplicates()  # SciPy 1.13.0 leaves them, and then csgraph may never return
        return matrix

    def traps(self) -> list[Bools]:
        """The classes of states that no move leaves: the first two, if there are more."""
        from scipy.sparse import csgraph  # imported here: most programs never need it

        moves = self.moves()
        _, classes = csgraph.connected_components(moves, connection="strong")
        sources, targets = classes[np.array(moves.nonzero())]
        classes = classes[:-1]  # the last state stands for the ways out of the space
        closed = np.setdiff1d(classes, sources[sources != targets])
        return [classes == label for label in closed[:2]]


def _found(
    problem: Posed, prices: Floats, cut: float, effort: Effort, most: int
) -> tuple[Ints, Floats, Table]:
    """The states in the order of the search, with the rate and the end of each jump."""
    net = problem.network
    region = problem.region
    jumps = len(net.edges)

    # In the paper's problems every state can be reached, so a count can refuse at once.
    within_cut = region._replace(limit=int(min(region.limit, 1 + cut / prices.max())))
    if problem.simple and within_cut.state_count > most:
        raise too_many(net, within_cut.state_count)

    walk = walk_of(problem)
    room = region.state_count
    if room > most or cut < math.inf:
        room = min(room, most, _FIRST_ROOM // jumps + 1)
    while True:
        # The start is state 0. A hash table holds the number of each state that has been seen.
        states = np.empty((room, net.node_count + 1), np.int64)
        states[0] = walk.start
        slots = np.full(2 * room + 1, -1, np.int32)
        found = _Found(states, np.empty((room, jumps)), np.empty((room, jumps), np.int32), slots)

        # Search a few states at a time, so that the progress shows and Ctrl-C need not wait.
        row = 0
        count = 1
        while row < count:
            first = row
            with rules_of(problem) as (rules, _):
                row, count = _search(walk, rules, prices, cut, found, row, count)
            effort.spend((row - first) * search_cost(problem))
        if count:
            return states[:count, 1:], found.rates, found.table

        # There was no room for them all, so start again with more.
        if room == most:
            raise too_many(net, most + 1)
        room = min(64 * room, most)


def search_cost(problem: Posed) -> float:
    """The work of finding one state, as `Effort` counts it."""
    return _LOOKING * len(problem.network.edges) + (0 if problem.compiled else _ASKING)


class _Found(NamedTuple):
    states: Ints
    rates: Floats
    table: Table
    slots: Table


@kernel
def _search(
    walk: Walk, rules: Rules, prices: Floats, cut: float, found: _Found, row: int, count: int
) -> tuple[int, int]:
    """Go on from ``row``, breadth first. Returns the next row, and the count, or 0 if full."""
    states, rates, table, slots = found
    x = walk.start.copy()
    slots[_slot(slots, states, x)] = 0
    last = row + _CHUNK
    while row < min(count, last) and not (rules.own_exit.failed[0] or rules.own_rates.failed[0]):
        for i in range(1, len(x)):
            x[i] = states[row, i]
        rates_at(walk, rules, x, rates[row])
        for j in range(table.shape[1]):
            table[row, j] = _ENDED
            if rates[row, j] == 0:
                continue

            # Make the jump. Only a state that is new, or is the start, need be judged.
            x[walk.sources[j]] -= 1
            x[walk.targets[j]] += 1
            slot = _slot(slots, states, x)
            number = slots[slot] if slots[slot] > 0 else _place(walk, rules, prices, cut, x)

            # A new state gets the next number.
            if number == _INSIDE and slots[slot] < 0:
                if count == len(states):
                    return row, 0
                for i in range(1, len(x)):
                    states[count, i] = x[i]
                slots[slot] = count
                count += 1
            table[row, j] = slots[slot] if number == _INSIDE else number

            # Take the jump back.
            x[walk.sources[j]] += 1
            x[walk.targets[j]] -= 1
        row += 1
    return row, count


@inline
def _place(walk: Walk, rules: Rules, prices: Floats, cut: float, x: Ints) -> int:
    """Whether x is inside the space, or else which way out of it.

    Nothing is asked about a state beyond the cut. On many nodes, those outnumber the others.
    """
    cost = 0.0
    for i in range(1, len(x)):
        cost += prices[i - 1] * x[i]
    if cost > cut:
        return _BEYOND
    outcome = fate(walk, rules, x)
    if outcome == GOES_ON:
        return _INSIDE
    return _OVERFLOW if outcome == OVERFLOWS else _ENDED


@inline
def _slot(slots: Table, states: Ints, x: Ints) -> int:
    """The place of x in the hash table, or the free place where it belongs."""
    slot = state_code(x) % len(slots)
    while slots[slot] >= 0:
        same = True
        for i in range(1, len(x)):
            same &= states[slots[slot], i] == x[i]
        if same:
            break
        slot = (slot + 1) % len(slots)
    return slot
