"""The check of a named sampler whose weights vary.

If it all but ignores one way to overflow, its estimate is too low, and nothing in its own weights
shows that. Only a method from which no route can hide can confirm it. So the default answers the
same question, on a small budget and with a seed of its own.
"""

import math
from typing import Any

from .. import limits
from .._support.blocks import Runner
from .._support.messages import OverLimit, Report, RunsAway
from ..core import Tally
from ..model import Posed
from ..samplers import Naive, Sampler
from ._default import OWN_SEED, SECOND, choose, remembered
from ._results import FINE_CHECK, SURE

_BUDGET = 2 * SECOND  # steps, for a solve or for a run
_BRIEF = SECOND / 30  # steps that are spent in any case, on an error below `FINE_CHECK`, ...
_FINEST = 0.002  # ... unless it is as small as this


@remembered
def check(problem: Posed, *, report: Report) -> dict[str, Any]:
    """The fields of an `Estimate` that say what was found."""
    problem = problem.shuffled()
    try:
        choice = choose(problem, FINE_CHECK, _BUDGET, report=report)
    except RunsAway:
        return {"_check_error": math.inf, "_doubt": "the chain may never end"}
    except Exception as failure:  # if it is a fault in a user's function, the run may never meet it
        return {"_check_error": math.inf, "check_steps": getattr(failure, "steps", 0)}

    if choice.sampler is None:
        log_value, margin = choice.bounds
        return _found("the exact solver", log_value, margin, margin, choice.steps)
    try:
        tally = _short_run(problem, choice.sampler)
    except OverLimit:
        return {"_check_error": math.inf, "check_steps": choice.steps}
    judge = "plain simulation" if choice.sampler == Naive() else "time reversal"
    error = max(tally.relative_error, 1 / tally.paths)
    return _found(judge, tally.log_mean, error, SURE * error, choice.steps + tally.steps)


def _short_run(problem: Posed, sampler: Sampler) -> Tally:
    def done(tally: Tally) -> float:
        error = max(tally.relative_error, 1 / tally.paths)
        fine = min((FINE_CHECK / error) ** 2, max(tally.steps / _BRIEF, (_FINEST / error) ** 2))
        return max(fine, job.cost(tally) / budget)

    budget = _BUDGET if problem.compiled else _BRIEF
    job = sampler._job(problem, OWN_SEED)
    return Runner(threads=1).run(job, OWN_SEED + 1, limits.PATHS, done, first=4)


def _found(judge: str, log_value: float, error: float, margin: float, steps: int) -> dict[str, Any]:
    if margin >= 1:
        return {"_check_error": math.inf, "check_steps": steps}
    bounds = log_value + math.log1p(-margin), log_value + math.log1p(margin)
    return {"_judge": judge, "_log_bounds": bounds, "_check_error": error, "check_steps": steps}
