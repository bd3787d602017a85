"""The operations on u = b + A u from which the solver is built. Nothing here has to be trusted.

A ≥ 0 has one entry for each state and jump. Split it as A = L + U, into the jumps that lead down
the list of states and those that lead up. One pass through the list, in the right direction,
applies (I - L)⁻¹ = I + L + L² + ..., and so follows any run of downward jumps. A pass the other way
does the same for U. The two together are a *sweep*: symmetric Gauss-Seidel iteration.

A vector has an entry for each state, and three more, which are 0, for the ways out of the space.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from .._support.compiling import kernel
from .._support.inputs import Floats, Ints
from .._support.messages import OverLimit, Report, silent
from ._states import Space, Table

_UNROLLED = 24  # Numba writes out a loop over a tuple of so many jumps, which halves its time
_WORTH_COMPILING = 50_000  # states, for which that is done for each number of jumps
_OVERHEAD = 2000  # starting a pass costs as much as this many entries of A
_ELIMINATION = 10  # entries that cost as much as eliminating one state, for each state across


@dataclass
class Effort:
    """Keeps count of a solve's work, shows its progress, and ends one that is over its budget.

    Work is counted in entries of A that are used, each about a nanosecond, and never in seconds.
    So whether a solve is given up depends on the problem alone.
    """

    report: Report = silent
    budget: float = math.inf
    spent: float = 0.0
    done: float = 0.0  # the share of the present solve

    def spend(self, work: float) -> None:
        self.spent += work + _OVERHEAD
        if self.spent > self.budget:
            raise OverLimit("An exact solve would take too long.")
        self.report(self.done)

    def sweeps(self) -> Iterator[int]:
        """Count 1, 2, ... up to `limits.SWEEPS`."""
        yield from range(1, int(limits.SWEEPS) + 1)
        raise OverLimit(
            f"The exact solve did not settle in {limits.SWEEPS:,} sweeps: the walk wanders too "
            "long, or a variance is on the edge of being infinite. Use a smaller buffer, or raise "
            "jacktree.limits.SWEEPS."
        )


class System:
    """(A u)[s] = scale[s] Σ_j weights[s, j] u[table[s, j]]."""

    has_units = False  # whether each unknown is in a unit that is no larger than it

    def __init__(self, space: Space, weights: Floats, scale: Floats, effort: Effort) -> None:
        self.space = space
        self.weights = np.broadcast_to(weights, space.table.shape)
        self.scale = scale
        self.effort = effort
        self.direct = space.patience == 0  # whether to solve by elimination
        self._sweeps = effort.sweeps()

    def zeros(self) -> Floats:
        return np.zeros(self.space.count + 3)

    def product(self, u: Floats) -> Floats:
        """A u."""
        result = self.zeros()
        self._pass(np.arange(self.weights.shape[1]), 1, self.zeros(), u, result)
        return result

    def first_carry(self, b: Floats) -> Floats:
        """What the first sweep starts from: the paths that only go down."""
        return self._run(self.space.down, 1, b.copy())

    def sweep(self, carry: Floats, term: Any = None) -> Floats:
        """The next term of the series for (I - A)⁻¹ b. The carry c is replaced by the next, S c.

        Term k adds up the paths in which an upward jump is followed by a downward one k times.
        """
        next(self._sweeps)
        term = self._run(self.space.up, -1, carry, term)
        self._run(self.space.down, 1, carry, self._scratch)
        return term

    def next_term(self, term: Floats) -> Floats:
        """G applied to a term: one jump up, one jump down, and the runs that lead to them."""
        carry = self.zeros()
        self._pass(self.space.up, 1, carry, term, self.zeros())
        self._run(self.space.down, 1, carry)
        return self._run(self.space.up, -1, carry)

    def inverse(self, r: Floats, units: Any, reduction: float, iterations: int) -> Floats:
        """About (I - A)⁻¹ r, by elimination or else by BiCGSTAB, which extrapolates the sweeps.

        That aims to shrink the residual by ``reduction``, with each entry in its own ``units``.
        """
        if self.direct:
            self.effort.spend(10 * self.weights.size)
            return np.append(self._factors(r[:-3]), [0, 0, 0])
        return self.sweep(self.all_carries(self.first_carry(r), units, reduction, iterations))

    def all_carries(self, first: Floats, units: Any, reduction: float, iterations: int) -> Floats:
        """About c + S c + S² c + ..., which is the z that solves z - S z = c."""
        from scipy.sparse.linalg import LinearOperator, bicgstab  # imported here: slow to load

        def less_a_sweep(z: Floats) -> Floats:
            carry = z * units
            self.sweep(carry, self._scratch)
            carry /= units
            return np.subtract(z, carry, out=carry)

        first = first / units
        size = np.abs(first).max() or 1.0  # SciPy takes a tiny residual for a breakdown
        first /= size
        operator = LinearOperator((len(first),) * 2, less_a_sweep, dtype=float)
        with np.errstate(all="ignore"):
            z, _ = bicgstab(operator, first, rtol=reduction, maxiter=iterations)
            z[~np.isfinite(z)] = 0  # it has broken down
            return np.asarray(z * units * size)

    def _run(self, jumps: Ints, step: int, carry: Floats, u: Any = None) -> Floats:
        """Solve u = carry + T u, where T is L or U, and leave T u in ``carry``."""
        u = self.zeros() if u is None else u
        self._pass(jumps, step, carry, u, u)
        return u

    def _pass(self, jumps: Ints, step: int, carry: Floats, u: Floats, out: Floats) -> None:
        self.effort.spend(self.space.count * (len(jumps) + 2))
        unrolled = 0 < len(jumps) <= _UNROLLED and self.space.count > _WORTH_COMPILING
        listed = tuple(jumps.tolist()) if unrolled else jumps
        _one_pass(self.space.table, self.weights, self.scale, listed, step, carry, u, out)

    @cached_property
    def _scratch(self) -> Floats:
        return self.zeros()

    @cached_property
    def _factors(self) -> Callable[[Floats], Floats]:
        from scipy import sparse  # imported here: most programs never need it
        from scipy.sparse.linalg import splu

        table = self.space.table
        count = self.space.count
        self.effort.spend(_ELIMINATION * table.size * self.space.fill)
        rows, jumps = np.nonzero(table < count)
        entries = self.scale[rows] * self.weights[rows, jumps], (rows, table[rows, jumps])
        matrix = sparse.eye_array(count, format="csc") - sparse.csc_array(entries, (count, count))

        # No pivoting, so that tiny values keep their digits. And no padding of SuperLU's blocks
        # with zeros, which can make it thirty times slower.
        options = {"SymmetricMode": True, "DiagPivotThresh": 0.0}
        try:
            return splu(matrix, "MMD_AT_PLUS_A", relax=1, panel_size=4, options=options).solve
        except RuntimeError:  # singular: offer no answer, and the caller's check will fail
            return lambda r: np.full_like(r, np.nan)


@kernel
def _one_pass(
    table: Table,
    weights: Floats,
    scale: Floats,
    jumps: Any,
    step: int,
    carry: Floats,
    u: Floats,
    out: Floats,
) -> None:
    """With T the part of A for these jumps: out = carry + T u, and then carry = T u."""
    for k in range(len(table)):
        row = np.uint64(k if step > 0 else len(table) - 1 - k)  # unsigned: no check for -1
        total = 0.0
        for place in range(len(jumps)):
            j = np.uint64(jumps[place])
            total += weights[row, j] * u[np.uint32(table[row, j])]
        total *= scale[row]
        out[row] = carry[row] + total
        carry[row] = total
