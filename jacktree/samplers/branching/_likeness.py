"""What can be told of a problem before any path is run, by treating it as a Jackson network."""

import itertools
import math
from contextlib import suppress

import numpy as np

from ...model import Network, Problem, relaxation_rates
from ._pilot import Seen

_LOOKS = 8  # states on the way from empty to full, in which a chain's rates are averaged
_IDLE = 0.01  # a node with a lower utilisation lengthens the mean cycle by less than this share
_FAR_LONGER = 10  # times the longest path of a pilot
_DASH = 1000  # times the probability from empty, above which more tries from there add little
_NEARLY_SURE = 0.95  # a probability from which little can be missing


def reach(problem: Problem) -> int:
    """About how many customers an overflow takes. A buffer's size may be that of a huge limit."""
    return min(problem.buffer.size, int(problem.region.caps.min()))


def likeness(problem: Problem) -> Network | None:
    """The network itself, or one whose rates are typical of a chain's as it fills."""
    net = problem.network
    if isinstance(net, Network):
        return net

    # Look at the rates as each node fills, and as all do, but not beyond the exit set.
    seen = []
    directions = [*np.eye(net.node_count, dtype=int), np.ones(net.node_count, int)]
    lengths = np.linspace(1, reach(problem), _LOOKS, endpoint=False).astype(int)
    for direction, length in itertools.product(directions, lengths):
        with suppress(Exception):  # a chain may never come to this state, and have no rates there
            if not problem.overflows(length * direction):
                seen.append(net.rates_in(length * direction))
    logs = np.ma.log(np.reshape(seen, (-1, len(net.edges))))  # leaves out the zeros
    rates = dict(zip(net.edges, np.ma.exp(logs.mean(axis=0)).filled(0).tolist(), strict=True))
    arrivals = {j: rate for (i, j), rate in rates.items() if rate and not i}
    services = {(i, j): rate for (i, j), rate in rates.items() if rate and i}
    try:
        like = Network(arrivals, services, allow_overload=True)
    except ValueError:  # it is closed, say
        return None
    return like if like.node_count == net.node_count else None


def slow_node(problem: Problem, like: Network | None, seen: Seen, log_from_empty: float) -> str:
    """A doubt, if some node can stay busy far longer than the longest path that pilots have seen.

    A rare visit to it keeps the network from emptying, and so buys many tries at overflow. That
    multiplies the probability from empty by about 1 / (1 - ρ).
    """
    log_ample = min(log_from_empty + math.log(_DASH), math.log(_NEARLY_SURE))
    if like is None or seen.log_value > log_ample:
        return ""
    moves_per_time = like.arrival_rates.sum() + like.traffic.sum()
    forgetting = relaxation_rates(like)
    matters = problem.watched & (like.utilisation > _IDLE) & (like.utilisation < 1)
    slow = np.flatnonzero(matters & (moves_per_time > _FAR_LONGER * seen.longest * forgetting))
    if not len(slow):
        return ""
    return f"node {problem.network.label(slow[0] + 1)} can stay busy far longer than any pilot ran"
