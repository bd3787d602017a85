"""Problems with known answers.

The probabilities come from Gauss-Seidel iteration, to 10 digits (6 for the full Example 2).
"""

from typing import NamedTuple

import jacktree as jt

EXAMPLE_1, EXAMPLE_2 = jt.examples.example_1(), jt.examples.example_2()
SECTION_6 = jt.examples.section_6()
EQUAL = jt.Network(0.1, {(1, 2): 0.45, (2, 0): 0.45})
TANDEM = jt.Network(1, {(1, 2): 5, (2, 0): 4})
FORK = jt.Network(1, {(1, 2): 3, (1, 3): 3, (2, 0): 1.25, (3, 0): 2})
FEEDBACK = jt.Network(0.1, {(1, 2): 0.5, (2, 1): 0.04, (2, 0): 0.36})
TWO_ENTRANCES = jt.Network(
    {1: 1, 2: 0.5}, {(1, 2): 2, (1, 3): 2, (2, 3): 3, (2, 0): 1, (3, 1): 1, (3, 0): 4}
)


class Case(NamedTuple):
    net: jt.Network
    buffer: jt.SharedBuffer | jt.NodeBuffers
    p: float
    gradients: int


CASES = {
    "single queue": Case(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(20), 9.536752259e-07, 2),
    "example 1": Case(EXAMPLE_1.network, jt.SharedBuffer(30), 6.513658415e-23, 6),
    "section 6 example": Case(
        SECTION_6.network, jt.NodeBuffers([15, 15, 17, 18, 19]), 6.860126419e-09, 10
    ),
    "example 2": Case(EXAMPLE_2.network, jt.SharedBuffer(30), 1.45741e-06, 256),
    "example 2, n=10": Case(EXAMPLE_2.network, jt.SharedBuffer(10), 0.2157332352, 256),
    "tandem, equal rates": Case(EQUAL, jt.SharedBuffer(20), 5.951121475e-12, 3),
    "tandem, equal rates, n=100": Case(EQUAL, jt.SharedBuffer(100), 1.665612799e-63, 3),
    "tandem, second node slower": Case(TANDEM, jt.SharedBuffer(60), 1.128472732e-35, 4),
    "tandem, own buffers": Case(TANDEM, jt.NodeBuffers([40, 12]), 2.235174027e-07, 4),
    "tandem, heavy load": Case(
        jt.Network(1, {(1, 2): 1.1, (2, 0): 1.2}), jt.SharedBuffer(150), 7.417820824e-07, 3
    ),
    "tandem of four": Case(
        jt.Network(0.04, {(1, 2): 0.24, (2, 3): 0.24, (3, 4): 0.24, (4, 0): 0.24}),
        jt.SharedBuffer(25),
        5.02070186e-16,
        5,
    ),
    "fork, bottleneck at a leaf": Case(FORK, jt.SharedBuffer(40), 7.547835776e-16, 8),
    "fork, own buffers": Case(FORK, jt.NodeBuffers([12, 25, 15]), 8.03297206e-09, 8),
    "feedback": Case(FEEDBACK, jt.SharedBuffer(40), 7.274131518e-22, 4),
    "feedback, own buffers": Case(FEEDBACK, jt.NodeBuffers([20, 25]), 4.875181409e-13, 4),
    "two entrances": Case(TWO_ENTRANCES, jt.SharedBuffer(40), 7.293272544e-18, 7),
    "two entrances, own buffers": Case(
        TWO_ENTRANCES, jt.NodeBuffers([12, 15, 14]), 5.016263823e-06, 7
    ),
}


def papers_sampler(example):
    return jt.Subsolution(example.epsilon, example.delta)


def binary_tree(depth, load):
    """Every node has utilisation `load`, but the root has 0.3."""
    service = {}
    for i in range(1, 2**depth):
        rate = 2.0 ** (1 - i.bit_length()) / (0.3 if i == 1 else load)
        targets = (2 * i, 2 * i + 1) if 2 * i < 2**depth else (0,)
        service |= {(i, j): rate / len(targets) for j in targets}
    return jt.Network(1, service)


def assert_agrees(result, p, within=0.05):
    """The result is off by at most five standard errors, and by at most the share `within` of p.

    That share must be four standard errors or more, so a false alarm comes in under 1 run in 10⁴.
    """
    assert result.relative_error <= within / 4, "too few paths to tell"
    assert abs(result.value - p) <= 5 * result.std_error + 1e-9 * p, "too far for its error bar"
    assert abs(result.value - p) <= within * p, "too far"


def finite_room(c):
    """The tandem 3 : 2 : 6 of the FIG tool, whose first queue turns arrivals away at c."""
    return jt.Chain([(0, 1), (1, 2), (2, 0)], lambda x: [3 * (x[0] < c), 2, 6])


def _asked(net, buffer, p, start=None, until_empty=None):
    return {"net": net, "buffer": buffer, "start": start, "until_empty": until_empty}, p


def _second(level):
    return jt.Threshold({2: 1}, level)


_tandem = jt.examples.tandem
# The arguments of `estimate`, and the answer to seven digits from an independent sparse solve.
QUESTIONS = {
    "nearly full": _asked(_tandem(1, [20, 10]), jt.NodeBuffers([24, 22]), 8.678932e-4, [21, 0]),
    "fast second node": _asked(_tandem(1, [3, 500]), jt.NodeBuffers([3, 6]), 7.780060e-4, [0, 5]),
    "not rare": _asked(_tandem(1, [3, 2]), jt.NodeBuffers([22, 18]), 0.4474768, [21, 0]),
    "loaded": _asked(_tandem(1, [4, 2]), jt.NodeBuffers([100, 40]), 3.145721e-2, [40, 0]),
    "one node": _asked(_tandem(1, [50, 4]), _second(16), 7.127469e-10),
    "no limit": _asked(_tandem(1, [4, 2]), jt.NodeBuffers([None, 20]), 7.704854e-7, [0, 1]),
    "a huge limit": _asked(_tandem(1, [4, 2]), jt.NodeBuffers([1e12, 20]), 7.704854e-7, [0, 1]),
    "near saturation": _asked(_tandem(1.99, [2, 6]), _second(8), 4.382021e-3, [0, 1]),
    "until it empties": _asked(_tandem(1, [4, 2]), _second(8), 2.003607e-3, [0, 1], [2]),
    "finite room 8": _asked(finite_room(8), _second(8), 5.602364e-6, [0, 1], [2]),
    "finite room 14": _asked(finite_room(14), _second(14), 1.138931e-9, [0, 1], [2]),
    "finite room 40": _asked(finite_room(40), _second(40), 6.608663e-25, [0, 1], [2]),
    "several servers": _asked(
        jt.Network(2, {(1, 2): 1, (2, 0): 1.5}, [4, 2]), jt.SharedBuffer(40), 2.396526e-6
    ),
}
