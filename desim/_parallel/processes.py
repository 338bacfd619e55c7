"""desim's own worker processes.

Each has a loky executor to itself, because an executor that loses one process kills the rest.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import loky
import psutil
from loky.backend import resource_tracker as loky_tracker

from desim._errors import UsageError
from desim._parallel import remote
from desim._parallel.jobs import Job
from desim._parallel.pools import MOST_LOSSES, Payload, Pool, Task

_IDLE_SECONDS = 30.0
#: For less work than this the caller stands in for the last worker, which saves starting it.
_LONG_JOB_SECONDS = 30.0


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """A process inherits this, so Ctrl-C cannot reach it even while Python starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting either would unblock the signal.
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Process:
    def __init__(self) -> None:
        self._executor = loky.ProcessPoolExecutor(
            1, initializer=remote.start_process, initargs=(os.getpid(),)
        )
        self.pid: int | None = None
        self.reusable = True
        with _sigint_blocked():
            self.submit(os.getpid)  # The first call starts the process.
        # Registered after loky's own hook, it runs before that one, which waits for each process.
        with suppress(AttributeError, RuntimeError):
            threading._register_atexit(idle_pool.stop)  # type: ignore[attr-defined]

    def submit(self, *call: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future = self._executor.submit(*call)
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def notice_death(self) -> None:
        """loky waits for ever for the rest of a reply, if its sender died half-way through."""
        with suppress(psutil.Error, AttributeError):
            if self.pid and psutil.Process(self.pid).status() == psutil.STATUS_ZOMBIE:
                self._executor._result_queue._writer.close()

    def stop(self) -> None:
        self.notice_death()
        feeder = getattr(getattr(self._executor, "_call_queue", None), "_thread", None)
        self._executor.shutdown(kill_workers=True)
        if feeder is not None:  # Were Python to exit before it, loky would report a leak.
            feeder.join(timeout=1)


class _IdlePool:
    """Processes between two jobs. They are stopped when left idle, and when Python exits."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._processes: list[Process] = []
        self._timer: threading.Timer | None = None

    def take(self) -> Process | None:
        with self._lock:
            return self._processes.pop(0) if self._processes else None

    def keep(self, processes: Iterable[Process]) -> None:
        with self._lock:
            self._processes += processes
            if self._timer is not None:
                self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self.stop)
            self._timer.daemon = True
            self._timer.start()

    def stop(self) -> None:
        with self._lock:
            while process := self.take():
                process.stop()


idle_pool = _IdlePool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=idle_pool.__init__)  # type: ignore[misc]


class Processes(Pool):
    def __init__(self, job: Job, size: int) -> None:
        super().__init__(job)
        self.size = self._most = size
        self._payload = Payload(job, same_machine=True, own_workers=True)
        #: Each process's futures, oldest first. It is ready once its first, the warm-up, is gone.
        self._queues: dict[Process, list[Future[Any]]] = {}
        self._ready: list[Process] = []
        self._failed_starts = 0
        self._checked = time.monotonic()

    def adjust(self, seconds_left: float) -> None:
        wanted = self.size if seconds_left > _LONG_JOB_SECONDS else max(1, self.size - 1)
        while len(self._queues) < self._most:
            process = idle_pool.take()
            if process is None and len(self._queues) >= wanted:
                break
            try:
                self._enlist(process or Process())
            except OSError:  # The system allows no more processes or open files.
                if not self._queues:
                    raise
                self._most = len(self._queues)
        if time.monotonic() > self._checked + 1:
            self._checked = time.monotonic()
            for process in self._queues:
                process.notice_death()

    def _enlist(self, process: Process) -> None:
        folder = None
        with suppress(OSError):
            folder = os.getcwd()
        process.reusable = self._payload.packed.self_contained
        ticket = self._payload.ticket(with_payload=True)
        future = process.submit(remote.warm_up, ticket, folder, sys.path, dict(os.environ))
        self._queues[process] = [future]
        self._track(future, Task([]))

    @property
    def short_handed(self) -> bool:
        return len(self._ready) < self.size

    def has_room(self, near_end: bool) -> bool:
        return any(len(self._queues[process]) < (1 if near_end else 2) for process in self._ready)

    def _send(self, task: Task) -> Future[Any]:
        process = min(self._ready, key=lambda process: len(self._queues[process]))
        future = process.submit(
            remote.perform, self._payload.ticket(task.needs_payload), task.parts
        )
        self._queues[process].append(future)
        return future

    def _receive(self, futures: list[Any]) -> list[Task]:
        tasks = []
        for future in futures:
            process = next((p for p, queue in self._queues.items() if future in queue), None)
            if process is None:
                continue
            if isinstance(future.exception(), BrokenExecutor):
                tasks += self._bury(process, future.exception())
                continue
            self._queues[process].remove(future)
            task = self._running.pop(future)
            if task.parts:
                self._payload.deliver(task, future.result())
                tasks.append(task)
            else:
                process.pid, self._failed_starts = future.result(), 0
                self._ready.append(process)
        return tasks

    def _bury(self, process: Process, cause: BaseException) -> list[Task]:
        tasks = [self._running.pop(future) for future in self._queues.pop(process)]
        process.stop()
        if process not in self._ready:
            self._failed_starts += process.pid is None
            if self._failed_starts >= MOST_LOSSES * self.size:
                raise UsageError("Worker processes die as they start. Use workers=1.") from cause
            return []
        self._ready.remove(process)
        tasks[0].losses += 1  # The others were only waiting.
        if tasks[0].losses >= MOST_LOSSES:
            tasks[0].give_up(self.job.seed, cause)
        return tasks

    def close(self) -> None:
        super().close()
        self._payload.close()
        idle_pool.keep(process for process in self._queues if process.reusable)
        for process in self._queues:
            if not process.reusable:  # It may have imported a module that the user then changes.
                process.stop()
