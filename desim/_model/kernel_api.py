"""What a model's author needs to write a kernel. Nothing here loads Numba."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])


def compiled(method: Method) -> Method:
    """Marks a model's method as fit for the compiled engine. It stays an ordinary method.

    Put it on `simulate` if that never touches `run.env`, or else on a method `kernel`.

    Parameters
    ----------
    method : function
        The method. Its source must be readable, as that in a file or a notebook is.

    Examples
    --------
    >>> import attrs, desim
    >>> @attrs.frozen
    ... class Dice(desim.Model):
    ...     die: desim.Distribution = desim.DiscreteUniform(low=1, high=6)
    ...     @desim.compiled
    ...     def simulate(self, run):
    ...         return {"total": run.draw("die") + run.draw("die")}
    >>> Dice().run()
    {'total': 3}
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
    """The `run` of a kernel. Names must be written out, as `"service"` or `f"arcs[{i}]"`.

    Examples
    --------
    >>> import attrs, desim
    >>> @attrs.frozen
    ... class Arrivals(desim.Model):
    ...     gap: desim.Distribution = desim.Exponential(rate=2)
    ...     def simulate(self, run):
    ...         count, clock = 0, run.draw("gap")
    ...         while clock < 10:
    ...             count, clock = count + 1, clock + run.draw("gap")
    ...         return {"count": count}
    ...     @desim.compiled
    ...     def kernel(self, run: desim.KernelRun):
    ...         count = 0
    ...         run.start("gap")
    ...         while run.wait(until=10):
    ...             count += 1
    ...             run.start("gap")
    ...         return {"count": count}
    >>> list(Arrivals().run())
    ['count']
    """

    @property
    def now(self) -> float:
        """The current time."""

    @property
    def tag(self) -> float:
        """The tag of the delay that fired last."""

    def draw(self, name: str) -> Any:
        """The next variate of an input.

        Parameters
        ----------
        name : str
            The input's name.
        """

    def start(self, name: str, tag: float = 0) -> None:
        """Starts a delay, as `Run.delay` does.

        Parameters
        ----------
        name : str
            The input that gives its length.
        tag : float, default 0
            A number that tells it from the input's other delays, such as a customer's.
        """

    def wait(self, until: float = ...) -> bool:
        """Moves the clock to the next delay that fires, and says whether there was one.

        Delays that fire at the same time do so in the order in which they started.

        Parameters
        ----------
        until : float, optional
            If no delay fires before this time, the clock moves to it, and the result is False.
        """

    def fired(self, name: str) -> bool:
        """Whether the delay that fired last belongs to an input.

        Parameters
        ----------
        name : str
            The input's name.
        """

    def cancel(self, name: str, tag: float = 0) -> None:
        """Drops the oldest running delay with this name and tag, if there is one.

        Parameters
        ----------
        name : str
            The input's name.
        tag : float, default 0
            The tag with which the delay was started.
        """

    def observe(self, name: str, value: float) -> None:
        """Notes the new value of a level, such as a queue's length.

        Parameters
        ----------
        name : str
            The level's name.
        value : float
            Its value from now on.
        """
