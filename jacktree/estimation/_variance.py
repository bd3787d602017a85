"""The exact variance of a sampler.

The *path error* √(m / p² - 1) is the standard deviation of one path's weight divided by p, so K
paths have a relative error of path error / √K. The sum for the second moment m can diverge.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._support.inputs import Floats, Ints
from .._support.messages import LOG_TEN, progress_bar, scientific, warn
from ..exact import Bounds, Effort, Reachable, System, bounded_probability, sum_over_paths
from ..model import NEVER, Buffer, Graph, Posed
from ..samplers import Job, Sampler, checked_sampler

_RTOL = 1e-9  # for the probability. The moment, which is harder, may be ten times as far off.
_NOTICEABLE = 1e-4  # a relative error that would show in the digits printed
_LARGEST_LOG = 700  # of a float, with room to spare
_CHUNK = 16_384  # states whose jump laws are held at once
_MOST_SIZES = 8  # a path with this many buffers' worth of customers seems to have no limit
_MOST_STATES = 300_000  # a longer search for a limit would keep the user waiting


class TooLarge(ValueError):
    """A path error that is finite, but beyond the largest float."""


def exact_path_error(
    net: Graph,
    buffer: Buffer,
    sampler: Sampler,
    *,
    start: Any = None,
    until_empty: Any = None,
    progress: bool | None = None,
) -> float:
    """The standard deviation of one path's weight, divided by the probability.

    It is ``inf`` only when the variance has been proved infinite. The sampler must have a
    ``jump_law``, or be `Reversal` from the default start. With a jump law, the exit set must leave
    finitely many states to visit.

    >>> import jacktree as jt
    >>> net, buffer = jt.examples.tandem(1, [4.5, 4.5]), jt.SharedBuffer(25)
    >>> round(jt.exact_path_error(net, buffer, jt.Subsolution()))
    6
    >>> jt.exact_path_error(net, buffer, jt.StaticTilt())
    inf
    """
    job = checked_sampler(sampler)._job(Posed(net, buffer, start, until_empty), 0)
    if (error := path_error(job, progress)) is None:
        raise ValueError(
            f"{sampler} has neither a jump law nor equal weights here, so no equations give its "
            "variance. Measure it: estimate(...).path_error."
        )
    return error


def path_error(job: Job, progress: bool | None = None) -> float | None:
    """The exact path error, or None if the job does not say enough about its weights."""
    if job.jump_laws is None and job.log_hit_weight is None:
        return None

    # Solve for the second moment m and the probability p.
    with progress_bar(progress, "exact variance") as report:
        effort = Effort(report)
        moment = _second_moment(job.problem, job.jump_laws, effort) if job.jump_laws else None
        if moment and moment.log_value == math.inf:
            return math.inf
        probability, _ = bounded_probability(job.problem, _RTOL, effort)
    if moment is None:  # every hit weighs B, so m = B p
        moment = Bounds((job.log_hit_weight or 0.0) + probability.log_value, 0.0)

    # Work out √(m / p² - 1) in logarithms.
    error = moment.error + 2 * probability.error
    if error > _NOTICEABLE:
        warn(f"Rounding error leaves the second moment uncertain by a fraction {error:.1e}.")
    log_ratio = max(moment.log_value - 2 * probability.log_value, 0.0)
    if log_ratio / 2 > _LARGEST_LOG:
        size = scientific(log_ratio / 2 / LOG_TEN)
        raise TooLarge(f"The path error is finite, but {size} does not fit in a float.")
    return math.exp(log_ratio / 2) * math.sqrt(-math.expm1(-log_ratio))


def _second_moment(problem: Posed, laws: Callable[[Ints], Floats], effort: Effort) -> Bounds:
    """Solve m(x) = Σ_v p(v)² / p̄(v | x) · m(x + v)."""
    space = _finite_space(problem, effort)
    p = problem.network.jump_probabilities
    factors = np.empty_like(space.rates)
    for first in range(0, space.count, _CHUNK):
        rows = slice(first, first + _CHUNK)
        states = space.states[rows]

        # The sampler's law p̄. The first arrival is not tilted.
        law = np.tile(p, (len(states), 1))
        busy = states.any(axis=1)
        law[busy] = laws(states[busy])

        # A run of blocked steps sums to 1 / (1 - Σ p² / p̄), if that series converges.
        with np.errstate(divide="ignore", invalid="ignore"):
            blocked = space.rates[rows] == 0
            leaving = np.where(blocked, p * (1 - p / law), p).sum(axis=1, keepdims=True)
            factors[rows] = p**2 / law / leaving
        if (leaving <= 0).any():
            return Bounds(math.inf, 0.0)
        effort.spend(law.size)
    factors[space.table == space.ended] = 0

    system = System(space, factors, np.ones(space.count), effort)
    overflowing = np.append(factors.sum(axis=1, where=space.table == space.overflow), [0, 0, 0])
    return sum_over_paths(system, overflowing, 10 * _RTOL, space.start, may_diverge=True)


def _finite_space(problem: Posed, effort: Effort) -> Reachable:
    """Every state that a path can visit, if there are finitely many."""
    cut = math.inf
    if problem.region.caps.max() == NEVER:
        cut = problem.buffer.size + int(problem.origin.sum())

    # Allow more and more customers, until no path wants more.
    while (space := Reachable(problem, np.ones(problem.network.node_count), cut, effort)).leaks:
        if cut > _MOST_SIZES * problem.buffer.size or space.count > _MOST_STATES:
            raise ValueError(
                f"Paths can hold {cut + 1} customers without overflowing, so the exit set seems to "
                "leave infinitely many states, and no finite system can show that a variance is "
                "finite. Add a cap, such as `| SharedBuffer(3 * size)` or, in a condition, "
                "`or x.sum() >= 3 * size`. If it has one, give it a larger size."
            )
        cut += cut // 2 + 1
    return space
