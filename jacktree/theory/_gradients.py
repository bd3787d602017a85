"""Effective rates and gradients.

Write R_i = M_i / Λ_i for the ratio of a node's effective rate to its traffic, and R_0 = 1 for
the outside. A busy node has R_i = 1 / ρ_i. An empty node takes the average over where its
customers go next, but no more than it could serve:

    R_i(b) = min(1 / ρ_i, Σ_j (μ_ij / μ_i) R_j(b)).

The effective gradient of the bitmap b is q_i = -2 log R_i(b). Without the minimum we get the
*simple* rates and gradient. A node is *capped* if the minimum is 1 / ρ_i. Marking every capped
node as busy gives the *closure* of b, whose simple gradient is the effective gradient of b. So the
distinct effective gradients correspond to the closed bitmaps, and α is 1 plus the number of empty
nodes there.

On a tree the rule is a recursion from the leaves. With feedback it is an equation to solve.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from .._inputs import Bools, Floats, Frozen, Ints, read_only
from .._messages import OverLimit, printable
from ..model import Network, single_servers

_TIE = 1e-11  # ratios this close are equal, so that rounding never splits a tie
_SHOWN = 16  # rows in a printout: all of them, on up to four nodes


@dataclass(frozen=True, eq=False)
class EffectiveGradients(Frozen):
    """The distinct effective gradients of a network, from all busy (first) to zero (last)."""

    gradients: Floats
    """The gradients q_l, one per row."""
    alphas: Ints
    """Each α_l, which is 1 plus the number of empty nodes in the row of ``bitmaps``."""
    bitmaps: Ints
    """The largest bitmap with each effective gradient."""

    def __len__(self) -> int:
        return len(self.alphas)

    def __repr__(self) -> str:
        lines = [f"{len(self)} effective gradients"]
        for b, alpha, q in zip(self.bitmaps[:_SHOWN], self.alphas, self.gradients, strict=False):
            lines.append(f"  b = {''.join(map(str, b))}  α = {alpha}  q = {q.round(3).tolist()}")
        if len(self) > _SHOWN:
            lines.append("  ...")
        return printable("\n".join(lines))


def effective_gradients(net: Network) -> EffectiveGradients:
    """Every distinct effective gradient, found without visiting all 2^d bitmaps.

    >>> effective_gradients(Network(1, {(1, 2): 4, (2, 0): 4}))
    3 effective gradients
      b = 11  α = 1  q = [-2.773, -2.773]
      b = 10  α = 2  q = [-2.773, 0.0]
      b = 00  α = 3  q = [0.0, 0.0]
    """
    closed = _closed_in_tree(net) if single_servers(net).is_tree else _closed_in_network(net)
    alphas = 1 + (~closed).sum(axis=1)
    order = np.lexsort([*~closed.T[::-1], alphas])  # by α, then by bitmap, largest first
    return EffectiveGradients(
        read_only(_gradient(_simple_ratios(net, closed[order]))),
        read_only(alphas[order]),
        read_only(closed[order].astype(np.int64)),
    )


def effective_rates(net: Network, bitmap: Any) -> Floats:
    """The effective rate M_i(b) of each node, in the network's time unit.

    An empty node 1 is no faster than the node that it feeds:

    >>> effective_rates(Network(1, {(1, 2): 5, (2, 0): 4}), [0, 1]).tolist()
    [4.0, 4.0]
    """
    return simple_rates(net, closure(net, bitmap))


def effective_gradient(net: Network, bitmap: Any) -> Floats:
    """q_i = 2 log(Λ_i / M_i(b)).

    >>> effective_gradient(Network(1, {(1, 2): 5, (2, 0): 4}), [1, 0]).round(3).tolist()
    [-3.219, 0.0]
    """
    return simple_gradient(net, closure(net, bitmap))


def simple_rates(net: Network, bitmap: Any) -> Floats:
    """The simple rate m_i(b) of each node: an effective rate with no cap at μ_i.

    >>> simple_rates(Network(1, {(1, 2): 4, (2, 0): 5}), [0, 1]).tolist()
    [5.0, 5.0]
    """
    return _ratios(net, bitmap) * net.traffic


def simple_gradient(net: Network, bitmap: Any) -> Floats:
    """q_i = 2 log(Λ_i / m_i(b)).

    >>> simple_gradient(Network(1, {(1, 2): 4, (2, 0): 5}), [0, 1]).round(3).tolist()
    [-3.219, -3.219]
    """
    return _gradient(_ratios(net, bitmap))


def closure(net: Network, bitmap: Any) -> Ints:
    """The largest bitmap with the same effective gradient (the b̄ of Lemma 4.1).

    >>> closure(Network(1, {(1, 2): 4, (2, 0): 5}), [0, 1]).tolist()
    [1, 1]
    """
    busy = single_servers(net).busy(bitmap)
    closed = _close_in_tree(net, busy) if net.is_tree else _close_in_network(net, busy)
    return closed.astype(np.int64)


def _gradient(ratios: Floats) -> Floats:
    return -2 * np.log(ratios) + 0.0  # adding zero turns -0.0 into 0.0


def _onward(net: Network, node: int, ratios: Any) -> Any:
    """Σ_j (μ_ij / μ_i) R_j, written so that it is exactly 1 when every R_j is."""
    return 1.0 + sum(net.chance(node, j) * (ratios[j - 1] - 1) for j in net.children(node))


def saturates(onward: Any, utilisation: Any) -> Any:
    """Whether the minimum in the rule is 1 / ρ_i, ties included."""
    return onward * utilisation >= 1 - _TIE


def _ratios(net: Network, bitmap: Any) -> Floats:
    busy = single_servers(net).busy(bitmap)
    return _simple_ratios(net, busy[None])[0]


def _simple_ratios(net: Network, bitmaps: Bools) -> Floats:
    """m_i(b) / Λ_i for each row b."""
    ratios = np.tile(1 / net.utilisation, (len(bitmaps), 1))

    # On a tree, an empty node's average needs only the nodes below it.
    if net.is_tree:
        for i in reversed(net.top_down):
            np.copyto(ratios[:, i - 1], _onward(net, i, ratios.T), where=~bitmaps[:, i - 1])
        return ratios

    # With feedback, the averages of the empty nodes are linear equations in R - 1.
    for row, busy in zip(ratios, bitmaps, strict=True):
        onward = net.routing[~busy]
        system = np.eye(len(onward)) - onward[:, ~busy]
        row[~busy] = 1 + np.linalg.solve(system, onward[:, busy] @ (row[busy] - 1))
    return ratios


def _close_in_tree(net: Network, busy: Bools) -> Bools:
    """Apply the rule from the leaves up, and mark each capped node."""
    closed = busy.copy()
    ratios = 1 / net.utilisation
    for i in reversed(net.top_down):
        onward = _onward(net, i, ratios)
        closed[i - 1] |= saturates(onward, net.utilisation[i - 1])
        if not closed[i - 1]:
            ratios[i - 1] = onward
    return closed


def _close_in_network(net: Network, busy: Bools) -> Bools:
    """Start with every node at its cap, and release those that the rule holds lower."""
    closed = np.ones_like(busy)
    while True:
        onward = 1 + net.routing @ (_simple_ratios(net, closed[None])[0] - 1)
        smaller = busy | (closed & saturates(onward, net.utilisation))
        if (smaller == closed).all():
            return closed
        closed = smaller


def _closed_in_tree(net: Network) -> Bools:
    """Start with every node busy. From the leaves up, let each be empty too, unless capped."""
    bitmaps = np.ones((1, net.node_count), bool)
    ratios: dict[int, Floats] = {}  # R in each bitmap, for the nodes whose parent is still to come
    for i in reversed(net.top_down):
        count = len(bitmaps)
        onward = np.broadcast_to(_onward(net, i, ratios), count)
        may_be_empty = ~saturates(onward, net.utilisation[i - 1])
        _check_count(count + may_be_empty.sum(), limits.GRADIENTS)

        # Copy those bitmaps, and empty node i in the copies.
        bitmaps = np.vstack([bitmaps, bitmaps[may_be_empty]])
        bitmaps[count:, i - 1] = False
        for j in net.children(i):
            del ratios[j - 1]
        ratios = {k: np.append(ratio, ratio[may_be_empty]) for k, ratio in ratios.items()}
        ratios[i - 1] = np.append(np.full(count, 1 / net.utilisation[i - 1]), onward[may_be_empty])
    return bitmaps


def _closed_in_network(net: Network) -> Bools:
    """Start with every node empty. Let each in turn be busy too, and close the bitmaps again."""
    found = {(False,) * net.node_count}
    for i, busy in enumerate(np.eye(net.node_count, dtype=bool)):
        found |= {tuple(_close_in_network(net, busy | b)) for b in found if not b[i]}
        _check_count(len(found), limits.GRADIENTS // net.node_count)
    return np.array(list(found))


def _check_count(count: int, most: int) -> None:
    if count > most:
        raise OverLimit(
            f"This network has more than {most:,} effective gradients. Use Reversal(), which "
            "needs none, or raise jacktree.limits.GRADIENTS."
        )
