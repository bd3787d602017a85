"""A problem as arrays, in the form that every kernel takes.

In a kernel the state has d + 1 entries. Entry 0 is the outside, which holds so many customers
that it never empties, so arrivals and departures need no special case.

The core's `Walk` is all that the paper's problems need. `Rules` adds the rest: thresholds, several
servers, ``until_empty``, users' functions and the clock.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .. import limits
from .._support.callbacks import Callback, UserFunction, ask, callbacks, reject
from .._support.compiling import inline
from .._support.inputs import Floats, Ints
from ..core.kernel import NEVER, OUTSIDE, Walk
from ._posed import Posed

# What becomes of a path in a state. FAILED means that a user's function gave no valid answer.
GOES_ON, OVERFLOWS, ENDS, FAILED = range(4)
_PYTHON_SLOWDOWN = 100  # plain Python can be this much slower, so it gives up on a path sooner
_MOVES_PER_CUSTOMER = 100  # allowed on top, so that a path can fill or drain a huge buffer


def walk_of(problem: Posed, compiled: bool = True) -> Walk:
    net = problem.network
    most_moves = int(limits.PATH_MOVES)
    if not (compiled and problem.compiled) and problem.horizon == math.inf:
        most_moves //= _PYTHON_SLOWDOWN
    customers = problem.buffer.size + int(problem.origin.sum())
    return Walk(
        sources=net.sources.astype(np.uint32),
        targets=net.targets.astype(np.uint32),
        chances=np.ones(len(net.edges)) if problem.own_rates else net.jump_probabilities.copy(),
        start=np.append(OUTSIDE, problem.origin),
        caps=np.append(NEVER, problem.region.caps),
        limit=problem.region.limit,
        most_moves=most_moves + _MOVES_PER_CUSTOMER * customers,
    )


class Rules(NamedTuple):
    weights: Floats  # the further cases of a `Region`
    levels: Floats
    ends: Ints
    watched: Ints  # a path ends when the nodes marked 1 are empty
    servers: Ints
    own_exit: Callback
    own_rates: Callback
    horizon: float  # in the unit of time in which the rates are those of `rates_at`


@contextmanager
def rules_of(problem: Posed, other: UserFunction | None = None) -> Iterator[tuple[Rules, Callback]]:
    """For one call of a kernel: the rules, and the callback for a sampler's own law or guide.

    On leaving, it raises any fault in a user's function.
    """
    servers = np.array([1, *getattr(problem.network, "servers", ())])
    horizon = problem.horizon * problem.pace
    with callbacks(problem.own_exit, problem.own_rates, other) as (own_exit, own_rates, callback):
        rules = Rules(*problem.region[2:], problem.watch, servers, own_exit, own_rates, horizon)
        yield rules, callback


@inline
def fate(walk: Walk, rules: Rules, x: Ints) -> int:
    """What becomes of a path that comes to x."""
    # Is a queue at its cap, or the total at the limit?
    total = 0
    left = rules.watched[0]  # customers at the watched nodes; 1 more if emptying ends nothing
    full = False
    for i in range(1, len(x)):
        total += x[i]
        left += x[i] * rules.watched[i]
        full |= x[i] >= walk.caps[i]
    full |= total >= walk.limit

    # A further case is an overflow if all of its inequalities hold.
    row = 0
    for case in range(len(rules.ends)):
        holds = True
        while row < rules.ends[case]:
            level = 0.0
            for i in range(1, len(x)):
                level += rules.weights[row, i - 1] * x[i]
            holds &= level >= rules.levels[row]
            row += 1
        full |= holds

    # For an `ExitSet`, the user's function decides.
    if len(rules.own_exit.states):
        full = rules.own_exit.answers[ask(rules.own_exit, x), 0] != 0
        if rules.own_exit.failed[0]:
            return FAILED

    if full:
        return OVERFLOWS
    if left:
        return GOES_ON
    return ENDS


@inline
def rates_at(walk: Walk, rules: Rules, x: Ints, rates: Floats) -> float:
    """Write the rate of each jump in x, or 0 if it is blocked. Returns their sum, 0 on a fault."""
    total = 0.0
    own = rules.own_rates

    # In a `Network`, each busy server adds its rate.
    if not len(own.states):
        for j in range(len(rates)):
            source = walk.sources[j]
            rates[j] = walk.chances[j] * min(x[source], rules.servers[source])
            total += rates[j]
        return total

    # In a `Chain`, the user's function gives the rates.
    row = ask(own, x)
    for j in range(len(rates)):
        rates[j] = own.answers[row, j] if x[walk.sources[j]] else 0.0
        total += rates[j]
        if not 0 <= rates[j] < np.inf:
            reject(own, x)
    return 0.0 if own.failed[0] else total
