"""How often a walk visits each state, with the digits of the rarest states kept.

A walk that starts from the law b, and stops when it comes to an *anchor* or leaves the space, makes

    u(y) = b(y) + Σ_x u(x) P(x, y)

visits to y on average. That is u = b + A u again, with each state's predecessors in the table.
Elimination without pivoting keeps the digits of small entries. Iteration does not, so it is
repeated with each unknown in units of its last value.

As in `_bounds`, the error is bounded from the residual: if |r| ≤ η u, it is at most η (I - A)⁻¹ u.
The ratio of (I - A)⁻¹ u to u is the mean age of the walk, in jumps, on a visit. So the digits are
safe as long as an anchor lies wherever the walk lingers.
"""

import math
from typing import NamedTuple

import numpy as np

from .._inputs import Floats
from ._linear import System, sweep_counter
from ._reachable import Reachable
from ._states import Space

_TINY = 1e-300  # added to b in every state, so that no unit is 0
_ROUNDING = 2e-15  # the relative residual that rounding leaves
_SETTLED = 1e-13  # a relative residual that is not worth another round
_REDUCTION = 1e-8  # of the residual in one round, so that two rounds in good units will do
_ROUNDS = 30  # enough to come down to _TINY from units of 1


class Walks(NamedTuple):
    visits: Floats
    age: float  # the largest mean age on a visit
    error: float  # a bound on the relative error of every entry


class Visits:
    """Walks on a space that stop at the anchors, and survive each jump with a given chance."""

    def __init__(self, space: Reachable, anchors: list[int], survival: float = 1.0) -> None:
        # Turn every move round, so that the table lists where each jump into a state comes from.
        rows, jumps = np.nonzero(space.table < space.count)
        ends = space.table[rows, jumps]
        table = np.full_like(space.table, space.blocked)
        table[ends, jumps] = rows
        self._turned = Space(space.net, table, space.length, space.across)
        self._turned.down = space.up
        self._turned.up = space.down
        self._chances = np.zeros(table.shape)
        self._chances[ends, jumps] = space.rates[rows, jumps] / space.rates.sum(axis=1)[rows]

        self._goes_on = np.full(space.count, survival)
        self._goes_on[anchors] = 0
        self._system = System(self._turned, self._chances, self._goes_on, sweep_counter())

    def roughly(self) -> Floats:
        """The visits of one walk from every state. Only the largest entries are right."""
        u = self._system.zeros()
        self._system.improve(u, np.append(self._goes_on, [0.0] * 3), 1e-4)
        return u[:-3]

    def starting_at(self, state: int) -> Walks:
        b = self._system.zeros()
        b[:-3] = _TINY
        b[state] = 1
        u, residual = self._solve(b, np.ones_like(b), 0.0)
        visits = u[:-3]

        # v = (I - A)⁻¹ u, roughly, gives the age and the bound.
        v, shortfall = self._solve(u, u, 0.1)
        age = float((v[:-3] / visits).max())
        margin = 1 - (shortfall / visits).max()  # (I - A) v ≥ margin u
        error = (residual / visits).max() * age / margin if margin > 0 else math.inf
        return Walks(visits, age, float(error))

    def _solve(self, b: Floats, units: Floats, slack: float) -> tuple[Floats, Floats]:
        """u, and a bound on its residual, which need be no smaller than ``slack`` times b."""
        system = self._system
        u = system.zeros()
        residual = b.copy()
        for _ in range(_ROUNDS):
            if system.direct:
                system.improve(u, residual, 0)
            else:  # solve for the correction in the latest units
                weights = self._chances * units[self._turned.table]
                scaled = System(self._turned, weights, self._goes_on / units[:-3], system.swept)
                step = system.zeros()
                residual[:-3] /= units[:-3]
                scaled.improve(step, residual, _REDUCTION)
                u += step * units
            u = np.maximum(np.abs(u), b)
            units = u
            residual = system.residual(u, b)
            if (np.abs(residual) <= slack * b + _SETTLED * u).all():
                break
        return u, (np.abs(residual) + _ROUNDING * u)[:-3]
