"""The model: networks, exit sets, the question that they pose, and the stationary law."""

from ._buffers import Buffer, ExitSet, NodeBuffers, SharedBuffer, Threshold
from ._chain import Chain
from ._graph import Graph
from ._network import Network, checked_network, require_stable, single_servers
from ._problem import Endless, Problem
from ._product_form import (
    convolution,
    lattice,
    log_empty,
    log_mass,
    log_state,
    log_weights,
    offered_loads,
    relaxation_rates,
)
from ._region import NEVER, Case, Region, as_arrays, cheapest_state
from ._stationary import Origin
from ._tilted import Tilted
from ._walk import (
    ENDS,
    FAILED,
    GOES_ON,
    OUTSIDE,
    OVERFLOWS,
    Indices,
    Rules,
    Walk,
    callback_of,
    fate,
    rates_at,
    rules_of,
    walk_of,
)

__all__ = [
    "ENDS",
    "FAILED",
    "GOES_ON",
    "NEVER",
    "OUTSIDE",
    "OVERFLOWS",
    "Buffer",
    "Case",
    "Chain",
    "Endless",
    "ExitSet",
    "Graph",
    "Indices",
    "Network",
    "NodeBuffers",
    "Origin",
    "Problem",
    "Region",
    "Rules",
    "SharedBuffer",
    "Threshold",
    "Tilted",
    "Walk",
    "as_arrays",
    "callback_of",
    "cheapest_state",
    "checked_network",
    "convolution",
    "fate",
    "lattice",
    "log_empty",
    "log_mass",
    "log_state",
    "log_weights",
    "offered_loads",
    "rates_at",
    "relaxation_rates",
    "require_stable",
    "rules_of",
    "single_servers",
    "walk_of",
]
