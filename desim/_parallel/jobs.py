"""Work to be done on many parts, as any thread or process sees it."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from desim._engines.choice import Engines
from desim._parallel.interrupts import interrupt_threads
from desim._types import Ints

Part: TypeAlias = range | Ints


@attrs.define
class Reply:
    """The results of a task's parts, up to the first that raised `error`."""

    results: list[Any] = attrs.field(factory=list)
    error: BaseException | None = None
    seconds: float = 0.0
    engines: set[str] = attrs.field(factory=set)


@attrs.define(eq=False)
class Job:
    #: It takes the seed, the numbers of some replications, and the engines.
    work: Callable[[int, Ints, Engines], Any]
    seed: int
    engines: Engines
    abandoned: bool = attrs.field(default=False, init=False)
    _threads: set[int] = attrs.field(factory=set, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.work, self.seed, self.engines)

    def run(self, part: Part) -> Any:
        indices = np.arange(part.start, part.stop) if isinstance(part, range) else part
        return self.work(self.seed, indices, self.engines)

    def perform(self, parts: Sequence[Part]) -> Reply | None:
        """Runs a task on a worker. None if the job was abandoned meanwhile."""
        reply, started, thread = Reply(), time.perf_counter(), threading.get_ident()
        try:
            self._threads.add(thread)
            for part in parts:
                if not self.abandoned:
                    reply.results.append(self.run(part))
        except BaseException as error:
            reply.error = error
        finally:
            self._threads.discard(thread)
        reply.seconds, reply.engines = time.perf_counter() - started, self.engines.used.copy()
        return None if self.abandoned else reply

    def abandon(self) -> None:
        """Soon ends this process's tasks of the job, even in the middle of a replication."""
        if not self.abandoned:
            self.abandoned = True
            if self._threads:
                arguments = self._threads, Job.run.__code__
                threading.Thread(target=interrupt_threads, args=arguments, daemon=True).start()
