"""What a `Network` and a `Chain` share: nodes, and edges that move one customer each."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _inputs
from .._inputs import MOST_CUSTOMERS, Bools, Floats, Frozen, Ints, Names, read_only

Edge = tuple[int, int]
_INTEGERS = {int, np.int64}


class Graph(Frozen, ABC):
    edges: tuple[Edge, ...]
    names: Names = None
    """The name of each node, in order, or ``None`` if they have only numbers."""
    _helpers = (
        "busy", "chance", "checked_rates", "label", "number", "out", "per_node", "queues",
        "sources", "state", "targets", "top_down",
    )  # fmt: skip

    @abstractmethod
    def rates_in(self, x: Any) -> Floats:
        """The rate of each edge in the state ``x``. It is 0 for an edge out of an empty node."""

    @cached_property
    def node_count(self) -> int:
        """The number of nodes, d."""
        return max(map(max, self.edges))

    @property
    def nodes(self) -> range:
        """The nodes 1..d."""
        return range(1, self.node_count + 1)

    @cached_property
    def jumps(self) -> Ints:
        """The change of state v_ij made by each edge, one per row."""
        joins = np.equal.outer(self.targets, self.nodes)
        leaves = np.equal.outer(self.sources, self.nodes)
        return read_only(np.subtract(joins, leaves, dtype=np.int64))

    @cached_property
    def sources(self) -> Ints:
        return read_only(np.array([i for i, _ in self.edges], np.int64))

    @cached_property
    def targets(self) -> Ints:
        return read_only(np.array([j for _, j in self.edges], np.int64))

    def number(self, node: Any, where: str = "this call") -> int:
        return _inputs.node(node, where, self.node_count, self.names)

    def label(self, node: int) -> str:
        return _inputs.label(node, self.names)

    def per_node(self, values: Any, name: str) -> list[Any]:
        return _inputs.per_node(values, name, self.node_count, self.names)

    def queues(self, values: Any, name: str = "The state") -> list[int]:
        # A sampler asks at every step, so a plain state gets a quick check.
        x = values.tolist() if isinstance(values, np.ndarray) else values
        plain = type(x) in (list, tuple) and _INTEGERS.issuperset(map(type, x))
        if plain and len(x) == self.node_count and min(x) >= 0 and max(x) <= MOST_CUSTOMERS:
            return x
        read = partial(_inputs.whole, most=MOST_CUSTOMERS)
        return _inputs.each(read, self.per_node(values, name), f"{name} at", self.names)

    def state(self, values: Any, name: str = "The state") -> Ints:
        return np.array(self.queues(values, name), np.int64)

    def busy(self, bitmap: Any) -> Bools:
        # A state serves as its own bitmap.
        entries = self.per_node(bitmap, "The bitmap")
        entries = [int(b) if isinstance(b, bool | np.bool_) else b for b in entries]
        levels = _inputs.each(_inputs.non_negative, entries, "The bitmap at", self.names)
        return np.array(levels) > 0
