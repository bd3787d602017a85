"""The model: networks, exit sets, the question that they pose, and the stationary law."""

from ..core.kernel import NEVER, OUTSIDE, Walk
from ._buffers import Buffer, Combined, ExitSet, NodeBuffers, SharedBuffer, Threshold
from ._chain import Chain
from ._convolved import Convolved
from ._corners import corner_below, rays_into
from ._graph import Graph
from ._network import Network, checked_network, require_stable, single_servers
from ._posed import UNLIMITED, Endless, Posed, pose
from ._problem import Problem
from ._product_form import (
    convolution,
    log_empty,
    log_mass,
    log_state,
    log_weights,
    offered_loads,
    relaxation_rates,
)
from ._region import Region, as_arrays, cheapest_state
from ._stationary import Origin
from ._tilted import Tilted
from ._walk import (
    ENDS,
    FAILED,
    GOES_ON,
    OVERFLOWS,
    Rules,
    fate,
    rates_at,
    rules_of,
    walk_of,
)
