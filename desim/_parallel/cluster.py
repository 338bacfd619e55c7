"""Runs tasks on a Dask cluster."""

import pickle
import time
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import KilledWorker, LocalCluster

from desim._errors import UsageError
from desim._origins import build
from desim._parallel import remote
from desim._parallel.interrupts import ctrl_c
from desim._parallel.jobs import Job
from desim._parallel.pools import Payload, Pool, Task

_COUNT_SECONDS = 1.0
#: How long a cluster may have no workers before a warning and, if it had some, an error.
_QUIET_SECONDS, _PATIENT_SECONDS = 10.0, 120.0
_FETCH_SECONDS, _BROADCAST_SECONDS = 30.0, 1.0


def _portable(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """The call, in a form that a scheduler or worker can unpickle without desim.

    A worker makes it only if it has the caller's desim, and else says which it has.
    """
    call, wanted, refusal = pickle.dumps(partial(function, *arguments)), build(), remote.OTHER_DESIM

    def checked():  # type: ignore[no-untyped-def]  # It is sent as code, and may name no global.
        from importlib import import_module
        from pickle import loads

        try:
            import_module("desim")
        except ImportError:
            return refusal
        try:
            found = import_module("desim._origins").build()
        except (ImportError, AttributeError):  # The first release cannot tell.
            found = getattr(import_module("desim"), "__version__", "1.0.0")
        return loads(call)() if found == wanted else refusal + found

    return checked


class Cluster(Pool):
    """Dask itself runs a dead worker's tasks again, up to its `allowed-failures`."""

    def __init__(self, job: Job, client: Any, options: dict[str, Any]) -> None:
        super().__init__(job)
        if client.asynchronous or client.status != "running":
            raise UsageError("executor must be a Dask client that is open and not asynchronous.")
        self._client, self._options = client, options
        self._payload = Payload(job, same_machine=isinstance(client.cluster, LocalCluster))
        self._workers: set[str] = set()
        self.size = 1
        self._counted = -_COUNT_SECONDS
        self._staffed = time.monotonic()
        self._had_workers = self._warned = False

    def adjust(self, seconds_left: float) -> None:
        now = time.monotonic()
        if now < self._counted + _COUNT_SECONDS:
            return
        by_worker = ctrl_c.during(self._client.nthreads)
        if self._payload.lifeline is not None and by_worker.keys() - self._workers:
            # A terminal's Ctrl-C reaches these too, and only their main threads can deflect it.
            self._broadcast(remote.watch, self._payload.token, self._payload.lifeline)
        threads, self._workers = sum(by_worker.values()), set(by_worker)
        self.size, self._counted = max(1, threads), now
        if threads:
            self._staffed, self._had_workers = now, True
        elif self._had_workers and now > self._staffed + _PATIENT_SECONDS:
            raise UsageError(
                f"All the Dask cluster's workers have gone, and none came back in "
                f"{_PATIENT_SECONDS:g} seconds. The model may crash them, or use too much memory."
            )
        elif not self._warned and now > self._staffed + _QUIET_SECONDS:
            self._warned = True
            warnings.warn("The Dask cluster has no workers. Waiting for some.", stacklevel=1)

    def _send(self, task: Task) -> Any:
        ticket, key = self._payload.ticket(task.needs_payload), f"desim-{uuid.uuid4().hex}"
        return self._client.submit(
            _portable(remote.perform, ticket, task.parts), key=key, **self._options
        )

    def _receive(self, futures: list[Any]) -> list[Task]:
        if not futures:
            return []
        fetch = partial(self._client.gather, futures, asynchronous=True)
        try:
            answers = ctrl_c.during(
                partial(self._client.sync, fetch, callback_timeout=_FETCH_SECONDS)
            )
        except TimeoutError:  # A finished result died with its worker, and is being made again.
            for future in futures:
                self._track(future, self._running[future])
            return []
        except KilledWorker as cause:
            if len(futures) > 1:
                return [task for future in futures for task in self._receive([future])]
            self._running[futures[0]].give_up(self.job.seed, cause)
        else:
            for future, answer in zip(futures, answers, strict=True):
                self._payload.deliver(self._running[future], answer)
        return [self._running.pop(future) for future in futures]

    def close(self) -> None:
        super().close()
        self._payload.close()
        if self._running and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._running))
            self._broadcast(remote.abandon, self._payload.token)  # Cancelling stops no begun task.

    def _broadcast(self, *call: Any) -> None:
        with suppress(OSError):  # A slow or dying worker must not hold the caller up.
            self._client.run(
                _portable(*call), on_error="ignore", callback_timeout=_BROADCAST_SECONDS
            )
