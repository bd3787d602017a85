import math

import numpy as np
import pytest
from cases import CASES, EXAMPLE_1, TANDEM, assert_agrees, binary_tree
from random_problems import random_network, random_threshold

import jacktree as jt


@pytest.mark.parametrize("name", CASES)
def test_the_reference_values(name):
    net, buffer, p, _ = CASES[name]
    assert_agrees(jt.estimate(net, buffer, jt.Reversal(), paths=80_000, seed=1), p)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["single queue", "example 1", "two entrances, own buffers"])
def test_the_intervals_cover(name):
    """Exact 95% intervals fall outside 92-98% over 500 seeds for 0.2% of random streams."""
    net, buffer, p, _ = CASES[name]
    runs = (jt.estimate(net, buffer, jt.Reversal(), paths=512, seed=k) for k in range(500))
    assert 460 <= sum(run.interval[0] <= p <= run.interval[1] for run in runs) <= 490


def test_a_buffer_of_ten_thousand():
    result = jt.estimate(EXAMPLE_1.network, jt.SharedBuffer(10_000), paths=4000, seed=1)
    tolerance = 5 * result.relative_error / math.log(10) + 0.0005
    assert abs(result.log10_value + 7780.354) < tolerance < 0.02


@pytest.mark.parametrize("buffer", [jt.SharedBuffer(8), jt.NodeBuffers([6] + [3] * 1022)])
def test_a_binary_tree_of_1023_nodes_agrees_with_plain_simulation(buffer):
    net = binary_tree(10, 0.001)
    ours = jt.estimate(net, buffer, jt.Reversal(), seed=1)
    plain = jt.estimate(net, buffer, jt.Naive(), paths=60_000, seed=1)
    error = math.hypot(ours.std_error, plain.std_error)
    assert abs(ours.value - plain.value) < 5 * error < 0.5 * ours.value


def test_a_binary_tree_of_1023_nodes_with_a_rare_overflow():
    result = jt.estimate(binary_tree(10, 0.001), jt.SharedBuffer(100), seed=1)
    assert result.reliable
    assert result.relative_error < 0.02
    # B is 0.3⁹⁹ (1 - 0.001 / 0.3)^-1022, and the root alone empties 70% of the time.
    log10_bound = 99 * math.log10(0.3) - 1022 * math.log10(1 - 0.001 / 0.3)
    assert result.log10_value == pytest.approx(log10_bound + math.log10(result.hits / 10_000))
    assert result.hits / 10_000 == pytest.approx(0.7, abs=0.025)


BOTH = jt.Threshold({3: 1}, 12) & jt.Threshold({7: 1}, 10)
ON_EIGHT_NODES = {  # from a separate implementation, with standard errors of 0.6%
    "two nodes at once": (BOTH, 1.862e-8),
    "real weights": (jt.Threshold(np.sqrt(np.arange(1, 9)), 70), 7.115e-10),
    "sums that overlap": (jt.SharedBuffer(40) & jt.Threshold({2: 1, 4: 1}, 15), 3.357e-15),
    "a union": (BOTH | jt.SharedBuffer(32), 1.932e-8),
}


@pytest.mark.parametrize("name", ON_EIGHT_NODES)
def test_thresholds_on_eight_nodes(name):
    net = jt.examples.tandem(1, [3, 4, 2.5, 5, 3.5, 6, 2.8, 4.5])
    buffer, p = ON_EIGHT_NODES[name]
    result = jt.estimate(net, buffer, relative_error=0.015, seed=1)
    assert result.sampler == jt.Reversal()
    assert result.reliable
    assert abs(result.value - p) < 5 * math.hypot(result.std_error, 0.006 * p) < 0.09 * p


SHAPES = {
    "&": lambda part: part() & part(),
    "|": lambda part: part() | part(),
    "real weights": lambda part: part(real=True),
    "& and |": lambda part: (part(real=True) & part()) | part(),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("most_servers", [1, 4])
@pytest.mark.parametrize("shape", SHAPES)
def test_random_thresholds_agree_with_the_exact_solver(shape, most_servers, seed):
    """Five standard errors: a false alarm among these 32 cases for about one stream in 10⁴."""
    rng = np.random.default_rng([seed, most_servers, list(SHAPES).index(shape)])
    nodes = 2 + seed % 2
    net = random_network(rng, nodes, most_load=0.5, most_servers=most_servers, spread=30)

    def part(real=False):
        return random_threshold(rng, nodes, int(rng.integers(6, 13)), real)

    buffer = SHAPES[shape](part)
    p = jt.exact_probability(net, buffer, rtol=1e-4).value
    result = jt.estimate(net, buffer, jt.Reversal(), relative_error=0.01, seed=seed)
    assert abs(result.value - p) < 5 * result.std_error < 0.06 * p


def test_it_says_when_it_does_not_apply():
    with pytest.raises(ValueError, match=r"ExitSet is unknown.*Branching"):
        jt.estimate(TANDEM, jt.ExitSet(lambda x: x[0] * x[1] >= 9, 6), jt.Reversal())
    with pytest.warns(jt.UnreliableWarning, match=r"paths hit.*Branching"):
        jt.estimate(TANDEM, jt.SharedBuffer(60), jt.Reversal(), start=[30, 2], seed=1)
    with pytest.raises(ValueError, match=r"limits\.TABLE"):
        jt.estimate(TANDEM, jt.SharedBuffer(10**10), jt.Reversal())
