"""Paths run elsewhere give the result of paths run here."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

import pytest
from cases import EXAMPLE_1, FORK, papers_sampler

import jacktree as jt

pytestmark = pytest.mark.xdist_group("executors")  # to start one pool for all
PATIENCE = 120  # seconds after which a wait is taken to be endless
RUNS = [
    {"sampler": papers_sampler(EXAMPLE_1), "paths": 50_000},
    {"sampler": jt.Reversal(), "relative_error": 0.002},
]


def run(**options):
    return jt.estimate(EXAMPLE_1.network, EXAMPLE_1.buffer, seed=1, **options)


class Sabotaged(Executor):
    """Passes work on, and calls `harm` once, when the first ten blocks have finished."""

    def __init__(self, executor, harm):
        self.executor, self.harm, self.futures, self.unfinished = executor, harm, [], 0

    def submit(self, *arguments):
        self.futures.append(self.executor.submit(*arguments))
        if len(self.futures) == 10:
            threading.Thread(target=self.strike, daemon=True).start()
        return self.futures[-1]

    def strike(self):
        wait(self.futures[:10])
        self.harm()
        self.unfinished = sum(not future.done() for future in self.futures)


def new_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.fixture(scope="module")
def pool():
    with new_pool() as executor:
        yield executor


@pytest.fixture
def client():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as c,
    ):
        yield c


def test_a_process_pool(pool):
    for options in RUNS:
        assert run(executor=pool, **options) == run(**options)


def test_a_broken_pool_raises_and_keeps_the_finished_paths():
    pool = new_pool()
    executor = Sabotaged(pool, lambda: [worker.kill() for worker in pool._processes.values()])
    with pool, pytest.raises(BrokenProcessPool) as caught:
        run(executor=executor, paths=3e6)
    partial = caught.value.partial
    assert partial == run(paths=partial.paths)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(client):
    for options in RUNS:
        assert run(executor=client.get_executor(), **options) == run(**options)
    victim = min(client.run(os.getpid).values())
    executor = Sabotaged(client.get_executor(), lambda: os.kill(victim, signal.SIGKILL))
    assert run(executor=executor, paths=1e6) == run(paths=1e6)
    assert executor.unfinished > 0
    assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
def test_dask_runs_with_one_seed_do_not_share_tasks_or_log_errors(client, caplog):
    options = {"sampler": jt.Reversal(), "relative_error": 0.002}
    with ThreadPoolExecutor(2) as threads:
        runs = [threads.submit(run, executor=client.get_executor(), **options) for _ in range(2)]
        assert [future.result() for future in runs] == [run(**options)] * 2
    with pytest.warns(jt.UnreliableWarning, match="max_steps"):
        run(
            executor=client.get_executor(),
            sampler=jt.Reversal(),
            relative_error=1e-4,
            max_steps=1e6,
            paths=1e6,
        )
    client.close()
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []


@pytest.mark.parametrize("options", [*RUNS, {"relative_error": 0.05}])
def test_few_more_paths_are_sent_out_than_are_used(options):
    sent = []

    class Counting(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            sent.append(len(arguments[3]))
            return super().submit(function, *arguments)

    with Counting(2) as executor:
        result = run(executor=executor, **options)
    assert result.paths <= sum(sent) < 1.3 * result.paths


def test_limits_travel_with_the_job(pool, monkeypatch):
    """For a plain-Python exit set too. A spawned worker has the default limits."""
    monkeypatch.setattr(jt.limits, "PATH_MOVES", 1000)
    buffer = jt.ExitSet(jt.SharedBuffer(400).overflows, 1)
    with pytest.raises(ValueError, match="110 moves without ending"):
        jt.estimate(jt.Network(0.99, {(1, 0): 1}), buffer, jt.Naive(), executor=pool, seed=1)


def answers(size):
    buffer = jt.SharedBuffer(size)
    return jt.estimate(FORK, buffer, seed=size), jt.exact_probability(FORK, buffer)


def test_several_threads_at_once():
    with ThreadPoolExecutor(6) as threads:
        assert list(threads.map(answers, range(20, 32))) == [answers(n) for n in range(20, 32)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_after_a_fork():
    expected = answers(25)
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert child.apply_async(answers, [25]).get(120) == expected


def test_a_result_survives_pickling():
    assert pickle.loads(pickle.dumps(answers(25))) == answers(25)


def test_no_worker_thread_outlives_a_run():
    workers = set()
    together = threading.Barrier(3)

    class Meeting(jt.Sampler):
        def log_weights(self, problem, rng, paths):
            workers.add(threading.current_thread())
            together.wait(PATIENCE)
            return [0.0] * paths

    result = jt.estimate(FORK, jt.SharedBuffer(1), Meeting(), paths=3 * 256, threads=3)
    assert (result.paths, len(workers)) == (3 * 256, 3)
    for thread in workers:
        thread.join(PATIENCE)
        assert not thread.is_alive()


def test_a_process_pool_takes_what_a_notebook_defines(pool):
    """A spawned worker can import neither a lambda nor a class that has no module of its own."""

    class Halved(jt.Sampler):
        def log_weights(self, problem, rng, paths):
            return jt.Naive().log_weights(problem, rng, paths)

    net = jt.Network(1, {(1, 0): 2})
    for buffer, sampler in [
        (jt.ExitSet(lambda x: x[0] >= 3, 3), Halved()),
        (jt.SharedBuffer(3), jt.JumpLaw(lambda x: [0.5, 0.5])),
    ]:
        here = jt.estimate(net, buffer, sampler, paths=2000, seed=1)
        assert jt.estimate(net, buffer, sampler, paths=2000, seed=1, executor=pool) == here


def test_a_job_is_packed_once_for_all_its_blocks(pool):
    packed = []

    class Counted(jt.Sampler):
        def __getstate__(self):
            packed.append(1)

        def log_weights(self, problem, rng, paths):
            return [0.0] * paths

    jt.estimate(FORK, jt.SharedBuffer(1), Counted(), seed=1, executor=pool)
    assert packed == [1]


def test_a_run_goes_on_when_no_thread_can_start(monkeypatch):
    expected = run(paths=2000)

    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert run(paths=2000) == expected


def test_a_users_thread_may_outlive_the_main_one():
    script = """if True:
        import threading
        import jacktree as jt

        def late():
            threading.main_thread().join()
            print(jt.estimate(jt.Network(1, {(1, 0): 2}), jt.SharedBuffer(9), seed=1).paths)

        threading.Thread(target=late).start()
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("10000\n", "")
