import numpy as np
import pytest
from cases import FORK, TANDEM, TWO_ENTRANCES
from solver import Generator

import jacktree as jt
from jacktree.samplers.reversal import _sampler


@pytest.mark.parametrize("sampler", [jt.Reversal(), jt.Subsolution(), jt.StaticTilt(), jt.Naive()])
@pytest.mark.parametrize(
    ("net", "buffer"),
    [
        (FORK, jt.SharedBuffer(600)),
        (TWO_ENTRANCES, jt.SharedBuffer(4)),
        (TWO_ENTRANCES, jt.NodeBuffers([5, 1, 3])),
    ],
)
def test_paths_are_paths_of_the_walk(net, buffer, sampler):
    for path in jt.sample_paths(net, buffer, sampler, paths=20, seed=1):
        *before, last = path.states
        assert path.states[0].sum() == 1
        assert net.arrival_rates @ path.states[0] > 0
        assert (np.diff(path.states, axis=0) == net.jumps[path.jumps]).all()
        assert all(x.min() >= 0 and x.any() and not buffer.overflows(x) for x in before)
        assert buffer.overflows(last) if path.overflowed else not last.any()
        assert path.overflowed or sampler != jt.Reversal()


@pytest.mark.parametrize(
    ("net", "buffer"), [(TANDEM, jt.SharedBuffer(5)), (TWO_ENTRANCES, jt.NodeBuffers([3, 2, 3]))]
)
def test_reversed_paths_are_exact_draws(net, buffer):
    """Given an overflow, a move from x to y has probability in proportion to p(v) p(y).

    Each of under 100 counts must be within five standard deviations: a false alarm in 5,000 runs.
    """
    model = Generator(net, buffer.overflows)
    chance = dict(zip(model.index, [0, *model.probabilities()[1:]], strict=True))
    counts = {x: np.zeros(len(net.edges)) for x in model.index if any(x)}
    for path in jt.sample_paths(net, buffer, paths=6000, seed=1):
        for x, jump in zip(path.states, path.jumps, strict=False):
            counts[tuple(x)][jump] += 1
    for x, seen in counts.items():
        onward = [chance.get(tuple(y), 1.0) * (y.min() >= 0) for y in x + net.jumps]
        expected = net.rates * onward / (net.rates @ onward) * seen.sum()
        assert (np.abs(seen - expected) <= 5 * np.sqrt(expected) + 3 * (expected > 0)).all()


def test_a_path_starts_where_it_is_told():
    (path,) = jt.sample_paths(TANDEM, jt.SharedBuffer(9), jt.Naive(), start=[2, 3], seed=1)
    assert path.states[0].tolist() == [2, 3]


@pytest.mark.parametrize("buffer", [jt.SharedBuffer(1), jt.SharedBuffer(6)], ids=str)
def test_asking_for_more_reversed_paths_keeps_the_first_ones(buffer):
    few, many = (jt.sample_paths(TWO_ENTRANCES, buffer, paths=n, seed=1) for n in (7, 300))
    assert [path.states.tolist() for path in few] == [path.states.tolist() for path in many[:7]]
    assert all(buffer.overflows(path.states[-1]) for path in many)


def test_reversed_paths_come_in_batches_of_bounded_length(monkeypatch):
    moves = []

    def counted(*arguments, run=_sampler.run_network):
        result = run(*arguments)
        moves.append(result[1])
        return result

    monkeypatch.setattr(_sampler, "run_network", counted)
    jt.sample_paths(TANDEM, jt.SharedBuffer(200), paths=2000, seed=1)
    assert len(moves) < 200
    assert max(moves) < 2 * _sampler._TRAIL < sum(moves) / 4


def test_reversed_paths_that_keep_failing_are_given_up(monkeypatch):
    monkeypatch.setattr(_sampler, "_MOST_FAILURES", 20)
    crowded = jt.Network(1, {(1, 0): 1.0001})
    with pytest.raises(ValueError, match="almost never empty"):
        jt.sample_paths(crowded, jt.SharedBuffer(1000), paths=5, seed=1)
