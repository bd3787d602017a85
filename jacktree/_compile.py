"""How kernels are compiled.

Kernels release the GIL and use none of Numba's own threading, so ordinary threads can run them
side by side, and they are safe after a fork.

Numba keeps compiled code on disk, and discards it when the kernel's own file changes. But that
code also holds copies of whatever the kernel calls in other files. So the name under which a
kernel is kept includes a digest of every file of the library that its module imports, directly or
not. An edit to any of them takes effect on the next run.
"""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from ._threads import JIT_DISABLED, apart

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},  # sums may vectorise; inf and NaN keep their sense
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    if JIT_DISABLED:
        return np.errstate(all="ignore")(function)  # like compiled code, it takes log(0) quietly
    compiled = _cached(function)
    if "rng" in inspect.signature(function).parameters:  # see `_threads` for why
        return update_wrapper(partial(apart, compiled), function)
    return compiled


def _cached(function: Callable[..., Any]) -> Any:
    # With no source to read, or nowhere to write, each process compiles anew.
    with suppress(OSError, RuntimeError):
        digest = _digest(function.__module__)
        function.__qualname__ += f"_{digest}"  # Numba names its files after this
        compiled = numba.jit(function, cache=True, **_OPTIONS)
        _remove_stale_files(compiled, digest)
        return compiled
    return numba.jit(function, **_OPTIONS)


def inner(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """Compile a function that only kernels call, and that allocates nothing.

    It gets no entry from Python, which would take as long to compile as the function itself.
    """
    if JIT_DISABLED:
        return function
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": forceinline}
    # Counting references to its arrays would cost more than its work. The option that turns this
    # off is private to Numba, so it may go, and then kernels are only slower.
    if hasattr(CPUDispatcher.targetdescr.options, "_nrt"):
        options["_nrt"] = False
    return _Inner(function, targetoptions=options)


def inline(function: Callable[..., Any]) -> Any:
    """An `inner` function that is copied into its callers, because it runs at every move."""
    return inner(function, forceinline=True)


class _Inner(CPUDispatcher):
    def __call__(self, *arguments: Any) -> None:
        """Numba would jump to the missing entry, and crash the process."""
        raise TypeError(
            f"Python cannot call {self.py_func.__name__}, which is compiled for kernels only. "
            "Mark it @kernel, or set NUMBA_DISABLE_JIT=1 to run everything as plain Python."
        )


@cache
def _digest(module: str) -> str:
    """A digest of the module's source and of all that it imports from the library."""
    modules = [module]
    for name in modules:  # the list grows as it is read
        modules += sorted(_imports(name).difference(modules))
    sources = "".join(map(_source, modules))
    return hashlib.sha256(sources.encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


@cache
def _imports(module: str) -> set[str]:
    """The modules of the library that this one imports at its top."""
    found = set()
    for statement in ast.parse(_source(module)).body:
        if isinstance(statement, ast.Import):
            found |= {alias.name for alias in statement.names}
        if isinstance(statement, ast.ImportFrom):
            written = "." * statement.level + (statement.module or "")
            home = resolve_name(written, sys.modules[module].__package__)
            for alias in statement.names:
                submodule = f"{home}.{alias.name}"
                found.add(submodule if submodule in sys.modules else home)
    return {name for name in found if name.split(".")[0] == __package__}


def _remove_stale_files(compiled: Any, digest: str) -> None:
    """Remove what Numba kept for other versions of the kernel's module."""
    module = Path(inspect.getfile(compiled.py_func)).stem
    for file in Path(compiled.stats.cache_path).glob(f"{module}.*.nb[ic]"):
        if digest not in file.name:
            file.unlink(missing_ok=True)
