"""What a sampler is: anything that draws independent weights whose mean is the probability.

A `Sampler` is a recipe. Made ready for one problem it becomes a `Job`, which the layers above run
in blocks, and ask what else it can do.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support.inputs import Floats, Ints, whole
from .._support.interrupts import held
from ..core import Tally
from ..model import Posed, Problem

WholePath = tuple[Ints, Ints, float]  # its first state, its jumps and the logarithm of its weight

_BATCH = 256  # paths in one call of a user's sampler, between which it can be stopped
_TELLING = 32  # paths among which some weight would surely be below 1


class Sampler(ABC):
    """The base class of samplers. Write `log_weights`, and `estimate` does the rest.

    Two samplers are equal, so that their estimates can be merged, if they have the same class and
    attributes. Yours runs on one thread unless you pass ``threads``.

    >>> import numpy as np
    >>> import jacktree as jt
    >>> class Plain(jt.Sampler):
    ...     def log_weights(self, problem, rng, paths):
    ...         net = problem.network
    ...         logs = []
    ...         for _ in range(paths):
    ...             x = problem.first_state(rng)
    ...             while not (problem.overflows(x) or problem.ended(x)):
    ...                 rates = net.rates_in(x)
    ...                 x += rng.choice(net.jumps, p=rates / rates.sum())
    ...             logs.append(0.0 if problem.overflows(x) else -np.inf)
    ...         return logs
    >>> jt.check_sampler(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(3), Plain()).passed
    True
    """

    @abstractmethod
    def log_weights(self, problem: Problem, rng: np.random.Generator, paths: int) -> Any:
        """The natural logarithm of the weight of each of ``paths`` independent replications.

        A miss is ``-inf``. The weights must have the probability as their mean, and all
        randomness must come from ``rng``. A method whose particles interact, such as splitting
        with a fixed effort, returns one weight for each whole run of it.

        To report the work, return the pair ``logs, steps``, with the number of jumps that this
        call simulated. `Estimate.steps` adds them up, and ``max_steps`` caps them. Otherwise each
        replication counts as one step.

        If ``problem.within`` is not ``None``, the overflow must come by that time. Your paths then
        need a clock, which runs at the rates of ``problem.network.rates_in``.
        """

    def _job(self, problem: Posed, seed: int) -> "Job":
        return _OwnJob(problem, self)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self) or vars(other).keys() != vars(self).keys():
            return False
        return all(_same(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        shown = [f"{k}={v!r}" for k, v in vars(self).items() if isinstance(v, int | float | str)]
        return f"{type(self).__name__}({', '.join(shown)})"


class CompiledSampler(Sampler):
    """A built-in sampler. Its job calls a kernel directly, and may be able to do more."""

    @abstractmethod
    def _compiled_job(self, problem: Posed, seed: int) -> "Job": ...

    def log_weights(self, problem: Problem, rng: np.random.Generator, paths: int) -> Floats:
        job = self._compiled_job(problem._posed, int(rng.integers(2**63)))
        with held() as stop:
            return job.draw(rng, range(paths), stop)[0]

    def _job(self, problem: Posed, seed: int) -> "Job":
        if type(self).log_weights is CompiledSampler.log_weights:
            return self._compiled_job(problem, seed)
        return super()._job(problem, seed)  # a user's subclass has its own weights


@dataclass(frozen=True)
class Job(ABC):
    """A sampler made ready for one problem. It can be pickled and sent to a worker."""

    problem: Posed
    log_hit_weight: float | None = field(default=None, kw_only=True)  # if all hits weigh the same
    pilot_steps: int = field(default=0, kw_only=True)  # the work of making it ready
    doubt: str = field(default="", kw_only=True)  # why no number of its paths will do

    @abstractmethod
    def draw(self, rng: np.random.Generator, paths: range, stop: Ints) -> tuple[Floats, int]:
        """The logarithms of the weights, and the steps taken. Setting ``stop[0]`` abandons it.

        A path's number matters only where each path has a start of its own.
        """

    def block(self, rng: np.random.Generator, paths: range, stop: Ints) -> Any:
        """A summary of some paths. Summaries add."""
        return Tally.of(*self.draw(rng, paths, stop))

    @property
    def faithful(self) -> bool:
        """Whether it follows the true law, forwards or backwards, so that no route can hide."""
        return not self.weights_vary

    @property
    def patience(self) -> float:
        """The steps after which a run that looks hopeless is given up, unless the user objects."""
        return math.inf

    @property
    def start_cost(self) -> float:
        """The steps that would take as long as starting one path, which may then make no move."""
        return 1

    @property
    def step_cost(self) -> float:
        """The usual steps that would take as long as one of its own."""
        return 1

    def cost(self, tally: Tally) -> float:
        """The usual steps that would take as long as these paths did."""
        return self.start_cost * tally.paths + self.step_cost * tally.steps

    @property
    def weights_vary(self) -> bool:
        return self.log_hit_weight is None

    @property
    def threaded(self) -> bool:
        """Whether it gains from threads, which plain Python does not."""
        return self.problem.compiled

    @property
    def jump_laws(self) -> Callable[[Ints], Floats] | None:
        """The function from states to p̄(· | x), if that is all there is to the sampler."""
        return None

    def whole_paths(self, rng: np.random.Generator) -> Iterator[WholePath]:
        """One path after another, without end."""
        raise TypeError("This sampler gives weights but no paths: name a built-in one.")


@dataclass(frozen=True)
class _OwnJob(Job):
    sampler: Sampler
    threaded = False

    def draw(self, rng: np.random.Generator, paths: range, stop: Ints) -> tuple[Floats, int]:
        parts = []
        steps = 0
        for problem, count in self._batches(paths):
            if stop[0]:
                raise InterruptedError("The run was stopped.")
            answer: Any = (
                [0.0] if problem is None else self.sampler.log_weights(problem, rng, count)
            )
            work = count
            if isinstance(answer, tuple) and len(answer) == 2 and np.iterable(answer[0]):
                answer, work = answer
            parts.append(self._checked(answer, count))
            steps += whole(work, "The number of steps that log_weights returned")
        return np.concatenate(parts), steps

    def _batches(self, paths: range) -> Iterator[tuple[Problem | None, int]]:
        """The problem and the paths of each call. It is None for a start that has overflowed."""
        posed = self.problem
        if posed.rows is None:
            for done in range(0, len(paths), _BATCH):
                yield self._shared, min(_BATCH, len(paths) - done)
            return
        for x in posed.starts(paths)[:, 1:]:
            yield None if posed.overflows(x) else replace(self._shared, start=x), 1

    @cached_property
    def _shared(self) -> Problem:
        posed = self.problem
        start = posed.start
        if posed.rows is not None:
            start = next((x for x in posed.rows if not posed.overflows(x)), None)
        within = posed.horizon if posed.horizon < math.inf else None
        return Problem(posed.network, posed.buffer, start, posed.until_empty, within)

    def _checked(self, answer: Any, paths: int) -> Floats:
        wanted = (
            f"{type(self.sampler).__name__}.log_weights must return {paths} numbers, the natural "
            "logarithm of each path's weight, with -inf for a miss. It returned"
        )
        try:
            logs = np.array(answer)
        except ValueError:  # ragged
            logs = np.array(None)
        if logs.dtype.kind not in "fiu":
            raise TypeError(f"{wanted} {repr(answer)[:80]}.")
        if logs.shape != (paths,):
            raise ValueError(f"{wanted} an array of shape {logs.shape}.")
        if not logs.max() < np.inf:
            raise ValueError(f"{wanted} {logs.max()} for one path.")
        if paths >= _TELLING and logs.min() >= 0 and logs.max() > 0:
            raise ValueError(f"{wanted} none below 0: are these weights, and not logarithms?")
        return logs.astype(np.float64)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(_same, a, b))
    return a is b or bool(np.array_equal(a, b))


def checked_sampler(sampler: Any) -> Sampler:
    if isinstance(sampler, Sampler):
        return sampler
    if isinstance(sampler, type):
        advice = f"Call it: {sampler.__name__}()."
    elif hasattr(sampler, "log_weights"):
        advice = "Make its class a subclass of Sampler."
    elif callable(sampler):
        advice = "Wrap a function of the state in JumpLaw(...)."
    else:
        advice = "Use one such as Reversal() or Subsolution()."
    raise TypeError(f"{sampler!r} is not a sampler. {advice}")
