"""The estimator: the mean weight of independent paths, whichever sampler draws them."""

import math
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .. import _inputs, limits
from .._messages import progress_bar, warn
from ..model import Buffer, Graph, Problem
from ..samplers import Sampler, Tally, check_paths_end, checked_sampler, checked_seed, tallies
from ._default import default_job, second_opinion
from ._results import HEAVY_TAIL, LEAST_HITS, Estimate, Interrupted

_PATHS = _inputs.Unsaid(10_000)
_MOST_STEPS = _inputs.Unsaid(2_000_000_000)
_AMPLE = 10_000_000  # steps, beyond which the default number of paths gives way to a goal
_PATIENCE = 20_000  # steps for a poor fit, times 200 + the buffer's size: a second or so
_HOPELESS = 20  # effective paths by then, with which 3% would take minutes
_PILOT = 100  # effective paths in the pilot that sizes a run
_PILOT_SEED = 2**64  # added to the run's seed, so that the pilot shares no path with it
_MARGIN = 1.15  # on the size that the pilot asks for, which is good to about a tenth


def estimate(
    net: Graph,
    buffer: Buffer,
    sampler: Sampler | None = None,
    *,
    paths: int = _PATHS,
    seed: int | None = None,
    start: Any = None,
    until_empty: Any = None,
    relative_error: float | None = None,
    max_steps: int = _MOST_STEPS,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    within: None = None,
) -> Estimate:
    """Estimate the probability that the buffer overflows before the network empties.

    Parameters
    ----------
    net, buffer
        The `Network` or `Chain`, and what counts as an overflow.
    sampler
        By default `Reversal`, if the network has a product form and starts near empty. Otherwise
        `Branching`, guided by the exact solution if that is cheap, or else by a fitted guess. (If
        overflow is too common to need a guess, `Naive`.) A sampler that you name is held against
        that solution. Without one, if its weights vary, it is held against a run of the default.
    paths
        The number of paths, or with ``relative_error`` the least number. If you leave it out, a
        run that has reached its ``relative_error`` may also stop after ten million steps.
    seed
        One seed gives one result, on any number of threads and on any executor. Without it, the
        result records the seed that was drawn.
    start
        The queue lengths to start from. By default, and from the empty state, a path starts with
        the next arrival.
    until_empty
        A list of nodes. A path ends as soon as these are all empty, whatever the others hold.
    relative_error
        Go on until the standard error is at most this fraction of the estimate, such as 0.01.
        Stopping when things look good would favour low runs. So if the weights vary, a pilot
        chooses the size of a fresh run, which is never prolonged to wait for a doubt to clear.
        If the fit of a guide has failed, the run has only its least paths, and is unreliable.
    max_steps
        The cap on work under ``relative_error``. A run that it stops warns, and is ``capped``.
        If you leave it out, a run whose fitted guide proves poor soon gives up, and is unreliable.
    threads
        By default, one for each core.
    executor
        Any `concurrent.futures.Executor`, to run the paths in place of local threads.
    progress
        Whether to show a progress bar. By default long runs do, in a terminal or a notebook.
    within
        Refused, with a pointer to `overflow_within` and `exact_probability`, which take a time.

    Raises
    ------
    Interrupted
        On Ctrl-C. Its ``partial`` is the estimate so far. An error part-way through, such as a
        broken executor, carries ``partial`` too.

    Warns
    -----
    UnreliableWarning
        If the diagnostics doubt the error bar.

    Examples
    --------
    >>> import jacktree as jt
    >>> net = jt.Network(0.1, {(1, 2): 0.45, (2, 0): 0.45})
    >>> result = estimate(net, jt.SharedBuffer(100), relative_error=0.005, seed=1)
    >>> result.sampler, f"{result.value:.1e}", result.reliable
    (Reversal(), '1.7e-63', True)
    """
    if within is not None:
        raise TypeError(
            "estimate takes no limit in time. Ask overflow_within(net, buffer, time), which starts "
            "in the steady state, or exact_probability(net, buffer, within=time)."
        )
    problem = Problem(net, buffer, start, until_empty)
    seed = checked_seed(seed)
    threads = _checked_threads(threads, executor)
    if sampler is not None:
        sampler = checked_sampler(sampler)
    if relative_error is not None:
        relative_error = _inputs.fraction(relative_error, "relative_error")
    most_steps = _inputs.whole(max_steps, "max_steps", least=1)
    plan = _Plan(checked_paths(paths), relative_error, most_steps)
    if paths is _PATHS and relative_error is not None:
        plan.ample = _AMPLE

    try:
        with progress_bar(progress, "estimate") as report:
            # Make the sampler ready for this problem. One that the user named gets a check.
            opinion = {}
            if sampler is None:
                sampler, job = default_job(problem, seed, relative_error)
            else:
                check_paths_end(problem)
                job = sampler.job(problem, seed)
                opinion = second_opinion(job, sampler)
            result = replace(Estimate.of(job, sampler, seed, Tally()), **opinion)
            run = partial(tallies, job, threads=threads, executor=executor)

            # If the weights vary, a pilot with a seed of its own says how many paths it takes.
            if job.doubt:  # no number of paths would clear it, so say so soon
                plan.goal = None
            if plan.goal is not None and job.fitted and max_steps is _MOST_STEPS:
                plan.patience = _PATIENCE * (200 + buffer.size)
            if plan.goal is not None and job.weights_vary:
                plan.goal = max(plan.goal, job.least_error)
                pilots = run(seed + _PILOT_SEED, paths=1, wanted=lambda: 0, first=32)
                plan.size_by(pilots, report)

            # Add up blocks of paths until there are enough.
            more = None if plan.goal is None else plan.wanted
            blocks = run(seed, plan.least, more, waiting=lambda: report(plan.done()))
            with closing(blocks):
                for tally in blocks:
                    result = replace(result, tally=tally)
                    plan.so_far = result
                    if plan.done() >= 1 or plan.gives_up(tally):
                        break
            report(1.0)
    except KeyboardInterrupt:
        stopped = Interrupted(f"Stopped after {plan.so_far.paths if plan.so_far else 0:,} paths.")
        raise _carrying(stopped, plan.so_far) from None
    except Exception as error:
        _carrying(error, plan.so_far)
        raise

    # Say so if the run fell short.
    short = relative_error and (result.relative_error > relative_error or result.hits < LEAST_HITS)
    if plan.gave_up:
        result = replace(result, doubt="the fitted guide proved poor (give max_steps to go on)")
    elif relative_error and plan.goal and short:
        result = replace(result, capped=True)
        warn(_why_capped(result, relative_error, most_steps))
    return result.with_warning()


@dataclass
class _Plan:
    """When a run should stop."""

    least: int  # paths
    goal: float | None  # the relative error to reach
    most_steps: int
    ample: float = math.inf  # steps that will do in place of the least number of paths
    patience: float = math.inf  # steps, after which a run that looks hopeless is given up
    gave_up: bool = False
    so_far: Estimate | None = None

    def size_by(self, pilots: Generator[Tally], report: Callable[[float], None]) -> None:
        """Fix the least number of paths in advance: stopping when things look good favours lows."""
        assert self.goal is not None
        with closing(pilots):
            for pilot in pilots:
                report(0.0)
                spent = 3 * pilot.steps > self.most_steps or 3 * pilot.paths > limits.PATHS
                enough = pilot.effective >= _PILOT or pilot.hits > 1000 * _PILOT
                if enough or spent or self.gives_up(pilot):
                    break
        spread = pilot.paths / max(pilot.effective, 1)  # 1 + the path error squared
        for_the_goal = _MARGIN * (spread - 1) / self.goal**2
        for_the_diagnostics = 5 * _PILOT * spread
        anyway = min(self.least, self.ample * pilot.paths / max(pilot.steps, 1))
        self.least = int(min(max(for_the_goal, for_the_diagnostics, anyway), limits.PATHS))
        self.ample = math.inf  # the size now allows for it
        self.most_steps = max(self.most_steps - pilot.steps, 1)

    def gives_up(self, tally: Tally) -> bool:
        """Whether these paths, or a pilot's, have shown that more would be wasted."""
        if tally.steps > self.patience:
            self.gave_up |= tally.effective < _HOPELESS or tally.tail_index < HEAVY_TAIL
        return self.gave_up

    def done(self) -> float:
        """The fraction of the work that is done."""
        result = self.so_far
        if result is None:
            return 0.0
        done = max(result.paths / self.least, result.steps / self.ample)
        if self.goal is None:
            return done
        precise = (self.goal / max(result.relative_error, self.goal)) ** 2
        done = min(done, precise * min(result.hits / LEAST_HITS, 1))
        return max(done, result.steps / self.most_steps, result.paths / limits.PATHS)

    def wanted(self) -> float:
        """A cautious guess at the final number of paths, so that few are sent out in vain."""
        if self.so_far is None:
            return min(self.least, 2048)
        paths = self.so_far.paths
        return min(paths / max(self.done(), 1e-9), max(8 * paths, self.least))


def _why_capped(result: Estimate, goal: float, max_steps: int) -> str:
    reached = f"a relative error of {result.relative_error:.3g}"
    if result.least_error > goal:
        return f"Rounding in the exact solve leaves {reached}, and more paths cannot lower it."
    cap = f"max_steps={max_steps:,}"
    if result.paths >= limits.PATHS:
        cap = f"jacktree.limits.PATHS={limits.PATHS:,}"
    return (
        f"The cap of {cap} stopped the run at {reached}, before it had reliably reached {goal:g}. "
        "Raise it, or use a better sampler."
    )


def _carrying(error: Any, so_far: Estimate | None) -> Any:
    """The error, with the estimate so far attached, so that no work is lost."""
    error.partial = so_far
    if so_far:
        error.add_note(f"The .partial of this exception is the estimate so far:\n{so_far}")
    return error


def checked_paths(paths: Any) -> int:
    count = _inputs.whole(paths, "paths", least=1)
    if count > limits.PATHS:
        raise ValueError(
            f"paths is {count:,}, over the limit of {limits.PATHS:,}. Use a sampler that needs "
            "fewer, or raise jacktree.limits.PATHS."
        )
    return count


def _checked_threads(threads: Any, executor: Any) -> int | None:
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. "
            "For Dask, pass client.get_executor()."
        )
    return None if threads is None else min(_inputs.whole(threads, "threads", least=1), 1024)
