"""Shares a job's parts among threads, processes or machines, and gives the results in order."""

import multiprocessing
import os
import sys
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from itertools import islice
from typing import Any

from desim._errors import UsageError, integer
from desim._parallel.interrupts import ctrl_c
from desim._parallel.jobs import Job, Part, Reply
from desim._parallel.pools import GivenExecutor, Pool, Task, Threads
from desim._parallel.throughput import Throughput

#: Tasks that may be under way or finished behind a slow one, for each worker. It bounds memory.
_AHEAD = 8
_LEAST_AHEAD = 64
#: More workers of desim's own than this would only exhaust the machine.
_MOST_WORKERS = max(16, 4 * (os.cpu_count() or 1))


def _is_a(value: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


class Workers:
    def __init__(self, workers: int, executor: Any) -> None:
        self.count = integer("workers", workers, least=1)
        if executor is not None:
            if isinstance(executor, type) or not hasattr(executor, "submit"):
                raise UsageError(
                    f"executor must be a concurrent.futures.Executor or a Dask client, "
                    f"not {executor!r}."
                )
            if self.count == 1:
                self.count = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        else:
            self.count = min(self.count, _MOST_WORKERS)
        self._given = executor
        self._threads: ThreadPoolExecutor | None = None
        self._used_processes = False

    def close(self, *, interrupted: bool) -> None:
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)
        if self._used_processes and interrupted:
            from desim._parallel.processes import idle_pool

            idle_pool.stop()

    def map(
        self, job: Job, parts: Iterable[Part], throughput: Throughput
    ) -> Generator[tuple[Part, Any], None, None]:
        """Each part with its result. An error is raised in its turn, as if all ran here."""
        remaining = _counted(parts, throughput)
        serial = self.count == 1 and self._given is None
        if serial or job.engines.used != {"simpy"}:
            # The first part runs here, to find the engine and to compile any kernel only once.
            for part in remaining if serial else islice(remaining, 1):
                yield part, _run_here(job, part, throughput)
        if not serial and self._needs_processes(job) and multiprocessing.current_process().daemon:
            warnings.warn(
                f"workers={self.count} has no effect here: a daemonic process, such as one of a "
                f"multiprocessing.Pool, may start no others. It runs the replications itself.",
                stacklevel=1,
            )
            self.count, serial = 1, True
            for part in remaining:
                yield part, _run_here(job, part, throughput)
        if serial:
            return
        tasks: deque[Task] = deque()
        try:
            yield from _share(self._pool(job), tasks, remaining, throughput)
        except BrokenExecutor:
            if not self._has_process_pool or (tasks and tasks[0].reply is not None):
                raise
            warnings.warn(
                "The executor lost a process and is broken for good. desim's own workers go on.",
                stacklevel=1,
            )
            self._given = None
            job = Job(job.work, job.seed, job.engines)
            yield from _share(self._processes(job), tasks, remaining, throughput)

    @property
    def _has_process_pool(self) -> bool:
        given = self._given
        return isinstance(given, ProcessPoolExecutor) or _is_a(given, "loky", "ProcessPoolExecutor")

    def _needs_processes(self, job: Job) -> bool:
        """Threads will do for compiled code, which releases the GIL."""
        return self._given is None and job.engines.used != {"compiled"}

    def _pool(self, job: Job) -> Pool:
        given = self._given
        if self._needs_processes(job):
            return self._processes(job)
        if given is None:
            self._threads = self._threads or ThreadPoolExecutor(self.count, "desim")
            return Threads(job, self._threads, self.count)
        if isinstance(given, ThreadPoolExecutor):
            return Threads(job, given, self.count)
        wrapped = _is_a(given, "distributed.cfexecutor", "ClientExecutor")
        if wrapped or _is_a(given, "distributed", "Client"):
            from desim._parallel.cluster import Cluster

            return Cluster(job, *((given._client, given._kwargs) if wrapped else (given, {})))
        return GivenExecutor(job, given, self.count, same_machine=self._has_process_pool)

    def _processes(self, job: Job) -> Pool:
        from desim._parallel.processes import Processes

        self._used_processes = True
        return Processes(job, self.count)


def _counted(parts: Iterable[Part], throughput: Throughput) -> Iterator[Part]:
    for part in parts:
        throughput.taken += len(part)
        yield part


def _run_here(job: Job, part: Part, throughput: Throughput) -> Any:
    started = time.perf_counter()
    result = ctrl_c.during(job.run, part)
    throughput.note(len(part), time.perf_counter() - started)
    return result


def _next_task(parts: Iterator[Part], size: int) -> Task | None:
    chosen = []
    for part in parts:
        chosen.append(part)
        size -= len(part)
        if size < len(part):
            break
    return Task(chosen) if chosen else None


def _share(
    pool: Pool, tasks: deque[Task], parts: Iterator[Part], throughput: Throughput
) -> Generator[tuple[Part, Any], None, None]:
    """`tasks` holds, in order, those taken from `parts` whose results are yet to be given."""
    unsent = deque(task for task in tasks if task.reply is None)
    exhausted = False

    def take(size: int) -> Task | None:
        nonlocal exhausted
        if len(tasks) >= _LEAST_AHEAD + _AHEAD * pool.size:
            return None
        task = _next_task(parts, size)
        if task is None:
            exhausted = True
        else:
            tasks.append(task)
        return task

    def near_end() -> bool:
        return bool(tasks) and throughput.left < pool.size * len(tasks[-1].parts[-1])

    try:
        while tasks or not exhausted:
            ctrl_c.check()
            pool.adjust(throughput.seconds_left)
            throughput.workers = pool.size
            while pool.has_room(near_end()):
                task = unsent.popleft() if unsent else take(throughput.task_size)
                if task is None:
                    break
                pool.submit(task)
            own = take(0) if pool.short_handed else None
            if own is not None:
                try:
                    own.reply = Reply([_run_here(pool.job, own.parts[0], throughput)])
                except Exception as error:
                    own.reply = Reply(error=error)
            for task in pool.collect(wait=bool(tasks) and own is None and tasks[0].reply is None):
                if task.reply is None:
                    unsent.append(task)
                elif task.reply.error is None:
                    throughput.note(sum(map(len, task.parts)), task.reply.seconds)
            while tasks and (reply := tasks[0].reply) is not None:
                pool.job.engines.used |= reply.engines
                yield from zip(tasks[0].parts, reply.results, strict=False)
                if reply.error is not None:
                    raise reply.error
                tasks.popleft()
    finally:
        pool.close()
