"""How long until a buffer overflows, and at which node.

Time splits into independent cycles from one empty moment to the next, each of which overflows
with probability p. So, from an empty network,

    mean time to overflow = (mean time until a cycle ends or overflows) / p.

Time reversal gives the numerator as it gives p: it is Σ_x ρ^x h̃(x) / λ, where h̃(x) is the chance
that the reversed network empties from x before it overflows. If the network practically never
empties, the mean time comes instead from the long-run rate κ of `overflow_within`.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._inputs import Floats, Frozen, Names, read_only
from .._messages import LOG_TEN, OverLimit, printable, scientific, warn
from .._values import Result
from ..estimation import Estimate, checked_paths
from ..exact import mean_time
from ..model import Buffer, Endless, Graph, Network, Origin, Problem
from ..samplers import Reversal, checked_seed, child_seeds, reversed_job, run_job, timed_job
from ._horizon import LongRun, measured, memory, require_reversible
from ._measured import Measured, listed

_LONG_CYCLE = 10_000  # moves


@dataclass(frozen=True, repr=False)
class TimeToOverflow(Measured):
    """The result of `mean_time_to_overflow`, in the time unit of the network's rates."""

    log10_value: float
    """The logarithm of the mean time to base 10."""
    relative_error: float
    """The standard error divided by the mean time."""
    probability: Estimate | None
    """The chance that one cycle overflows, or ``None`` if the time did not come from cycles.

    Where cycles are too long to give the mean time, it is rough: see its own error.
    """
    seed: int
    """The seed that reproduces the result."""
    approximate: bool = False
    """Whether it takes overflows to come at a constant rate once the start is forgotten."""
    _most = math.inf

    def __repr__(self) -> str:
        text = f"{scientific(self.log10_value)} time units ± {self.relative_error:.2%}"
        if self.approximate:
            text += "\nApproximate: from the long-run rate of overflow"
        return printable(text)


def mean_time_to_overflow(
    net: Graph, buffer: Buffer, *, paths: int = 10_000, seed: int | None = None, start: Any = None
) -> TimeToOverflow:
    """The mean time from an empty network to the first overflow, in the unit of its rates.

    It runs ``paths`` reversed paths for the probability, and as many for the length of a cycle.
    If cycles are very long, or too few paths can empty the network, it works as `overflow_within`
    does, to about 3%.

    For a `Chain`, an overloaded network, an `ExitSet`, or from a ``start`` (which a closed chain
    needs), it solves for the time instead. The ``relative_error`` is then that of the solve.

    >>> import jacktree as jt
    >>> time = mean_time_to_overflow(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(20), seed=1)
    >>> f"{time.value:.0e}"  # exactly 2²¹ - 22
    '2e+06'
    """
    paths = checked_paths(paths)
    seed = checked_seed(seed)
    endless = Endless(net, buffer, start)
    if endless.irreversible or endless.start:
        log_time, error = mean_time(net, buffer, start)
        return TimeToOverflow(log_time / LOG_TEN, error, None, seed)

    # Use cycles, unless one takes more moves than the network does to forget its start.
    problem = Problem(net, buffer)
    law = problem.stationary
    arrival_rate = problem.network.arrival_rates.sum()
    pace = arrival_rate + problem.network.traffic.sum()  # moves in a unit of time
    probability = None
    log_moves = law.log_cycle_moves - max(law.log_bound, 0)
    with suppress(OverLimit):
        if log_moves > math.log(_LONG_CYCLE) and log_moves > math.log(pace * memory(problem)):
            [probability] = _reversed_runs(problem, [law.whole_inflow], paths, seed, 1000 * paths)
        else:
            probability, cycle = _reversed_runs(
                problem, [law.whole_inflow, law.inside], paths, seed
            )
            if all(part.reliable or (part.hits and paths < 1000) for part in (probability, cycle)):
                log10_time = cycle.with_warning().log10_value - math.log10(arrival_rate)
                log10_time -= probability.with_warning().log10_value
                error = math.hypot(probability.relative_error, cycle.relative_error)
                return TimeToOverflow(log10_time, error, probability, seed)
    log_time, error, approximate = _without_cycles(endless, child_seeds(seed + 1))
    return TimeToOverflow(log_time / LOG_TEN, error, probability, seed, approximate)


def _without_cycles(problem: Endless, seeds: Iterator[int]) -> tuple[float, float, bool]:
    """The logarithm of the mean time, its standard error, and whether it rests on κ."""
    run = LongRun(problem, memory(problem))
    law = problem.stationary
    if run.is_common(next(seeds)):  # from empty, the time varies no more than an exponential one
        forward = timed_job(problem, law.empty, 1e300, backwards=False)
        tally = run_job(forward, next(seeds), 1500, show=None)
        return tally.log_mean, math.sqrt(1 / tally.effective - 1 / tally.paths), False
    log_rate, error, _ = measured(
        run.timed(law.whole_inflow), run.log_rate, next(seeds), 1000, 0.03
    )
    if log_rate + math.log(run.horizon) < math.log(0.002):  # T₀ is nothing beside 1 / κ
        return -log_rate, error, True
    job = run.timed(law.empty, backwards=False)
    answer = partial(run.log_mean_time, log_rate)
    log_time, early, _ = measured(job, answer, next(seeds), 200, 0.015)
    return log_time, math.hypot(error, early), True


@dataclass(frozen=True, repr=False, eq=False)
class OverflowByNode(Result, Frozen):
    """The result of `overflow_by_node`. Node ``i`` is at index ``i - 1``."""

    shares: Floats
    """The probability that each node is the one that overflows, given an overflow."""
    std_errors: Floats
    """The standard error of each share."""
    log10_probabilities: Floats
    """The logarithm of the chance that a cycle overflows at each node. These chances sum to p."""
    seed: int
    """The seed that reproduces the result."""
    names: Names = None
    """The names of the nodes, if they have any."""
    _numbers = "shares"

    def __repr__(self) -> str:
        texts = []
        for share, error in zip(self.shares, self.std_errors, strict=True):
            digits = 3
            if share and error:  # as many as the error supports
                digits = min(max(2 + int(math.log10(share / error)), 2), 12)
            texts.append(f"{share:.{digits}g} ± {error:.2g}")
        return listed(texts, self.names)


def overflow_by_node(
    net: Network, buffer: Buffer, *, paths: int = 10_000, seed: int | None = None
) -> OverflowByNode:
    """The probability that each node is the one that overflows.

    The paths are split evenly among the nodes, with at least 100 each, so a share of 1e-30 can be
    as accurate as a large one. It is not, and the result warns, if the likeliest way to fill that
    node overflows another first. A shared buffer can overflow only on an arrival: there the node is
    the entrance that the last customer came to.

    >>> import jacktree as jt
    >>> where = overflow_by_node(jt.examples.tandem(1, [5, 4]), jt.NodeBuffers([40, 12]), seed=1)
    >>> [f"{share:.0e}" for share in where.shares]
    ['3e-21', '1e+00']
    """
    problem = Problem(net, buffer)
    require_reversible(problem, "overflow_by_node")
    seed = checked_seed(seed)

    # Run paths back from an overflow at each node.
    nodes = np.unique(problem.stationary.whole_inflow.targets)
    origins = list(map(problem.stationary.inflow, nodes))
    each = max(checked_paths(paths) // len(nodes), 100)
    runs = _reversed_runs(problem, origins, each, seed)
    if not any(run.hits for run in runs):
        raise ValueError(
            "No reversed path emptied the network, so there is no estimate. Try more paths."
        )
    if doubted := [node for node, run in zip(nodes, runs, strict=True) if not run.reliable]:
        labels = ", ".join(map(net.label, doubted))
        warn(f"Few paths hit for the nodes [{labels}], so their shares are rough. Try more paths.")

    # Divide each node's probability, and its error, by the total.
    logs = np.full(net.node_count, -np.inf)
    logs[nodes - 1] = [run.log10_value for run in runs]
    log10_total = np.logaddexp.reduce(logs * LOG_TEN) / LOG_TEN
    shares = 10 ** (logs - log10_total)
    errors = []
    for share, origin, run in zip(shares[nodes - 1], origins, runs, strict=True):
        if run.hits:
            errors.append(share * run.relative_error)
        else:  # the uncertainty is what one hit would have added
            errors.append(10 ** (origin.log_total / LOG_TEN - log10_total) / each)
    if tiny := [node for node in nodes if -np.inf < logs[node - 1] - log10_total < -307]:
        message = f"The shares of the nodes [{', '.join(map(net.label, tiny))}] do not fit in a"
        warn(f"{message} float: use log10_probabilities.", RuntimeWarning)

    # A run's error is in the total too. So it moves share i by (1 for its own node) - share i.
    slopes = np.equal.outer(net.nodes, nodes) - shares[:, None]
    spread = np.hypot.reduce(slopes * errors, axis=1)
    return OverflowByNode(read_only(shares), read_only(spread), read_only(logs), seed, net.names)


def _reversed_runs(
    problem: Problem, origins: list[Origin], paths: int, seed: int, most_steps: float = math.inf
) -> list[Estimate]:
    jobs = [reversed_job(problem, origin) for origin in origins]
    return [
        Estimate.of(job, Reversal(), own_seed, run_job(job, own_seed, paths, most_steps, show=None))
        for job, own_seed in zip(jobs, child_seeds(seed), strict=False)
    ]
