"""Tells a tilted delay when nothing waits for it any more, and when something does again."""

from typing import Any

from desim._engines.simpy.environment import Environment
from desim._model.run import Delay


class TiltedDelay(Delay):
    """A delay that follows its tilt only while it matters. Otherwise it is untilted."""

    env: Environment
    start: float
    #: Whether the model has been told its length.
    foreseen = False

    def postpone(self, since: float) -> None:
        """Queues it again, paused, as if it had stood still from `since` until now."""
        self.env.unschedule(self)
        self.callbacks = waiters = _NoWaiters()
        waiters.delay = self
        self.start += self.env._now - since

    def foresee(self) -> None:
        self.foreseen = True

    def pause(self) -> None:
        raise NotImplementedError

    def resume(self) -> None:
        raise NotImplementedError


class Waiters(list[Any]):
    """A delay's callbacks. SimPy removes one when a race is lost or a process is interrupted."""

    __slots__ = ("delay",)
    delay: TiltedDelay

    def remove(self, callback: Any) -> None:
        super().remove(callback)
        if not self:
            # Changing class keeps `append`, which every wait calls, as fast as a list's.
            self.__class__ = _NoWaiters
            self.delay.pause()


class _NoWaiters(Waiters):
    __slots__ = ()

    def append(self, callback: Any) -> None:
        super().append(callback)
        self.__class__ = Waiters  # type: ignore[assignment]
        self.delay.resume()
