"""What counts as an overflow.

We want p_n, the probability that the walk reaches an exit set of size n before the network
empties. It decays like exp(-γ n), where γ is the cheapest way into the exit set and a customer
at node i costs -log ρ_i:

    γ = min { -Σ_i x_i log ρ_i : n x overflows }.

Every built-in exit set is a list of *cases*, any of which is an overflow. A case is a list of
inequalities Σ_i w_i x_i ≥ level, all of which hold.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain, filterfalse, product
from typing import Any

import numpy as np

from .._support import inputs
from .._support.callbacks import called, takes
from .._support.inputs import MOST_CUSTOMERS, Floats, Ints, Names
from .._support.messages import printable
from .._support.values import Frozen
from ._network import Network, checked_network, require_stable
from ._region import Case, Region, cheapest_state

_MOST_CASES = 10_000  # every step of a path may have to test each case
_MOST_STATES = 200_000  # to search for an overflow, which takes a few seconds
_SLACK = 1 - 1e-13  # on a level, since in floats 0.7 + 0.1 < 0.8
_PLAIN = (list, tuple, np.ndarray)  # states with no labels


class Buffer(Frozen, ABC):
    size: int
    _by_name = False  # whether it needs no numbering of the nodes

    @abstractmethod
    def _cases(self, count: int, names: Names) -> list[Case]: ...

    def overflows(self, x: Any) -> bool:
        """Whether the state ``x`` is in the exit set.

        Only a network knows which name goes with which number. So give the state by name if the
        exit set is by name and not otherwise, or ask `Problem.overflows`.
        """
        names = inputs.names_in(x, "The state") if self._by_name else None
        x = inputs.vector(x, "The state", None, names).tolist()
        return any(
            all(sum(w * x[i] for i, w in weights.items()) >= level for weights, level in case)
            for case in self._cases(len(x), names)
        )

    def decay_rate(self, net: Network) -> float:
        """The rate γ in p_n ≈ exp(-γ n), where n is ``size``."""
        prices = _prices(net)
        cases = self._cases(net.node_count, net.names)
        return min(float(prices @ Region.corner(case, prices)) for case in cases) / self.size

    def __or__(self, other: "Buffer") -> "Buffer":
        return _joined("|", self, other)

    def __and__(self, other: "Buffer") -> "Buffer":
        return _joined("&", self, other)

    def __bool__(self) -> bool:  # `a or b` would silently mean a
        raise TypeError("Combine exit sets with | and &, not with `or` and `and`.")


def _prices(net: Network) -> Floats:
    """What a customer costs at each node, -log ρ_i."""
    require_stable(checked_network(net), "A decay rate")
    return -np.log(net.utilisation)


def _read_size(value: Any, name: str) -> int:
    if isinstance(value, int | float) and value > MOST_CUSTOMERS:
        raise ValueError(f"{name} is {value}: use a finite size, at most 1e12.")
    return inputs.whole(value, name, least=1, most=MOST_CUSTOMERS)


def _read_limit(value: Any, name: str) -> int | None:
    if value is None or (np.isscalar(value) and value == math.inf):
        return None
    return _read_size(value, name)


@dataclass(frozen=True)
class SharedBuffer(Buffer):
    """One buffer for all nodes (S₁): it overflows when the total reaches ``size``.

    Its decay rate is γ₁ = min_i -log ρ_i.

    >>> import jacktree as jt
    >>> round(jt.SharedBuffer(30).decay_rate(jt.Network(1, {(1, 2): 5, (2, 0): 4})), 4)  # log 4
    1.3863
    """

    size: int
    """The total n that counts as an overflow."""
    _by_name = True

    def __post_init__(self) -> None:
        inputs.set_fields(self, size=_read_size(self.size, "The size of the shared buffer"))

    def overflows(self, x: Any) -> bool:
        """Whether the state ``x`` holds ``size`` customers or more."""
        if isinstance(x, _PLAIN):
            return bool(sum(x) >= self.size)
        return super().overflows(x)

    def _cases(self, count: int, names: Names) -> list[Case]:
        return [[(dict.fromkeys(range(count), 1.0), self.size)]]


@dataclass(frozen=True, init=False, repr=False)
class NodeBuffers(Buffer):
    """A buffer for each node (S₂): it overflows when some queue reaches its size.

    A size of ``None`` or infinity is no limit. The decay rate is γ₂ = min_i -β_i log ρ_i.

    >>> import jacktree as jt
    >>> buffer = jt.NodeBuffers([40, 10])
    >>> buffer.size, buffer.fractions.tolist(), buffer.overflows([3, 10])
    (40, [1.0, 0.25], True)
    """

    sizes: tuple[int | None, ...]
    """The size of each node's buffer. The largest is ``size``, the n of the theory."""
    names: Names = field(default=None, init=False)
    """The names that the sizes were given under, if any. ``sizes`` and ``fractions`` then follow
    this order, which need not be a network's."""
    _from_table = False

    def __init__(self, sizes: Any) -> None:
        given = inputs.unpack(sizes, "NodeBuffers")
        names = inputs.names_in(given, "NodeBuffers")
        sizes = inputs.per_node(given, "NodeBuffers", names=names)
        sizes = tuple(inputs.each(_read_limit, sizes, "The buffer size of", names))
        if not any(sizes):
            raise ValueError("NodeBuffers is empty or unlimited: give some node a size.")
        inputs.set_fields(self, sizes=sizes, names=names, size=max(filter(None, sizes)))
        inputs.set_fields(self, _by_name=bool(names), _from_table=isinstance(given, inputs.Column))

    @property
    def fractions(self) -> Floats:
        """Each size divided by the largest, β_i."""
        return np.array([size or math.inf for size in self.sizes]) / self.size

    def overflows(self, x: Any) -> bool:
        """Whether some queue in the state ``x`` has reached its size."""
        if self.names or not isinstance(x, _PLAIN) or len(x) != len(self.sizes):
            return super().overflows(x)
        return any(size and queue >= size for queue, size in zip(x, self.sizes, strict=True))

    def _cases(self, count: int, names: Names) -> list[Case]:
        sizes = enumerate(inputs.per_node(self._given, "NodeBuffers", count, names))
        return [[({i: 1.0}, size)] for i, size in sizes if size]

    @property
    def _given(self) -> Any:
        if not self.names:
            return self.sizes
        kind = inputs.Column if self._from_table else dict
        return kind(zip(self.names, self.sizes, strict=True))

    def __repr__(self) -> str:
        return printable(f"NodeBuffers(sizes={self._given})")


@dataclass(frozen=True, init=False, repr=False)
class Threshold(Buffer):
    """An overflow when a weighted sum of the queues reaches a level: Σ_i w_i x_i ≥ ``level``.

    ``weights`` is a list, or ``{node: weight}`` for the nodes that count. None may be negative.
    Thresholds and the two buffers combine: ``a | b`` is either, and ``a & b`` is both at once.

    >>> import jacktree as jt
    >>> both = jt.Threshold({1: 1}, 10) & jt.Threshold([1, 2], 30)
    >>> both.overflows([9, 20]), both.overflows([10, 10])
    (False, True)
    """

    level: float
    _weights: tuple[float, ...]
    _labels: tuple[Any, ...] | None

    def __init__(self, weights: Any, level: float) -> None:
        weights = inputs.unpack(weights, "weights", math.inf, blank_is_zero=True)
        labels = None
        if inputs.labels_of(weights, "weights"):
            labels = tuple(sorted(weights, key=str))  # so that equal thresholds compare equal
            for node in filterfalse(inputs.is_name, labels):
                inputs.node(node, "the threshold", None)
            weights = map(weights.get, labels)
        weights = tuple(inputs.non_negative(w, "A threshold's weight") for w in weights)
        if not any(weights):
            raise ValueError("A threshold needs a positive weight, as in Threshold({2: 1}, 30).")
        level = inputs.positive(level, "A threshold's level")
        least_weight = min(filter(None, weights))
        customers = min(level / least_weight * _SLACK, 2 * MOST_CUSTOMERS)  # never infinite
        size = _read_size(math.ceil(customers), "The level divided by the least weight")
        by_name = labels is not None and all(map(inputs.is_name, labels))
        inputs.set_fields(
            self, level=level, _weights=weights, _labels=labels, size=size, _by_name=by_name
        )

    @property
    def weights(self) -> Any:
        """The weights, by node or by position as they were given."""
        if self._labels is None:
            return list(self._weights)
        return dict(zip(self._labels, self._weights, strict=True))

    def _cases(self, count: int, names: Names) -> list[Case]:
        weights = enumerate(inputs.per_node(self.weights, "the threshold", count, names, 0.0))
        return [[({i: w for i, w in weights if w}, self.level * _SLACK)]]

    def __repr__(self) -> str:
        return printable(f"Threshold({self.weights}, {self.level:.15g})")


@dataclass(frozen=True, repr=False)
class Combined(Buffer):
    """The exit set ``a | b`` or ``a & b``. Its ``size`` is the largest of its parts'."""

    sign: str
    """``"|"`` or ``"&"``."""
    parts: tuple[Buffer, ...]
    """The exit sets that it joins."""

    def __post_init__(self) -> None:
        size = max(part.size for part in self.parts)
        by_name = all(part._by_name for part in self.parts)
        inputs.set_fields(self, size=size, _by_name=by_name)

    def _cases(self, count: int, names: Names) -> list[Case]:
        each = [part._cases(count, names) for part in self.parts]
        if self.sign == "|":
            return list(chain(*each))
        if math.prod(map(len, each)) > _MOST_CASES:
            raise ValueError(f"This exit set has over {_MOST_CASES:,} cases: use an ExitSet.")
        return [list(chain(*choice)) for choice in product(*each)]

    def __repr__(self) -> str:
        joined = f" {self.sign} ".join(map(repr, self.parts))
        return f"({joined})"


def _joined(sign: str, *sides: Any) -> Combined:
    parts: list[Buffer] = []
    for side in sides:
        if not isinstance(side, Buffer) or isinstance(side, ExitSet):
            raise TypeError(
                f"{sign} joins thresholds and the two buffers, not {side!r}. "
                "In an ExitSet, write the whole condition."
            )
        if isinstance(side, Combined) and side.sign == sign:
            parts += side.parts
        else:
            parts.append(side)
    return Combined(sign, tuple(parts))


@dataclass(frozen=True)
class ExitSet(Buffer):
    """An overflow event of your own, for what `Threshold` cannot say.

    Parameters
    ----------
    condition
        A function of the state (an array of queue lengths, node 1 first) that returns ``True``
        on an overflow. It must depend on the state alone, since its answers are remembered.
        Plain Python works. One under ``numba.njit`` runs on every core.
    size
        The scale n of the event: about how many customers it takes. It guides the samplers and
        the solver, so it affects their work but never the probability.

    Examples
    --------
    >>> import jacktree as jt
    >>> weighted = jt.ExitSet(lambda x: x[0] + 2 * x[1] >= 20, size=20)
    >>> round(weighted.decay_rate(jt.Network(1, {(1, 2): 5, (2, 0): 4})), 4)  # (log 4) / 2
    0.6931
    """

    condition: Callable[[Ints], bool]
    size: int

    def __post_init__(self) -> None:
        if not callable(self.condition) or not takes(self.condition, 1):
            raise TypeError(f"An exit set needs a function of the state, not {self.condition!r}.")
        inputs.set_fields(self, size=_read_size(self.size, "The size of the exit set"))

    def _cases(self, count: int, names: Names) -> list[Case]:
        return []

    def overflows(self, x: Any) -> bool:
        """Whether ``condition`` holds in the state ``x``."""
        if not isinstance(x, _PLAIN):
            x = inputs.per_node(x, "The state")
        x = np.array(x, np.int64)
        return self._checked_answer(called(self.condition, x), x)

    @staticmethod
    def _checked_answer(answer: Any, x: Ints) -> bool:
        if type(answer) not in (bool, np.bool_):
            raise TypeError(
                f"The exit condition returned {answer!r} in state {x.tolist()}: "
                "it must return True or False."
            )
        return bool(answer)

    def decay_rate(self, net: Network) -> float:
        """The cost of the cheapest overflowing state, divided by ``size``."""
        prices = _prices(net)
        x = cheapest_state(self.overflows, prices, _MOST_STATES)
        if x is None:
            raise ValueError(
                f"None of the {_MOST_STATES:,} likeliest states overflows. Check the condition, "
                "or find the decay rate from a smaller copy of the exit set."
            )
        return float(prices @ x / self.size)
