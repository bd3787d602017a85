"""The source of a definition, for a chapter to print."""

import ast
import inspect
import re
import sys
import textwrap
from dataclasses import dataclass
from typing import Any

from .._support.messages import printable


@dataclass(frozen=True, repr=False)
class _Listing:
    source: str

    def __repr__(self) -> str:
        return printable(self.source)

    def _repr_markdown_(self) -> str:
        return f"````python\n{self.source}\n````"


def listing(definition: Any, docstring: bool = True) -> _Listing:
    """Show the source of a function, method or class, as it stands in the installed package.

    >>> from jacktree.plots import listing, scientific
    >>> listing(scientific, docstring=False)
    def scientific(x: float, digits: int = 3) -> str:
        if digits < 1:
    ...
    """
    definition = getattr(definition, "fget", definition)  # a property
    definition = getattr(definition, "func", definition)  # a cached one
    source = textwrap.dedent(_source(definition)).rstrip()
    if not docstring:
        source = re.sub(r'(?ms)(?<=:\n) +r?""".*?"""\n+', "", source)
    return _Listing(source)


def _source(definition: Any) -> str:
    if not isinstance(definition, type) or "_home" not in vars(definition):
        return inspect.getsource(definition)

    # A public class names a public module as its own, and `inspect` would look for it there.
    text = inspect.getsource(sys.modules[vars(definition)["_home"]])
    classes = {node.name: node for node in ast.parse(text).body if isinstance(node, ast.ClassDef)}
    node = classes[definition.__name__]
    first = node.decorator_list[0].lineno if node.decorator_list else node.lineno
    return "\n".join(text.splitlines()[first - 1 : node.end_lineno])
