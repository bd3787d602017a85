"""Work on other threads, which Ctrl-C can interrupt at any moment.

Ctrl-C raises an exception between any two steps of the main thread. `concurrent.futures` and
`threading.Event` take and release their locks in Python, so it can leave one held, and a worker
blocked for ever. Here the main thread uses only operations that are a single step.

Compiled code is not safe from it either, wherever that calls Python. Numba does so when it is given
a random generator, and crashes if it is interrupted there. And an exception on the way into a
user's function is lost, with the answer. So such calls are made `apart` from the main thread.
"""

import _thread
import atexit
import os
import threading
import weakref
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

import numba
import numpy as np

JIT_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
_NAP = 0.2  # seconds for which a waiting thread sleeps: Windows sees Ctrl-C only when it wakes
_FEW_STATES = 5000  # a pass over these is too short to be worth a thread


class Task:
    """A call that one thread makes and another waits for."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.value: Any = None
        self._error: BaseException | None = None
        self._function = function
        self._arguments = arguments
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            self.value = self._function(*self._arguments)
        except BaseException as error:
            self._error = error
        self._unfinished.release()

    def result(self, waiting: Callable[[], None] = lambda: None) -> Any:
        """Wait for the value, calling ``waiting`` now and then. Ask only once."""
        while not self._unfinished.acquire(timeout=_NAP):
            waiting()
        if self._error is not None:
            raise self._error
        return self.value


class Pool:
    """Up to ``count`` threads that run tasks in turn."""

    def __init__(self, count: int) -> None:
        self._unstarted = count
        self._queue: SimpleQueue[Task | None] = SimpleQueue()
        self._owner = threading.current_thread()

    def submit(self, task: Task) -> None:
        self._queue.put(task)
        if self._unstarted:
            self._unstarted -= 1
            _start(self._work, daemon=False)

    def close(self) -> None:
        """Let the threads end, once they have run the tasks in the queue."""
        self._queue.put(None)

    def _work(self) -> None:
        while True:
            try:
                task = self._queue.get(timeout=_NAP)
            except Empty:
                if self._owner.is_alive():
                    continue
                return  # Ctrl-C kept the owner from closing the pool
            if task is None:
                self.close()  # pass the word to the next thread
                return
            task.run()


def interruptibly(states: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a long compiled call on a thread of its own, so that Ctrl-C need not wait for it."""
    return function(*arguments) if states < _FEW_STATES else apart(function, *arguments)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a call off the main thread, unless nothing is compiled and a debugger may follow it."""
    if JIT_DISABLED or threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    task = Task(function, *arguments)
    _start(task.run, daemon=True)
    return task.result()


def unique_rows(rows: Any, **options: Any) -> Any:
    """`numpy.unique` along the first axis. On the main thread it can make Ctrl-C a TypeError."""
    return apart(lambda: np.unique(rows, axis=0, **options))


class Lodged:
    """A function that takes long to make, and must be freed by the thread that made it.

    SciPy's sparse factors are such: any other thread leaks them. So a thread makes the function,
    as in `interruptibly`, and holds it until this object is dropped.
    """

    def __init__(self, make: Callable[[], Callable[..., Any]]) -> None:
        held: list[Callable[..., Any]] = []
        makers = [make]  # the thread must not keep it, since it may refer to this object

        # This lock stays shut for as long as this object lives.
        wanted = threading.Lock()
        wanted.acquire()
        dismiss = weakref.finalize(self, wanted.release)
        dismiss.atexit = False  # `_see_off` does that, and waits

        # The thread makes the function, waits for the lock, and drops the function.
        def move_in() -> None:
            held.append(makers.pop()())
            vars(threading.current_thread())["jacktree_dismiss"] = dismiss

        def lodge() -> None:
            task.run()
            wanted.acquire()
            held.clear()

        task = Task(move_in)
        self._held = held
        _start(lodge, daemon=True)
        task.result()

    def __call__(self, *arguments: Any) -> Any:
        return self._held[0](*arguments)


def _see_off(everyone: bool = False) -> None:
    """Wait for the threads of `Lodged` to end. SciPy fails if an exit or a fork cuts one short."""
    for thread in threading.enumerate():
        dismiss = getattr(thread, "jacktree_dismiss", None)
        if dismiss and (everyone or not dismiss.alive):
            dismiss()
            thread.join()


atexit.register(_see_off, everyone=True)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_see_off)


def _start(work: Callable[[], None], daemon: bool) -> None:
    """`Thread.start` waits on an event, so a bare thread, which Ctrl-C never reaches, calls it."""
    thread = threading.Thread(target=work, name="jacktree", daemon=daemon)
    _thread.start_new_thread(thread.start, ())
