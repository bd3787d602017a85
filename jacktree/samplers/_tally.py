"""What is remembered about the weights of many paths: a fixed amount, in logarithms."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._inputs import Floats, Frozen

_KEPT = 1000  # of the largest weights, from which to judge how heavy their tail is
_MARKOV = 1e6  # `log_floor` allows a mean to be this many times too high, ...
_SURE = 5  # ... or this many standard errors


@dataclass(frozen=True)
class Tally(Frozen):
    """Tallies of independent paths add."""

    paths: int = 0
    hits: int = 0
    steps: int = 0
    log_sum: float = -math.inf
    log_sum_of_squares: float = -math.inf
    log_largest: Floats = field(default_factory=lambda: np.zeros(0), compare=False)  # ascending

    @classmethod
    def of(cls, log_weights: Floats, steps: int) -> "Tally":
        hits = np.sort(log_weights[log_weights != -np.inf])
        if not len(hits):
            return cls(len(log_weights), 0, steps)
        scaled = np.exp(hits - hits[-1])  # in units of the largest, so that none underflows
        return cls(
            paths=len(log_weights),
            hits=len(hits),
            steps=steps,
            log_sum=float(hits[-1] + math.log(scaled.sum())),
            log_sum_of_squares=float(2 * hits[-1] + math.log((scaled**2).sum())),
            log_largest=hits[-_KEPT:].copy(),
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.paths + other.paths,
            self.hits + other.hits,
            self.steps + other.steps,
            float(np.logaddexp(self.log_sum, other.log_sum)),
            float(np.logaddexp(self.log_sum_of_squares, other.log_sum_of_squares)),
            np.sort(np.concatenate([self.log_largest, other.log_largest]))[-_KEPT:],
        )

    @property
    def log_mean(self) -> float:
        return self.log_sum - math.log(self.paths)

    @property
    def effective(self) -> float:
        """The effective sample size, (Σ Z)² / Σ Z²."""
        return math.exp(2 * self.log_sum - self.log_sum_of_squares) if self.hits else 0.0

    @property
    def tail_index(self) -> float:
        """Hill's estimate of the a in P(Z > z) ≈ z^-a, from the largest √hits weights."""
        threshold, *tail = self.log_largest[-1 - math.isqrt(self.hits) :]
        excess = float(sum(tail) / len(tail) - threshold)
        return 1 / excess if excess > 1e-9 else math.inf

    @property
    def log_floor(self) -> float:
        """The logarithm of what the true mean exceeds, except about once in a million.

        Weights are never negative, so their mean is seldom much too *high*. It exceeds k p with
        probability below 1 / k, and p (1 + z / √ESS) about as seldom as a normal exceeds z.
        """
        if not self.hits:
            return -math.inf
        return self.log_mean + math.log(max(1 - _SURE / math.sqrt(self.effective), 1 / _MARKOV))
