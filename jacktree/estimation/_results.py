"""An estimate, its error bar, and whether that error bar can be believed.

With K path weights Z_k (zero for a miss), the estimate is their mean and the standard error is
their standard deviation over √K. That error bar rests on the central limit theorem, which needs
many weights to share the sum. Three diagnostics look for a few large ones instead:

    effective sample size   (Σ Z)² / Σ Z²
    largest share           max Z / Σ Z
    tail index              the a in P(Z > z) ≈ z^-a, by Hill's estimator.

A tail index below 2 means an infinite variance. No weight can show a way to overflow that was never
drawn, so a sampler that the user names is also held against the solved value, where that is cheap,
or against a short run of the default.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from .._inputs import Frozen
from .._messages import LOG_TEN, as_float, printable, scientific, warn
from .._values import LogValue
from ..model import Buffer, Problem
from ..samplers import Branching, Job, Naive, Reversal, Sampler, Tally

Z_95 = 1.959963984540054  # a standard normal lies within ±Z_95 with probability 0.95
LEAST_HITS = 20
HEAVY_TAIL = 1.5  # a tail index that is surely below 2
_LEAST_EFFECTIVE = 100
_LARGEST_SHARE = 0.05
_FEW_PATHS = 1000  # a shorter run may be doubted for that reason alone
_EVEN = 0.1  # weights are even if they are worth this share of as many equal ones
_SURE = 4  # standard errors from a solved value, at which an estimate is refuted

# So many paths' worth of weight may be yet to come, but no more than this share of the estimate.
_UNSEEN = 10, 0.002
_UNSEEN_IF_FITTED = 100, 0.01  # a fit underrates the routes that its pilots seldom took


@dataclass(frozen=True, repr=False)
class Estimate(LogValue, Frozen):
    """The result of `estimate`.

    Below 1e-308, ``value``, ``std_error`` and ``interval`` do not fit in a float and warn when
    they are read. The ``log10_`` forms, ``relative_error`` and ``f"{result:.2e}"`` are right at any
    size.
    """

    network: Any
    """The network or chain."""
    buffer: Buffer
    """The buffer."""
    sampler: Sampler
    """The sampler that was used."""
    start: tuple[int, ...] | None
    """The start, or ``None`` for the state just after an arrival to the empty network."""
    seed: int | tuple[int, ...]
    """The seed that reproduces the run. A merged estimate has the tuple of its parts' seeds."""
    tally: Tally
    log_floor: float = -math.inf  # what the default sampler found the probability to be at least
    capped: bool = False
    """Whether a cap on work ended the run before it reached the requested precision."""
    until_empty: tuple[int, ...] | None = None
    """The nodes whose emptying ended a path, or ``None`` for all of them."""
    log_ceiling: float = math.inf  # ... and at most
    unchecked: str = ""  # why it found neither
    log_hit_weight: float | None = None  # if all hits weigh the same
    doubt: str = ""  # the sampler's own
    solved: bool = False  # whether the floor and the ceiling are the exact solver's bounds
    note: str = ""
    least_error: float = 0.0  # that of a solved guide
    fitted: bool = False  # whether the guide was fitted
    _helpers = ("of", "log10_range", "with_warning")

    @classmethod
    def of(cls, job: Job, sampler: Sampler, seed: int, tally: Tally) -> "Estimate":
        problem = job.problem
        return cls(
            network=problem.network,
            buffer=problem.buffer,
            sampler=sampler,
            start=problem.start,
            seed=seed,
            tally=tally,
            until_empty=problem.until_empty,
            log_hit_weight=job.log_hit_weight,
            doubt=job.doubt,
            log_floor=job.log_floor,
            note=job.note,
            fitted=job.fitted,
            least_error=job.least_error,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_tally" in state:  # stored format 1
            state = {name.lstrip("_"): value for name, value in state.items()}
            if isinstance(state["sampler"], Naive):
                state["log_hit_weight"] = 0.0
            elif isinstance(state["sampler"], Reversal):
                seen = state["tally"].log_largest
                law = Problem(state["network"], state["buffer"]).stationary
                state["log_hit_weight"] = float(seen[-1] if len(seen) else law.log_bound)
        super().__setstate__(state)

    @property
    def paths(self) -> int:
        """The number of paths."""
        return self.tally.paths

    @property
    def hits(self) -> int:
        """The number of paths with a positive weight."""
        return self.tally.hits

    @property
    def steps(self) -> int:
        """The number of simulated jumps, blocked ones included, or what a `Sampler` reported."""
        return self.tally.steps

    @property
    def log10_value(self) -> float:
        """The logarithm of the estimate to base 10."""
        return self.tally.log_mean / LOG_TEN

    @property
    def path_error(self) -> float:
        """The sample standard deviation of one path's weight, divided by the estimate."""
        if not self.hits or self.paths == 1:
            return math.inf
        equal_weights = self.log_hit_weight is not None
        effective = self.hits if equal_weights else self.effective_sample_size
        variance = max(self.paths / effective - 1, 0.0)
        return math.sqrt(variance * self.paths / (self.paths - 1))

    @property
    def relative_error(self) -> float:
        """The standard error divided by the estimate. It is infinite with no hits.

        It is at least ``1 / paths``, since the next path might miss even if all these hit. If the
        weights vary, a rare heavy one may be yet to come: it is then at least ``10 / paths`` or
        0.2%, whichever is less. A fitted guide underrates the routes that its pilots seldom took,
        so there it is ``100 / paths`` or 1%. With a solved guide it is at least the solver's error.
        """
        worth, share = _UNSEEN_IF_FITTED if self.fitted else _UNSEEN
        unseen = min(worth / self.paths, share) if self.log_hit_weight is None else 0.0
        measured = self.path_error / math.sqrt(self.paths)
        return max(measured, 1 / self.paths, unseen, self.least_error)

    @property
    def std_error(self) -> float:
        """The standard error. It is infinite with no hits, since nothing is known of it."""
        if not self.hits:
            return math.inf
        return as_float(self.log10_value + math.log10(self.relative_error), "relative_error")

    @property
    def log10_interval(self) -> tuple[float, float]:
        """The logarithms of the ends of ``interval``."""
        return self.log10_range(Z_95)

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval, within [0, 1].

        It is Wilson's if all hits weigh the same, and ± 1.96 standard errors otherwise.
        """
        low, high = self.log10_interval
        return as_float(low, "log10_interval"), as_float(high, "log10_interval")

    @property
    def effective_sample_size(self) -> float:
        """How many equal weights would be as informative, (Σ Z)² / Σ Z²."""
        return self.tally.effective

    @property
    def largest_share(self) -> float:
        """The largest weight's share of the sum, or NaN with no hits."""
        if not self.hits:
            return math.nan
        return math.exp(self.tally.log_largest[-1] - self.tally.log_sum)

    @property
    def tail_index(self) -> float:
        """Hill's estimate from the largest √hits weights.

        It is infinite if those are all equal, and NaN with too few hits to tell.
        """
        return self.tally.tail_index if self.hits >= LEAST_HITS else math.nan

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reasons not to believe the error bar, in words."""
        found = []

        # Do a few weights dominate the sum? If all hits weigh the same, only their number matters.
        if self.hits < LEAST_HITS:
            found.append(f"only {self.hits} of {self.paths:,} paths hit")
        elif self.log_hit_weight is None:
            if self.effective_sample_size < _LEAST_EFFECTIVE:
                found.append(f"the effective sample size is only {self.effective_sample_size:.0f}")
            if self.largest_share > _LARGEST_SHARE:
                found.append(f"one path carries {self.largest_share:.0%} of the estimate")
            # Hill's estimate from k weights is good to about 1 / √k: doubt it when clearly below 2.
            noise = 1 / min(self.hits**0.25, 32)
            if self.tail_index < max(HEAVY_TAIL, 2 - 3 * noise):
                found.append(f"the weights have a heavy tail (index {self.tail_index:.2f})")

        # What do others say?
        if self._refuted:
            judge = "the exact solver" if self.solved else "another sampler"
            found.append(f"{judge} shows that the probability is {self._refuted}")
        if self.unchecked:
            found.append(f"it could not be checked against the default sampler ({self.unchecked})")
        if self.doubt:
            found.append(self.doubt)
        return tuple(found)

    @property
    def _refuted(self) -> str:
        """The bound that the whole interval lies beyond, if any."""
        # A solver's bounds have no margin, and one honest interval in twenty would miss them.
        low, high = self.log10_range(_SURE if self.solved else Z_95)
        if high * LOG_TEN < self.log_floor:
            return f"at least {scientific(self.log_floor / LOG_TEN, 2)}"
        if low * LOG_TEN > self.log_ceiling:
            return f"at most {scientific(self.log_ceiling / LOG_TEN, 2)}"
        return ""

    @property
    def reliable(self) -> bool:
        """Whether the diagnostics found nothing wrong. That is evidence, not proof."""
        return not self.doubts

    def merge(self, *others: "Estimate") -> "Estimate":
        """Pool independent runs of the same sampler on the same problem.

        >>> import jacktree as jt
        >>> net, buffer = jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(20)
        >>> jt.estimate(net, buffer, seed=1).merge(jt.estimate(net, buffer, seed=2)).paths
        20000
        """
        merged = self
        for other in others:
            if not isinstance(other, Estimate):
                raise TypeError(f"Only estimates can be merged, not {other!r}.")
            for name in ("network", "buffer", "start", "until_empty", "sampler"):
                if getattr(self, name) != getattr(other, name):
                    raise ValueError(f"These estimates cannot be merged: the {name} differs.")
            if shared := set(merged._seeds).intersection(other._seeds):
                raise ValueError(
                    f"These estimates share the seed {shared.pop()}, so they repeat the same "
                    "paths. Give each run its own seed."
                )
            merged = replace(
                merged,
                seed=merged._seeds + other._seeds,
                tally=merged.tally + other.tally,
                capped=False,
                log_floor=max(merged.log_floor, other.log_floor),
                log_ceiling=min(merged.log_ceiling, other.log_ceiling),
                unchecked=merged.unchecked and other.unchecked,
                doubt=merged.doubt or other.doubt,
                solved=merged.solved or other.solved,
                fitted=merged.fitted or other.fitted,
                least_error=max(merged.least_error, other.least_error),
            )
        return merged.with_warning()

    @property
    def _seeds(self) -> tuple[int, ...]:
        return self.seed if isinstance(self.seed, tuple) else (self.seed,)

    def __repr__(self) -> str:
        value = scientific(self.log10_value)
        low, high = map(scientific, self.log10_interval)
        if not self.hits:
            text = "No path hit, so there is no estimate"
            if self.log10_interval[1] < 0:
                text += f"; with 95% confidence p < {high}"
        elif self._refuted:
            text = f"{value}, with no interval: the probability is {self._refuted}"
        else:
            text = f"{value} ± {self.relative_error:.2%} (95% interval {low} to {high})"
        text += f"\n{self.paths:,} paths, {self.hits:,} hits, seed {self.seed}: {self.sampler}"
        if self.doubts:
            text += "\nUnreliable: " + "; ".join(self.doubts)
        if self.capped and not self.least_error:
            text += "\nStopped by max_steps or limits.PATHS, short of the precision"
        if self.note:
            text += "\n" + self.note
        return printable(text)

    def log10_range(self, z: float) -> tuple[float, float]:
        """The logarithms of the ends of an interval of ± z standard errors."""
        if self.log_hit_weight is not None:  # Wilson's interval for the share of hits
            log10_unit = self.log_hit_weight / LOG_TEN - math.log10(self.paths + z**2)
            centre = self.hits + z**2 / 2
            half = z * math.sqrt(self.hits * (1 - self.hits / self.paths) + z**2 / 4)
        else:
            log10_unit = self.log10_value
            centre = 1
            half = z * self.relative_error
        low = -math.inf
        if self.hits and half < centre:
            low = log10_unit + math.log10(centre - half)
        high = 0.0
        if half < math.inf:
            high = log10_unit + math.log10(centre + half)
        return min(low, 0.0), min(high, 0.0)

    def with_warning(self) -> "Estimate":
        if self.doubts:
            warn(f"This estimate is unreliable: {'; '.join(self.doubts)}. {self._advice}")
        return self

    @property
    def _advice(self) -> str:
        even = self.effective_sample_size >= _EVEN * self.paths
        blamed = self.doubt or (self._refuted and self.hits >= LEAST_HITS)
        if self.paths < _FEW_PATHS and even and not blamed:
            return "Run more paths: these are too few to judge the sampler by."
        if self.sampler == Reversal():
            return "Try more paths, Branching() or exact_probability, or Naive() if p is large."
        if self.sampler == Branching():
            return "Try more paths, another seed, a guide of your own, or exact_probability."
        return "Try Reversal() or Branching(), or name no sampler and let estimate choose."


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped `estimate`.

    ``partial`` is the `Estimate` from the blocks of paths already finished, or ``None`` if there
    were none. At a prompt or in a notebook, ``sys.last_value.partial`` gets it after the fact.
    """

    partial: Estimate | None = None
