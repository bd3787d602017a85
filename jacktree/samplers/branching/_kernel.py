"""The kernels of guided branching.

A particle is a state x and a weight. Its *promise* is weight × g(x), in some unit, where g is the
guide's guess at h(x). `_leg` makes a few moves, drawing each jump v in proportion to
p(v | x) g(x + v). Between legs, `families` splits and kills particles to keep their promises in a
*window* about one unit. `advance` makes one leg for each particle of a pilot.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._callbacks import Callback, ask, reject
from ..._compile import inline, inner, kernel
from ..._inputs import Floats, Ints
from ...model import ENDS, FAILED, GOES_ON, OVERFLOWS, Rules, Walk, fate, rates_at
from .._kernel_job import DONE, STOPPED, STUCK, TOO_LONG, Run, pick
from ._planes import PLANES

LEG = 12  # moves at most, before the guess is computed afresh
_LOW = 0.25  # a promise below a quarter of a unit plays roulette, ...
_HIGH = 2.0  # ... and one above two units splits
_CROWD = 5000  # each time a family has started this many particles, its window rises fourfold
_RANGE = 250.0  # of an exponent, so that sums and products fit in a float


class Guide(NamedTuple):
    """A guide as a kernel sees it, with room for its work. With no routes, it is the user's."""

    planes: Floats  # [k, i, r]: θ_kr for i = 0, and then the slopes
    shrinks: Floats  # [j, k, r]: what jump j multiplies exp(-z_kr) by
    own: Callback
    terms: Floats  # [k, r]: exp(-z_kr), times g where the leg began
    masses: Floats  # for each jump v, p(v | x) g(x + v) ...
    guesses: Floats  # ... and g(x + v), in units of g where the leg began


@inner
def _log_guess(guide: Guide, x: Ints) -> float:
    """log g(x). A leg can then begin at x."""
    routes = guide.planes.shape[2]
    if routes == 0:
        return _own_guess(guide.own, x)

    # The height z of each plane, kept for now in the place of its term.
    z = guide.terms
    top = -np.inf
    for r in range(routes):
        for k in range(PLANES):
            height = guide.planes[k, 0, r]
            for i in range(1, len(x)):
                height += guide.planes[k, i, r] * x[i]
            z[k, r] = height
        top = max(top, min(z[0, r], z[1, r], z[2, r]))

    # g is near the highest of the routes' lowest planes. Measure from there.
    guess = 0.0
    for r in range(routes):
        total = 0.0
        for k in range(PLANES):
            guide.terms[k, r] = math.exp(min(max(top - z[k, r], -_RANGE), _RANGE))
            total += guide.terms[k, r]
        guess += 1 / total
    for r in range(routes):
        for k in range(PLANES):
            guide.terms[k, r] *= guess
    return top + math.log(guess)


@inner
def _own_guess(own: Callback, x: Ints) -> float:
    log_guess = own.answers[ask(own, x), 0]
    if not math.isfinite(log_guess):
        reject(own, x)
    return 0.0 if own.failed[0] else min(log_guess, 0.0)


@inline
def _guess_after(guide: Guide, j: int) -> float:
    """A fitted guide's guess after the jump j."""
    guess = 0.0
    for r in range(guide.terms.shape[1]):
        total = 0.0
        for k in range(PLANES):
            total += guide.terms[k, r] * guide.shrinks[j, k, r]
        guess += 1 / total
    return guess


@inline
def _jump(walk: Walk, x: Ints, j: int, times: int) -> None:
    x[walk.sources[j]] -= times
    x[walk.targets[j]] += times


@inner
def _leg(
    rng: Any,
    walk: Walk,
    rules: Rules,
    guide: Guide,
    x: Ints,
    log_guess: float,
    promise: float,
    jumps: Floats,
) -> tuple[int, int, float]:
    """Move x until the path ends, or the promise leaves the window, or the leg is over.

    Returns the path's fate, the moves made, and the logarithm of their likelihood ratio.
    """
    fitted = guide.terms.shape[1] > 0
    masses = guide.masses
    ratio = 1.0
    for move in range(LEG):
        total = rates_at(walk, rules, x, masses)
        if not total > 0:
            return STUCK, move, 0.0
        watched = rules.watched[0]  # the customers who must leave before the path can end
        for i in range(1, len(x)):
            watched += x[i] * rules.watched[i]

        # Weigh each jump by the guess where it leads. A fitted guide has a value on the exit set
        # too, so it looks ahead only where the path could end. That spares a user's slow condition.
        tilted = 0.0
        last = 0
        for j in range(len(masses)):
            if masses[j] > 0:
                guess = _guess_after(guide, j)
                if watched == 1 or not fitted:
                    _jump(walk, x, j, 1)
                    outcome = fate(walk, rules, x)
                    if outcome == ENDS:
                        guess = 0.0
                    elif not fitted:
                        log_there = _own_guess(guide.own, x) if outcome == GOES_ON else 0.0
                        guess = math.exp(min(max(log_there - log_guess, -_RANGE), _RANGE))
                    _jump(walk, x, j, -1)
                guide.guesses[j] = guess
                masses[j] *= guess
                tilted += masses[j]
                last = j
        if guide.own.failed[0] or rules.own_exit.failed[0]:
            return FAILED, move, 0.0

        # Make one, and multiply the weight by p / p̄. If every jump ends the path, any will do.
        j = last
        if tilted > 0:
            j = pick(masses, rng.random() * tilted)
            ratio *= tilted / total / guide.guesses[j]
        _jump(walk, x, j, 1)
        for k in range(PLANES):
            for r in range(guide.terms.shape[1]):
                guide.terms[k, r] *= guide.shrinks[j, k, r]
        if move < len(jumps):
            jumps[move, 0] = j

        outcome = fate(walk, rules, x)
        if outcome != GOES_ON or not _LOW <= promise * ratio * guide.guesses[j] <= _HIGH:
            return outcome, move + 1, math.log(ratio)
    return GOES_ON, LEG, math.log(ratio)


@inline
def _copy(source: Ints, target: Ints) -> None:
    for i in range(len(source)):
        target[i] = source[i]


class Particles(NamedTuple):
    states: Ints
    log_weights: Floats


@kernel
def families(
    rng: Any,
    walk: Walk,
    rules: Rules,
    guide: Guide,
    log_unit: float,
    budget: float,
    waiting: Particles,
    run: Run,
) -> tuple[int, float, int]:
    """Follow one root and all its descendants at a time, so that roots are independent.

    With a trace to fill, it follows one guided path and neither splits nor kills it. When it has
    made ``budget`` moves, it gives the weight NaN to the root that it is on, and returns.
    """
    x = run.x
    steps = 0.0
    moves = 0
    for root in range(len(run.log_weights)):
        _copy(walk.start, waiting.states[0])
        waiting.log_weights[0] = 0.0
        count = 1
        started = 0
        log_window = log_unit
        while count:
            # Take up the particle that has waited least.
            count -= 1
            _copy(waiting.states[count], x)
            log_weight = waiting.log_weights[count]
            started += 1
            if started % _CROWD == 0:
                log_window += math.log(4)
            moves = 0
            outcome = GOES_ON
            while outcome == GOES_ON:
                at_root = started == 1 and moves == 0  # a user's guide may have no value there
                log_guess = log_unit if at_root and len(guide.own.states) else _log_guess(guide, x)
                log_promise = 0.0 if len(run.trace) else log_weight + log_guess - log_window
                promise = math.exp(log_promise)

                # Too promising: go on with one unit, and leave the rest of the weight waiting.
                if promise > _HIGH and count < len(waiting.states):
                    _copy(x, waiting.states[count])
                    waiting.log_weights[count] = log_weight + math.log1p(-1 / promise)
                    count += 1
                    log_weight -= log_promise
                    promise = 1.0

                # Too poor: survive with the probability of the promise, and then promise one unit.
                # A root always makes a move, so that a cap on steps also caps the roots.
                elif promise < _LOW and not at_root:
                    if rng.random() >= promise:
                        break
                    log_weight -= log_promise
                    promise = 1.0

                outcome, made, log_ratio = _leg(
                    rng, walk, rules, guide, x, log_guess, promise, run.trace[moves:]
                )
                log_weight += log_ratio
                moves += made
                steps += made
                if outcome in (STUCK, FAILED):
                    return outcome, steps, moves
                if run.stop[0] or moves >= walk.most_moves:
                    return (STOPPED if run.stop[0] else TOO_LONG), steps, moves
                if steps > budget:
                    run.log_weights[root] = np.nan
                    return DONE, steps, moves
            if outcome == OVERFLOWS:
                run.log_weights[root] = np.logaddexp(run.log_weights[root], log_weight)
    return DONE, steps, moves


@kernel
def advance(
    rng: Any, walk: Walk, rules: Rules, guide: Guide, crowd: Particles, fates: Ints, trace: Floats
) -> int:
    """Move each particle by one leg. Returns the number of moves."""
    steps = 0
    for k in range(len(fates)):
        x = crowd.states[k]
        log_guess = _log_guess(guide, x)
        fates[k], made, log_ratio = _leg(rng, walk, rules, guide, x, log_guess, 1.0, trace)
        crowd.log_weights[k] += log_ratio
        steps += made
    return steps
