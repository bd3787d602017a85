"""Numbers and tables, for a terminal, a notebook and the book."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from .._support.messages import printable

_MATH = r"\$(?!\s)([^$]+)(?<!\s)\$(?!\d)"  # Pandoc's rule, which leaves prices alone
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def scientific(x: float, digits: int = 3) -> str:
    """Write ``x`` as a power of ten, to ``digits`` significant digits.

    Signs that the terminal cannot print are escaped.

    >>> from jacktree.plots import scientific
    >>> scientific(6.513658e-23)
    '6.51 × 10⁻²³'
    >>> scientific(2.5, 2), scientific(0), scientific(float("inf"))
    ('2.5', '0', '∞')
    """
    if digits < 1:
        raise ValueError(f"digits counts significant digits and must be 1 or more; got {digits}.")
    x = float(x)
    if x == 0 or not math.isfinite(x):
        return printable(f"{x:g}".replace("inf", "∞").replace("-", "−"))
    mantissa, exponent = f"{x:.{digits - 1}e}".split("e")
    if int(exponent):
        mantissa += " × 10" + str(int(exponent)).translate(_SUPERSCRIPT)
    return printable(mantissa.replace("-", "−"))


@dataclass(frozen=True, repr=False)
class _Table:
    rows: list[list[str]]  # the headers first
    left: list[bool]  # which columns hold words
    math: bool

    def __repr__(self) -> str:
        columns = []
        for column, left in zip(zip(*self.rows, strict=True), self.left, strict=True):
            texts = list(map(printable, column))
            width = max(map(len, texts))
            texts.insert(1, "-" * width)
            pad = str.ljust if left else str.rjust
            columns.append([pad(text, width) for text in texts])
        return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))

    def _repr_html_(self) -> str:
        head = self._html_row(self.rows[0], "th")
        body = "".join(self._html_row(row, "td") for row in self.rows[1:])
        return (
            f'<div class="jacktree-table"><table><thead>{head}</thead>'
            f"<tbody>{body}</tbody></table></div>"
        )

    def _html_row(self, row: list[str], tag: str) -> str:
        cells = ""
        for text, left in zip(row, self.left, strict=True):
            style = "left" if left else "right"
            if tag == "td" and not left:
                style += "; white-space: nowrap"
            cells += f'<{tag} style="text-align: {style}">{self._html_text(text)}</{tag}>'
        return f"<tr>{cells}</tr>"

    def _html_text(self, text: str) -> str:
        # Splitting leaves plain text in the even places, and mathematics in the odd ones.
        text = escape(text)
        parts = re.split(_MATH, text) if self.math else [text]

        # MathJax looks for delimiters in plain text too, but not across elements.
        parts[::2] = [re.sub(r"[$\\]", r"<span>\g<0></span>", part) for part in parts[::2]]
        parts[1::2] = [rf'<span class="math">\({part}\)</span>' for part in parts[1::2]]
        return "".join(parts)


def table(rows: Iterable[Iterable[Any]], headers: Sequence[str], *, math: bool = True) -> _Table:
    """Make a table that prints well in a terminal, a notebook and the book.

    Floats get four significant digits; pass strings for any other format. Text between dollar
    signs is typeset as mathematics, unless it begins or ends with a space, or a digit follows.
    With ``math=False`` none is, which suits names read from a file.

    >>> from jacktree.plots import table
    >>> table([("tandem", 0.25), ("fork", 6.5e-23)], ["network", "p"])
    network              p
    -------  -------------
    tandem            0.25
    fork     6.500 × 10⁻²³
    """
    body = [list(map(_cell, row)) for row in rows]
    for number, row in enumerate(body, 1):
        if len(row) != len(headers):
            raise ValueError(f"Row {number} has {len(row)} entries for {len(headers)} headers.")
    left = [all(row[k][:1].isalpha() for row in body) for k in range(len(headers))]
    return _Table([list(map(str, headers)), *body], left, math)


def _cell(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    if 1e-3 <= abs(float(value)) < 9999:  # four digits need no exponent here
        return f"{value:.4g}".replace("-", "−")
    return scientific(float(value), 4)
