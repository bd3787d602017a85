"""The first guess of a fit: a route to each of the cheapest corners of the exit set.

A customer at node i has the *price* -log ρ_i. A *corner* is a state of the exit set with no
customer to spare. Corners are found by asking about states, so every exit set is treated alike.
The route to the corner y has three planes:

- The paper's effective gradient for the nodes that are busy at y, with height 0 at y. From near
  empty, it is nearly right.
- A gentler one, at the dearest of those nodes alone, for when the nodes upstream never run dry. It
  takes over where so many customers wait elsewhere that more would not help.
- The effective gradient for the rest of them, since a surplus at one node may not make up for a
  lack at another. With no rest it is flat, as it should be: no probability exceeds 1.

A guess that is too high only wastes a pilot, which corrects it. One that is too low hides a route.
So these err on the high side.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..._inputs import MOST_CUSTOMERS, Bools, Floats, Ints
from ..._threads import unique_rows
from ...model import Network, Problem, Region, cheapest_state
from ._likeness import reach

_CORNERS = 6  # each route costs time at every move, and the rest are usually negligible
_LIFT = 2.0  # of the second and third planes, so that they do not blunt the first near y


def first_guess(problem: Problem, like: Network | None) -> Floats:
    start = problem.origin
    prices: Floats = np.ones(len(start))
    routing: Floats = np.zeros((len(start), len(start)))
    gentler: Floats = np.full(len(start), 0.5)
    if like is not None:
        prices = -np.log(np.minimum(like.utilisation, 0.99))
        routing = like.routing
        capacity = like.service_rates * like.servers
        flooded = np.log(capacity / (like.arrival_rates + capacity @ routing))
        gentler = np.clip(flooded / prices, 0, 1)

    def route(y: Ints, worths: Floats | float = 0.0) -> Floats:
        dearest = np.arange(len(y)) == np.argmax(prices * y)
        whole = np.maximum(_effective_slopes(y > 0, prices, routing), worths)
        alone = np.maximum(prices * dearest, worths) * gentler[dearest]
        rest = _effective_slopes((y > 0) & ~dearest, prices, routing)
        slopes = np.array([whole, alone, rest])
        return np.column_stack([[0, _LIFT, _LIFT] - slopes @ y, slopes])

    # Keep the routes that promise most at the start.
    corners = _corners(problem, prices)
    routes = [route(y) for y in unique_rows(corners)]
    routes.sort(key=lambda planes: -min(planes @ np.append(1, start)))
    del routes[_CORNERS:]

    # Customers at other nodes may stand in for those of the cheapest corner, as in a sum.
    cheapest = min(corners, key=lambda y: float(prices @ y))
    routes.append(route(cheapest, _worths(problem, cheapest, prices)))

    # The paper's zero gradient: a path that has nearly drained is as good as a fresh one.
    floor = route(cheapest)
    floor[0] = 0
    floor[0, 0] = 1 + prices[cheapest > 0].max() - prices @ cheapest
    routes.append(floor)
    return unique_rows(routes)


def _corners(problem: Problem, prices: Floats) -> list[Ints]:
    """Those below the far ends of rays from empty, and below the cheapest overflows."""
    nobody = np.zeros_like(problem.origin)
    rays = list(_rays(problem))
    found = [ray[-1] for ray in rays]
    for case in problem.cases:
        y = np.ceil(Region.corner(case, prices))
        if y.max() < MOST_CUSTOMERS / 2:
            found.append(y.astype(np.int64))
    if rays:
        found.append(min((ray[0] for ray in rays), key=lambda y: float(prices @ y)))
    cheapest = cheapest_state(problem.overflows, prices, 2000 if found else 50_000)
    if cheapest is not None:
        found.append(cheapest)
    found = found or [nobody + problem.buffer.size]  # all that is known is that it takes many
    return [_corner(problem, y, prices, nobody) for y in found]


def _rays(problem: Problem) -> Iterator[list[Ints]]:
    """The overflows seen on filling one node, two or all, for each ray that has some."""
    nodes = range(problem.network.node_count)
    groups = [[i] for i in nodes] + [list(nodes)]
    groups += map(list, itertools.combinations(nodes[:12], 2))
    lengths = np.unique(np.geomspace(1, 20 * reach(problem) + 200, 20).astype(np.int64))
    for group in groups:
        ray = np.outer(lengths, np.isin(nodes, group))
        if overflows := list(filter(problem.overflows, ray)):
            yield overflows


def _corner(problem: Problem, y: Ints, prices: Floats, kept: Ints) -> Ints:
    """Take from y the customers that it can spare, the dearest first, but none of ``kept``."""
    y = y.copy()
    for i in np.argsort(-prices):
        too_few = kept[i] - 1
        enough = y[i]
        while enough - too_few > 1:
            y[i] = (too_few + enough) // 2
            if problem.overflows(y):
                enough = y[i]
            else:
                too_few = y[i]
        y[i] = enough
    return y


def _worths(problem: Problem, y: Ints, prices: Floats) -> Floats:
    """For each node that is empty at the corner y, the price of what a customer there replaces."""
    worths = np.zeros(len(y))
    for i in np.flatnonzero(y == 0):
        extra = np.zeros_like(y)
        extra[i] = 1 + y.sum() // 2
        replaced = y + extra - _corner(problem, y + extra, prices, extra)
        worths[i] = min(prices @ replaced / extra[i], prices[i])
    return worths


def _effective_slopes(busy: Bools, prices: Floats, routing: Floats) -> Floats:
    """The rule for effective gradients, repeated until it has gone upstream and round any loop."""
    ratios = np.exp(prices * busy)
    for _ in range(len(busy) + 20):
        onward = 1 + routing @ (ratios - 1)
        ratios = np.where(busy, ratios, np.minimum(onward, np.exp(prices)))
    return np.log(ratios)
