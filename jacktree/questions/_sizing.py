"""The smallest shared buffer that meets a target."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._support import inputs
from .._support.blocks import child_seeds
from .._support.messages import LOG_TEN, NeverEmpties, OverLimit, printable, silent, warn
from .._support.values import Result
from ..core import Tally
from ..estimation import USUAL, Estimate, choose
from ..exact import ExactProbability, solve
from ..model import Network, Posed, SharedBuffer, checked_network
from ..samplers import Sampler
from ._measured import estimate_of, tally_of
from ._steady_state import Probability, SteadyState

_EXACT_STATES = 100_000  # up to here, smallest_buffer solves instead of simulating
_SURE = 4.5  # standard errors between an estimate and the target that settle a comparison
_MOST_STEPS = 300_000_000  # for one comparison: some seconds of simulation
_FIRST_PATHS = 1000  # enough to settle a size that is far from the answer
_STEPS_PER_STATE = 20  # solving for one state costs about as much as this many steps
_STRETCH = 30  # times _EXACT_STATES: the most to solve, for one queue or in a close call
_BY_LOSS = 'Size it by the share of arrivals that is lost, with measure="loss".'
_TIE = 1e-12  # a loss this close to the target meets it, whatever the rounding


@dataclass(frozen=True, repr=False)
class BufferSize(Result):
    """The result of `smallest_buffer`."""

    size: int
    """The smallest size whose overflow probability is at most ``target``."""
    target: float
    """The probability that was asked for."""
    at_size: ExactProbability | Estimate | Probability
    """The overflow probability at ``size``."""
    one_smaller: ExactProbability | Estimate | Probability
    """The overflow probability at ``size - 1``."""
    certain: bool
    """Whether both are clear of the target, by their bounds, or by 4.5 standard errors."""
    measure: str = "cycle"
    """What was held to the target: the chance of overflow in a ``"cycle"``, or the ``"loss"``."""
    _columns = ("size", "target", "measure", "certain")

    def __float__(self) -> float:
        return float(self.size)

    def __format__(self, spec: str) -> str:
        return format(self.size, spec) if spec else str(self)

    def __repr__(self) -> str:
        doubt = "" if self.certain else " (too close to call: it may be off by one)"
        what = "p" if self.measure == "cycle" else self.measure
        lines = [f"Smallest shared buffer with {what} at most {self.target:g}: {self.size}{doubt}"]
        for size, evidence in ((self.size - 1, self.one_smaller), (self.size, self.at_size)):
            lines.append(f"  size {size}: {repr(evidence).splitlines()[0]}")
        return printable("\n".join(lines))


def smallest_buffer(
    net: Network, target: float, seed: int | None = None, *, measure: str = "cycle"
) -> BufferSize:
    """The smallest shared buffer whose overflow probability is at most ``target``.

    With ``measure="loss"``, the target is the share of arrivals turned away, which has a closed
    form. Otherwise it is the probability that a cycle overflows. Each size tried is then solved
    exactly if it has at most 100,000 states, and is otherwise simulated until it is clear of the
    target, or until solving is cheaper. If it cannot be settled, the result warns.

    >>> import jacktree as jt
    >>> answer = jt.smallest_buffer(jt.Network(1, {(1, 0): 2}), 1e-9)
    >>> answer.size, answer.at_size.upper < 1e-9 < answer.one_smaller.lower
    (30, True)
    """
    checked_network(net, "smallest_buffer")
    target = inputs.fraction(target, "target")
    seeds = child_seeds(seed)
    if measure == "loss":
        return _size_by_loss(net, target)
    if measure != "cycle":
        raise ValueError(f'measure is {measure!r}: it must be "cycle" or "loss".')
    if net._overloaded:
        node = net._label(net._overloaded[0])
        raise ValueError(f"Node {node} is overloaded, so a cycle may never end. {_BY_LOSS}")

    @cache
    def evidence(size: int) -> tuple[ExactProbability | Estimate, bool]:
        try:
            return _compare(net, size, math.log10(target), seeds)
        except NeverEmpties as error:
            raise NeverEmpties(error.args[0], _BY_LOSS) from None
        except OverLimit as error:
            reasons = " ".join(error.args)
            raise OverLimit(f"A size of {size} is out of reach. {reasons} {_BY_LOSS}") from None

    def enough(size: int) -> bool:
        return evidence(size)[0].log10_value <= math.log10(target)

    def bound_is_enough(size: int) -> bool:
        return Posed(net, SharedBuffer(size)).stationary.log_bound <= math.log(target)

    # The bound B ≥ p costs no simulation, and the answer lies a little below where B is enough.
    guess = _first(bound_is_enough, 2)
    size = _first(enough, guess)

    # The answer is certain if the sizes on both sides of the target are clear of it.
    at_size, clear = evidence(size)
    one_smaller, also_clear = evidence(size - 1)
    answer = BufferSize(size, target, at_size, one_smaller, clear and also_clear)
    if not answer.certain:
        warn(f"{answer}\nTo be safe, use {size + 1}.")
    return answer


def _size_by_loss(net: Network, target: float) -> BufferSize:
    """Tabulate the loss at every size, until the table reaches the target."""
    least = 1 - 1 / net.utilisation.max()  # what the busiest node cannot serve
    if target <= least:
        raise ValueError(
            f"No buffer is large enough: this overloaded network loses over {least:.4g} of its "
            "arrivals at any size. Add servers, or raise the target."
        )
    size = 32  # a shorter table is no quicker
    while (losses := SteadyState(net)._log_losses(size))[-1] > math.log(target):
        size *= 2
    size = 1 + int(np.argmax(losses[1:] <= math.log(target) + _TIE))
    at_size, one_smaller = (Probability(float(losses[n]) / LOG_TEN) for n in (size, size - 1))
    return BufferSize(size, target, at_size, one_smaller, True, "loss")


def _first(holds: Callable[[int], bool], high: int) -> int:
    """The least size above 1 where a monotone test holds, searching from the size ``high``."""
    # Go up in doubling strides until it holds, or down until it fails. Then bisect.
    stride = 1
    while not holds(high):
        high += stride
        stride *= 2
    while high - stride > 1 and holds(high - stride):
        high -= stride
        stride *= 2
    low = max(high - stride, 1)
    return bisect_left(range(high), True, low + 1, key=holds)


def _compare(
    net: Network, size: int, log10_target: float, seeds: Iterator[int]
) -> tuple[ExactProbability | Estimate, bool]:
    """The probability at one size, and whether it is clearly on one side of the target."""
    problem = Posed(net, SharedBuffer(size))
    states = problem.region.state_count
    solvable = states <= _STRETCH * _EXACT_STATES
    is_small = states <= _EXACT_STATES or (solvable and net.node_count == 1)

    # Simulate by the default's method, until it is clear or until solving would be cheaper.
    if not is_small and (sampler := choose(problem, USUAL, report=silent).sampler):
        most_steps = _STEPS_PER_STATE * states if solvable else _MOST_STEPS
        result = _run_until_clear(problem, sampler, next(seeds), log10_target, most_steps)
        if _is_clear(result, log10_target) or not solvable:
            return result, _is_clear(result, log10_target)
    exact = solve(problem)
    return exact, not exact.log10_lower <= log10_target < exact.log10_upper


def _run_until_clear(
    problem: Posed, sampler: Sampler, seed: int, log10_target: float, most_steps: float
) -> Estimate:
    def done(tally: Tally) -> float:
        if _is_clear(estimate_of(job, sampler, seed, tally), log10_target):
            return tally.paths / _FIRST_PATHS
        return max(tally.steps, job.start_cost * tally.paths) / most_steps

    job = sampler._job(problem, seed)
    return estimate_of(job, sampler, seed, tally_of(job, seed, _FIRST_PATHS, done))


def _is_clear(result: Estimate, log10_target: float) -> bool:
    low, high = result.log10_range(_SURE)
    return result.reliable and not low <= log10_target < high
