"""Running paths in blocks, on threads or on any executor, until there are enough.

Block k has a fixed size and child stream k of the seed, and blocks are added up in order.
So the result depends on the seed alone, never on who ran which block or when.
"""

import math
import os
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count
from typing import Any

import numpy as np

from . import inputs
from .inputs import Ints
from .interrupts import held
from .messages import Report, silent

_SMALL_BLOCK = 256  # paths that are worth the cost of a call
_LARGE_BLOCK = 16_384  # paths beyond which a larger block saves nothing
_GROWTH = 8  # a block adds an eighth to the paths so far
_AHEAD = 4  # blocks that are kept out for each thread, so that none waits for its next
_MANY_WORKERS = 64  # an executor does not say how many it has
_NAP = 0.02  # seconds between looks at the stop flag


def checked_seed(seed: Any) -> int:
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(seed, np.random.Generator):
        raise TypeError("seed must be a whole number, so that it can be recorded, not a generator.")
    return inputs.whole(seed, "seed")


def child_seeds(seed: int | None) -> Iterator[int]:
    """Seeds for the independent runs inside one larger computation."""
    rng = np.random.default_rng(checked_seed(seed))
    return (int(rng.integers(2**63)) for _ in count())


def stream(seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))


@dataclass
class Runner:
    """Who runs the blocks, and who hears of the progress."""

    threads: Any = None
    executor: Any = None
    report: Report = silent
    so_far: Any = None  # the sum of the finished blocks of the latest run

    def __post_init__(self) -> None:
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}. "
                "For Dask, pass client.get_executor()."
            )
        if self.threads is not None:
            self.threads = min(inputs.whole(self.threads, "threads", least=1), 1024)

    def run(
        self,
        job: Any,
        seed: int,
        paths: int,
        done: Callable[[Any], float] | None = None,
        first: int = _SMALL_BLOCK,
    ) -> Any:
        """The sum of the summaries that ``job.block`` gives for ``paths`` paths.

        With ``done``, which says from that sum what share of the work is done, it runs until that
        is 1, with fewer paths or more. The first block has ``first`` paths.
        """
        threads = self.threads or (_cores() if job.threaded else 1)
        ahead = _AHEAD * (_MANY_WORKERS if self.executor else threads)
        blocks = enumerate(_blocks(paths, first))
        parcel = _Parcel(job)
        token = uuid.uuid4().hex  # Dask would take the calls of two equal runs for one task
        running: deque[tuple[range, Future[Any]]] = deque()
        self.so_far = None
        wanted: float = paths if done is None else min(paths, _GROWTH * first)
        share = 0.0

        with held() as stop, _Threads(threads) as own:
            executor = self.executor or own
            try:
                while share < 1 and not stop[0]:
                    # Keep the workers busy, but send out few more paths than will be wanted.
                    while not running or (running[-1][0].stop < wanted and len(running) < ahead):
                        index, block = next(blocks)
                        future = executor.submit(_run, parcel, seed, index, block, stop, token)
                        running.append((block, future))

                    # Add the oldest block, if it is ready.
                    if wait([running[0][1]], _NAP).done and not stop[0]:
                        block, future = running.popleft()
                        summary = future.result()
                        self.so_far = summary if self.so_far is None else self.so_far + summary
                        share = block.stop / paths if done is None else done(self.so_far)
                        if done is not None:
                            wanted = block.stop / max(share, 1 / _GROWTH)
                    self.report(share)
            finally:
                stop[0] = 1
                # Dask would log an error for a task that ends as it is cancelled.
                if isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor):
                    for _, future in running:
                        future.cancel()
        return self.so_far


def _blocks(paths: int, first: int) -> Iterator[range]:
    """The numbers of each block's paths. One block ends at ``paths``, and more can follow.

    Blocks grow with the work done, so overhead stays small and an interruption loses little.
    """
    done = 0
    while True:
        least = min(first + done, _SMALL_BLOCK)
        size = min(max(done // _GROWTH, least), _LARGE_BLOCK)
        room = paths - done if done < paths else math.inf
        block = range(done, done + int(min(size, room)))
        yield block
        done = block.stop


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Threads(ThreadPoolExecutor):
    """Our own workers. Nobody waits for them to end, since they heed the stop flag."""

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        try:
            return super().submit(function, *arguments)
        except RuntimeError:  # no thread can start, or the main one has ended: use this one
            future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def __exit__(self, *_: Any) -> None:
        self.shutdown(wait=False)


@dataclass
class _Parcel:
    """A job on its way to a worker. For another process it is packed once, and unpacked once."""

    job: Any

    @cached_property
    def _packed(self) -> bytes:
        import cloudpickle  # unlike pickle, it can send a lambda, or a class from a notebook

        return cloudpickle.dumps(self.job)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpacked, (self._packed,)


@lru_cache(4)  # several runs may share a worker
def _unpacked(packed: bytes) -> _Parcel:
    return _Parcel(pickle.loads(packed))


def _run(parcel: _Parcel, seed: int, index: int, block: range, stop: Ints, _: str) -> Any:
    stop = np.require(stop, requirements=["WRITEABLE"])  # another process has only a copy
    return parcel.job.block(stream(seed, index), block, stop)
