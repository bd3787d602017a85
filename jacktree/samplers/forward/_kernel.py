"""The paper's scheme, compiled.

In the state x, with bitmap b, it draws a step v from the mixture

    p̄(v | x) = Σ_l w_l(x / n) p̄*_b(q_l)(v),   p̄*_b(q)(v) = p(v) exp(-⟨q, v⟩ / 2) / N_b(q),

where a blocked jump has no exponential factor. A path's weight is the product of p(v) / p̄(v | x)
over all its steps. Three facts keep exponentials out of the loop: a move multiplies each w_l by a
constant, N_b(q_l) changes only when a node empties or fills, and a blocked step changes nothing.
"""

import math
from typing import Any

import numpy as np

from ..._compile import inline, inner, kernel
from ..._inputs import Floats, Ints
from ...model import Walk
from .._kernel_job import DONE, STOPPED, TOO_LONG, Run, pick, record
from ._pieces import Pieces, refresh

RARELY = 0.05  # below this chance of a move, skip the whole wait for it in one draw
_TINY = 1e-100  # a product of ratios passes into the logarithm before it leaves this range
_HUGE = 1e100


@kernel
def mixture_paths(rng: Any, walk: Walk, pieces: Pieces, run: Run) -> tuple[int, float, int]:
    """Fill ``run.log_weights``. Returns how it ended, its steps and the last path's moves."""
    return _loop(rng, walk, pieces, run, np.empty((6, len(pieces.log_mixing))))


@inner
def _loop(
    rng: Any, walk: Walk, pieces: Pieces, run: Run, scratch: Floats
) -> tuple[int, float, int]:
    """Walk each path to its end. It allocates nothing, so Numba need not count references."""
    x = run.x
    count = len(pieces.log_mixing)
    weights = scratch[0]  # the mixing weights w_l, up to a common factor
    norms = scratch[1]  # N_b(q_l)
    inverses = scratch[2]  # 1 / N_b(q_l)
    shares = scratch[3]  # w_l / N_b(q_l)
    first_weights = scratch[4]
    first_norms = scratch[5]
    entrance = -1
    steps = 0.0
    for path in range(len(run.log_weights)):
        # Start a path. Paths that enter at the same node begin with the same mixture.
        total, target = begin(rng, walk, x)
        source = 0
        if target != entrance:
            entrance = target
            first_idle = refresh(walk, pieces, x, first_weights, first_norms)
        log_weight = 0.0  # the path's weight is exp(log_weight) × ratio
        ratio = 1.0
        moves = 0
        fresh_for = 0

        while 0 < total < walk.limit and x[target] < walk.caps[target]:
            # Now and then, see whether to give up, and compute the mixture from scratch.
            if fresh_for == 0:
                if run.stop[0]:
                    return STOPPED, steps, moves
                if moves >= walk.most_moves:
                    return TOO_LONG, steps, moves
                if moves:
                    idle = refresh(walk, pieces, x, weights, norms)
                else:
                    idle = first_idle
                    for l in range(count):
                        weights[l] = first_weights[l]
                        norms[l] = first_norms[l]
                for l in range(count):
                    inverses[l] = 1 / norms[l]
                fresh_for = pieces.lifetime
                jump = len(walk.chances)  # no jump: its row of `growth` is all 1

            # Otherwise N_b changes only if the last move emptied or filled a node.
            elif x[source] == 0 or x[target] == 1:
                emptied = 1.0 if x[source] == 0 else 0.0
                filled = 1.0 if x[target] == 1 else 0.0
                idle += emptied * pieces.service[source] - filled * pieces.service[target]
                for l in range(count):
                    gain = filled * pieces.excess[target, l]
                    loss = emptied * pieces.excess[source, l]
                    norms[l] += gain - loss
                    inverses[l] = 1 / norms[l]

            # Apply the last move to the mixing weights. Then p̄(v) is p(v) times the sum of the
            # shares, each tilted for v, over the whole of the mixing weights.
            whole = 0.0
            untilted = 0.0
            for l in range(count):
                weights[l] *= pieces.growth[jump, l]
                shares[l] = weights[l] * inverses[l]
                whole += weights[l]
                untilted += shares[l]

            # Wait out the blocked steps: one at a time, or all at once if there will be many.
            blocked = idle * untilted
            if blocked < (1 - RARELY) * whole:
                waits = 0.0
                u = rng.random() * whole - blocked
                while u < 0:
                    waits += 1
                    ratio *= whole / untilted
                    if ratio < _TINY:
                        log_weight += math.log(ratio)
                        ratio = 1.0
                    u = rng.random() * whole - blocked
            else:
                waits, log_ratio, moving = _long_wait(rng, walk, pieces, x, shares, whole)
                log_weight += log_ratio
                u = rng.random() * moving

            # Let u pick a move, computing only as many probabilities as it takes.
            tilted = 0.0
            for candidate in pieces.order:
                if x[walk.sources[candidate]]:
                    jump = candidate
                    tilted = _tilted(pieces, shares, jump)
                    u -= walk.chances[jump] * tilted
                    if u < 0:
                        break
            record(run, moves, jump, walk.chances[jump] * tilted / whole, waits)

            # Multiply the path's weight by p(v) / p̄(v | x).
            ratio *= whole / tilted
            if not _TINY < ratio < _HUGE:
                log_weight += math.log(ratio)
                ratio = 1.0

            # Move the customer.
            source = walk.sources[jump]
            target = walk.targets[jump]
            x[source] -= 1
            x[target] += 1
            total += int(source == 0) - int(target == 0)
            steps += waits + 1
            moves += 1
            fresh_for -= 1

        # A path that ends with customers in the network has overflowed.
        if total:
            run.log_weights[path] = log_weight + math.log(ratio)
    return DONE, steps, moves


@inline
def begin(rng: Any, walk: Walk, x: Ints) -> tuple[int, int]:
    """Put a path at its start. Returns the total, and the node of the first arrival, or 0."""
    total = 0
    for i in range(1, len(x)):
        x[i] = walk.start[i]
        total += x[i]
    if total:
        return total, 0

    # An empty network waits for an arrival, which is not tilted. Arrivals are the first jumps.
    entrances = 0
    arrival = 0.0
    while walk.sources[entrances] == 0:
        arrival += walk.chances[entrances]
        entrances += 1
    node = walk.targets[pick(walk.chances[:entrances], rng.random() * arrival)]
    x[node] = 1
    return 1, node


@inline
def _tilted(pieces: Pieces, shares: Floats, jump: int) -> float:
    """The sum of the shares, each times its piece's tilt for this open jump."""
    total = 0.0
    for l in range(len(shares)):
        total += shares[l] * pieces.tilts[jump, l]
    return total


@inline
def _long_wait(
    rng: Any, walk: Walk, pieces: Pieces, x: Ints, shares: Floats, whole: float
) -> tuple[float, float, float]:
    """A run of blocked steps: its length, its log p / p̄, and ``whole`` × the chance of a move."""
    original = 0.0
    moving = 0.0
    for jump in range(len(walk.chances)):
        if x[walk.sources[jump]]:
            original += walk.chances[jump]
            moving += walk.chances[jump] * _tilted(pieces, shares, jump)

    # The length is geometric, so invert its distribution function.
    log_stay = math.log1p(-moving / whole)
    waits = np.floor(math.log1p(-rng.random()) / log_stay)
    return waits, waits * (math.log1p(-original) - log_stay), moving
