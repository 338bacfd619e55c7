"""A trace's records, and the facts about its replication that stand before and after them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, Self

import attrs

from desim._errors import integer
from desim._model.targets import FallsTo, Reaches, Threshold

KINDS = ("log", "draw", "delay", "fire", "level", "tally", "ran_out")


class Record(NamedTuple):
    """One thing that happened in a replication.

    Attributes
    ----------
    time : float
        The time on the model's clock.
    kind : str
        "log", "draw", "delay", "fire", "level", "tally" or "ran_out".
    event : str
        The logged event, or the name of the input, level or tally.
    entity
        What `run.log` was given as `entity`.
    number : int or None
        Which of its input's draws and delays this is, counted from 1.
    value
        The variate, length, level or tallied value.
    fields : dict
        The other fields given to `run.log`.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue
    >>> record = desim.trace(SingleServerQueue())[0]
    >>> record.time, record.kind, record.event, record.value
    (0.0, 'level', 'busy', 0)
    """

    time: float
    kind: str
    event: str
    entity: Any
    number: int | None
    value: Any
    fields: dict[str, Any]


#: The parts of a record that are one value each.
COLUMNS = Record._fields[:-1]


def column_of(field: str) -> str:
    """A field's heading in a table, where it must not pass for one of a record's own parts."""
    taken = field.casefold().replace("_", "") in Record._fields or field.startswith("fields.")
    return f"fields.{field}" if taken else field


def _outputs(outputs: Mapping[str, float]) -> dict[str, float]:
    return dict(outputs)


def _seed(seed: int) -> int:
    return integer("seed", seed, least=0)


def _replication(replication: int) -> int:
    return integer("replication", replication, least=0)


@attrs.frozen(kw_only=True)
class Origin:
    """Which replication a trace is of."""

    model: str
    seed: int = attrs.field(converter=_seed)
    replication: int = attrs.field(converter=_replication)
    target: Threshold | None
    tilted: bool

    def to_dict(self) -> dict[str, Any]:
        target = self.target and {
            "type": "Reaches" if self.target.sign > 0 else "FallsTo",
            "name": self.target.name,
            "level": self.target.level,
        }
        return attrs.asdict(self, recurse=False) | {"target": target}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        if target := stored["target"]:
            kind = {"Reaches": Reaches, "FallsTo": FallsTo}[target["type"]]
            target = kind(target["name"], target["level"])
        facts: dict[str, Any] = stored | {"target": target or None}
        return cls(**facts)


@attrs.frozen(kw_only=True)
class Ending:
    """How a traced replication ended."""

    time: float = attrs.field(converter=float)
    records: int
    outputs: dict[str, float] = attrs.field(factory=dict, converter=_outputs)
    log_likelihood_ratio: float | None = None
    stopped: bool = False
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return attrs.asdict(self)


class Writer(Protocol):
    """Puts a trace into a file, record by record."""

    def add(self, record: Record) -> None: ...

    def end(self, ending: Ending) -> None: ...
