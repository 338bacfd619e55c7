"""A kernel's `collections.deque` of numbers: a ring in shared memory, which Python enlarges."""

from typing import Any

from desim._engines.kernels import layout as at
from desim._engines.kernels.memory import floats_at, queue_at
from desim._engines.kernels.runtime import Halt, ask_python, inlined


@inlined
def new(run: Any, number: int) -> Any:
    queue = queue_at(run.queues, number)
    queue.head = queue.count = 0
    return queue


@inlined
def append(run: Any, number: int, queue: Any, item: float) -> None:
    if queue.count > queue.mask:
        ask_python(run, at.MORE_ITEMS, number)
        if run.status:
            raise Halt
    floats_at(queue.items)[(queue.head + queue.count) & queue.mask] = item
    queue.count += 1


@inlined
def item_at(queue: Any, place: int) -> Any:
    if not -queue.count <= place < queue.count:
        raise IndexError("deque index out of range")
    offset = place + queue.count if place < 0 else place
    return floats_at(queue.items)[(queue.head + offset) & queue.mask]


@inlined
def popleft(queue: Any) -> Any:
    item = item_at(queue, 0)
    queue.head += 1
    queue.count -= 1
    return item


@inlined
def pop(queue: Any) -> Any:
    item = item_at(queue, -1)
    queue.count -= 1
    return item


@inlined
def remove(queue: Any, item: float) -> None:
    place = 0
    while item_at(queue, place) != item:
        place += 1
    for later in range(place + 1, queue.count):
        floats_at(queue.items)[(queue.head + later - 1) & queue.mask] = item_at(queue, later)
    queue.count -= 1
