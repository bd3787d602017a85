"""The kernel that runs a Jackson network as it is, until it empties, overflows or time is up.

That is the reversed network for `Reversal`, and the original one for plain paths against the clock.

No weight accumulates along a path, so blocked steps play no part and are never drawn.
The rates of the busy nodes sit at the leaves of a binary tree of sums, which makes a move cost
O(log d). Its indices are unsigned, which spares Numba a test for negative ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._support.compiling import inline, inner, kernel
from ..._support.inputs import Floats, Ints
from ...core.kernel import copy
from ...model import OUTSIDE, Region, Walk
from .._kernel_job import DONE, STOPPED, TOO_LONG, Run


class Routes(NamedTuple):
    """The reversed jumps, grouped by the node that they leave."""

    first: Ints  # node i owns the places first[i] to first[i + 1] - 1
    jumps: Ints  # the forward jump that each place undoes
    targets: Ints  # where it leads
    cumulative: Floats  # running sums of the rates of one server, within each node
    totals: Floats  # the last of those sums, for each node
    servers: Ints
    watched: Ints  # a path ends when the nodes marked 1 are empty
    counted: Ints  # the nodes in the further cases of the exit set


@kernel
def network_paths(
    rng: Any,
    walk: Walk,
    region: Region,
    routes: Routes,
    starts: Ints,
    horizon: float,
    run: Run,
    sums: Floats,
) -> tuple[int, int, int]:
    """Score each path by its visits to the problem's start, or by the time that it lasts.

    The scores go in ``run.log_weights``, as they are. Each row of ``starts`` becomes a last state.
    The trail gets the moves of all the paths: the jump, and the number of its path.
    """
    x = run.x
    timed = horizon < np.inf
    at_start = _customers(walk.start)
    steps = 0
    moves = 0
    for path in range(len(starts)):
        # Start a path.
        left = _begin(routes, starts[path], x, sums)
        moves = 0
        visits = 0
        time = 0.0
        safe = 0.0  # moves for which no further case can hold
        while True:
            # Count a visit, or let time pass.
            if OUTSIDE - x[0] == at_start:
                visits += _same(x, walk.start)
            if timed:
                time += rng.standard_exponential() / sums[1]
            if left == 0 or time >= horizon:
                break

            # See whether to give up.
            if run.stop[0]:
                return STOPPED, steps, moves
            if moves >= walk.most_moves:
                return TOO_LONG, steps, moves

            # Move one customer.
            i, place = _pick(rng, routes, x, sums)
            to = np.uint64(routes.targets[place])
            x[i] -= 1
            x[to] += 1
            left += routes.watched[to] - routes.watched[i]
            if steps + moves < len(run.trail):
                run.trail[steps + moves, 0] = routes.jumps[place]
                run.trail[steps + moves, 1] = path
            moves += 1

            # Stop in the exit set.
            if OUTSIDE - x[0] >= walk.limit or x[to] >= walk.caps[to]:
                break
            safe -= 1
            if safe < 1:
                safe = _distance(region, routes.counted, x)
                if safe <= 0:
                    break

            # A node's rate changes only when a server stops or starts.
            if x[i] < routes.servers[i]:
                _set_rate(sums, i, routes.totals[i] * x[i])
            if x[to] <= routes.servers[to]:
                _set_rate(sums, to, routes.totals[to] * x[to])

        # Score the path.
        steps += moves
        run.log_weights[path] = min(time, horizon) if timed else visits
        copy(x, starts[path])
    return DONE, steps, moves


@inner
def _begin(routes: Routes, start: Ints, x: Ints, sums: Floats) -> int:
    """Put a path at its start and fill the tree. Returns what the watched nodes hold."""
    leaves = len(sums) // 2
    left = 0
    for i in range(len(x)):
        x[i] = start[i] if i else OUTSIDE - _customers(start)  # so OUTSIDE - x[0] is the total
        sums[leaves + i] = routes.totals[i] * min(x[i], routes.servers[i])
        left += x[i] * routes.watched[i]

    # Each branch k holds the sum of its children, 2k and 2k + 1.
    for k in range(leaves - 1, 0, -1):
        sums[k] = sums[2 * k] + sums[2 * k + 1]
    return left


@inline
def _customers(x: Ints) -> int:
    total = 0
    for i in range(1, len(x)):
        total += x[i]
    return total


@inline
def _same(x: Ints, y: Ints) -> bool:
    same = True
    for i in range(1, len(x)):
        same &= x[i] == y[i]
    return same


@inline
def _pick(rng: Any, routes: Routes, x: Ints, sums: Floats) -> tuple[Any, int]:
    """A node in proportion to its rate, and the place of one of its jumps."""
    # Go down the tree to the leaf where u falls. Multiplying by `right` is quicker than an `if`,
    # which the processor would guess wrongly half the time.
    leaves = np.uint64(len(sums) // 2)
    while True:
        u = rng.random() * sums[1]
        k = np.uint64(1)
        while k < leaves:
            right = u >= sums[k + k]
            u -= right * sums[k + k]
            k = k + k + np.uint64(right)
        if sums[k] > 0:  # unless rounding carried u past the last busy node
            break
    i = k - leaves

    # What is left of u chooses the jump, by bisection.
    if routes.servers[i] > 1:
        u /= min(x[i], routes.servers[i])
    low = routes.first[i]
    high = routes.first[i + np.uint64(1)] - 1
    while low < high:
        middle = (low + high) // 2
        if routes.cumulative[middle] > u:
            high = middle
        else:
            low = middle + 1
    return i, low


@inline
def _set_rate(sums: Floats, node: Any, rate: float) -> None:
    """Change a leaf of the tree, and the sums above it."""
    one = np.uint64(1)
    k = np.uint64(len(sums) // 2) + node
    total = rate
    sums[k] = total
    while k > one:
        total += sums[k ^ one]  # the other child of the same branch
        k >>= one
        sums[k] = total


@inner
def _distance(region: Region, counted: Ints, x: Ints) -> float:
    """At least how many moves it takes to meet one of the further cases: 0 if one is met."""
    nearest = math.inf
    row = 0
    for end in region.ends:
        # A case needs all its thresholds. A move adds at most `stride` to the total of each.
        moves = 0.0
        while row < end:
            total = 0.0
            stride = 0.0
            for i in counted:
                total += region.weights[row, i] * x[i + 1]
                stride = max(stride, region.weights[row, i])
            moves = max(moves, (region.levels[row] - total) / stride)
            row += 1
        nearest = min(nearest, moves)
    return nearest
