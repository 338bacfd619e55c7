"""What runs in a worker process. It imports little, to shield the process from Ctrl-C soon."""

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from desim._errors import UsageError
from desim._origins import build

if TYPE_CHECKING:
    from desim._parallel.jobs import Job, Part

#: Replies that ask for the task to be sent again: with the job's payload, or as it was.
UNKNOWN_JOB, ABANDONED = "unknown job", "abandoned"
#: Begins the reply of a worker that has no desim, or another. Its version, if any, follows.
OTHER_DESIM = "other desim "
_JOBS_KEPT = 4
_POLL_SECONDS = 0.1
_SHIELD_SECONDS = 1.0

#: The caller's own jobs by token, so that a worker within its process unpickles nothing.
originals: dict[str, tuple["Job", list[type]]] = {}
_copies: dict[str, tuple["Job", list[type]]] = {}
_ended: deque[str] = deque(maxlen=1000)
_watched: set[str] = set()
_unpacking = threading.Lock()


class Ticket(NamedTuple):
    """What goes with each task."""

    token: str
    payload: bytes | None
    #: A file on this machine that exists for as long as the caller wants the job done.
    lifeline: str | None
    #: The caller's build of desim, if the worker's might be another.
    build: str | None


def perform(ticket: Ticket, parts: Sequence["Part"]) -> bytes | str:
    if ticket.build is not None and ticket.build != build():
        return OTHER_DESIM + build()
    if ticket.lifeline is not None:
        if not os.path.exists(ticket.lifeline):
            return ABANDONED
        watch(ticket.token, ticket.lifeline)
    from desim._parallel.jobs import Reply
    from desim._parallel.packing import pack_reply

    try:
        found = _find(ticket)
    except Exception as cause:
        error = UsageError(
            f"A worker cannot load the model or estimator: {type(cause).__name__}: {cause}. "
            f"Workers need the same Python, desim and other packages as the caller."
        )
        error.__cause__ = cause
        return pack_reply(Reply(error=error), [])
    if ticket.token in _ended:
        return ABANDONED
    if found is None:
        return UNKNOWN_JOB
    job, classes = found
    reply = job.perform(parts)
    return ABANDONED if reply is None else pack_reply(reply, classes)


def _find(ticket: Ticket) -> tuple["Job", list[type]] | None:
    with _unpacking:
        found = originals.get(ticket.token) or _copies.get(ticket.token)
        if found is None and ticket.payload is not None and ticket.token not in _ended:
            for token in list(_copies)[: 1 - _JOBS_KEPT]:
                _copies.pop(token, None)
            found = _copies[ticket.token] = pickle.loads(ticket.payload)
        return found


def abandon(token: str) -> None:
    _ended.append(token)
    for jobs in (originals, _copies):
        if found := jobs.pop(token, None):
            found[0].abandon()


def watch(token: str, lifeline: str) -> None:
    """Until the lifeline goes, leaves Ctrl-C to the caller. Then abandons the job."""

    def wait_for_end() -> None:
        while os.path.exists(lifeline):
            time.sleep(_POLL_SECONDS)
        abandon(token)
        time.sleep(_SHIELD_SECONDS)
        _watched.discard(token)

    if token not in _watched:
        _watched.add(token)
        usual = signal.getsignal(signal.SIGINT)
        if callable(usual) and getattr(usual, "func", None) is not _unless_watching:
            with suppress(ValueError):  # Not the main thread.
                signal.signal(signal.SIGINT, partial(_unless_watching, usual))
        threading.Thread(target=wait_for_end, daemon=True).start()


def _unless_watching(usual: Callable[..., Any], *details: Any) -> None:
    if not _watched:
        usual(*details)


def start_process(caller: int) -> None:
    """Makes one of desim's own workers deaf to Ctrl-C, and unable to outlive the caller."""
    import psutil

    def follow() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(caller)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(2 * _POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


def warm_up(ticket: Ticket, folder: str | None, path: list[str], environ: dict[str, str]) -> int:
    """Gives an own worker the caller's present surroundings and the job. Returns its id."""
    if folder is not None:
        os.chdir(folder)
    sys.path[:] = path
    os.environ.clear()
    os.environ.update(environ)
    from desim._streams.mrg32k3a import MRG32k3a

    MRG32k3a().random()  # Loads the compiled generator, which is most of a worker's start.
    perform(ticket, [])
    return os.getpid()
