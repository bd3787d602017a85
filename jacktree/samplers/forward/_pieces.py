"""Affine pieces as the arrays that kernels take, and the jump law that they give in a state."""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import inner, kernel
from ..._inputs import Floats, Ints
from ...model import Indices, Walk

AVERAGE, GRADIENT, STATIC = range(3)  # how pieces become a jump law

# A weight is kept above e^-350 of the largest, and moves by at most e^150 between refreshes. So
# one that has been raised to that floor neither underflows nor comes to matter.
_FLOOR = -350.0
_DRIFT = 150
_MOST_STALE = 512  # moves between refreshes, so that rounding errors cannot pile up
_CANCELLATION = 1e3  # how much smaller than its terms a running sum may become


class Pieces(NamedTuple):
    """The affine pieces of a subsolution. The logarithm of a mixing weight is affine in x too."""

    mode: int
    log_mixing: Floats  # -c_l / δ
    slopes: Floats  # [i, l]: -q_l(i) / (n δ)
    drops: Floats  # [j, l]: -⟨q_l, v_j⟩
    tilts: Floats  # [j, l]: exp(-⟨q_l, v_j⟩ / 2)
    growth: Floats  # [j, l]: what jump j multiplies weight l by; the last row is all 1
    excess: Floats  # [i, l]: what N_b(q_l) gains when node i becomes busy
    service: Floats  # [i]: the probability that a step picks node i
    order: Indices  # the jumps, likeliest first
    lifetime: int  # moves after which weights and normalisers must be refreshed


def pieces_of(walk: Walk, mode: int, gradients: Floats, offsets: Floats, scale: float) -> Pieces:
    """Tabulate the pieces for one network. ``offsets`` are the c_l / δ, and ``scale`` is n δ."""
    # What each jump does to each piece. Row 0 of q is the outside.
    q = np.zeros((len(walk.start), len(gradients)))
    q[1:] = gradients.T
    drops = q[walk.sources] - q[walk.targets]
    tilts = np.exp(drops / 2)
    growth = np.ones((len(drops) + 1, len(gradients)))
    growth[:-1] = np.exp(np.clip(drops / scale, -_DRIFT, _DRIFT))

    # What each node adds to N_b(q_l): `service` when it is empty, and `busy` when it is not.
    service = np.bincount(walk.sources, walk.chances).astype(np.float64)
    busy = np.zeros_like(q)
    np.add.at(busy, walk.sources, walk.chances[:, None] * tilts)
    excess = busy - service[:, None]

    # How long the weights and N_b can be updated, rather than computed.
    steepest = max(np.abs(drops).max(), 1e-9)
    lifetime = int(np.clip(_DRIFT * scale / steepest, 1, _MOST_STALE))
    least_norms = busy[0] + np.minimum(busy[1:], service[1:, None]).sum(axis=0)
    if (1 + busy.sum(axis=0) > _CANCELLATION * least_norms).any():
        lifetime = 1

    # Rounding makes the order of near ties the same on every machine.
    typical = (walk.chances * tilts.mean(axis=1)).round(9)
    order = np.argsort(-typical, kind="stable").astype(np.uint32)

    # The mixing weights at the empty state, and how their logarithms grow from there.
    log_mixing = offsets.min() - offsets
    slopes = -q / scale
    return Pieces(mode, log_mixing, slopes, drops, tilts, growth, excess, service, order, lifetime)


@inner
def refresh(walk: Walk, pieces: Pieces, x: Ints, weights: Floats, norms: Floats) -> float:
    """Compute every w_l and N_b(q_l) in x. Returns the original chance of a blocked step."""
    each_piece = range(len(weights))

    # The logarithms of the weights are affine in x.
    for l in each_piece:
        weights[l] = pieces.log_mixing[l]
        norms[l] = 0.0
    for i in range(1, len(x)):
        if x[i]:
            for l in each_piece:
                weights[l] += pieces.slopes[i, l] * x[i]

    # Scale the weights so that the largest is 1.
    largest = -np.inf
    for l in each_piece:
        largest = max(largest, weights[l])
    for l in each_piece:
        weights[l] = math.exp(max(weights[l] - largest, _FLOOR))

    # N_b(q_l) sums p(v) over all jumps, with a tilt on those that are open.
    idle = 0.0
    for j in range(len(walk.chances)):
        if x[walk.sources[j]]:
            for l in each_piece:
                norms[l] += walk.chances[j] * pieces.tilts[j, l]
        else:
            idle += walk.chances[j]
    for l in each_piece:
        norms[l] += idle
    return idle


@inner
def piece_law(walk: Walk, pieces: Pieces, x: Ints, scratch: Floats, law: Floats) -> None:
    """Write p̄(· | x) into ``law``. ``scratch`` has two rows as long as the list of pieces."""
    weights = scratch[0]
    norms = scratch[1]
    if pieces.mode != STATIC:
        refresh(walk, pieces, x, weights, norms)

    # Multiply each p(v) by a factor.
    total = 0.0
    for j in range(len(law)):
        is_open = x[walk.sources[j]] > 0
        if pieces.mode == STATIC:  # the same everywhere, blocked jumps included
            factor = pieces.tilts[j, 0]
        elif pieces.mode == AVERAGE:  # the average of the tilted laws
            factor = 0.0
            for l in range(len(weights)):
                tilt = pieces.tilts[j, l] if is_open else 1.0
                factor += weights[l] / norms[l] * tilt
        elif is_open:  # the law tilted by the average gradient
            drop = 0.0
            for l in range(len(weights)):
                drop += weights[l] * pieces.drops[j, l]
            factor = math.exp(drop / weights.sum() / 2)
        else:
            factor = 1.0
        law[j] = walk.chances[j] * factor
        total += law[j]

    # Make the products a distribution.
    for j in range(len(law)):
        law[j] /= total


@kernel
def piece_laws(walk: Walk, pieces: Pieces, states: Ints) -> Floats:
    """p̄(· | x) for each row x, which begins with the outside."""
    laws = np.empty((len(states), len(walk.chances)))
    scratch = np.empty((2, len(pieces.log_mixing)))
    for row in range(len(states)):
        piece_law(walk, pieces, states[row], scratch, laws[row])
    return laws
