"""`estimate`, in four steps: pose the question, choose a method, run it, and judge the result."""

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

from .. import limits
from .._support import inputs
from .._support.blocks import Runner, checked_seed
from .._support.messages import progress_bar, warn
from ..core import Tally
from ..model import Buffer, Graph, Posed, pose
from ..samplers import Job, Naive, Sampler, check_paths_end, checked_sampler
from ._check import check
from ._default import SECOND, USUAL, Choice, OutOfReach, choose, slowness
from ._plan import Plan
from ._results import LEAST_HITS, Estimate, Interrupted

_PATHS = inputs.Unsaid(10_000)
_MOST_STEPS = inputs.Unsaid(2_000_000_000)
_AMPLE = 10_000_000  # steps, beyond which the default number of paths gives way to a goal
_FOR_A_BOUND = 6 * SECOND  # steps for plain paths against the clock, if they are unlikely to hit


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
    within: float | None = None,
) -> Estimate:
    """The probability that the buffer overflows before the network empties, or within a time.

    Parameters
    ----------
    net, buffer
        The `Network` or `Chain`, and what counts as an overflow.
    sampler
        How to draw the paths. If you name none, it runs the network backwards, solves it, or
        simulates it plainly. See :ref:`default-rule`, which also says how a named one is checked.
    paths
        The number of paths, or with ``relative_error`` the least number. If you leave it out, a
        run that has reached its ``relative_error`` may stop sooner, and a default that is slow
        goes on to 3%.
    seed
        One seed gives one result, on any number of threads and on any executor. Without it, the
        result records the seed that was drawn.
    start
        The queue lengths to start from. By default, and from the empty state, a path starts with
        the next arrival. With ``within``, it may be an array with a row for each path, such as
        `simulate` and `SteadyState.sample` give.
    until_empty
        A list of nodes. A path ends as soon as these are all empty, whatever the others hold.
    relative_error
        Go on until the standard error is at most this fraction of the estimate, such as 0.01.
    max_steps
        The cap on work under ``relative_error``. A run that it stops warns, and is ``capped``.
        If you leave it out, a run whose fitted guide proves poor soon gives up.
    threads
        By default, one for each core.
    executor
        Any `concurrent.futures.Executor`, to run the paths in place of local threads.
    progress
        Whether to show a progress bar. By default long runs do, in a terminal or a notebook.
    within
        A time, in the unit of the rates, by which the overflow must come. It starts from ``start``
        or else from empty, at any load, and emptying ends nothing unless you give ``until_empty``.

    Raises
    ------
    ValueError
        If no sampler is named, and none of the three methods reaches the problem. With ``within``
        it warns instead, and the result's ``interval`` is an upper bound.
    Interrupted
        On Ctrl-C. Its ``partial`` is the estimate so far. An error part-way through, such as a
        broken executor, carries ``partial`` too.

    Warns
    -----
    UnreliableWarning
        If the result is not ``reliable``.

    Examples
    --------
    >>> import jacktree as jt
    >>> net = jt.Network(0.1, {(1, 2): 0.45, (2, 0): 0.45})
    >>> result = jt.estimate(net, jt.SharedBuffer(100), relative_error=0.005, seed=1)
    >>> result.sampler, f"{result.value:.1e}", result.reliable
    (Reversal(), '1.7e-63', True)
    """
    # Pose the question.
    problem = pose(net, buffer, start, until_empty, within)
    plan = _plan(problem, paths, relative_error, max_steps)
    seed = checked_seed(seed)
    runner = Runner(threads, executor)
    if sampler is not None:
        sampler = checked_sampler(sampler)

    result = Estimate._of(problem, sampler, seed)
    try:
        with progress_bar(progress, "estimate") as runner.report:
            # Choose a method, unless one is named. A solve leaves nothing to run.
            if sampler is None:
                choice, plan = _by_default(problem, plan, runner)
                result = result._with(sampler=choice.sampler, pilot_steps=choice.steps)
                if choice.sampler is None:
                    return _judged(result._with(_solution=tuple(map(float, choice.bounds))), plan)

            # Make the sampler ready, and run it.
            result, job, plan = _made_ready(result, problem, plan, runner)
            done = partial(_done, result, plan)
            tally = runner.run(job, problem.own_seed(seed), plan.least, done)
    except KeyboardInterrupt:
        paths = runner.so_far.paths if runner.so_far else 0
        raise _carrying(Interrupted(f"Stopped after {paths:,} paths."), result, runner) from None
    except Exception as error:
        _carrying(error, result, runner)
        raise
    return _judged(result._with(_tally=tally), plan)


def _plan(problem: Posed, paths: Any, relative_error: Any, max_steps: Any) -> Plan:
    """What the arguments ask for. The two defaults are kept as they are, to be known by."""
    least = paths if paths is _PATHS else checked_paths(paths)
    if max_steps is not _MOST_STEPS:
        max_steps = inputs.whole(max_steps, "max_steps", least=1)
    if relative_error is not None:
        relative_error = inputs.fraction(relative_error, "relative_error")
    if problem.rows is not None:
        least = paths_from_rows(problem, None if paths is _PATHS else least)
    ample = _AMPLE if least is _PATHS and relative_error else math.inf
    return Plan(least, relative_error, max_steps, ample, asked=relative_error)


def _by_default(problem: Posed, plan: Plan, runner: Runner) -> tuple[Choice, Plan]:
    if problem.rows is not None:
        return Choice(Naive(), 0), plan
    try:
        choice = choose(problem, plan.goal or USUAL, report=runner.report)
    except OutOfReach as refusal:
        if problem.horizon == math.inf:
            raise
        # Against the clock, plain paths still earn an upper bound.
        choice = Choice(Naive(), refusal.steps, is_slow=True)
        if plan.most_steps is _MOST_STEPS:
            plan = replace(plan, most_steps=_FOR_A_BOUND / slowness(problem))
    if choice.is_slow and plan.least is _PATHS and plan.goal is None:
        plan = replace(plan, goal=USUAL, ample=_AMPLE)
    return choice, plan


def _made_ready(
    result: Estimate, problem: Posed, plan: Plan, runner: Runner
) -> tuple[Estimate, Job, Plan]:
    """Prepare the sampler, have it checked if it needs that, and fix the size of its run."""
    assert result.sampler is not None
    check_paths_end(problem)
    job = result.sampler._job(problem, result._seeds[0])
    result = result._for(job)
    plan = replace(plan, start_cost=job.start_cost)
    if not job.faithful:
        result = result._with(**check(problem, report=runner.report))

    # More paths cannot mend a failed fit, and there are no more paths than starts.
    if job.doubt or problem.rows is not None:
        plan = replace(plan, goal=None)
    if plan.goal is not None and job.weights_vary:
        if plan.most_steps is _MOST_STEPS:
            plan = replace(plan, patience=job.patience)
        plan, pilot = plan.piloted(job, result._seeds[0], runner)
        result = result._with(pilot_steps=result.pilot_steps + pilot.steps)
    return result, job, plan


def _done(result: Estimate, plan: Plan, tally: Tally) -> float:
    return plan.done(result._with(_tally=tally))


def _judged(result: Estimate, plan: Plan) -> Estimate:
    """Say so if the result falls short of the precision that was asked for, or is in doubt."""
    if plan.gave_up or plan.gives_up(result._tally):
        result = result._with(_doubt="the fitted guide proved poor (give max_steps to go on)")
    elif plan.asked and not result._doubt:
        too_few = not result.solved and result.hits < LEAST_HITS
        if too_few or result.relative_error > plan.asked:
            result = result._with(capped=True)
            warn(_why_capped(result, plan))
    return result._with_warning()


def _why_capped(result: Estimate, plan: Plan) -> str:
    reached = f"a relative error of {result.relative_error:.3g}"
    if result.solved:
        return f"Rounding in the exact solve leaves {reached}, and nothing can lower it."
    if isinstance(result.start, str):
        return f"One path from each start gave {reached}, not {plan.asked:g}. Give more starts."
    cap = "max_steps" if result.paths < limits.PATHS else "jacktree.limits.PATHS"
    return (
        f"The cap of {cap} stopped the run after {result.steps:,} steps at {reached}, before it "
        f"had reliably reached {plan.asked:g}. Raise it, or use a better sampler."
    )


def _carrying(error: Any, result: Estimate, runner: Runner) -> Any:
    """The error, with the estimate so far attached, so that no work is lost."""
    error.partial = None
    if runner.so_far:
        error.partial = result._with(_tally=runner.so_far)
        error.add_note(f"The .partial of this exception is the estimate so far:\n{error.partial}")
    return error


def checked_paths(paths: Any) -> int:
    count = inputs.whole(paths, "paths", least=1)
    if count > limits.PATHS:
        raise ValueError(
            f"paths is {count:,}, over the limit of {limits.PATHS:,}. Use a sampler that needs "
            "fewer, or raise jacktree.limits.PATHS."
        )
    return count


def paths_from_rows(problem: Posed, paths: int | None) -> int:
    """One for each row. A row that served twice would make the error bar too narrow."""
    if paths not in (None, len(problem.rows)):
        raise ValueError(
            f"The start has {len(problem.rows):,} rows, one for each path, but paths is {paths:,}. "
            "Leave paths out, and give as many rows as you want paths."
        )
    return len(problem.rows)
