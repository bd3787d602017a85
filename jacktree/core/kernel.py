"""The sampler, compiled.

In the state x, with the bitmap b, it draws a step v from the average of the pieces' tilted laws:

    p̄(v | x) = Σ_l w_l(x / n) p̄*_b(q_l)(v).

A path's weight is the product of p(v) / p̄(v | x) over all its steps, or 0 if the network empties.
Its mean is the probability of overflow.

A common factor in the w_l should not matter, so divide by their sum. Call s_l = w_l / N_b(q_l) the
*share* of piece l. Then the average is p(v) times a ratio:

    p̄(v | x) = p(v) tilted / whole,
    tilted = Σ_l s_l exp(-⟨q_l, v⟩ / 2),
    whole = Σ_l s_l N_b(q_l) = Σ_l w_l.

For a blocked jump the numerator is just Σ_l s_l, which the code calls `untilted`.

`refresh` computes the shares from their definition, with an exponential for each piece. `update` is
only a short cut: a move multiplies each w_l by a constant, and N_b(q_l) changes only when a node
empties or fills. So we tabulate those changes once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .compiling import inline, inner, kernel
from .hamiltonians import log_tilts
from .subsolution import Subsolution
from .tree import Floats, Indices, Ints, Jumps

NEVER = 2**62  # a size that no path reaches
OUTSIDE = NEVER // 2  # the customers in x[0]: so many that arrivals are never blocked
RARELY = 0.05  # if a move is less likely than this, it is quicker to draw the whole wait at once

# A float holds numbers from about e^-700 to e^700. These keep us well inside that range.
FLOOR = -350.0  # no w_l is taken to be below e^FLOOR times the largest, ...
DRIFT = 150.0  # ... and none changes by over e^DRIFT before it is computed afresh
TINY = 1e-100  # a product of ratios passes into its logarithm before it is this small, or 1 / this

# Updates gather rounding errors.
MOST_UPDATES = 512  # so many lose about three of a float's sixteen digits, ...
CANCELLATION = 1e3  # ... and so does a sum that is this much smaller than its terms


class Walk(NamedTuple):
    """The jumps, where a path starts, and where it stops."""

    sources: Indices
    targets: Indices
    chances: Floats
    start: Ints
    caps: Ints  # an overflow is a queue at its cap (S₂) ...
    limit: int  # ... or a total at the limit (S₁)
    most_moves: int  # a path that makes this many is given up, and the caller must raise an error


class Tables(NamedTuple):
    """What the kernel needs to know of the pieces. The last axis runs over l."""

    log_mixing: Floats  # log w_l in the empty state
    slopes: Floats  # [i, l]: what a customer at node i adds to log w_l
    tilts: Floats  # [k, l]: exp(-⟨q_l, v⟩ / 2) for jump k
    growth: Floats  # [k, l]: what jump k multiplies w_l by
    excess: Floats  # [i, l]: what N_b(q_l) gains when node i becomes busy
    service: Floats  # [i]: the chance under p that a step picks node i
    order: Indices  # the jumps, likeliest first
    lifetime: int  # the moves for which the shares can be updated


def tabulate(jumps: Jumps, W: Subsolution, size: int) -> Tables:
    """Work out what each jump and each node does to each piece."""
    q = W.gradients.T.copy()
    log_tilt = log_tilts(jumps, q)
    tilts = np.exp(log_tilt)

    # log w_l is -(c_l + ⟨q_l, x⟩ / n) / δ, so a jump v adds -⟨q_l, v⟩ / (n δ) to it.
    log_mixing = (W.offsets.min() - W.offsets) / W.delta
    slopes = -q / (size * W.delta)
    log_growth = 2 * log_tilt / (size * W.delta)
    growth = np.exp(log_growth.clip(-DRIFT, DRIFT))

    # A node adds `service` to N_b(q_l) when it is empty, and `when_busy` when it is not.
    service = np.bincount(jumps.sources, jumps.chances).astype(float)
    when_busy = np.zeros_like(q)
    np.add.at(when_busy, jumps.sources, jumps.chances[:, None] * tilts)
    excess = when_busy - service[:, None]

    # Update for as long as no w_l can drift too far.
    lifetime = math.ceil(DRIFT / max(np.abs(log_growth).max(), DRIFT / MOST_UPDATES))

    # But never update if N_b(q_l), on the bitmap where it is least, is tiny beside its terms.
    least_norms = when_busy[0] + np.minimum(when_busy[1:], service[1:, None]).sum(axis=0)
    if (1 + when_busy.sum(axis=0) > CANCELLATION * least_norms).any():
        lifetime = 1

    # Sort the jumps. Rounding first puts near ties in the same order on every machine.
    typical = (jumps.chances * tilts.mean(axis=1)).round(9)
    order = np.argsort(-typical, kind="stable").astype(np.uint32)
    return Tables(log_mixing, slopes, tilts, growth, excess, service, order, lifetime)


@inline
def path(
    rng: Any, walk: Walk, tables: Tables, x: Ints, mixture: Floats, idle: float, trail: Floats
) -> tuple[float, int, float]:
    """Move x until it overflows or empties. Returns the log weight, the moves and the steps.

    ``mixture`` holds the shares s_l in its first row, and the N_b(q_l) in its second. ``idle`` is
    the chance of a blocked step under p. Both are kept right for the present x. ``trail`` gets a
    row for each move while it has room: the jump, and the blocked steps before it.
    """
    shares = mixture[0]
    norms = mixture[1]
    total = 0
    for i in range(1, len(x)):
        total += x[i]
    log_weight = 0.0  # the weight so far is exp(log_weight) × ratio, which saves a logarithm a step
    ratio = 1.0
    moves = 0
    steps = 0.0
    fresh_for = tables.lifetime

    while not overflows(walk, x, total):
        if total == 0 or moves == walk.most_moves:
            return -math.inf, moves, steps

        # Sum over the pieces. A step is blocked with the chance `blocked / whole`.
        whole = 0.0
        untilted = 0.0
        for l in range(len(shares)):
            whole += shares[l] * norms[l]
            untilted += shares[l]
        blocked = idle * untilted

        # Draw steps until one is a move. One number u does it: the range from `-blocked` to 0
        # stands for the blocked jumps, and the rest, up to `whole - blocked`, for the moves.
        # A blocked step leaves x as it is, but still multiplies the weight by p / p̄.
        if blocked < (1 - RARELY) * whole:
            waits = 0.0
            u = rng.random() * whole - blocked
            while u < 0:
                waits += 1
                ratio *= whole / untilted
                log_weight, ratio = carried(log_weight, ratio)
                u = rng.random() * whole - blocked
        else:
            waits, log_ratio, u = long_wait(rng, walk, tables, x, shares, whole)
            log_weight += log_ratio

        # Let u pick the move, and multiply the weight by p / p̄.
        jump, tilted = pick_move(walk, tables, x, shares, u)
        ratio *= whole / tilted
        log_weight, ratio = carried(log_weight, ratio)

        # Move the customer.
        source = walk.sources[jump]
        target = walk.targets[jump]
        x[source] -= 1
        x[target] += 1
        total += int(source == 0) - int(target == 0)

        # Count the move, and write it in the trail of anyone who wants to see the path.
        if moves < len(trail):
            trail[moves, 0] = jump
            trail[moves, 1] = waits
        moves += 1
        steps += waits + 1

        # Bring the mixture up to date.
        fresh_for -= 1
        if fresh_for > 0:
            idle += update(walk, tables, x, jump, shares, norms)
        else:
            idle = refresh(walk, tables, x, shares, norms)
            fresh_for = tables.lifetime

    return log_weight + math.log(ratio), moves, steps


@inline
def overflows(walk: Walk, x: Ints, total: int) -> bool:
    """Whether x, which holds ``total`` customers, is in the exit set."""
    full = total >= walk.limit
    for i in range(1, len(x)):
        full |= x[i] >= walk.caps[i]
    return full


@inline
def carried(log_weight: float, ratio: float) -> tuple[float, float]:
    """The same weight, with the ratio taken into the logarithm if it is very small or large."""
    if TINY < ratio < 1 / TINY:
        return log_weight, ratio
    return log_weight + math.log(ratio), 1.0


@inline
def pick_move(walk: Walk, tables: Tables, x: Ints, shares: Floats, u: float) -> tuple[int, float]:
    """Lay the moves end to end, each as long as p(v) times `tilted`, and see where u falls.

    The likeliest come first, so most of the lengths are never computed.
    """
    chosen = tables.order[0]
    tilted = 0.0
    for jump in tables.order:
        if x[walk.sources[jump]] > 0:
            chosen = jump
            tilted = tilted_sum(tables, shares, jump)
            u -= walk.chances[jump] * tilted
            if u < 0:
                break
    return chosen, tilted


@inline
def tilted_sum(tables: Tables, shares: Floats, jump: int) -> float:
    """Σ_l s_l exp(-⟨q_l, v⟩ / 2)."""
    tilted = 0.0
    for l in range(len(shares)):
        tilted += shares[l] * tables.tilts[jump, l]
    return tilted


@inline
def long_wait(
    rng: Any, walk: Walk, tables: Tables, x: Ints, shares: Floats, whole: float
) -> tuple[float, float, float]:
    """A whole run of blocked steps: its length, its log p / p̄, and the u for the move after it."""
    # A move has the chance `original` under p, and `moving / whole` under p̄.
    original = 0.0
    moving = 0.0
    for jump in range(len(walk.chances)):
        if x[walk.sources[jump]] > 0:
            original += walk.chances[jump]
            moving += walk.chances[jump] * tilted_sum(tables, shares, jump)

    # The length of the wait is geometric, so invert its distribution function.
    log_stay = math.log1p(-moving / whole)
    waits = np.floor(math.log1p(-rng.random()) / log_stay)
    return waits, waits * (math.log1p(-original) - log_stay), rng.random() * moving


@inline
def update(walk: Walk, tables: Tables, x: Ints, jump: int, shares: Floats, norms: Floats) -> float:
    """Apply the move that led to x to the mixture. Returns the change in `idle`."""
    for l in range(len(shares)):
        shares[l] *= tables.growth[jump, l]

    # The bitmap changes only if the move emptied its source, or filled its target.
    source = walk.sources[jump]
    target = walk.targets[jump]
    emptied = x[source] == 0
    filled = x[target] == 1
    if emptied or filled:
        for l in range(len(shares)):
            gain = filled * tables.excess[target, l] - emptied * tables.excess[source, l]
            shares[l] *= norms[l] / (norms[l] + gain)
            norms[l] += gain
    return emptied * tables.service[source] - filled * tables.service[target]


@inner
def refresh(walk: Walk, tables: Tables, x: Ints, shares: Floats, norms: Floats) -> float:
    """Compute the mixture in x from its definition. Returns `idle`."""
    pieces = range(len(shares))

    # N_b(q_l) adds up p(v) over all jumps, with a tilt on those that are not blocked.
    idle = 0.0
    norms[:] = 0.0
    for jump in range(len(walk.chances)):
        if x[walk.sources[jump]] > 0:
            for l in pieces:
                norms[l] += walk.chances[jump] * tables.tilts[jump, l]
        else:
            idle += walk.chances[jump]

    # Find each log w_l, and keep it for now in the place of its share.
    for l in pieces:
        shares[l] = tables.log_mixing[l]
    for i in range(1, len(x)):
        for l in pieces:
            shares[l] += tables.slopes[i, l] * x[i]

    # Scale the w_l so that the largest is 1, and divide each by its normaliser.
    largest = -math.inf
    for l in pieces:
        largest = max(largest, shares[l])
    for l in pieces:
        norms[l] += idle
        shares[l] = math.exp(max(shares[l] - largest, FLOOR)) / norms[l]
    return idle


@kernel
def paths(
    rng: Any, walk: Walk, tables: Tables, x: Ints, log_weights: Floats, trail: Floats, stop: Ints
) -> tuple[int, float]:
    """Fill ``log_weights``, a path for each. Returns the last path's moves, and all the steps.

    It leaves x where the last path ended. It ends early if a path is given up, or if another
    thread sets ``stop[0]``.
    """
    # Every path begins with the same mixture, so compute that once.
    first_shares = np.empty(len(tables.log_mixing))
    first_norms = np.empty_like(first_shares)
    idle = refresh(walk, tables, walk.start, first_shares, first_norms)

    mixture = np.empty((2, len(first_shares)))
    shares = mixture[0]
    norms = mixture[1]
    moves = 0
    all_steps = 0.0
    for k in range(len(log_weights)):
        copy(walk.start, x)
        copy(first_shares, shares)
        copy(first_norms, norms)
        log_weights[k], moves, steps = path(rng, walk, tables, x, mixture, idle, trail)
        all_steps += steps
        if moves == walk.most_moves or stop[0]:
            break
    return moves, all_steps


@inline
def copy(source: Any, target: Any) -> None:
    """``target[:] = source``, which Numba would take seconds to compile."""
    for i in range(len(source)):
        target[i] = source[i]
