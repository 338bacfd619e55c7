"""Listeners hear of what happens in a replication, and change nothing in it."""

from collections.abc import Mapping
from typing import Any


class Listener:
    """Override what you need. An exception ends the replication, past the model's own `except`.

    This one finds the time of the last observation:

        class Latest(Listener):
            def observed(self, name, value, now):
                self.time = now
    """

    #: Whether to call `before_event` and `fired`, which slows every event.
    follows_events = False
    #: Whether it keeps only plain data, so that the compiler can work on a copy of it.
    is_plain = False

    def started(self) -> None:
        """A replication begins."""

    def drew(self, name: str, variate: Any, now: float) -> None:
        pass

    def delayed(self, name: str, length: float | None, now: float) -> Any:
        """A delay begins. Its `length` is None if that depends on what the model does next.

        A result other than None comes back to `fired`.
        """

    def ran_out(self, name: str, now: float) -> None:
        """The record that an input replays has ended the run."""

    def before_event(self, time: float) -> None:
        """The clock is about to move to `time`, or stay there, for one event."""

    def fired(self, token: Any, time: float) -> None:
        pass

    def observed(self, name: str, value: float, now: float) -> None:
        pass

    def tallied(self, name: str, value: float, now: float | None) -> None:
        """`now` is None while the model has no clock."""

    def logged(self, event: str, fields: dict[str, Any], now: float) -> None:
        pass

    def warm_up_set(self, time: float) -> None:
        pass

    def idled(self, start: float, end: float) -> None:
        """The clock ran from `start` to `end` only for delays that nothing waited for."""

    def ended(self, outputs: Mapping[str, float] | None, now: float | None) -> None:
        """`outputs` is None if it stopped at its target or failed; `now` if it had no clock."""
