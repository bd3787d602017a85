"""Guided branching: importance sampling from a guess, with splitting to level the weights.

Let h(x) be the probability of overflow from x. Take any positive guess g(x) at it, with g = 1 on
the exit set and 0 where a path ends. From x, draw the move v in proportion to p(v | x) g(x + v),
whose sum is g⁺(x), and weight the path as usual. Its *promise*

    r = weight × g(x)

is then multiplied at each move by g⁺(x) / g(x), which is 1 if the guess is perfect. When r has more
than doubled, the path splits into copies that share its weight. When r has fallen below a quarter,
the path is killed or given a larger weight, fairly. The weight of a root is the sum over its
descendants that overflow. Its mean is right for every g, and since a weight is tied to its state,
no loop can gather weight: on a finite state space the variance is finite.

A poor guess costs work, so by default one is fitted in pilot runs.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _inputs
from ..._callbacks import UserFunction
from ..._inputs import Ints
from ..._messages import OverLimit
from ...model import Problem, walk_of
from .._base import CompiledSampler, Job
from .._blocks import child_seeds
from ._fit import fitted_job
from ._job import BranchingJob
from ._planes import PLANES

_TRIAL = 100  # paths with a user's guide ...
_AFFORDABLE = 20_000  # ... and the moves that each may make with its copies


@dataclass(frozen=True, repr=False)
class Branching(CompiledSampler):
    """Paths guided by a guess at the probability, and split or killed to keep their weights level.

    It takes every problem. On a finite state space its variance is finite whatever the guess. But a
    poor guess costs work, and may hide a rare way to overflow. Each of its ``paths`` is a first
    particle with all its descendants.

    Parameters
    ----------
    guide
        A function of the state x that returns the natural logarithm of a guess at the probability
        of overflow from x. It must be finite, and a value above 0 counts as 0. Plain Python works.
        By default a guess is fitted in pilot runs, which are not counted in the result.

    Examples
    --------
    >>> import math
    >>> import jacktree as jt
    >>> net, buffer = jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(100)
    >>> sampler = Branching(lambda x: (x[0] - 100) * math.log(2))
    >>> f"{jt.estimate(net, buffer, sampler, start=[50], seed=1).value:.1e}"  # 2⁻⁵⁰
    '8.9e-16'
    """

    guide: Callable[[Ints], float] | None = None

    def __post_init__(self) -> None:
        if self.guide is not None and not callable(self.guide):
            raise TypeError(f"A guide is a function of the state, not {self.guide!r}.")

    def __repr__(self) -> str:
        return f"Branching({getattr(self.guide, '__name__', self.guide or '')})"

    def compiled_job(self, problem: Problem, seed: int) -> Job:
        rng = np.random.default_rng(next(child_seeds(seed)))
        if self.guide is None:
            return fitted_job(problem, rng)
        net = problem.network
        own = UserFunction(self.guide, _checked_guess, net.node_count)
        arrivals = net.jumps[net.rates_in(problem.origin) > 0]
        firsts = [problem.origin] if problem.start else arrivals
        log_unit = min(max(map(own, firsts)), 0.0)
        no_routes = np.zeros((0, PLANES, 1 + net.node_count))
        job = BranchingJob(problem, walk_of(problem, own.compiled), no_routes, log_unit, own)

        # A poor guide can make a family without end, so try a few. A long way earns more moves.
        moves = _AFFORDABLE * (1 + (problem.buffer.size - log_unit) / 100)
        with suppress(OverLimit):
            if job.trial(rng, _TRIAL, _TRIAL * moves).paths == _TRIAL:
                return job
        raise OverLimit(
            "This guide costs too much: a path and its copies make tens of thousands of moves. "
            "Make it closer to the probability's logarithm, or let Branching() fit one."
        )


def _checked_guess(answer: Any, x: Ints) -> float:
    return _inputs.real(answer, f"The guide's logarithm of a guess in state {x.tolist()}")
