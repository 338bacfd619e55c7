"""Runs work on batches, here or on other threads, processes or machines, and keeps their order."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from desim._errors import UsageError, whole
from desim._execution.batch import Batch
from desim._execution.engines import Engines
from desim._types import Ints

Result = TypeVar("Result")
Work = Callable[[Batch], Result]
Part = range | Ints

_TASK_SECONDS = 0.1

_unpacked: dict[str, Any] = {}


def _batch(seed: int, part: Part, engines: Engines) -> Batch:
    indices = np.arange(part.start, part.stop) if isinstance(part, range) else part
    return Batch(seed, indices, engines)


def _run(
    work: Work[Result], seed: int, engines: Engines, parts: list[Part]
) -> tuple[list[Result], float, set[str]]:
    started = time.perf_counter()
    results = [work(_batch(seed, part, engines)) for part in parts]
    return results, time.perf_counter() - started, engines.used


def _run_packed(token: str, packed: bytes, parts: list[Part]) -> Any:
    import cloudpickle

    job = _unpacked.get(token)
    if job is None:
        _unpacked.clear()
        job = _unpacked[token] = cloudpickle.loads(packed)
    return _run(*job, parts)  # type: ignore[call-arg]


def _watch(cancelled: threading.Event) -> None:
    from desim._kernels.engine import this_thread

    this_thread.cancelled = cancelled


class Workers:
    def __init__(self, workers: int, executor: Any) -> None:
        self.count = whole("workers", workers, least=1)
        if executor is not None and not hasattr(executor, "submit"):
            raise UsageError(
                f"executor must be a concurrent.futures.Executor or a Dask client, "
                f"not {executor!r}."
            )
        self._given = executor
        self._threads: ThreadPoolExecutor | None = None
        self._processes: Any = None
        self._cancelled = threading.Event()
        if executor is not None:
            self.count = max(self.count, getattr(executor, "_max_workers", 2))

    @property
    def parallel(self) -> bool:
        return self.count > 1 or self._given is not None

    def close(self) -> None:
        self._cancelled.set()
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)
        if self._processes is not None:
            self._processes.shutdown(kill_workers=True)

    def map(
        self, work: Work[Result], seed: int, engines: Engines, parts: Iterable[Part]
    ) -> Generator[tuple[Part, Result], None, None]:
        """Each part with its result, in order."""
        remaining = iter(parts)
        for part in remaining:
            # The first part runs here: errors show at once, and kernels are compiled only once.
            yield part, work(_batch(seed, part, engines))
            if self.parallel:
                break
        else:
            return
        submit = self._submitter(work, seed, engines)
        running: deque[tuple[list[Part], Future[Any]]] = deque()
        task_size = 1.0
        try:
            while True:
                while len(running) < 3 * self.count and (task := _next_task(remaining, task_size)):
                    running.append((task, submit(task)))
                if not running:
                    return
                task, future = running.popleft()
                results, seconds, used = future.result()
                engines.used |= used
                task_size = sum(map(len, task)) * _TASK_SECONDS / max(seconds, 1e-4)
                yield from zip(task, results, strict=True)
        finally:
            for _, future in running:
                future.cancel()

    def _submitter(
        self, work: Work[Any], seed: int, engines: Engines
    ) -> Callable[[list[Part]], Future[Any]]:
        if self._given is None and engines.used == {"compiled"}:
            threads = self._threads = self._threads or ThreadPoolExecutor(
                self.count, initializer=_watch, initargs=(self._cancelled,)
            )
            return lambda task: threads.submit(_run, work, seed, engines, task)
        import cloudpickle

        executor: Executor = self._given or self._process_pool()
        token, packed = uuid.uuid4().hex, cloudpickle.dumps((work, seed, engines))
        return lambda task: executor.submit(_run_packed, token, packed, task)

    def _process_pool(self) -> Any:
        import loky

        self._processes = self._processes or loky.ProcessPoolExecutor(self.count)
        return self._processes


def _next_task(parts: Iterator[Part], size: float) -> list[Part]:
    task: list[Part] = []
    for part in parts:
        task.append(part)
        size -= len(part)
        if size < len(part):
            break
    return task
