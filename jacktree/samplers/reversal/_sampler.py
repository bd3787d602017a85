"""Estimating an overflow probability by running the network backwards.

The stationary law is π(x) = π(0) ρ^x, where ρ^x = Π_i ρ_i^{x_i}. In reversed time the network is
again a Jackson network: the jump i → j becomes j → i, at rate μ_ij ρ_i / ρ_j (ρ_0 = 1). Reading
each path from the empty state to an overflow backwards gives, for any exit set,

    p = B · P(the reversed network, started from x, empties before it overflows),
    B = Σ_x ρ^x (rate of overflowing from x) / λ,

where x is drawn in proportion to its term in B, and λ is the total arrival rate. B is the mean
number of overflows in one cycle from empty to empty. It holds all the rarity, and has no paths in
it: the probability left to simulate is not small. From another start x₀, likewise,

    p(x₀) = B λ / ρ^x₀ · (the mean time that the reversed network spends in x₀ before it stops).

With several servers, ρ^x stands for π(x) / π(0), and Λ_i / μ_i takes the place of ρ_i in the rates.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._support.inputs import Floats, Ints
from ...model import Endless, Origin, Posed, Walk, log_state, offered_loads, walk_of
from .._base import CompiledSampler, Job, WholePath
from .._kernel_job import Run, check_paths_end, check_status
from ._kernel import Routes, network_paths

WHOLE_PATHS = "from the default start, to either buffer or one Threshold in simple ratios"
_MOST_FAILURES = 20_000  # reversed paths in a row that may fail, when whole paths are wanted
_TRAIL = 100_000  # moves that are recorded at once, unless one path has more
_DRAWING = 3  # steps that take as long as drawing one queue length
_BATCH = 1 << 20  # queue lengths in the starts that are drawn at once


@dataclass(frozen=True)
class Reversal(CompiledSampler):
    """Time reversal: a sampler with nothing to tune, for any stable open network.

    It takes any ``&`` and ``|`` of thresholds and buffers. For either buffer, or one `Threshold`
    whose weights are in simple ratios, every successful path from the default start has the same
    weight, so the intervals are those of a coin-tossing experiment. Another start must be near the
    empty state, or few paths will find it. It never simulates a blocked jump, so its ``steps`` are
    all moves.

    >>> import jacktree as jt
    >>> net, buffer = jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(10_000)
    >>> round(jt.estimate(net, buffer, jt.Reversal(), paths=500, seed=1).log10_value)
    -3010
    """

    def _compiled_job(self, problem: Posed, seed: int) -> Job:
        if problem.irreversible:
            raise ValueError(
                f"Reversal does not apply: {problem.irreversible}. Name no sampler, or use "
                "Branching(). On a stable Network with no clock there is also Subsolution()."
            )
        return reversed_job(problem, problem.stationary.whole_inflow)


def reversed_job(problem: Posed, origin: Origin) -> "ReversedJob":
    """Paths from ``origin``, each weighted by its visits to the problem's start."""
    check_paths_end(problem, must_empty=True)
    net = problem.network
    log_unit = origin.log_total

    # A visit to a start x₀ lasts 1 / (the rate of leaving it) on average.
    if problem.start:
        log_unit += math.log(net.arrival_rates.sum() / net.rates_in(problem.origin).sum())
        log_unit -= log_state(net, problem.origin)

    # The empty state is visited once or not at all, so exact draws then give equal weights.
    equal = log_unit if origin.exact and not problem.start else None
    routes = routes_of(problem, backwards=True)
    return ReversedJob(problem, walk_of(problem), routes, origin, log_unit, log_hit_weight=equal)


def timed_job(problem: Endless, origin: Origin, horizon: float, backwards: bool) -> "ReversedJob":
    """Paths from ``origin``, each weighted by the time until it overflows, up to a horizon."""
    return ReversedJob(
        problem, walk_of(problem), routes_of(problem, backwards), origin, 0.0, horizon
    )


def routes_of(problem: Posed, backwards: bool) -> Routes:
    net = problem.network
    rates = net.rates
    leaves = net.sources
    joins = net.targets
    if backwards:
        offered = offered_loads(net)
        rates = rates * offered[leaves] / offered[joins]
        leaves = net.targets
        joins = net.sources

    # Group the jumps by the node that they leave.
    jumps = np.argsort(leaves, kind="stable")
    first = np.searchsorted(leaves[jumps], np.arange(net.node_count + 2))
    cumulative = np.concatenate([part.cumsum() for part in np.split(rates[jumps], first[1:-1])])
    return Routes(
        first=first,
        jumps=jumps,
        targets=joins[jumps],
        cumulative=cumulative,
        totals=cumulative[first[1:] - 1],
        servers=np.array([1, *net.servers]),
        watched=problem.watch,
        counted=np.flatnonzero(problem.region.weights.any(axis=0)),
    )


@dataclass(frozen=True)
class ReversedJob(Job):
    walk: Walk
    routes: Routes
    origin: Origin
    log_unit: float  # the weight of one visit to the start
    horizon: float = math.inf
    faithful = True

    @property
    def start_cost(self) -> float:
        return _DRAWING * len(self.walk.start) * self.origin.draws

    def draw(self, rng: np.random.Generator, paths: range, stop: Ints) -> tuple[Floats, int]:
        log_factors, log_scores, steps = self.scored(rng, len(paths), stop)
        return self.log_unit + log_factors + log_scores, steps

    def scored(
        self, rng: np.random.Generator, paths: int, stop: Ints
    ) -> tuple[Floats, Floats, int]:
        """For each path, the logarithms of its start's factor and of its visits or its time."""
        log_factors = np.zeros(paths)
        log_scores = np.full(paths, -np.inf)
        steps = 0
        batches = 1 + paths * len(self.walk.start) // _BATCH
        for rows in np.array_split(np.arange(paths), min(batches, paths)):
            starts, log_factors[rows], _ = self.origin.draw(rng, len(rows))
            kept = log_factors[rows] > -np.inf
            run, moves = self._run(rng, starts[kept], stop)
            with np.errstate(divide="ignore"):
                log_scores[rows[kept]] = np.log(run.log_weights)
            steps += moves
        return log_factors, log_scores, steps

    def whole_paths(self, rng: np.random.Generator) -> Iterator[WholePath]:
        """The paths that succeed, in forward time."""
        if self.log_hit_weight is None:
            raise ValueError(f"Reversal draws whole paths only {WHOLE_PATHS}.")
        tried = 0
        work = 0
        failures = 0
        while failures < _MOST_FAILURES:
            # A call of the kernel costs more than a short path, so ask for more and more at once.
            count = 1 + min(tried // 2, _TRAIL * tried // (work + 1))
            found, moves = self._successes(rng, count)
            tried += count
            work += moves + count * len(self.walk.start)
            failures = 0 if found else failures + count
            for jumps in found:
                yield self.problem.origin, jumps, self.log_unit
        raise ValueError("Reversed paths almost never empty this network. Use Naive().")

    def _successes(self, rng: np.random.Generator, count: int) -> tuple[list[Ints], int]:
        """Try so many paths. Returns the forward jumps of those that succeed, and all the moves."""
        stop = np.zeros(1, np.int64)
        starts, _, parts = self.origin.draw(rng, count)
        before = rng.bit_generator.state
        run, moves = self._run(rng, starts.copy(), stop)
        if not run.log_weights.any():
            return [], moves

        # Run the same paths again, with a record of their moves.
        rng.bit_generator.state = before
        run, _ = self._run(rng, starts, stop, traced=moves)
        jumps, owners = run.trail.T.astype(np.int64)
        bounds = owners.searchsorted(range(count + 1))

        # Read each backwards, and end it with the jump that overflows.
        found = []
        for k in np.flatnonzero(run.log_weights):
            edge = int(self.origin.sources[parts[k]]), int(self.origin.targets[parts[k]])
            backwards = jumps[bounds[k] : bounds[k + 1]]
            found.append(np.append(backwards[::-1], self.problem.network.edges.index(edge)))
        return found, moves

    def _run(
        self, rng: np.random.Generator, starts: Ints, stop: Ints, traced: int = 0
    ) -> tuple[Run, int]:
        arguments = self.walk, self.routes, starts, self.horizon, stop, traced
        return run_network(rng, self.problem, *arguments)


def run_network(
    rng: np.random.Generator,
    problem: Posed,
    walk: Walk,
    routes: Routes,
    starts: Ints,
    horizon: float,
    stop: Ints,
    traced: int = 0,
) -> tuple[Run, int]:
    """Call the kernel. Returns what it wrote, and its moves."""
    run = Run(np.empty(len(starts)), walk.start.copy(), stop, np.zeros((traced, 2)))
    tree = np.zeros(2 << problem.network.node_count.bit_length())
    arguments = walk, problem.region, routes, starts, horizon, run, tree
    status, steps, moves = network_paths(rng, *arguments)
    check_status(problem, status, run.x, moves)
    return run, steps
