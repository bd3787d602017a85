"""Branching with the exact solution as its guide, for a problem that is cheap to solve.

With g = h, the promise never changes, so no path splits and none is killed. Every path overflows,
and weighs h(start): this is the sampler of zero variance. A solver's g is not quite h, and each
move multiplies the weight by g⁺(x) / g(x), which corrects for that.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._compile import kernel
from ..._inputs import Floats, Ints
from ...exact import Solution, cheap_solution
from ...model import Problem
from .._base import Job
from .._kernel_job import TOO_LONG, check_status, pick
from ._sampler import Branching

_MOST_MOVES = 2000  # a longer path stops there, and takes the solved value for the rest of its way
_TRIAL = 100  # paths, to see whether they are that long


class Solved(Branching):
    """The default's second choice. Its estimates merge with those of ``Branching()``."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Branching) and other.guide is None

    def __hash__(self) -> int:
        return hash(Branching())

    def __repr__(self) -> str:
        return "Branching, with the solved guide"

    def compiled_job(self, problem: Problem, seed: int) -> Job:
        solution = cheap_solution(problem)
        if solution is None:
            return super().compiled_job(problem, seed)
        return solved_job(problem, solution)


def solved_job(problem: Problem, solution: Solution) -> "SolvedJob":
    job = SolvedJob(problem, solution, least_error=solution.bounds.error)
    note = "This problem is small: exact_probability would give guaranteed bounds"
    _, steps = job.draw(np.random.default_rng(0), _TRIAL, np.zeros(1, np.int64))
    if steps > _TRIAL * _MOST_MOVES / 2:
        note += ". Its paths are too long to follow to their end, so this is the solved value"
    return replace(job, note=note)


@dataclass(frozen=True)
class SolvedJob(Job):
    solution: Solution
    threaded = True  # it calls no function of the user's

    def draw(self, rng: np.random.Generator, paths: int, stop: Ints) -> tuple[Floats, int]:
        table, chances, start, log_start, _ = self.solution
        ratios = np.ones(paths)
        steps = _follow(rng, table, chances, start, ratios)
        with np.errstate(divide="ignore"):
            return log_start + np.log(ratios), steps

    def path(self, rng: np.random.Generator) -> tuple[Ints, Ints, float]:
        table, chances, row, log_weight, _ = self.solution
        jumps: list[int] = []
        while row < len(table):
            if len(jumps) == 100 * _MOST_MOVES:
                check_status(self.problem, TOO_LONG, self.problem.origin, len(jumps))
            total = chances[row].sum()
            if not total:  # every way on from here crosses the cut
                return self.problem.origin, np.array(jumps), -math.inf
            jumps.append(rng.choice(len(chances[row]), p=chances[row] / total))
            log_weight += math.log(total)
            row = table[row, jumps[-1]]
        return self.problem.origin, np.array(jumps), log_weight


@kernel
def _follow(rng: Any, table: Ints, chances: Floats, start: int, ratios: Floats) -> int:
    """Multiply each path's ratio by g⁺ / g at every move. Returns the number of moves."""
    steps = 0
    for path in range(len(ratios)):
        row = start
        for _ in range(_MOST_MOVES):
            total = 0.0
            for j in range(chances.shape[1]):
                total += chances[row, j]
            ratios[path] *= total
            row = table[row, pick(chances[row], rng.random() * total)]
            steps += 1
            if row >= len(table):
                break
    return steps
