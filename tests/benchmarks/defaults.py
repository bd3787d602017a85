"""The default sampler on random problems of every kind, against answers found another way.

    python tests/benchmarks/defaults.py [small] [wide] [large] [fitted] [answers]

Each problem is run to 3% on one thread. Times are processor seconds, with all preparation but
compiling. To set an earlier release beside this one, run ``large`` with its checkout on PYTHONPATH.

    small   300 on 1 to 4 nodes, against exact solves
    wide    100 on 6 to 20 nodes from empty, against a fitted `Branching`
    large   60 on 5 to 8 nodes, too large for a cheap solve, against exact solves or reversal
    fitted  the small ones again, as if they could be neither reversed nor solved

The answers are kept in answers.json. With ``answers`` they are found again, in half an hour.
No constant of the library was chosen on these seeds. Seeds 2047 and 5197 led to tests.
"""

import json
import math
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import jacktree as jt

sys.path.append(str(Path(__file__).parents[1]))
from random_problems import (
    LARGE,
    SMALL,
    WIDE,
    black_box,
    large_problem,
    small_problem,
    wide_problem,
)

ANSWERS = Path(__file__).with_name("answers.json")
ROWS = {
    "small": (small_problem, SMALL, range(5000, 5300)),
    "wide": (wide_problem, WIDE, range(7000, 7100)),
    "large": (large_problem, LARGE, range(2000, 2060)),
}
ROWS["fitted"] = ROWS["small"]


def problems(row):
    draw, kinds, seeds = ROWS[row]
    for seed in seeds:
        kind = kinds[seed % len(kinds)]
        yield seed, kind, draw(np.random.default_rng(seed), kind)


def answer(row, kind, question):
    """The logarithm of the probability and its relative error, or NaN if it is out of reach."""
    options = {"seed": 0, "threads": 1}
    try:
        if row == "wide":
            options |= {"relative_error": 0.03, "max_steps": 5e6}
            result = jt.estimate(**question, sampler=jt.Branching(), **options)
        elif kind == "an ExitSet" and question["start"] is None:
            result = jt.estimate(**question, sampler=jt.Reversal(), relative_error=0.004, **options)
        else:
            most = 300_000 if row == "small" else 1_000_000
            with mock.patch.multiple(jt.limits, STATES=10 * most, GENERAL_STATES=most, SWEEPS=5000):
                return jt.exact_probability(**question, rtol=1e-4).log10_value, 0
    except ValueError:
        return math.nan, 0
    return (result.log10_value, result.relative_error) if result.reliable else (math.nan, 0)


class Outcome(NamedTuple):
    seconds: float
    precise: bool  # reliable, with an error of at most 3%
    flagged: bool  # refused, or unreliable
    score: float  # its distance from the answer in standard errors, if reliable and that is known
    method: str


def outcome(row, seed, question, known=(math.nan, 0)):
    options = {"relative_error": 0.03, "threads": 1, "seed": seed}
    before = time.process_time()
    try:
        result = jt.estimate(**question, **options)
    except ValueError as error:
        print(f"  seed {seed} is refused: {error}")
        return Outcome(time.process_time() - before, False, True, math.nan, "refused")
    seconds = time.process_time() - before
    log10_value, error = known
    score = math.nan
    if result.reliable:
        miss = 1 - 10 ** min(log10_value - result.log10_value, 99)
        score = miss / math.hypot(result.relative_error, error * (1 - miss))
    precise = result.reliable and result.relative_error <= 0.03
    if not precise or seconds > 3 or abs(score) > 3.5:
        print(
            f"  seed {seed}: {result.sampler}, {seconds:.1f} s, error {result.relative_error:.1%}, "
            f"off by {score:.1f} of those. {'; '.join(result.doubts)}",
            flush=True,
        )
    return Outcome(seconds, precise, not result.reliable, score, repr(result.sampler))


def summary(name, outcomes, allowed):
    seconds, precise, flagged, scores, methods = map(np.array, zip(*outcomes, strict=True))
    scores = np.abs(scores[~np.isnan(scores)])
    counts = dict(zip(*(a.tolist() for a in np.unique(methods, return_counts=True)), strict=True))
    print(
        f"{name}: {len(outcomes)} problems, median {np.median(seconds):.2f} s, longest "
        f"{seconds.max():.1f} s. {precise.sum()} reach 3%, "
        f"{(precise & (seconds <= allowed)).sum()} within {allowed} s. "
        f"{flagged.sum()} are flagged, {(flagged & (seconds <= allowed)).sum()} within that time. "
        f"Of {len(scores)} reliable ones with an answer, "
        f"{np.mean(scores < 1.96):.1%} are covered, and the worst is {scores.max():.1f} standard "
        f"errors off. {counts}",
        flush=True,
    )


def run(row, answers):
    outcomes, ordinary, ratios = [], [], []
    for seed, kind, question in problems(row):
        if kind == "an ExitSet":
            question["buffer"] = black_box(question["net"], question["buffer"])
        outcomes.append(outcome(row, seed, question, answers[str(seed)]))
        if kind != "rates far apart":
            ordinary.append(outcomes[-1])
        if row == "wide":
            shared = question | {"buffer": jt.SharedBuffer(max(question["buffer"].size, 20))}
            ratios.append(outcomes[-1].seconds / outcome(row, seed, shared).seconds)
    summary(row, outcomes, 10 if row == "large" else 3)
    if row == "small":
        summary("  with rates up to 1,000 apart", ordinary, 3)
    if row == "wide":
        print(f"  median time over that of a shared buffer: {np.median(ratios):.1f}")


def compile_everything():
    net, buffer = jt.examples.tandem(1, [3, 4]), jt.SharedBuffer(9)
    for model in (net, jt.Chain(net.edges, net.rates_in)):
        for exit_set in (buffer, black_box(net, buffer)):
            for sampler in (None, jt.Branching()):
                jt.estimate(model, exit_set, sampler, start=[4, 4], paths=500, seed=1)
    for exit_set in (buffer, jt.Threshold({1: 1}, 3) & jt.Threshold({2: 1}, 3)):
        for sampler in (None, jt.Naive()):
            jt.estimate(net, exit_set, sampler, seed=1)


def main(words):
    answers = json.loads(ANSWERS.read_text())
    compile_everything()
    for row in [row for row in ROWS if row in words] or ROWS:
        if "answers" in words and row != "fitted":
            for seed, kind, question in problems(row):
                answers[str(seed)] = answer(row, kind, question)
            ANSWERS.write_text(json.dumps(answers, sort_keys=True).replace("], ", "],\n") + "\n")
        elif row == "fitted":
            with mock.patch("jacktree.estimation._default._choice", lambda *_: jt.Branching()):
                run(row, answers)
        else:
            run(row, answers)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jt.UnreliableWarning)
    main(sys.argv[1:])
