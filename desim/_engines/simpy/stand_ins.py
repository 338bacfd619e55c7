"""Numbers that a model under a tilt holds without having seen them. `call_sites` says when."""

import operator
from collections.abc import Callable
from math import inf
from typing import Any, Protocol

import numpy as np

from desim._engines.call_sites import COUNTED_DOWN, TIMEOUT
from desim._sampling.plan import InputPlan

#: The share of the clock by which the model's idea of the time that has passed may be off.
_ROUNDING = 1e-12


def _forwarded(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (
        lambda self, other: operation(self.number(), other),
        lambda self, other: operation(other, self.number()),
    )


def _comparison(operation: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: operation(self.against(other), other)


class StandIn:
    """It acts as its `number`, which is settled when it is first needed."""

    def number(self) -> float:
        raise NotImplementedError

    def against(self, other: Any) -> float:
        """Any number that compares with `other` as its own does."""
        return self.number()

    __add__, __radd__ = _forwarded(operator.add)
    __sub__, __rsub__ = _forwarded(operator.sub)
    __mul__, __rmul__ = _forwarded(operator.mul)
    __truediv__, __rtruediv__ = _forwarded(operator.truediv)
    __floordiv__, __rfloordiv__ = _forwarded(operator.floordiv)
    __mod__, __rmod__ = _forwarded(operator.mod)
    __pow__, __rpow__ = _forwarded(operator.pow)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)

    def __float__(self) -> float:
        return float(self.number())

    def __int__(self) -> int:
        return int(self.number())

    def __round__(self, digits: int | None = None) -> float:
        return round(self.number(), digits)

    def __format__(self, form: str) -> str:
        return format(self.number(), form)

    def __repr__(self) -> str:
        return repr(self.number())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.number(), dtype)


class NextTime(StandIn):
    """A peek. From `env.peek() < end` being false, a model learns only that `end` comes first."""

    def __init__(self, peek_until: Callable[[float], float]) -> None:
        self.peek_until = peek_until

    def number(self) -> float:
        return self.peek_until(inf)

    def against(self, other: Any) -> float:
        return self.peek_until(other if isinstance(other, (float, int)) else inf)


class DeferringRun(Protocol):
    """What a `PendingDraw` needs of the run that the model was given."""

    @property
    def env(self) -> Any: ...

    def delay(self, name: str, scale: float) -> Any: ...

    def draw_now(self, name: str) -> Any:
        """A variate, and never a stand-in."""

    def foresee(self, name: str, delay: Any) -> float:
        """The length of a delay that has not fired, which from now on cannot change."""

    def take_up(self, name: str, delay: Any, since: float, done: float) -> Any:
        """A delay for the rest of one that was put aside at the time `since`, with some `done`."""


class PendingDraw(StandIn):
    """A draw that becomes a `run.delay` if it gets to `env.timeout` unseen.

    If that timeout is interrupted, and the model takes the time that has passed from the draw,
    what is left is pending too, and a later timeout takes the same delay up again.
    """

    value: float | None = None
    scale = 1.0
    #: The multiple of it that has taken its place.
    multiple: "PendingDraw | None" = None
    #: Its delay, when the model last began to wait for that, and how much had passed by then.
    delay: Any = None
    began = done = 0.0
    #: When its delay was put aside, if it is.
    aside_since: float | None = None

    def __init__(self, run: DeferringRun, planned: InputPlan, use: int) -> None:
        self.run, self.planned, self.name, self.use = run, planned, planned.name, use

    def number(self) -> float:
        if self.value is None:
            if self.multiple is not None:
                self.value = self.multiple.number() * self.scale / self.multiple.scale
            elif self.delay is None:
                self.value = self.scale * self.run.draw_now(self.name)
            elif self.delay.callbacks is None and self.aside_since is None:
                self.value = self.delay._delay - self.done
            else:
                self.value = self.run.foresee(self.name, self.delay) - self.done
        return self.value

    def against(self, other: Any) -> float:
        is_sign = self.planned.positive and isinstance(other, (float, int)) and other == 0
        return 1.0 if is_sign and self.value is None else self.number()

    def __bool__(self) -> bool:
        return self.value is None or self.value != 0  # A continuous variate is never 0.

    def timeout(self) -> Any:
        """Its delay, or None if the model must wait for its number."""
        if self.value is not None or self.multiple is not None:
            return None
        env = self.run.env
        if self.delay is None:
            self.delay = self.run.delay(self.name, self.scale)
        elif self.aside_since is not None and env.peeked == -inf:
            self.delay = self.run.take_up(self.name, self.delay, self.aside_since, self.done)
            self.aside_since = None
        else:
            return None
        self.began = env._now
        return self.delay

    def __sub__(self, other: Any) -> Any:
        if self.use == COUNTED_DOWN and self._was_abandoned_after(other):
            self.done, self.aside_since = self.done + other, self.run.env._now
            return self
        return self.number() - other

    def _was_abandoned_after(self, time: Any) -> bool:
        delay, now = self.delay, self.run.env._now
        if delay is None or self.value is not None or self.aside_since is not None:
            return False
        if delay.callbacks or delay.callbacks is None or not isinstance(time, (float, int)):
            return False
        return bool(abs(time - (now - self.began)) <= _ROUNDING * now)

    def __mul__(self, other: Any) -> Any:
        return self._times(other) if self._scales_by(other) else self.number() * other

    def __rmul__(self, other: Any) -> Any:
        return self._times(other) if self._scales_by(other) else other * self.number()

    def __truediv__(self, other: Any) -> Any:
        return self._times(1 / other) if self._scales_by(other) else self.number() / other

    def _scales_by(self, other: Any) -> bool:
        unused = self.value is None and self.delay is None and self.multiple is None
        is_number = isinstance(other, (float, int)) and 0 < other < inf
        return unused and is_number and self.use == TIMEOUT and not self.planned.timed

    def _times(self, factor: float) -> "PendingDraw":
        self.multiple = PendingDraw(self.run, self.planned, self.use)
        self.multiple.scale = self.scale * float(factor)
        return self.multiple
