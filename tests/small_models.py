"""Random models that are small enough for every method of the reference solver."""

import numpy as np
from random_problems import random_network
from solver import Generator, marginal

import jacktree as jt

KINDS = "shared", "node buffers", "one node", "whole weights", "decimal weights"


def small_model(rng, kind, states=250, **network):
    """A network, an exit set and its generator. An unlimited queue is cut where it is rare."""
    while True:
        nodes = int(rng.integers(1, 4))
        net = random_network(rng, nodes, **{"most_servers": rng.choice([1, 4])} | network)
        side = states ** (1 / nodes) if nodes > 1 else 30
        sizes = rng.integers(1, 1.5 * side, nodes)
        weights = {
            "shared": np.ones(nodes),
            "one node": np.eye(nodes)[rng.integers(nodes)],
            "whole weights": np.append(rng.integers(0, 4, nodes - 1), 2),
            "decimal weights": rng.integers(8, 25, nodes) / 10,
        }.get(kind)
        if weights is None:
            buffer = jt.NodeBuffers(sizes)
        else:
            level = int(sizes.max() * weights.max()) + 1
            buffer = jt.SharedBuffer(level) if kind == "shared" else jt.Threshold(weights, level)
            sizes = np.ceil(level / np.maximum(weights, 1e-9))
        free, most = np.flatnonzero(sizes > 1e6), int(max(sizes[sizes < 1e6].max(), 14))
        rarest = min(jt.steady_state(net).tail(buffer).value, 1e-2)
        if rarest < 1e-100 or any(marginal(net, i, most)[-1] > 1e-4 * rarest for i in free):
            continue
        grid = np.indices(np.minimum(sizes, most + 1).astype(int)).reshape(nodes, -1).T
        inside = set(map(tuple, grid if weights is None else grid[grid @ weights < level - 1e-9]))
        if len(inside) <= states:
            return net, buffer, Generator(net, lambda x, inside=inside: x not in inside, most=most)
