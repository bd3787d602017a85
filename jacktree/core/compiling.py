"""How the loops are compiled. There is no mathematics here.

Numba turns a Python function of numbers and arrays into machine code. There are three marks:

- `kernel` is for a function that Python calls. It may make arrays.
- `inner` is for one that only compiled code calls. It may not make arrays, but may slice them.
- `inline` is the same, and is copied into its callers, because it is called so often.

With ``NUMBA_DISABLE_JIT=1`` in the environment they do nothing, and a debugger can follow a path.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,  # so that threads can run side by side
    "error_model": "numpy",  # 1 / 0 is infinite, and raises nothing
    "fastmath": {"reassoc", "contract", "nsz"},  # a sum may be added up in any order
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], package: str = str(__package__)) -> Any:
    """Compile at the first call, and keep the machine code on disk.

    That code holds copies of whatever the function calls, in any file. So it is kept under a hash
    of the whole package, and an edit anywhere takes effect on the next run.
    """
    if DISABLED:
        return np.errstate(all="ignore")(function)  # like compiled code, it takes log(0) quietly
    with suppress(OSError, RuntimeError):  # with nowhere to write, each process compiles anew
        function.__qualname__ += f"_{digest(package)}"  # Numba names its files after this
        compiled = numba.jit(function, cache=True, **OPTIONS)

        # Remove what was kept before the last edit.
        module = function.__module__.rpartition(".")[2]
        for file in Path(str(compiled.stats.cache_path)).glob(f"{module}.*.nb[ic]"):
            if digest(package) not in file.name:
                file.unlink(missing_ok=True)
        return compiled
    return numba.jit(function, **OPTIONS)


@cache
def digest(package: str) -> str:
    """A hash of the package's name and source."""
    files = sorted(Path(sys.modules[package].__path__[0]).rglob("*.py"))
    source = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(package.encode() + source).hexdigest()[:12]


def inner(function: Callable[..., Any], forceinline: bool = False) -> Any:
    """Compile with no entry from Python, which would double the time that compiling takes."""
    if DISABLED:
        return function
    options = OPTIONS | {"no_cpython_wrapper": True, "forceinline": forceinline}

    # Counting references to its arrays would cost more than its work. The option that turns this
    # off is private to Numba, so it may go, and then kernels are only slower.
    if hasattr(CPUDispatcher.targetdescr.options, "_nrt"):
        options["_nrt"] = False
    return Inner(function, targetoptions=options)


def inline(function: Callable[..., Any]) -> Any:
    return inner(function, forceinline=True)


class Inner(CPUDispatcher):
    def __call__(self, *arguments: Any) -> None:
        """Numba would jump to the missing entry, and crash the process."""
        raise TypeError(
            f"Python cannot call {self.py_func.__name__}, which is compiled for kernels only. "
            "Mark it @kernel, or set NUMBA_DISABLE_JIT=1 to run everything as plain Python."
        )
