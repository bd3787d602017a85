"""Units for unknowns that a float cannot hold, such as a probability of 1e-900.

Measure each u(s) in a unit exp(L(s)) that is near it. The equations keep their form: the weight of
a jump from s to t is multiplied by exp(L(t) - L(s)), which is of a moderate size.
"""

import math

import numpy as np

from .._support.compiling import kernel
from .._support.inputs import Floats
from .._support.messages import OverLimit
from ._linear import System
from ._states import Table

_IN_LOGS = 12  # a pass in logarithms costs as much as this many plain ones
_STEADY = 100  # a rise in a logarithm. After a much larger one, a weight would not fit in a float.


def first_units(system: System, b: Floats) -> Floats:
    """Sweep in logarithms, until every state from which a path counts has a steady value."""
    logs = np.full(len(b), -np.inf)
    with np.errstate(divide="ignore"):
        arguments = system.space.table, _log_weights(system), np.log(b), logs
    for _ in system.effort.sweeps():
        before = logs.copy()
        for step in (1, -1):
            system.effort.spend(_IN_LOGS * system.weights.size)
            _pass_in_logs(*arguments, step)
        if (logs <= before + _STEADY).all():
            break
    return logs


def in_units(system: System, b: Floats, log_units: Floats) -> tuple[System, Floats]:
    """The same equations, for unknowns in these units. A unit of 0 is for a value of 0."""
    dead = log_units == -np.inf
    weights = log_units[system.space.table]
    with np.errstate(all="ignore"):
        weights -= log_units[:-3, None]  # the large logarithms cancel before a small one is added
        weights += _log_weights(system)
        np.exp(weights, out=weights)
        gains = np.exp(np.log(b) - log_units)
    weights[dead[:-3]] = 0
    gains[dead] = 0
    rescaled = System(system.space, weights, np.ones(len(weights)), system.effort)
    rescaled.has_units = True
    return rescaled, gains


def newton_step(system: System, b: Floats) -> Floats:
    """A correction to the units, if they are so far off that the solution still does not fit.

    In the right units each row of A and b would add up to 1. Newton's method, on the logarithms of
    those sums, solves the equations of a Markov chain, whose solution is of a moderate size.
    """
    sums = b[:-3] + system.weights.sum(axis=1)
    sums[sums == 0] = 1
    chain = System(system.space, system.weights, 1 / sums, system.effort)
    chain.direct = True
    step = chain.inverse(np.append(np.log(sums), [0, 0, 0]), b, 0, 0)
    if not np.isfinite(step).all() or np.abs(step).max() < 1:
        raise OverLimit("Rounding error swamps the exact solve: its rates are too far apart.")
    return step


def _log_weights(system: System) -> Floats:
    return np.log(system.weights * system.scale[:, None])


@kernel
def _pass_in_logs(
    table: Table, log_weights: Floats, log_b: Floats, logs: Floats, step: int
) -> None:
    """u = b + A u in each state in turn."""
    for k in range(len(table)):
        row = k if step > 0 else len(table) - 1 - k
        largest = log_b[row]
        for j in range(table.shape[1]):
            largest = max(largest, log_weights[row, j] + logs[table[row, j]])
        if largest == -np.inf:
            continue

        # Add up the terms as shares of the largest.
        total = math.exp(log_b[row] - largest)
        for j in range(table.shape[1]):
            total += math.exp(log_weights[row, j] + logs[table[row, j]] - largest)
        logs[row] = largest + math.log(total)
