"""The check behind what a chapter says of its own numbers."""

import os
from typing import Any

from .._support.messages import printable


def claim(holds: Any, text: str) -> None:
    """Check something that the text says of its own numbers.

    Once a reader has changed those numbers the claim may fail, and one line then says so. The
    build of the book sets JACKTREE_STRICT_CLAIMS=1, which makes a failure an error.

    >>> from jacktree.plots import claim
    >>> claim(2 > 3, "node 1 is the bottleneck")
    The text here describes other numbers. With yours, this fails: node 1 is the bottleneck.
    """
    if holds:
        return
    if os.environ.get("JACKTREE_STRICT_CLAIMS") == "1":
        raise AssertionError(f"This claim of the text is false: {text}.")
    print(printable(f"The text here describes other numbers. With yours, this fails: {text}."))
