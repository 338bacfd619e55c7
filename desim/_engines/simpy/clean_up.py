"""Ends the processes that are still alive when their replication is over.

Left to the garbage collector, their `finally` and `with` blocks would run at some later moment,
inside another replication.
"""

from simpy.events import PENDING, Condition, Event, Timeout
from simpy.resources.base import Get, Put

from desim._distributions.base import EndOfRun
from desim._engines.simpy.environment import Environment

_REQUESTS = (Put, Get)
#: The replication's result is settled, so nothing that goes wrong in clearing up can matter.
_IGNORED = (Exception, EndOfRun)


def end_processes(env: Environment) -> None:
    env.halt()
    if alive := [process for process in env.processes if process._value is PENDING]:
        for process in alive:
            if not isinstance(process._target, Timeout):
                _withdraw(process._target)
        for process in alive:
            env._active_proc = process
            try:
                process._generator.close()
            except _IGNORED:
                # A bare `except` keeps it alive. Letting go has Python finalize it here and now.
                process._generator = None  # type: ignore[assignment]
    env._active_proc = env.on_idle = env.before_event = env.shown_run = None
    # With the cycles broken, most of the replication is freed at once.
    env._queue.clear()
    env.processes.clear()
    env.watches.clear()


def _withdraw(event: Event) -> None:
    """Empties the queue that a request stands in, which would be searched once for each."""
    if isinstance(event, _REQUESTS):
        if event._value is PENDING:
            queue = event.resource.put_queue if isinstance(event, Put) else event.resource.get_queue
            while len(queue):
                request = queue.pop(len(queue) - 1)
                request._ok, request._value = True, None  # So that `cancel` has nothing to do.
    elif isinstance(event, Condition):
        for part in event._events:
            _withdraw(part)
