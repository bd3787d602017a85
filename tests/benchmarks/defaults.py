"""The default on random problems of every kind, against answers found another way.

    python tests/benchmarks/defaults.py [every] [small] [wide] [large] [branching] [answers]

Each problem is run to 3% on one thread. Times are processor seconds, with all preparation but
compiling.

    every      1,000 of every kind, with those on which a fit goes wrong, against exact solves
    small      300 on 1 to 4 nodes, against exact solves
    wide       100 on 6 to 20 nodes from empty, against a fitted `Branching`
    large      60 on 5 to 8 nodes with 400,000 states or more, against exact solves or reversal
    branching  the large ones again, by `Branching()`

The answers in answers.json come from version 0.2.0, whose solver works in another way. With
``answers`` those of the named rows are found again. No constant was chosen on the seeds of
``every``.
"""

import json
import math
import resource
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import jacktree as jt

sys.path.append(str(Path(__file__).parents[1]))
from random_problems import (
    EVERY,
    LARGE,
    SMALL,
    WIDE,
    any_problem,
    black_box,
    large_problem,
    small_problem,
    wide_problem,
)

ANSWERS = Path(__file__).with_name("answers.json")
ROWS = {
    "every": (any_problem, EVERY, range(40_000, 41_100)),  # the first 1,000 with an answer
    "small": (small_problem, SMALL, range(5000, 5300)),
    "wide": (wide_problem, WIDE, range(7000, 7100)),
    "large": (large_problem, LARGE, range(2000, 2060)),
}
ROWS["branching"] = ROWS["large"]
ALLOWED = {"large": 30, "branching": 10}  # seconds, and 3 for the other rows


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
            most = 1_000_000 if row == "large" else 300_000
            with mock.patch.multiple(jt.limits, STATES=10 * most, GENERAL_STATES=most, SWEEPS=5000):
                return jt.exact_probability(**question, rtol=1e-4).log10_value, 5e-5
    except ValueError:
        return math.nan, 0
    return (result.log10_value, result.relative_error) if is_sound(result) else (math.nan, 0)


def is_sound(result):
    """Whether it has no doubt but that of being unconfirmed."""
    return all("unconfirmed" in doubt for doubt in result.doubts)


class Outcome(NamedTuple):
    seconds: float
    precise: bool  # sound, with an error of at most 3%
    score: float  # its distance from the answer in standard errors, flagged or not, if known
    method: str


def outcome(row, seed, question, known=(math.nan, 0)):
    sampler = jt.Branching() if row == "branching" else None
    before = time.process_time()
    try:
        result = jt.estimate(**question, sampler=sampler, relative_error=0.03, threads=1, seed=seed)
    except ValueError as error:
        seconds = time.process_time() - before
        print(f"  seed {seed} is refused after {seconds:.1f} s: {error}", flush=True)
        return Outcome(seconds, False, math.nan, "refused")
    seconds = time.process_time() - before
    log10_value, error = known
    miss = 1 - 10 ** min(log10_value - result.log10_value, 99)
    score = miss / math.hypot(result.relative_error, (error or 5e-5) * (1 - miss))
    precise = is_sound(result) and result.relative_error <= 0.03
    method = repr(result.sampler or "solved").strip("'")
    if not precise or seconds > ALLOWED.get(row, 3) or abs(score) > 3.5:
        print(
            f"  seed {seed}: {method}, {seconds:.1f} s, error {result.relative_error:.1%}, "
            f"off by {score:.1f} of those. {'; '.join(result.doubts)[:90]}",
            flush=True,
        )
    return Outcome(seconds, precise, score, method)


def summary(name, outcomes, allowed):
    seconds, precise, scores, methods = map(np.array, zip(*outcomes, strict=True))
    refusals = seconds[methods == "refused"]
    simulated = np.abs(scores[~np.isnan(scores) & (methods != "solved")])
    scores = np.abs(scores[~np.isnan(scores)])
    print(
        f"{name}: {len(outcomes)} problems, median {np.median(seconds):.2f} s, longest "
        f"{seconds.max():.1f} s. {precise.sum()} reach 3%, "
        f"{(precise & (seconds <= allowed)).sum()} within {allowed} s. "
        f"{len(refusals)} are refused, within {refusals.max(initial=0):.1f} s. "
        f"Of {len(scores)} with an answer, {np.mean(scores < 1.96):.1%} are covered "
        f"({np.mean(simulated < 1.96):.1%} of the {len(simulated)} that were simulated), and the "
        f"worst is {scores.max():.1f} standard errors off. {dict(Counter(methods.tolist()))}",
        flush=True,
    )


def run(row, answers):
    outcomes = []
    for seed, kind, question in problems(row):
        known = answers[str(seed)]
        if row == "every" and (math.isnan(known[0]) or len(outcomes) == 1000):
            continue
        if kind == "an ExitSet":
            question["buffer"] = black_box(question["net"], question["buffer"])
        outcomes.append(outcome(row, seed, question, known))
    summary(row, outcomes, ALLOWED.get(row, 3))


def compile_everything():
    net, buffer = jt.examples.tandem(1, [3, 4]), jt.SharedBuffer(9)
    for model in (net, jt.Chain(net.edges, net.rates_in)):
        for exit_set in (buffer, black_box(net, buffer)):
            for sampler in (None, jt.Naive(), jt.Branching()):
                jt.estimate(model, exit_set, sampler, start=[4, 4], paths=500, seed=1)
    for exit_set in (buffer, jt.Threshold({1: 1}, 3) & jt.Threshold({2: 1}, 3)):
        for sampler in (None, jt.Naive()):
            jt.estimate(net, exit_set, sampler, seed=1)


def main(words):
    answers = json.loads(ANSWERS.read_text())
    if "answers" not in words:
        compile_everything()
    for row in [row for row in ROWS if row in words] or ROWS:
        if "answers" in words:
            for seed, kind, question in problems(row):
                answers[str(seed)] = answer(row, kind, question)
            ANSWERS.write_text(json.dumps(answers, sort_keys=True).replace("], ", "],\n") + "\n")
        else:
            run(row, answers)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jt.UnreliableWarning)
    main(sys.argv[1:])
