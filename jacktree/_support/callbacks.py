"""How a kernel calls a function of the state that a user wrote.

The kernel sees a C function and a table of the answers so far, so it is compiled once for all
users' functions, and asks about a state once while there is room to remember it. Where there is no
function, it is compiled without any of this, which is much quicker.

A jitted function runs just as its author compiled it, and Numba checks no indices. Two guards
stand in for that check:

- The function sees the state between margins, and is asked twice, with different numbers in the
  margins. If the answers differ, it has read past the state.
- Whenever a queue is longer than in any state before, the function also runs as plain Python. That
  is when it would run off the end of a table of its own.
"""

import ctypes
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.extending import register_jitable

from .compiling import inline, inner
from .inputs import Floats, Ints
from .interrupts import held
from .values import Frozen

_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
_TABLE = 1 << 21  # numbers in one table of answers
_PROBES = 8  # rows in which a state may be kept
_MARGIN = 16  # entries on each side of the state: a wrong index is seldom further off
_LOW = -1  # what the margins hold: less than any queue, ...
_HIGH = 1000  # ... and more than most levels with which one is compared
_NUMBERS = {bool, int, float, np.int64, np.float64}


class Callback(NamedTuple):
    """A function as a kernel sees it. If ``states`` is empty, there is no function."""

    call: Any  # call(state, answer) returns 0, or 1 if it failed
    call_in_python: Any  # the same, with every check
    states: Any  # a hash table, with a 1 in front of each state that is in use
    answers: Floats
    longest: Any  # the longest that each queue has been
    failed: Ints  # a 1 and then the state in which it failed


_NONE = Callback(None, None, (), np.zeros((0, 1)), None, np.zeros(1, np.int64))

# No function either, but with the types of one. Its table is empty, so no kernel calls it.
_FAIL = _C_FUNCTION(lambda state, answer: 1)
_IDLE = _NONE._replace(
    call=_FAIL,
    call_in_python=_FAIL,
    states=np.zeros((0, 1), np.int64),
    longest=np.zeros(0, np.int64),
)


@inline
def state_code(x: Ints) -> int:
    """A hash of x[1:]. It keeps 31 bits, so that no product overflows."""
    code = 0
    for i in range(1, len(x)):
        code = ((code + x[i]) & 0x7FFFFFFF) * 0x5851F42D
        code ^= code >> 29
    return code & 0x7FFFFFFF


@inline
def ask(callback: Callback, x: Ints) -> int:
    """The row of ``answers`` for the state x[1:]. The caller must then look at ``failed``."""
    return _look_up(callback, callback.call, x)


@inner
def _look_up(callback: Callback, call: Any, x: Ints) -> int:
    # Numba compiles only one side of a test for None, if that tests an argument.
    if call is None:
        return 0

    # Look for the state, or for a free row. If there is neither, take over the first row tried.
    states = callback.states
    code = state_code(x)
    for probe in range(_PROBES + 1):
        row = (code + probe % _PROBES) & (len(states) - 1)
        if states[row, 0] == 0:
            break
        same = True
        for i in range(1, len(x)):
            same &= states[row, i] == x[i]
        if same:
            return row

    # Enter the state, and note whether it sets a record.
    function = call
    states[row, 0] = 1
    for i in range(1, len(x)):
        states[row, i] = x[i]
        if x[i] > callback.longest[i]:
            callback.longest[i] = x[i]
            function = callback.call_in_python

    # Have the function write its answer in the same row.
    state = states[row, 1:].ctypes.data
    answer = callback.answers[row].ctypes.data
    if not callback.failed[0] and function(state, answer):
        reject(callback, x)
    return row


@inner
def reject(callback: Callback, x: Ints) -> None:
    """Record the first state that had no valid answer."""
    if not callback.failed[0]:
        callback.failed[0] = 1
        for i in range(1, len(x)):
            callback.failed[i] = x[i]


@dataclass(frozen=True)
class UserFunction(Frozen):
    """A function from a state to ``width`` numbers (0 for a single one).

    ``check(answer, x)`` returns the answer in the proper form, or raises an error that explains it.
    """

    function: Callable[..., Any]
    check: Callable[..., Any]
    nodes: int
    width: int = 0

    @property
    def compiled(self) -> bool:
        return isinstance(self.function, Dispatcher)

    @cached_property
    def _spare(self) -> list[tuple[Ints, Floats, Ints]]:
        """The tables of answers that no thread is using."""
        return []

    def __call__(self, x: Any) -> Any:
        x = np.array(x, np.int64)
        return self.check(called(self.function, x), x)

    @contextmanager
    def callback(self) -> Iterator[Callback]:
        """For one call of a kernel. On leaving, it raises whatever went wrong in the function."""
        try:
            table = self._spare.pop()
        except IndexError:
            table = self._new_table()
        states, answers, _ = table
        queues = states[:, 1:]
        first_address = states.ctypes.data
        row_bytes = states.strides[0]
        errors: list[BaseException] = []

        @_C_FUNCTION
        def in_python(address: int, _: int) -> int:
            try:
                row = (address - first_address) // row_bytes
                answers[row] = self._answer(queues[row])
            except BaseException as error:  # it cannot pass through the kernel
                errors.append(error)
            return len(errors)

        call = in_python
        if self.compiled and (compiled := _as_c_function(self.function, self.nodes, self.width)):
            call = _C_FUNCTION(compiled.address)
        failed = np.zeros(self.nodes + 1, np.int64)
        with held():
            yield Callback(call, in_python, *table, failed)

        if errors:
            raise errors[0]
        if failed[0]:
            self(failed[1:])  # this should raise, and say why
            raise ValueError(
                f"{self.function} gave two different answers in state {failed[1:].tolist()}, one "
                "of them invalid. It must depend on the state alone."
            )
        self._spare.append(table)

    def _new_table(self) -> tuple[Ints, Floats, Ints]:
        room = max(_TABLE // (self.nodes + self.width + 2), 2)
        rows = 2 ** (room.bit_length() - 1)  # a power of two, so that a mask picks the row
        states = np.zeros((rows, self.nodes + 1), np.int64)
        answers = np.zeros((rows, self.width or 1))
        longest = np.full(self.nodes + 1, -1)
        return states, answers, longest

    def _answer(self, x: Ints) -> Any:
        """A list of the right length skips the slow check, since the kernel checks its values."""
        answer = called(self.function, x)
        if type(answer) in (np.ndarray, State):
            answer = answer.tolist()
        fits = type(answer) in (list, tuple) and 0 < len(answer) == self.width
        if fits and _NUMBERS.issuperset(map(type, answer)):
            return answer
        return self.check(answer, x)


@contextmanager
def callbacks(*functions: UserFunction | None) -> Iterator[list[Callback]]:
    """One for each function. A kernel is compiled for their types, so all have the same."""
    absent = _IDLE if any(functions) else _NONE
    with ExitStack() as stack:
        yield [stack.enter_context(each.callback()) if each else absent for each in functions]


class State(np.ndarray):
    """The array that a plain function gets. Its entries and sums are Python's own numbers.

    NumPy's would surprise: ``(x[0] > 0) + (x[0] > 1)`` would be an "or", and ``2 ** x[0]`` would
    wrap round.
    """

    def __getitem__(self, place: Any) -> Any:
        if type(place) is int and self.ndim == 1:
            return self.item(place)
        found = super().__getitem__(place)
        return found.item() if isinstance(found, np.generic) else found

    def __iter__(self) -> Any:
        return iter(self.tolist()) if self.ndim == 1 else super().__iter__()

    def __array_wrap__(self, array: Any, *_: Any) -> Any:
        return array.view(State) if array.ndim else array.item()

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def called(function: Any, x: Ints) -> Any:
    """function(x), on a copy of x. An index past the state raises, jitted or not."""
    try:
        if isinstance(function, Dispatcher):
            return _guarded(function, x)
        return function(x.view(State).copy())
    except Exception as error:
        error.add_note(f"It was raised by your function of the state, in the state {x.tolist()}.")
        raise


def takes(function: Any, count: int) -> bool:
    """Whether the function can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it is built in, and does not say
        pass
    return True


def _guarded(jitted: Any, x: Ints) -> Any:
    try:
        with np.errstate(all="ignore"):
            jitted.py_func(x.copy())
    except IndexError:
        raise
    except Exception:  # not all that Numba compiles is valid Python
        pass
    answer = jitted(_between_margins(x, _LOW))
    other = jitted(_between_margins(x, _HIGH))
    if pickle.dumps(answer) != pickle.dumps(other):  # unlike ==, this takes arrays and NaN
        raise IndexError(
            f"{jitted.__name__} reads past the state, whose last entry is x[{len(x) - 1}], or "
            "depends on something other than the state."
        )
    return answer


@register_jitable
def _between_margins(x: Ints, filling: int) -> Ints:
    """A copy of x, with memory of its own on both sides."""
    padded = np.empty(len(x) + 2 * _MARGIN, x.dtype)
    padded[:] = filling
    for i in range(len(x)):
        padded[_MARGIN + i] = x[i]
    return padded[_MARGIN:-_MARGIN]


def _as_c_function(jitted: Any, nodes: int, width: int) -> Any:
    """A C function that calls ``jitted``, or None if it returns something too odd for one."""
    with suppress(Exception):  # it may have its signatures already, and take no more
        jitted.compile((numba.int64[::1],))
    versions = tuple(version.entry_point for version in jitted.overloads.values())
    return _wrapped(jitted, versions, nodes, width or 1)


@lru_cache(64)
def _wrapped(jitted: Any, versions: tuple[Any, ...], nodes: int, width: int) -> Any:
    """``versions`` is part of the cache's key: ``jitted.recompile()`` changes it."""

    def call(state: Any, answer: Any) -> int:
        x = numba.carray(state, nodes)
        try:
            numbers = np.asarray(jitted(_between_margins(x, _LOW)), np.float64).ravel()
            others = np.asarray(jitted(_between_margins(x, _HIGH)), np.float64).ravel()
        except Exception:
            return 1
        if not len(numbers) == len(others) == width:
            return 1
        for k in range(width):
            if numbers[k] < others[k] or numbers[k] > others[k]:  # unlike !=, this lets NaN pass
                return 1
            answer[k] = numbers[k]
        return 0

    with suppress(numba.TypingError):
        return numba.cfunc("intc(CPointer(int64), CPointer(float64))")(call)
    return None
