"""The stationary law seen from an exit set A: its flow into A, and its part outside A.

A customer on the way from node i to node j sees the others in the law π. So the flow into A along
that edge is

    (the edge's traffic) × Σ_z π(z) [z + e_i is not in A, and z + e_j is].

Time reversal needs that sum, and states drawn in proportion to its terms. It is a static problem,
with no paths in it. There are two ways to solve it: exactly, in `_convolved`, for a buffer or one
threshold, and by importance sampling, in `_tilted`, for any & and | of thresholds.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._support.inputs import Floats, Ints
from ._network import Network


@dataclass(frozen=True)
class Origin(ABC):
    """A part of the stationary law to start paths from. It is a union of smaller parts."""

    log_total: float  # its weight, relative to π(0), or a rough value if the draws are not exact
    sources: Ints  # in each part, a customer is about to move from this node ...
    targets: Ints  # ... to this one. If both are 0, nobody is.
    exact = True
    draws = 1  # candidates, from which each state is chosen

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats, Ints]:
        """States, the logarithms of factors that correct ``log_total``, and the part of each.

        A state has an unused entry 0, for the outside. Exact draws have factors of 1.
        """


@dataclass(frozen=True)
class _Empty(Origin):
    nodes: int

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Ints, Floats, Ints]:
        states = np.zeros((count, self.nodes + 1), np.int64)
        return states, np.zeros(count), np.zeros(count, np.int64)


class Stationary(ABC):
    net: Network

    @abstractmethod
    def inflow(self, node: int | None = None) -> Origin:
        """The states just before an overflow (at ``node``), weighted by flow / (λ π(0))."""

    @property
    @abstractmethod
    def inside(self) -> Origin:
        """Every state outside the exit set, weighted by π(x) / π(0)."""

    @property
    def empty(self) -> Origin:
        """The empty state alone."""
        nobody = np.zeros(1, np.int64)
        return _Empty(0.0, nobody, nobody, self.net.node_count)

    @cached_property
    def whole_inflow(self) -> Origin:
        return self.inflow()

    @property
    def log_bound(self) -> float:
        """log B, where B is the mean number of overflows in a cycle, and so at least p."""
        return self.whole_inflow.log_total

    @property
    def log_cycle_moves(self) -> float:
        """A cycle has about Σ π(x) / π(0) arrivals, each of which makes a few moves."""
        moves_each = 1 + self.net.traffic.sum() / self.net.arrival_rates.sum()
        return self.inside.log_total + math.log(moves_each)
