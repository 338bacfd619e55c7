"""The places where tasks can run: what they share, threads, and a user's executor."""

import os
import tempfile
import uuid
from abc import ABC, abstractmethod
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import attrs

from desim._errors import UsageError
from desim._origins import build, is_desims
from desim._parallel import remote
from desim._parallel.interrupts import ctrl_c
from desim._parallel.jobs import Job, Part, Reply

#: A larger job is sent only to workers that say that they lack it.
_SMALL_PAYLOAD = 1 << 15
_WAIT_SECONDS = 0.25
MOST_LOSSES = 3


@attrs.define(eq=False)
class Task:
    """Consecutive parts that one worker runs."""

    parts: list[Part]
    reply: Reply | None = None
    #: How many workers died while they ran it.
    losses: int = 0
    needs_payload: bool = False

    def give_up(self, seed: int, cause: BaseException) -> None:
        error = UsageError(
            f"Every worker that ran replications {self.parts[0][0]:,} to {self.parts[-1][-1]:,} "
            f"with seed {seed} died. The model may crash there, or use too much memory."
        )
        error.__cause__ = cause
        self.reply = Reply(error=error)


def other_desim(version: str) -> UsageError:
    """The refusal of a worker with this version of desim, or with none."""
    problem = f"has desim {version}" if version else "cannot import desim"
    return UsageError(
        f"A worker {problem}, but the caller has desim {build()}. Install the same on every "
        f"worker, and restart them: another version may give other numbers."
    )


class Payload:
    """A job on its way to other processes."""

    def __init__(self, job: Job, *, same_machine: bool, own_workers: bool = False) -> None:
        from desim._parallel.packing import pack

        self.packed, self.token = pack(job), uuid.uuid4().hex
        self._build = None if own_workers else build()
        self.lifeline: str | None = None
        if same_machine:
            with suppress(OSError):  # Without it, abandoned tasks merely run to their end.
                handle, self.lifeline = tempfile.mkstemp(prefix="desim-job-")
                os.close(handle)
        remote.originals[self.token] = job, self.packed.classes

    def ticket(self, with_payload: bool) -> remote.Ticket:
        payload = self.packed.payload
        wanted = with_payload or len(payload) <= _SMALL_PAYLOAD
        if self.lifeline is not None:
            Path(self.lifeline).touch()  # Temporary folders are cleared of old files.
        return remote.Ticket(self.token, payload if wanted else None, self.lifeline, self._build)

    def deliver(self, task: Task, answer: bytes | str) -> None:
        """Gives `task` its reply, if that is what `answer` holds."""
        from desim._parallel.packing import unpack_reply

        if isinstance(answer, bytes):
            task.reply = unpack_reply(answer, self.packed.classes)
        elif answer == remote.UNKNOWN_JOB:
            task.needs_payload = True
        elif answer.startswith(remote.OTHER_DESIM):
            raise other_desim(answer.removeprefix(remote.OTHER_DESIM))
        else:  # Something removed the lifeline, and the worker has written this token off.
            self.token, old = uuid.uuid4().hex, self.token
            remote.originals[self.token] = remote.originals.pop(old)

    def close(self) -> None:
        remote.originals.pop(self.token, None)
        if self.lifeline is not None:
            Path(self.lifeline).unlink(missing_ok=True)


class Pool(ABC):
    """Runs the tasks of one job."""

    #: How many tasks can run at once.
    size: int

    def __init__(self, job: Job) -> None:
        self.job = job
        self._running: dict[Any, Task] = {}
        self._done: SimpleQueue[Any] = SimpleQueue()

    def adjust(self, seconds_left: float) -> None:  # noqa: B027
        """Finds or starts workers, given a guess at the work that is left."""

    @property
    def short_handed(self) -> bool:
        """Whether the caller should run parts too."""
        return False

    def has_room(self, near_end: bool) -> bool:
        return len(self._running) < 2 * self.size + 1

    def submit(self, task: Task) -> None:
        self._track(self._send(task), task)

    def _track(self, future: Any, task: Task) -> None:
        self._running[future] = task
        future.add_done_callback(self._done.put)

    def collect(self, *, wait: bool) -> list[Task]:
        """The tasks that have come back. One without a reply must be submitted again."""
        futures = []
        with suppress(Empty):
            if wait:
                futures.append(ctrl_c.during(self._done.get, True, _WAIT_SECONDS))
            while True:
                futures.append(self._done.get_nowait())
        return self._receive([future for future in futures if future in self._running])

    @abstractmethod
    def _send(self, task: Task) -> Any:
        """The task's future."""

    @abstractmethod
    def _receive(self, futures: list[Any]) -> list[Task]: ...

    def close(self) -> None:
        """Abandons the tasks that are still out."""
        self.job.abandon()


class Threads(Pool):
    def __init__(self, job: Job, executor: Executor, size: int) -> None:
        super().__init__(job)
        self._executor, self.size = executor, size

    def _send(self, task: Task) -> Future[Any]:
        return self._executor.submit(self.job.perform, task.parts)

    def _receive(self, futures: list[Any]) -> list[Task]:
        for future in futures:
            self._running[future].reply = future.result()
        return [self._running.pop(future) for future in futures]


class GivenExecutor(Pool):
    """Any executor that may run tasks in other processes."""

    def __init__(self, job: Job, executor: Executor, size: int, *, same_machine: bool) -> None:
        super().__init__(job)
        self._executor, self.size, self._same_machine = executor, size, same_machine
        self._payload = Payload(job, same_machine=same_machine)

    def _send(self, task: Task) -> Future[Any]:
        ticket = self._payload.ticket(task.needs_payload)
        try:
            return self._executor.submit(remote.perform, ticket, task.parts)
        except OSError as error:  # A pool that is just breaking has closed its pipes.
            raise BrokenExecutor(str(error)) from error

    def _receive(self, futures: list[Any]) -> list[Task]:
        for future in futures:
            cause = future.exception()
            if isinstance(cause, ImportError) and is_desims(cause.name):
                raise other_desim("" if cause.name == "desim" else "of another version") from cause
            self._payload.deliver(self._running[future], future.result())
        return [self._running.pop(future) for future in futures]

    def close(self) -> None:
        super().close()
        self._payload.close()
        if not self._same_machine:  # A process pool that breaks trips over cancelled futures.
            for future in self._running:
                future.cancel()
