"""What the answers share: a value that is kept as a logarithm, and its error."""

import math
from collections.abc import Iterable

from .._inputs import Names, label
from .._messages import printable
from .._values import LogValue
from ..estimation import Z_95

_MOST_LINES = 20


class Measured(LogValue):
    relative_error: float
    _most = 1.0  # the largest value that makes sense

    @property
    def std_error(self) -> float:
        """The standard error."""
        return self.value * self.relative_error

    @property
    def interval(self) -> tuple[float, float]:
        """A 95% confidence interval."""
        factor = math.exp(Z_95 * self.relative_error)
        return self.value / factor, min(self.value * factor, self._most)


def listed(texts: Iterable[str], names: Names) -> str:
    """A line for each node, with its name and its text, cut short if there are many."""
    lines = [f"node {label(node, names)}: {text}" for node, text in enumerate(texts, 1)]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = ["..."]
    return printable("\n".join(lines))
