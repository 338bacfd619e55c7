"""Compares what the two engines make of the same replications. They must agree to the last bit."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from desim._engines.listeners import Listener
from desim._engines.outcomes import Outcomes
from desim._streams.source import UniformSource

#: SimPy needs about a second for so many draws, delays and observations.
_MOST_STEPS = 100_000
_STEPS_BETWEEN_NOTES = 100


class SeenEnough(Exception):
    """Ends a replication whose start is all that will be compared."""


@attrs.define(slots=False)
class Prefix(Listener):
    """Notes some of the first steps of a replication, and ends it if they are many."""

    steps: int = 0
    notes: list[Any] = attrs.field(factory=list, eq=repr)

    def _note(self, name: str, value: Any, now: float | None) -> None:
        self.steps += 1
        if self.steps % _STEPS_BETWEEN_NOTES == 0:
            self.notes.append((name, value if type(value) in (int, float) else None, now))
            if self.steps >= _MOST_STEPS:
                raise SeenEnough

    drew = delayed = observed = tallied = _note  # type: ignore[assignment]


def difference(compiled: Outcomes, simpy: Outcomes, source: UniformSource) -> str | None:
    """Where they first differ, if they do."""
    for label, found, expected in _columns(compiled, simpy):
        found, expected = np.asarray(found, np.float64), np.asarray(expected, np.float64)
        differs = (found != expected) & ~(np.isnan(found) & np.isnan(expected))
        if differs.any():
            row = int(differs.argmax())
            return (
                f"in {label} of replication {source.indices[row]}: "
                f"{float(found[row])!r} against {float(expected[row])!r}"
            )
    if compiled.paths is None or simpy.paths is None:
        return None
    same = np.array_equal(compiled.paths.entries, simpy.paths.entries, equal_nan=True)
    return None if same else "in the steps of a replication"


def _columns(compiled: Outcomes, simpy: Outcomes) -> Iterator[tuple[str, Any, Any]]:
    yield "whether it stops at the target", compiled.stopped, simpy.stopped
    for name in {**compiled.outputs, **simpy.outputs}:
        found, expected = (
            each.outputs.get(name, np.full(len(each.stopped), np.nan)) for each in (compiled, simpy)
        )
        yield f"the output {name}", found, expected
    for column, which in enumerate(("first", "lowest", "highest")):
        yield f"the {which} level", compiled.watched[:, column], simpy.watched[:, column]
    yield "the log likelihood ratio", compiled.log_weights, simpy.log_weights
