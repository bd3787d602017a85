"""Exact solves from loaded starts, to 0.1%, beside plain sweeps and beside Storm.

    python tests/benchmarks/solves.py

There are 40 problems on 3 to 6 nodes with 200,000 to 3 million states, and half have a slow node.
Plain sweeps list the states and run Gauss-Seidel both ways. They prove nothing, and are told when
to stop: as soon as the start is within 0.1% of our answer, and no value rises by more than 0.1%.
They are cut short once they have taken half as long again as we did, so a ratio is never below 2/3.
Times are processor seconds.
"""

import math
import subprocess
import sys
import time
from pathlib import Path

import baselines
import numpy as np

import jacktree as jt

sys.path.append(str(Path(__file__).parents[1]))
from random_problems import loaded_problem

SEEDS = range(9000, 9040)  # no constant was chosen on these
CUT_SHORT = 1.5
STORM_SECONDS = 120


def plain_sweeps(net, buffer, start, value, most_seconds):
    before = time.process_time()
    states, table = baselines.listed(net, buffer)
    row = (states == start).all(axis=1).argmax()
    h = np.append(np.zeros(len(table)), 1)
    while time.process_time() - before < most_seconds:
        rise = baselines.double_sweep(table, net.jump_probabilities, h)
        assert h[row] <= value * 1.001
        if rise < 1e-3 and h[row] > 0.999 * value:
            break
    return min(time.process_time() - before, most_seconds)


def beside_storm(question, value, ours):
    script = baselines.storm_script(baselines.storm_model(*question.values()), 1e-3)
    try:
        output = subprocess.check_output([sys.executable, "-c", script], timeout=STORM_SECONDS)
    except subprocess.TimeoutExpired:
        return f"over {STORM_SECONDS} s, {STORM_SECONDS / ours:.0f}× or more"
    seconds, found = map(float, output.split()[-2:])
    assert math.isclose(found, value, rel_tol=3e-3)
    return f"{seconds:.1f} s, {seconds / ours:.0f}×"


def main():
    warm = loaded_problem(np.random.default_rng(0), False, 20_000)
    plain_sweeps(*warm.values(), jt.exact_probability(**warm).value, 9)
    ratios, solved = [], []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        question = loaded_problem(rng, seed % 2, 2.4e5 * 11 ** rng.random())
        before = time.process_time()
        exact = jt.exact_probability(**question, rtol=1e-3, progress=False)
        ours = time.process_time() - before
        plain = plain_sweeps(*question.values(), exact.value, CUT_SHORT * ours)
        ratios.append(ours / plain)
        solved.append((question, exact.value, ours))
        nodes = question["net"].node_count
        print(
            f"  seed {seed}: {nodes} nodes, {exact.states:,} states, {exact:.2e}, {ours:.1f} s, "
            f"{ratios[-1]:.2f} times plain sweeps",
            flush=True,
        )
    seconds = [ours for *_, ours in solved]
    print(
        f"Beside plain sweeps: median {np.median(ratios):.2f}, worst {max(ratios):.2f}, and "
        f"{np.isclose(ratios, 1 / CUT_SHORT).sum()} cut short. Median {np.median(seconds):.1f} s, "
        f"longest {max(seconds):.1f} s.",
        flush=True,
    )
    for seed, each in zip(SEEDS[:5], solved, strict=False):
        print(f"  seed {seed}: {each[2]:.1f} s, and in Storm {beside_storm(*each)}", flush=True)


if __name__ == "__main__":
    main()
