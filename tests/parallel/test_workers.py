"""Keeping workers busy, and losing them."""

import os
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import desim
from desim._experiment import progress
from desim._experiment.study import Study
from desim._parallel import processes, throughput
from desim.models import SingleServerQueue
from support.scaling import Pair, Staged, figures, is_gone, process_pool, wait_for


class Logged(Staged):
    """Writes down each block that it starts."""

    def __init__(self, log, at, act):
        super().__init__(Pair(), at, act)
        self.log = log

    def sample(self, target, batch):
        with self.log.open("a") as file:
            print(batch.replications[0], os.getpid(), file=file)
        return super().sample(target, batch)


def dying(marker=None):
    """Kills the worker that calls it: once if given a marker file, or else every time."""
    caller = os.getpid()

    def act():
        if os.getpid() != caller and not (marker and marker.exists()):
            if marker:
                marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)

    return act


def serial():
    return figures(desim.Crude(Pair()).estimate("sum", n=2000))


def test_own_workers_take_over_from_a_broken_pool(tmp_path):
    estimator = Staged(Pair(), 1000, dying(tmp_path / "marker"))
    with (
        process_pool(2, "fork") as pool,
        pytest.warns(UserWarning, match="broken for good"),
    ):
        assert figures(estimator.estimate("sum", n=2000, executor=pool)) == serial()


def test_the_caller_finishes_a_job_that_workers_are_not_ready_for(monkeypatch):
    monkeypatch.setattr(processes.remote, "start_process", lambda caller: time.sleep(600))
    processes.idle_pool.stop()
    try:
        assert figures(desim.Crude(Pair()).estimate("sum", n=2000, workers=3)) == serial()
    finally:
        processes.idle_pool.stop()


def test_the_caller_and_a_worker_share_a_job_and_the_worker_is_reused_then_stopped(monkeypatch):
    caller = os.getpid()

    class Found(Exception):
        pass

    class Seeking(Pair):
        def simulate(self, run):
            if os.getpid() != caller:
                raise Found(os.getpid())
            time.sleep(0.001)
            return super().simulate(run)

    def worker():
        with pytest.raises(Found) as found:
            desim.Crude(Seeking()).estimate("sum", relative_error=1e-9, n=10**5, workers=2)
        return psutil.Process(found.value.args[0])

    processes.idle_pool.stop()
    monkeypatch.setattr(processes, "_LONG_JOB_SECONDS", 1e9)
    first = worker()
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0.5)
    assert worker() == first
    wait_for(lambda: is_gone(first))


def test_kernels_run_on_threads():
    threads = set()
    estimator = Staged(SingleServerQueue(), 500, lambda: threads.add(threading.current_thread()))
    assert estimator.estimate("served", n=1000, workers=2).engine == "compiled"
    (thread,) = threads
    assert thread is not threading.current_thread()
    assert not thread.is_alive()


def test_the_caller_plays_no_run_of_a_splitting(pools):
    threads = set()

    class Watched(desim.Splitting):
        def sample(self, target, batch):
            threads.add(threading.current_thread())
            return super().sample(target, batch)

    event = desim.Reaches("sum", 2)
    assert Watched(Pair()).estimate(event, n=500, executor=pools["thread pool"]).engine == "simpy"
    assert threads
    assert threading.current_thread() not in threads


def test_a_wide_executor_is_kept_busy():
    everyone = threading.Barrier(100)
    met = threading.Event()

    def meet(batch):
        if batch.replications[0] and not met.is_set():
            everyone.wait(timeout=60)
            met.set()
        return batch.replications

    with (
        ThreadPoolExecutor(100) as pool,
        Study(seed=0, workers=1, executor=pool, engine="auto") as study,
    ):
        assert len(study.rows(meet, study.batch(5000), "")) == 5000
    assert met.is_set()


def test_every_worker_of_a_cluster_gets_work(client, tmp_path):
    log = tmp_path / "log"

    class Waiting(Logged):
        def sample(self, target, batch):
            sample = super().sample(target, batch)
            if batch.replications[0]:
                wait_for(lambda: len(set(log.read_text().split()[1::2])) == 3, 60)
            return sample

    assert figures(Waiting(log, -1, None).estimate("sum", n=2000, executor=client)) == serial()


def test_a_serial_replicate_moves_its_progress_bar(monkeypatch):
    steps = []
    monkeypatch.setattr(progress.Progress, "advance", lambda self, count: steps.append(count))

    class Slow(Pair):
        def simulate(self, run):
            time.sleep(0.05)

    desim.replicate(Slow(), 12)
    assert sum(steps) == 12
    assert max(steps) <= 4


@pytest.mark.parametrize("workers", [1, 2])
def test_memory_is_flat_in_n(workers):
    class Uniforms(desim.Estimator):
        def sample(self, target, batch):
            return batch.random()[:, 0]

    def peak(n):
        with ThreadPoolExecutor(workers) as pool:
            tracemalloc.start()
            try:
                Uniforms(Pair()).estimate("u", n=n, executor=pool if workers > 1 else None)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    peak(100)
    assert peak(4_000_000) < 4_000_000 * 8 / 5  # A fifth of one number for each replication.


def test_a_cluster_without_workers_is_waited_for_with_a_warning(client, monkeypatch):
    from desim._parallel import cluster

    counts = iter([{}])
    monkeypatch.setattr(client, "nthreads", lambda: next(counts, {"worker": 1}))
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", -1)
    with pytest.warns(UserWarning, match="no workers"):
        assert desim.Crude(Pair()).estimate("sum", n=4, executor=client).n == 4

    counts = iter([{"worker": 1}, {}])
    monkeypatch.setattr(throughput.Throughput, "task_size", 0)
    monkeypatch.setattr(cluster, "_COUNT_SECONDS", 0)
    monkeypatch.setattr(cluster, "_PATIENT_SECONDS", -1)
    with pytest.raises(desim.UsageError, match="workers have gone"):
        desim.Crude(Pair()).estimate("sum", n=100, executor=client)


# These come last, so that no other test waits for the cluster to restart its workers.
@pytest.mark.slow
@pytest.mark.parametrize("where", ["workers", "dask"], indirect=True)
def test_a_killed_worker_costs_only_its_chunk(where, tmp_path, monkeypatch):
    monkeypatch.setattr(throughput.Throughput, "task_size", 0)  # One block a task.
    log, marker = tmp_path / "log", tmp_path / "marker"
    estimate = Logged(log, 1000, dying(marker)).estimate("sum", n=2000, **where)
    assert figures(estimate) == serial()
    starts = [line.split() for line in log.read_text().splitlines()]
    by_others = [block for block, process in starts if process != marker.read_text()]
    assert len(by_others) == len(set(by_others))
    # A reply may die on its way too, and Dask keeps those not yet fetched on the worker.
    assert len(starts) - len({block for block, _ in starts}) <= (2 if "workers" in where else 5)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["workers", "dask"], indirect=True)
def test_a_task_that_kills_every_worker_ends_the_run(where, monkeypatch):
    monkeypatch.setattr(processes, "MOST_LOSSES", 2)
    with pytest.raises(desim.UsageError, match=r"Every worker that ran replications .* died"):
        Staged(Pair(), 1000, dying()).estimate("sum", n=2000, **where)
