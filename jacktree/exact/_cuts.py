"""Cutting a state space down to the part that matters.

Give a customer at each node a *price*, and keep the states whose cost ⟨prices, x⟩ is below a *cut*.
A path that crosses the cut may or may not overflow. So the probability lies between that of an
overflow inside the cut, and that plus the *leak*: the chance of crossing. Raise the cut until the
leak does not matter. In a stable network the price is -log ρ_i, and then each unit on the cut
divides the leak by about e.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._support.inputs import Floats
from .._support.messages import OverLimit, RunsAway
from ..model import Endless, Posed, Region, corner_below, log_empty, rays_into, relaxation_rates
from ._bounds import Bounds
from ._escape import escape_slopes
from ._linear import Effort
from ._reachable import Reachable
from ._states import Box, most_states, too_many

_FEW = 200_000  # states that take about a second, so that no cut or forecast is worth its risk
_CUT_COST = 4  # a state inside a cut is this much dearer, since it is searched for and solved often
_SPARE = 4  # a cut is aimed at a leak this many times smaller than is allowed
_LEAST_GROWTH = 0.1  # of a cut, for a new solve to be worth its cost
_LEAST_PRICE = 0.05  # at a node of an overloaded network that is itself at or near its capacity
_PROBES = 1000  # random states from which to judge the size of a space


class _Round(NamedTuple):
    cut: float
    states: int
    log_leak: float


def with_cuts(
    problem: Posed, solver: Callable[[Any], tuple[Bounds, float]], rtol: float, effort: Effort
) -> tuple[Bounds, int]:
    """The bounds and the number of states. ``solver`` gives the value and the leak of a space."""
    net = problem.network
    prices = _prices(problem)
    cheapest = _cheapest_overflow(problem, prices)
    if problem.own_exit:  # the probes may have missed a nearer one, and a cut can only rise
        cheapest = min(cheapest, problem.buffer.size * prices.min())
    cut = _cut_past(cheapest, problem, prices)
    far = prices @ problem.origin + 4 * problem.buffer.size * prices.max()
    has_cycles = not isinstance(problem, Endless)

    # A finite space is solved whole, unless a cut would save most of it.
    whole = problem.region.state_count
    worth = _FEW if whole <= _FEW else _CUT_COST * expected_states(problem, rtol)
    if whole <= min(worth, most_states(net, "GENERAL_STATES")):
        if problem.simple and has_cycles:
            return solver(Box(net, problem.region, problem.origin))[0], whole
        cut = math.inf

    last = None
    while True:
        space = Reachable(problem, prices, cut, effort)
        count = space.count + int(has_cycles and bool(problem.start))  # with the empty state
        if not (space.table == space.overflow).any():
            if cut > far or not space.leaks:
                raise OverLimit(
                    f"No path with up to {space.states.sum(axis=1).max()} customers reaches the "
                    "exit set. Check its condition and the rates, or give it a larger size."
                )
            cut += _largest_rise(problem, cut, count)
            continue

        # Stop if the leak is small enough, or is lost in the rounding.
        (log_value, error), log_leak = solver(space)
        leak = math.exp(min(log_leak - log_value, 0))  # a larger one says nothing either
        if leak <= max(rtol - error, error):
            return Bounds(log_value, error + leak), count

        # A leak that does not fall, far out, is a chain that runs away.
        this = _Round(cut, count, log_leak)
        stalled = last is not None and last.log_leak - log_leak < 0.01
        if stalled and cut > 10 * far and has_cycles and not problem.stable:
            raise RunsAway(
                f"The chain may never end: with probability {math.exp(log_leak):.2g} it comes to "
                f"hold {space.states.sum(axis=1).max()} customers without emptying or overflowing, "
                "and that is not falling."
            )
        cut += _rise(problem, last, this, log_leak - log_value + math.log(_SPARE / rtol))
        last = this


def _rise(problem: Posed, last: _Round | None, this: _Round, log_excess: float) -> float:
    """How far to raise the cut, if the leak is too large by this factor."""
    largest = _largest_rise(problem, this.cut, this.states)
    fall = float(problem.stable)
    if last is not None:
        fall = (last.log_leak - this.log_leak) / (this.cut - last.cut)
    if fall <= 0:
        return largest
    needed = log_excess / fall

    # The states grow like a power of the cut. If they will be far too many, say so now.
    if last is not None and this.states > _FEW:
        power = math.log(this.states / last.states) / math.log(this.cut / last.cut)
        forecast = this.states * (1 + needed / this.cut) ** power
        if forecast > _CUT_COST * most_states(problem.network, "GENERAL_STATES"):
            raise too_many(problem.network, forecast / _CUT_COST)
    return min(largest, max(1.2 * needed, 2))


def _largest_rise(problem: Posed, cut: float, count: int) -> float:
    """The states may grow only a few times over, and should not pass the limit by a leap."""
    nodes = problem.network.node_count
    room = (most_states(problem.network, "GENERAL_STATES") / count) ** (1 / nodes) - 1
    return cut * min(max(room, _LEAST_GROWTH), 2 / nodes, 1)


def expected_states(problem: Posed, rtol: float) -> float:
    """About how many states a solve will need, if every state can be reached."""
    prices = _prices(problem)
    cheapest = _cheapest_overflow(problem, prices)
    cut = _cut_past(cheapest, problem, prices) - math.log(rtol)
    states = _states_below(problem, prices, cut)
    if problem.start or not problem.stable:
        return states

    # From empty, the answer is near exp(-cheapest) / π(0), and the leak near states × exp(-cut).
    needed = cheapest + log_empty(problem.network) + math.log(_SPARE * states / rtol)
    return _states_below(problem, prices, needed) if needed > cut else states


def _states_below(problem: Posed, prices: Floats, cut: float) -> float:
    """They fill a simplex. Draw points in it, to see how many are in the buffer."""
    sides = (cut + prices.sum() / 2) / prices
    log_volume = np.log(sides).sum() - math.lgamma(1 + len(sides))
    corners = np.ones(1 + len(sides))
    points = np.random.default_rng(0).dirichlet(corners, _PROBES)[:, 1:] * sides
    inside = 1 + int(np.count_nonzero(~problem.region.holds(points.astype(np.int64))))
    if problem.own_exit:
        inside = 1 + sum(_is_inside(problem, x) for x in points.astype(np.int64))
    return min(problem.region.state_count, math.exp(min(log_volume, 99)) * inside / _PROBES)


def _is_inside(problem: Posed, x: Any) -> bool:
    try:
        return not problem.probe(x)
    except Exception:  # no path may come this far, and a user's condition need not work here
        return False


def _prices(problem: Posed) -> Floats:
    net = problem.network
    if problem.stable:
        prices = -np.log(net.utilisation)
        if problem.until_empty:  # a customer must also come before the watched nodes empty
            emptying = relaxation_rates(net)[problem.watched].min()
            return np.maximum(prices, np.log1p(emptying / net.traffic))
        return prices
    if len(slopes := escape_slopes(problem)):
        return np.maximum(-np.log(net.utilisation), slopes.max(axis=0, initial=_LEAST_PRICE))
    return np.ones(net.node_count)


def _cheapest_overflow(problem: Posed, prices: Floats) -> float:
    """Its cost. That of an `ExitSet` is found by probing, or else is guessed from its size."""
    corners: list[Any] = [Region.corner(case, prices) for case in problem.cases]
    if problem.own_exit:
        with suppress(Exception):  # a user's condition need not work so far out
            for ray in rays_into(problem, problem.buffer.size):
                corners.append(corner_below(problem, ray[0], prices, 0 * ray[0]))
    return float(min((prices @ y for y in corners), default=problem.buffer.size * prices.min()))


def _cut_past(cheapest: float, problem: Posed, prices: Floats) -> float:
    """Just past the start and the exit set, with room for those who are usually in service."""
    net = problem.network
    crowd = prices @ (net.utilisation * np.subtract(net.servers, 1)) if problem.stable else 0.0
    return float(max(cheapest, float(prices @ problem.origin)) + crowd + prices.max() + 4)
