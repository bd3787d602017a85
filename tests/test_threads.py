"""Work on other threads."""

import queue
import threading

import pytest

from jacktree._threads import Lodged


def test_a_lodged_function_is_freed_by_the_thread_that_made_it():
    """Otherwise every exact solve by elimination would leak its factors."""
    threads = queue.SimpleQueue()

    class Factors:
        def __init__(self):
            threads.put(threading.get_ident())

        def __call__(self, x):
            return 2 * x

        def __del__(self):
            threads.put(threading.get_ident())

    class System:
        def factorise(self):
            return Factors()

    system = System()
    system.factors = Lodged(system.factorise)
    maker = threads.get()
    assert system.factors(4) == 8 and threads.empty()
    del system
    assert threads.get(timeout=60) == maker != threading.get_ident()


def test_an_error_in_making_a_lodged_function_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Lodged(lambda: 1 / 0)
