"""What a kernel's `run` does, in compiled code. Tilted inputs are passed on to the sampler.

`plain` says that nothing is tilted, timed or watched. It is a constant of the compiled module, so
that the tests for those cases vanish from it.
"""

from collections.abc import Callable
from math import inf, nan
from typing import Any, TypeVar

from numba.extending import register_jitable

from desim._engines.kernels import layout as at
from desim._engines.kernels.memory import (
    buffer_at,
    call_python,
    call_sampler,
    clock_at,
    floats_at,
    input_at,
)
from desim._engines.messages import MOST_AT_ONE_INSTANT

Function = TypeVar("Function", bound=Callable[..., Any])

#: A clock this many times as large as a delay keeps only about five of its bits.
_SWAMPING = 2.0**47


class Halt(Exception):
    """Leaves a kernel. The run's status says why."""


def inlined(function: Function) -> Function:
    return register_jitable(forceinline=True, _nrt=False)(function)  # type: ignore[no-any-return]


@inlined
def ask_python(run: Any, request: int, subject: int) -> None:
    if run.status == at.FINE:
        run.request, run.subject, run.status = request, subject, at.PYTHON_ERROR
        call_python(run.python, (0,))  # It clears the status, unless it fails.


@inlined
def take(run: Any, channel: int) -> int:
    """The address of a channel's next variate, or 0 if Python failed to make it."""
    buffer = buffer_at(run.buffers, channel)
    if buffer.next == buffer.end:
        ask_python(run, at.MORE_VARIATES, channel)
        if run.status:
            return 0
    buffer.next += 8
    return buffer.next - 8  # type: ignore[no-any-return]


@inlined
def _sample(run: Any, action: int, subject: int, argument: float) -> Any:
    result = call_sampler(run.sampler, (run.address, action, subject, argument))
    if run.status:
        raise Halt
    return result


@inlined
def _next_variate(run: Any, index: int) -> Any:
    address = take(run, index)
    if address == 0:
        raise Halt
    return floats_at(address)[0]


@inlined
def draw(run: Any, plain: bool, index: int) -> Any:
    if not plain and input_at(run.inputs, index).special:
        return _sample(run, at.DRAW, index, 0.0)
    return _next_variate(run, index)


@inlined
def start(run: Any, plain: bool, index: int, tag: float) -> None:
    if run.clock_count == run.clock_room:
        ask_python(run, at.MORE_CLOCKS, 0)
        if run.status:
            raise Halt
    special = not plain and input_at(run.inputs, index).special
    delay = _sample(run, at.START, index, 0.0) if special else _next_variate(run, index)
    if not delay * _SWAMPING >= run.now:
        if not delay >= 0.0:
            run.status, run.subject, run.argument = at.BAD_DELAY, index, delay
            raise Halt
        planned = input_at(run.inputs, index)
        planned.latest = run.now if run.now > planned.latest else planned.latest
    clock = clock_at(run.clocks, run.clock_count)
    clock.time, clock.input, clock.tag = run.now + delay, index, tag
    run.clock_count += 1


@inlined
def _drop(run: Any, plain: bool, place: int, action: int) -> None:
    if not plain and run.tilted:
        _sample(run, action, place, 0.0)
    run.clock_count -= 1
    for later in range(place, run.clock_count):
        clock, following = clock_at(run.clocks, later), clock_at(run.clocks, later + 1)
        clock.time, clock.input, clock.tag = following.time, following.input, following.tag


@inlined
def wait(run: Any, plain: bool, until: float) -> bool:
    time, place = float(until), -1
    for candidate in range(run.clock_count):
        if clock_at(run.clocks, candidate).time < time:
            time, place = clock_at(run.clocks, candidate).time, candidate
    if place < 0:
        if run.now < time < inf:
            run.now = time
        run.fired = -1
        return False
    run.at_instant = run.at_instant + 1 if time == run.now else 0
    if run.at_instant > MOST_AT_ONE_INSTANT:
        run.status = at.STUCK
        raise Halt
    clock = clock_at(run.clocks, place)
    run.now, run.fired, run.tag = time, clock.input, clock.tag
    _drop(run, plain, place, at.FIRE)
    return True


@inlined
def cancel(run: Any, plain: bool, index: int, tag: float) -> None:
    for place in range(run.clock_count):
        clock = clock_at(run.clocks, place)
        if clock.input == index and clock.tag == tag:
            _drop(run, plain, place, at.CANCEL)
            return


@inlined
def _reaches(run: Any, value: float) -> bool:
    """Counts a value of the watched level among its extremes."""
    run.low, run.high = min(run.low, value), max(run.high, value)
    return value >= run.ceiling or value <= run.floor  # type: ignore[no-any-return]


@inlined
def _stop(run: Any) -> None:
    floats_at(run.result)[at.STOPPED] = at.REACHED
    for place in range(run.clock_count):
        if clock_at(run.clocks, place).time == run.now:
            floats_at(run.result)[at.STOPPED] = at.TIED


@inlined
def observe(run: Any, plain: bool, level: int, value: float) -> bool:
    """Whether the replication must stop, because the level has reached the target."""
    if value != value:
        run.status, run.subject = at.NAN_LEVEL, level
        raise Halt
    if plain:
        return False
    if run.by_state:
        _sample(run, at.OBSERVE, level, float(value))
    if level != run.watched:
        return False
    if run.first != run.first:
        run.first = value
    if run.now < run.warm_up:
        run.carried = value
        return False
    carried, run.carried = run.carried, nan
    stood = carried == carried and run.now > run.warm_up
    if (stood and _reaches(run, carried)) or _reaches(run, value):
        _stop(run)
        return True
    return False


@inlined
def tick(run: Any) -> None:
    """Lets Python look up now and then, so that Ctrl-C can end a long loop."""
    if run is None:
        return
    run.ticks -= 1
    if run.ticks < 0:
        ask_python(run, at.POLL, 0)
        if run.status:
            raise Halt


@inlined
def member(first: int, count: int, index: int) -> int:
    if not 0 <= index < count:
        raise IndexError("The model has no input with that index.")
    return first + index


@inlined
def put(run: Any, output: int, value: float) -> None:
    floats_at(run.result)[at.OUTPUTS + output] = value


@inlined
def begin(run: Any) -> None:
    run.now = run.log_weight = run.tag = 0.0
    run.first, run.carried, run.low, run.high = nan, nan, inf, -inf
    run.clock_count = run.at_instant = 0
    run.fired = -1
    if run.by_state:
        _sample(run, at.BEGIN, 0, 0.0)
    for channel in range(run.buffer_count):
        buffer = buffer_at(run.buffers, channel)
        buffer.next = buffer.base + run.row * buffer.row_bytes
        buffer.end, buffer.column_bytes = buffer.next + buffer.row_bytes, buffer.base_column_bytes


@inlined
def end(run: Any) -> None:
    if run.tilted:
        _sample(run, at.FINISH, 0, 0.0)
    result = floats_at(run.result)
    result[at.LOG_WEIGHT] = run.log_weight
    if run.carried == run.carried and run.now >= run.warm_up and _reaches(run, run.carried):
        result[at.STOPPED] = at.REACHED
    if run.low <= run.high:
        result[at.FIRST], result[at.LOW], result[at.HIGH] = run.first, run.low, run.high
    run.result += run.result_bytes
    run.row += 1
