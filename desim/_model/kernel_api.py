"""What a model's author needs to write a kernel. Nothing here loads Numba."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])


def compiled(method: Method) -> Method:
    """Marks a model's method as fit for the compiled engine. It stays an ordinary method.

    Put it on `simulate` if that never touches `run.env`, or else on a method `kernel`.
    """
    source = None
    with suppress(OSError):  # Read now: the file may be edited while this process lives.
        source = inspect.getsource(method)
    vars(method)["_desim_source"] = source
    return method


def is_compiled(method: object) -> bool:
    # A decorator on top copies the mark, but adds behaviour that the source does not show.
    return hasattr(method, "_desim_source") and not hasattr(method, "__wrapped__")


class KernelRun(Protocol):
    """The `run` of a kernel. Names must be written out, as `"service"` or `f"arcs[{i}]"`."""

    @property
    def now(self) -> float:
        """The current time."""

    @property
    def tag(self) -> float:
        """The tag of the delay that fired last."""

    def draw(self, name: str) -> Any:
        """The next variate of the input `name`."""

    def start(self, name: str, tag: float = 0) -> None:
        """Starts a delay of the input `name`, as `Run.delay` does."""

    def wait(self, until: float = ...) -> bool:
        """Moves on to the next delay that fires before `until`, or to `until` and gives False.

        Delays that fire at the same time do so in the order in which they started.
        """

    def fired(self, name: str) -> bool:
        """Whether the delay that fired last belongs to the input `name`."""

    def cancel(self, name: str, tag: float = 0) -> None:
        """Drops the oldest running delay with this name and tag, if there is one."""

    def observe(self, name: str, value: float) -> None:
        """Notes that the level `name` now has this value."""
