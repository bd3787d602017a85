"""Approximate solutions of u = b + A u, where A ≥ 0 has one entry for each state and jump.

Nothing here has to be trusted: the callers bound the error from the residual. Small or thin state
spaces are factorised. The others use BiCGSTAB with a symmetric Gauss-Seidel preconditioner, in
Eisenstat's form, which costs no more than a product with A. It is written out because SciPy's
needs about twice the memory, and memory is what limits the size of a problem.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from .._compile import kernel
from .._inputs import Floats, Ints
from .._messages import OverLimit
from .._threads import Lodged, interruptibly
from ._states import Space, Table

_LIGHT = 400  # so many rows of a product count as one state, in judging whether a pass is long
_DIVERGED = 1e8  # a residual that has grown by this factor will not come back
_dot = partial(np.einsum, "i,i")  # unlike np.dot, it uses one thread and copies no small integers


class System:
    """(A u)[s] = scale[s] Σ_j weights[s, j] u[table[s, j]]. Vectors end in three zeros."""

    def __init__(
        self,
        space: Space,
        weights: Floats,
        scale: Floats,
        swept: Callable[[], None],
        charge: Callable[[float], None] = lambda products: None,
    ) -> None:
        self.space = space
        self.swept = swept
        self._charge = charge
        self._matrix = space.table, np.broadcast_to(weights, space.table.shape), scale
        self.direct = patience(space) == 0
        self._factors: Any = None

    def zeros(self) -> Floats:
        return np.zeros(self.space.count + 3)

    def product(self, u: Floats) -> Floats:
        result = self.zeros()
        self._add_product(result, u, np.arange(len(self.space.net.edges)))
        return result

    def residual(self, u: Floats, b: Floats) -> Floats:
        residual = self.product(u)
        residual += b
        residual -= u
        return residual

    def try_harder(self) -> bool:
        """Switch from iteration to elimination, if that is new and affordable."""
        if self.direct or patience(self.space) == math.inf:
            return False
        self.direct = True
        return True

    def improve(
        self,
        u: Floats,
        residual: Floats,
        reduction: float,
        report: Callable[[float], None] = lambda done: None,
    ) -> None:
        """Correct u in place, aiming to shrink its residual (which is used up) by a factor."""
        if not self.direct:
            self._iterate(u, residual, reduction, report)
            return
        if self._factors is None:
            self._charge(elimination_cost(self.space))
            self._factors = Lodged(self._factorise)
        u[:-3] += self._factors(residual[:-3])

    def _add_product(self, out: Floats, u: Floats, jumps: Ints, step: int = 1) -> None:
        interruptibly(self.space.count // _LIGHT, _add_rows, *self._matrix, jumps, step, u, out)
        self.swept()

    def _preconditioned(self, p: Floats, correction: Floats, out: Floats) -> None:
        """With A = L + U: correction = (I - U)⁻¹ p, and out = (I - L)⁻¹ (I - A) correction."""
        correction[:] = p
        self._add_product(correction, correction, self.space.up, -1)
        np.subtract(p, correction, out=out)
        self._add_product(out, out, self.space.down)
        out += correction

    def _iterate(
        self, u: Floats, r: Floats, reduction: float, report: Callable[[float], None]
    ) -> None:
        """BiCGSTAB, in the usual letters. It stops at once if a coefficient breaks down."""
        self._add_product(r, r, self.space.down)
        shadow = np.random.default_rng(0).integers(1, 128, len(r), np.int8)
        p = r.copy()
        v = self.zeros()
        t = self.zeros()
        correction = self.zeros()
        rho = _dot(shadow, r)
        first = _dot(r, r)
        with np.errstate(all="ignore"):
            for _ in range(int(min(20 * self.space.length + 200, patience(self.space)))):
                # Step along the direction p, until the residual is orthogonal to the shadow.
                self._preconditioned(p, correction, v)
                alpha = rho / _dot(shadow, v)
                if not np.isfinite(alpha):
                    return
                _combine(u, 1.0, alpha, correction)
                _combine(r, 1.0, -alpha, v)

                # Step along the residual, to where it is least.
                self._preconditioned(r, correction, t)
                omega = _dot(t, r) / _dot(t, t)
                if not np.isfinite(omega):
                    return
                _combine(u, 1.0, omega, correction)
                _combine(r, 1.0, -omega, t)

                shrunk = np.sqrt(_dot(r, r) / first)
                if not reduction < shrunk < _DIVERGED:
                    return
                report(np.log(shrunk) / np.log(reduction))

                # Turn the direction.
                previous = rho
                rho = _dot(shadow, r)
                _combine(p, 1.0, -omega, v)
                _combine(p, rho * alpha / (previous * omega), 1.0, r)
        self.try_harder()

    def _factorise(self) -> Callable[[Floats], Floats]:
        from scipy import sparse  # imported here: most programs never need it
        from scipy.sparse.linalg import splu

        table, weights, scale = self._matrix
        count = self.space.count
        rows, jumps = np.nonzero(table < count)
        entries = scale[rows] * weights[rows, jumps], (rows, table[rows, jumps])
        matrix = sparse.eye_array(count, format="csc") - sparse.csc_array(entries, (count, count))

        # No pivoting, so that tiny values keep their digits. And no padding of SuperLU's blocks
        # with zeros, which can make it thirty times slower.
        options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
        try:
            return splu(matrix, "MMD_AT_PLUS_A", relax=1, panel_size=4, options=options).solve
        except RuntimeError:  # singular: offer no correction, and the caller's check will fail
            return np.zeros_like


def patience(space: Space) -> float:
    """About how many iterations cost as much as elimination, which is slow across a wide space."""
    if space.across < 300 or (_is_flat(space) and space.count < 600_000):
        return 0
    if space.across <= space.widest and space.count <= 300_000:
        return space.across**2 / 400
    return math.inf


def elimination_cost(space: Space) -> float:
    """Roughly, in products with A. In a plane it hardly grows with the width."""
    return 8 * (min(space.across, 100) if _is_flat(space) else space.across)


def _is_flat(space: Space) -> bool:
    closed = space.net.sources.all()  # then one queue follows from the others
    return bool(space.net.node_count - closed < 3)


def sweep_counter(tick: Callable[[], None] = lambda: None) -> Callable[[], None]:
    """A function to call after each pass over the states. It enforces `limits.SWEEPS`."""
    left = iter(range(int(limits.SWEEPS)))

    def swept() -> None:
        tick()
        if next(left, None) is None:
            raise OverLimit(
                f"The exact solve did not settle in {limits.SWEEPS:,} sweeps: the walk wanders "
                "too long, or a variance is on the edge of being infinite. Use a smaller buffer "
                "or estimate, or raise jacktree.limits.SWEEPS."
            )

    return swept


@kernel
def _add_rows(
    table: Table, weights: Floats, scale: Floats, jumps: Ints, step: int, u: Floats, out: Floats
) -> None:
    """out += A u, over some jumps. When out is u, that solves a triangular system."""
    for k in range(len(table)):
        row = np.uint64(k if step > 0 else len(table) - 1 - k)  # unsigned: no check for -1
        total = 0.0
        for place in range(len(jumps)):
            j = np.uint64(jumps[place])
            total += weights[row, j] * u[np.uint32(table[row, j])]
        out[row] += scale[row] * total


@kernel
def _combine(out: Floats, keep: float, add: float, other: Floats) -> None:
    for k in range(len(out)):
        out[k] = keep * out[k] + add * other[k]
