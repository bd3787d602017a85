"""Solving u = b + A u, with a proof of the error.

The solution adds up the weights of all paths: u = b + A b + A² b + ... Every term is positive, so
tiny values keep their digits. The letters here are those of linear algebra.

**Sweeps** add up that series in larger terms, d, G d, G² d, ..., where G ≥ 0 is one sweep. Suppose
that the last term is between `least` and `most` times the one before, in every state. Since G ≥ 0,
the same holds for every later term. So the rest of the series lies between two geometric ones, and
we stop when those are close enough.

If the walk wanders long, that takes too many sweeps. There are two shortcuts.

**A leap.** Each sweep hands a *carry* c to the next, whose own carry is S c, with S ≥ 0. So the
rest of the series is one sweep of

    z = c + S c + S² c + ⋯

That sum solves z - S z = c. Find a z ≥ 0 in any way: we use BiCGSTAB. If z - S z is within 1% of c
in every state, then z is within 1% of the true sum.

**The residual.** Find an approximate u in any way, and a vector v > 0 with v > A v. If the residual
b + A u - u is at most η (v - A v) in size, the error is at most η v. This takes two solves, but it
loses less to rounding, and on a thin space elimination makes both quick.

The weights of a second moment can add up to infinity. That is proved by a vector that grows.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._support.compiling import kernel
from .._support.inputs import Floats
from ._linear import System
from ._units import first_units, in_units, newton_step

_EPS = float(np.finfo(float).eps)
SLACK = 64 * _EPS  # allowed for rounding in one row of a product
ROUGHLY = 0.3  # the relative error of a sum of which only the size is wanted
_SMALL = 1e-200  # unknowns stay above this ...
_LARGE = 1e280  # ... and below this, or else they get new units
_VANISHED = 1e-290  # a term that is nothing beside any unknown
_FIRST_LOOK = 16  # sweeps before we first think of a shortcut. We do again at each doubling.
_TYPICAL = 0.003  # BiCGSTAB watches the typical miss, which can be this small beside the worst
_SETTLED = 10  # the sizes are roughly known once none grows faster than this power of the sweeps


class Bounds(NamedTuple):
    """The logarithm of a value, and a bound on its relative error."""

    log_value: Any
    error: float

    @property
    def log_upper(self) -> float:
        return self.log_value + math.log1p(self.error)


class _OutOfRange(Exception):
    """The unknowns do not fit in floats. It carries the best guess at them."""


def sum_over_paths(
    plain: System, b: Floats, rtol: float, wanted: Any, may_diverge: bool = False
) -> Bounds:
    """The solution in the ``wanted`` states, with an error of ``rtol`` unless rounding forbids.

    If it is too small or too large for floats, each unknown is measured in a unit of its own.
    """
    system = plain
    gains = b
    log_units = plain.zeros()
    while True:
        try:
            with np.errstate(all="ignore"):
                u, error = _Solve(system, gains, rtol, wanted, may_diverge).by_sweeps()
                rounding = 8 * _EPS * np.abs(log_units[wanted]).max(where=u[wanted] > 0, initial=0)
                return Bounds(np.log(u[wanted]) + log_units[wanted], float(error + rounding))
        except _OutOfRange as out:
            [guess] = out.args
        if not system.has_units:
            log_units = first_units(plain, b)
        elif np.isfinite(guess).all() and guess.min() >= 0:
            log_units += np.log(np.maximum(guess, 1))
        else:
            log_units += newton_step(system, gains)
        system, gains = in_units(plain, b, log_units)


class _Solve(NamedTuple):
    """One solve, in units that stay fixed. Each method returns u, and its relative error."""

    system: System
    b: Floats
    rtol: float
    wanted: Any
    may_diverge: bool

    @property
    def rounding(self) -> float:
        """The relative error that one sweep can add."""
        return _EPS * self.system.space.length * self.system.weights.shape[1]

    def by_sweeps(self) -> tuple[Floats, float]:
        system = self.system
        wanted = self.wanted
        u = system.zeros()
        last = system.zeros()
        rounding = self.rounding
        next_look = 1 if system.direct else _FIRST_LOOK
        error_before = math.inf
        carry = system.first_carry(self.b)
        for count in itertools.count(1):
            term = system.sweep(carry)
            least, most, growth = _add_term(term, last, u)
            last = term
            if not _fits(u, system):
                raise _OutOfRange(u)

            # Sweep on until every state has a value that can be relied on.
            if not system.direct and (growth == math.inf or (system.has_units and _underflows(u))):
                continue

            # Bound the rest of the series by two geometric ones, and take the middle.
            error = math.inf
            if most + rounding < 1 and not system.direct:
                low = _geometric(least * (1 - rounding))
                high = _geometric(most * (1 + rounding))
                middle = (low + high) / 2
                spread = _relative(
                    (high - middle) * term[wanted], u[wanted] + middle * term[wanted]
                )
                error = spread + count * rounding
                self.report(error)
                if error <= self.rtol or spread <= count * rounding:
                    return u + middle * term, error
            if count < next_look:
                continue
            next_look = max(2 * count, _FIRST_LOOK)

            # Is the sum infinite?
            if self.may_diverge and count >= _FIRST_LOOK and _grows(system.next_term, term):
                return np.full_like(u, np.inf), 0.0

            # Try a shortcut, unless as many sweeps again look like enough.
            nearly = error_before < math.inf and error * (error / error_before) ** 2 < self.rtol
            error_before = error
            system.direct |= count >= system.space.patience
            if not nearly and (growth * count < _SETTLED or system.direct):
                solution, error = self.without_waiting(u, carry, count)
                if error < math.inf or (system.direct and not self.may_diverge):
                    return solution, error
                next_look *= 2  # so that failed shortcuts cost less than the sweeps
        raise AssertionError("the terms never end")

    def without_waiting(self, u: Floats, carry: Floats, count: int) -> tuple[Floats, float]:
        """Leap from the sum of so many sweeps. If that proves too little, go by the residual."""
        iterations = 64 + 2 * count
        if not self.system.direct:
            rest, miss = self.leap(carry, 3 * iterations)
            if miss < 0.5:
                u = u + rest
                error = miss / (1 - miss) * _relative(rest[self.wanted], u[self.wanted])
                error += (count + 1) * self.rounding
                if error <= self.rtol:
                    return u, error
        return self.by_residual(u, iterations)

    def leap(self, carry: Floats, iterations: int) -> tuple[Floats, float]:
        """About the rest of the series, and the most by which z - S z misses c, as a share of c."""
        units = np.where(carry > 0, carry, 1)
        z = self.system.all_carries(carry, units, max(_TYPICAL * self.rtol, 1e-13), iterations)
        z = np.maximum(z, 0)
        swept = z.copy()
        rest = self.system.sweep(swept)
        return rest, _relative(np.abs(z - swept - carry) + self.rounding * (z + swept), carry)

    def by_residual(self, guess: Floats, iterations: int) -> tuple[Floats, float]:
        """The error is infinite if nothing was proved, or if more sweeps would prove more."""
        system = self.system
        u = system.inverse(self.b, guess, 0, 0) if system.direct else guess.copy()
        diverged = self.may_diverge and u.min() < 0
        if not (diverged or _fits(u, system)):
            raise _OutOfRange(u)
        live = u != 0
        units = np.where(live, np.abs(u), 1)

        # v = (I - A)⁻¹ u, even roughly, has v > A v. If it has a negative part, that part grows.
        v = system.inverse(units * live, units, 0.1 / math.sqrt(len(u)), iterations)
        margin = (v - system.product(v) - 2 * SLACK * np.abs(v))[live]
        if not ((margin > 0).all() and (v[live] > 0).all()):
            if self.may_diverge and _grows(system.product, np.maximum(-v, 0)):
                return np.full_like(u, np.inf), 0.0
            return u, math.inf

        # Correct u for as long as that halves η v.
        error_before = math.inf
        while True:
            residual = self.b + system.product(u) - u
            rounding = SLACK * np.abs(u[live])
            eta = np.max((np.abs(residual[live]) + rounding) / margin, initial=0.0)
            spread = _relative(eta * v[self.wanted], units[self.wanted])
            error = _relative(eta * v[self.wanted], u[self.wanted])
            self.report(error)
            if error <= self.rtol:
                return u, error

            # Rounding may forbid more. Another v, which suits the corrected u, may do better.
            if eta < 2 * np.max(rounding / margin, initial=0.0):
                outgrown = (u > 4 * units).any() and u.min() >= 0
                return self.by_residual(u, iterations) if outgrown else (u, error)
            if not spread < error_before / 2:
                return u, error if system.direct else math.inf
            error_before = spread
            u += system.inverse(residual, units, max(0.03 * self.rtol / spread, 1e-13), iterations)

    def report(self, error: float) -> None:
        if 0 < error < 1:
            self.system.effort.done = math.log(error) / math.log(self.rtol)


def _geometric(ratio: float) -> float:
    """The sum r + r² + ... for the ratio r."""
    return ratio / (1 - ratio)


def _relative(spread: Floats, values: Floats) -> float:
    """The largest ratio, leaving out the values that are exactly right."""
    return float(np.max(spread / np.maximum(values, 0), where=spread > 0, initial=0.0))


def _underflows(u: Floats) -> bool:
    return bool(u.min(where=u > 0, initial=1) < _SMALL)


def _fits(u: Floats, system: System) -> bool:
    """An unknown that has a unit is sure to rise to 1, however small it is now."""
    return bool(u.max() < _LARGE) and (system.has_units or not _underflows(u))


def _grows(step: Callable[[Floats], Floats], z: Floats) -> bool:
    """Whether ``step(z) > z`` wherever z > 0, once z is smoothed and cut back to where it is."""
    z = z / z.max()
    for _ in range(8):
        z = (z + step(z)) / 2
    for _ in range(50):
        fails = (z > 0) & ~(step(z) * (1 - SLACK) > z)
        if not fails.any():
            return bool((z > 0).any() and np.isfinite(z).all())
        z[fails] = 0
    return False


@kernel
def _add_term(term: Floats, last: Floats, u: Floats) -> tuple[float, float, float]:
    """Add a term to u. Returns its least and largest ratio to the last, and its largest to u."""
    least = math.inf
    most = 0.0
    growth = 0.0
    for s in range(len(u)):
        if term[s] > _VANISHED * (u[s] > 0):
            least = min(least, term[s] / last[s])
            most = max(most, term[s] / last[s])
            growth = max(growth, term[s] / u[s])
        elif last[s] > _VANISHED:
            least = 0.0
        u[s] += term[s]
    return min(least, most), most, growth
