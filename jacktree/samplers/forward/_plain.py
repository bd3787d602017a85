"""Plain simulation of any rates, with a clock if there is a limit in time.

In the state x, wait an exponential time at the total rate, and then make a jump in proportion to
its rate: Gillespie's direct method. No blocked step is ever drawn.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._support.compiling import kernel
from ..._support.inputs import Bools, Floats, Ints
from ...core.kernel import copy
from ...model import FAILED, GOES_ON, OVERFLOWS, Rules, Walk, fate, rates_at, rules_of
from .._kernel_job import DONE, STOPPED, STUCK, TOO_LONG, KernelJob, Run, check_status, pick
from ..reversal import routes_of, run_network
from ._ticks import Ticks, ticking_paths, ticks_of


class Ends(NamedTuple):
    """Where and when some paths stopped, and whether that was in the exit set."""

    states: Ints
    times: Floats
    reached: Bools
    steps: int


@dataclass(frozen=True)
class PlainJob(KernelJob):
    @property
    def step_cost(self) -> float:
        return 1 if self._has_shortcut else super().step_cost

    @property
    def _has_shortcut(self) -> bool:
        """A Jackson network against the clock has quicker kernels."""
        problem = self.problem
        is_general = problem.own_rates or problem.own_exit or problem.until_empty
        return problem.horizon < math.inf and not is_general

    def draw(self, rng: np.random.Generator, paths: range, stop: Ints) -> tuple[Floats, int]:
        ends = self.ends(rng, paths, stop)
        return np.where(ends.reached, 0.0, -np.inf), ends.steps

    def ends(self, rng: np.random.Generator, paths: range, stop: Ints) -> Ends:
        problem = self.problem
        states = problem.starts(paths)
        times = np.zeros(len(paths))

        # The quicker kernels do not judge a start.
        if self._has_shortcut:
            going = ~problem.region.holds(states[:, 1:])
            moved = states[going]
            times[going], steps = self._run_network(rng, moved, stop)
            states[going] = moved
            return Ends(states[:, 1:], times, times < problem.horizon, steps)

        run = Run(np.full(len(paths), -np.inf), self.walk.start.copy(), stop, np.zeros((0, 2)))
        with rules_of(problem) as (rules, _):
            status, steps, moves = _plain_paths(rng, self.walk, rules, states, times, run)
        check_status(problem, status, run.x, moves)
        times = np.where(times < rules.horizon, times / problem.pace, problem.horizon)
        return Ends(states[:, 1:], times, run.log_weights == 0, int(steps))

    def _call(self, rng: np.random.Generator, paths: range, run: Run) -> tuple[int, float, int]:
        states = self.problem.starts(paths)
        with rules_of(self.problem) as (rules, _):
            return _plain_paths(rng, self.walk, rules, states, np.zeros(len(paths)), run)

    def _run_network(self, rng: Any, states: Ints, stop: Ints) -> tuple[Floats, int]:
        """Move each row of ``states`` on until it stops. Returns the times, and the moves."""
        problem = self.problem
        if self._ticks is None:
            arguments = self.walk, self._routes, states, problem.horizon, stop
            run, steps = run_network(rng, problem, *arguments)
            return run.log_weights, steps
        times = np.zeros(len(states))
        status, steps, moves = ticking_paths(
            rng, self.walk, self._ticks, states, times, problem.horizon, stop
        )
        check_status(problem, status, self.walk.start, moves)
        return times, int(steps)

    @cached_property
    def _ticks(self) -> Ticks | None:
        has_thresholds = len(self.problem.region.ends) > 0
        return None if has_thresholds else ticks_of(self.problem.network)

    @cached_property
    def _routes(self) -> Any:
        return routes_of(self.problem, backwards=False)


@kernel
def _plain_paths(
    rng: Any, walk: Walk, rules: Rules, states: Ints, times: Floats, run: Run
) -> tuple[int, float, int]:
    """Each row of ``states`` is a start, and becomes the state in which its path stops."""
    x = run.x
    rates = np.empty(len(walk.chances))
    steps = 0.0
    for path in range(len(states)):
        # An empty start ends nothing, since the path waits for an arrival.
        copy(states[path], x)
        outcome = OVERFLOWS if fate(walk, rules, x) == OVERFLOWS else GOES_ON
        moves = 0

        while outcome == GOES_ON:
            if run.stop[0] or moves >= walk.most_moves:
                return (STOPPED if run.stop[0] else TOO_LONG), steps, moves

            # Wait. If every rate is 0, that takes for ever.
            total = rates_at(walk, rules, x, rates)
            if rules.horizon < math.inf:
                times[path] += rng.standard_exponential() / np.float64(total)
                if times[path] >= rules.horizon:
                    break
            elif not total > 0:
                return STUCK, steps, moves

            # Move a customer.
            jump = pick(rates, rng.random() * total)
            x[walk.sources[jump]] -= 1
            x[walk.targets[jump]] += 1
            if moves < len(run.trail):
                run.trail[moves, 0] = jump
            moves += 1
            outcome = fate(walk, rules, x)

        if outcome == FAILED or rules.own_rates.failed[0]:
            return FAILED, steps, moves
        if outcome == OVERFLOWS:
            run.log_weights[path] = 0.0
        copy(x, states[path])
        steps += moves
    return DONE, steps, moves
