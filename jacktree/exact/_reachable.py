"""The states that a path can visit, found by search. It serves every kind of problem."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._callbacks import state_code
from .._compile import inline, kernel
from .._inputs import Bools, Floats, Ints
from .._messages import RunsAway
from .._threads import apart
from ..model import (
    ENDS,
    GOES_ON,
    OVERFLOWS,
    Endless,
    Problem,
    Rules,
    Walk,
    fate,
    rates_at,
    rules_of,
    walk_of,
)
from ._states import Space, Table, most_states, too_many

_DEAD, _OVERFLOW, _BEYOND = range(-3, 0)  # the three numbers after the last state, counted back
_FIRST_ROOM = 2_000_000  # states × jumps. Memory that a small search never touches costs nothing.


class Reachable(Space):
    """Those with ⟨prices, x⟩ ≤ ``cut``. A move that ends a path counts as a blocked one.

    From the default start, the search begins in the empty state, to which no jump leads back.
    """

    def __init__(
        self, problem: Problem, prices: Floats, cut: float, most: float = math.inf
    ) -> None:
        net = problem.network
        most = int(min(most, most_states(net, "GENERAL_STATES")))
        states, rates, table = _found(problem, prices, float(cut), most)

        # Number the states in dictionary order. Small integers sort faster.
        order = np.lexsort(states.T[::-1].astype(np.min_scalar_type(states.max())))
        numbers = np.arange(len(states) + 3, dtype=np.int32)
        numbers[order] = numbers[:-3].copy()
        self.states = states[order]
        self.rates = rates[order]
        self.start = int(numbers[0])

        length = max(np.ptp(states.sum(axis=1)), np.ptp(states)) + 1
        across = min(np.bincount(queue - queue.min()).max() for queue in states.T)
        super().__init__(net, numbers[table[order]], int(length), int(across))
        self.leaks = bool((self.table == self.beyond).any())
        if problem.own_rates and not isinstance(problem, Endless) and (traps := self.traps()):
            raise RunsAway(
                f"The chain never ends: from the state {self.states[traps[0]][0].tolist()} it can "
                "neither empty nor overflow. Give it a way out."
            )

    @cached_property
    def log_chances(self) -> Floats:
        """The logarithm of the chance of each move, once blocked steps are left out."""
        with np.errstate(divide="ignore"):
            return np.log(self.rates / self.rates.sum(axis=1, keepdims=True))

    def rate_into(self, number: int) -> Floats:
        """From each state, the rate of the moves to this one, or to ``overflow`` or ``beyond``."""
        return self.rates.sum(axis=1, where=self.table == number)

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


def _found(problem: Problem, prices: Floats, cut: float, most: int) -> tuple[Ints, Floats, Table]:
    """The states in the order of the search, with the rate and the end of each jump."""
    net = problem.network
    region = problem.region
    jumps = len(net.edges)

    # In the paper's problems every state can be reached, so a count can refuse at once.
    within_cut = region._replace(limit=int(min(region.limit, 1 + cut / prices.max())))
    if problem.simple and within_cut.state_count > most:
        raise too_many(net, within_cut.state_count)

    room = region.state_count
    if room > most or cut < math.inf:
        room = min(room, most, _FIRST_ROOM // jumps + 1)
    while True:
        states = np.empty((room, net.node_count + 1), np.int64)
        rates = np.empty((room, jumps))
        table = np.empty((room, jumps), np.int32)
        with rules_of(problem) as rules:
            arguments = walk_of(problem), rules, prices, cut, states, rates, table
            count = apart(_search, *arguments)
        if count:
            return states[:count, 1:], rates, table
        if room == most:
            raise too_many(net, most + 1)
        room = min(8 * room, most)


@kernel
def _search(
    walk: Walk, rules: Rules, prices: Floats, cut: float, states: Ints, rates: Floats, table: Table
) -> int:
    """Fill in the three arrays, breadth first. Returns the count of states, or 0 if out of room."""
    # The start is state 0. A hash table holds the number of each state that has been seen.
    slots = np.full(2 * len(states) + 1, -1, np.int32)
    x = walk.start.copy()
    for i in range(len(x)):
        states[0, i] = x[i]
    slots[_slot(slots, states, x)] = 0
    count = 1

    row = 0
    while row < count and not (rules.own_exit.failed[0] or rules.own_rates.failed[0]):
        for i in range(1, len(x)):
            x[i] = states[row, i]
        rates_at(walk, rules, x, rates[row])
        for j in range(table.shape[1]):
            # Make the jump.
            x[walk.sources[j]] -= 1
            x[walk.targets[j]] += 1
            outcome = fate(walk, rules, x) if rates[row, j] > 0 else ENDS
            cost = 0.0
            for i in range(1, len(x)):
                cost += prices[i - 1] * x[i]

            # Note where it leads. A new state gets the next number.
            if outcome == OVERFLOWS:
                table[row, j] = _OVERFLOW
            elif outcome != GOES_ON:
                table[row, j] = _DEAD
            elif cost > cut:
                table[row, j] = _BEYOND
            else:
                slot = _slot(slots, states, x)
                if slots[slot] < 0:
                    if count == len(states):
                        return 0
                    for i in range(1, len(x)):
                        states[count, i] = x[i]
                    slots[slot] = count
                    count += 1
                table[row, j] = slots[slot]

            # Take it back.
            x[walk.sources[j]] += 1
            x[walk.targets[j]] -= 1
        row += 1
    return count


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
