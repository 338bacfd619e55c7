"""One replication's events."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

from desim._display import html_table
from desim._errors import UsageError
from desim._experiment.batch import Tilt
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.targets import Given, Ratio, Target, Threshold, checked_target, is_plain
from desim._streams.base import RandomStream
from desim._tracing import files, tables
from desim._tracing.frame import canonical
from desim._tracing.recording import record
from desim._tracing.records import Ending, Origin, Record
from desim._tracing.replay import replay
from desim._tracing.values import tagged
from desim.data._source import FilePath

if TYPE_CHECKING:
    import pandas as pd


class Trace(Sequence[Record]):
    """What happened in one replication, as a sequence of records. `desim.trace` makes it.

    Each record has a `time`, `kind`, `event`, `entity`, `number`, `value` and `fields`.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue
    >>> queue = SingleServerQueue(horizon=5)
    >>> trace = desim.trace(queue)
    >>> trace.save("queue.csv")
    >>> desim.Trace.load("queue.csv").replay(queue) == trace.outputs
    True
    >>> list(trace.to_dataframe().columns[:3])
    ['time', 'kind', 'event']
    """

    def __init__(
        self, origin: Origin, records: list[Record] | Path, ending: Ending, excerpt: tables.Excerpt
    ) -> None:
        self._origin, self._held, self._ending, self._excerpt = origin, records, ending, excerpt

    @classmethod
    def load(cls, path: FilePath, *, encoding: str | None = None) -> Self:
        """A trace that was saved as CSV or JSON Lines.

        Parameters
        ----------
        path : str or Path
            The file.
        encoding : str, optional
            Its encoding, if another program has saved it again and desim cannot tell.

        Returns
        -------
        Trace
        """
        origin, records, ending = files.load(path, encoding)
        return cls(origin, records, ending, tables.Excerpt(records))

    @property
    def seed(self) -> int:
        return self._origin.seed

    @property
    def replication(self) -> int:
        return self._origin.replication

    @property
    def target(self) -> Threshold | None:
        """The event at which the replication was to stop, if any."""
        return self._origin.target

    @property
    def outputs(self) -> dict[str, float]:
        """What `simulate` returned; empty if it stopped at the target, or failed."""
        return dict(self._ending.outputs)

    @property
    def log_likelihood_ratio(self) -> float | None:
        """The log of the replication's weight; None if it failed."""
        return self._ending.log_likelihood_ratio

    @property
    def stopped(self) -> bool:
        """Whether an observed level got to the target, which ended the replication."""
        return self._ending.stopped

    @property
    def end_time(self) -> float:
        return self._ending.time

    @property
    def error(self) -> str | None:
        """What the replication raised, as text."""
        return self._ending.error

    @property
    def _records(self) -> list[Record]:
        if isinstance(self._held, Path):  # Streamed, and not needed until now.
            origin, records, ending = files.load(self._held)
            if (origin, ending) != (self._origin, self._ending):
                raise UsageError(f"{self._held} has been replaced since this trace went there.")
            self._held = records
        return self._held

    def __len__(self) -> int:
        return self._ending.records

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records)

    @overload
    def __getitem__(self, index: int) -> Record: ...
    @overload
    def __getitem__(self, index: slice) -> list[Record]: ...
    def __getitem__(self, index: int | slice) -> Record | list[Record]:
        return self._records[index]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        if (self._origin, self._ending) != (other._origin, other._ending):
            return False
        return all(canonical(a) == canonical(b) for a, b in zip(self, other, strict=True))

    def replay(self, model: Model) -> dict[str, float]:
        """The outputs of `model` when it is given the recorded draws and delays.

        Raises `UsageError` if it asks for others, or at other times, than the recorded run did.

        Parameters
        ----------
        model : Model
            The traced model, or one that should behave as it does.

        Returns
        -------
        dict
        """
        return replay(model, self._origin, self._records, self._ending)

    def save(self, path: FilePath, *, format: files.Format | None = None) -> None:
        """Writes CSV (.csv), JSON Lines (.jsonl) or Chrome's trace format (.json).

        Parameters
        ----------
        path : str or Path
            The file, which is replaced only once the whole trace is written.
        format : {"csv", "jsonl", "chrome"}, optional
            The format, if the file's suffix does not say.
        """
        records = self._records
        with files.Destination(path, format).writing(self._origin) as writer:
            for each in records:
                writer.add(each)
            writer.end(self._ending)

    def to_dataframe(self) -> "pd.DataFrame":
        """One row a record, with a column for each field."""
        return tables.data_frame(self._records)

    def to_dict(self) -> dict[str, Any]:
        """The whole trace as plain values, ready for JSON, with the parts that its files have."""
        records = [each._asdict() for each in self]
        return tagged(  # type: ignore[no-any-return]
            self._origin.to_dict() | self._ending.to_dict() | {"records": records}
        )

    def _notes(self) -> list[str]:
        origin, ending = self._origin, self._ending
        at = f"at time {ending.time:.6g}"
        if ending.error is not None:
            outcome = f"Failed {at}: {tables.brief(ending.error)}"
        elif ending.stopped:
            outcome = f"Stopped {at}: {origin.target or 'its event has happened'}"
        else:
            outcome = f"Ended {at}: {tables.assignments(ending.outputs) or 'no outputs'}"
        notes = [
            f"{tables.brief(origin.model)}, seed {origin.seed}, replication {origin.replication}"
            f"{', tilted' if origin.tilted else ''}: {len(self):,} record{'s' * (len(self) != 1)}",
            outcome,
        ]
        if ending.log_likelihood_ratio:
            notes.append(f"Log likelihood ratio: {ending.log_likelihood_ratio:.6g}")
        return notes

    def __str__(self) -> str:
        heading, *closing = self._notes()
        return "\n".join([heading, tables.as_text(self._excerpt.rows()), *closing])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_table(tables.HEADER, self._excerpt.rows(), self._notes())


def trace(
    model: Model,
    seed: int = 0,
    replication: int = 0,
    *,
    target: Target | None = None,
    tilt: Tilt | None = None,
    partial_support: bool = False,
    streams: Mapping[str, RandomStream] | None = None,
    path: FilePath | None = None,
    format: files.Format | None = None,
) -> Trace:
    """The events of the replication that a study with the same arguments runs.

    If the model raises, the error's notes show the last events, and `error.trace` holds them all.

    Parameters
    ----------
    model : Model
        What to run.
    seed : int
        The study's seed.
    replication : int
        Which of its replications, counted from 0.
    target : Target, optional
        The study's target. The replication stops where the study's would.
    tilt : optional
        The tilt to follow, such as `estimate.tuning.tilt`.
    partial_support : bool
        As for `ImportanceSampling`.
    streams : dict, optional
        Your own `RandomStream` for some inputs, by name.
    path : str or Path, optional
        A file to which the events stream, as `Trace.save` writes it, in place of memory.
    format : {"csv", "jsonl", "chrome"}, optional
        That file's format, if its suffix does not say.

    Returns
    -------
    Trace

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue
    >>> trace = desim.trace(SingleServerQueue(), target=desim.Reaches("length", 2))
    >>> trace.stopped, trace[-1].event, trace[-1].value
    (True, 'length', 2)
    """
    inputs(model)
    target = None if target is None else checked_target(target)
    if isinstance(target, Given | Ratio):
        target = target.event if isinstance(target, Given) else target.numerator
    origin = Origin(
        model=type(model).__name__,
        seed=seed,
        replication=replication,
        target=target if isinstance(target, Threshold) and is_plain(target) else None,
        tilted=bool(tilt),
    )
    if path is None and format is not None:
        raise UsageError("format= is that of a file, so give path= too.")
    file = None if path is None else files.Destination(path, format)
    records: list[Record] = []
    excerpt = tables.Excerpt()
    with nullcontext() if file is None else file.writing(origin) as writer:
        keep = records.append if writer is None else writer.add

        def report(each: Record) -> None:
            keep(each)
            excerpt.add(each)

        options = {"tilt": tilt, "partial_support": partial_support}
        ending, failure = record(model, origin, report, target=target, streams=streams, **options)
        if file and writer:
            writer.end(ending)
            if failure is not None:
                file.step_aside()
    taken = Trace(origin, records if file is None else file.path, ending, excerpt)
    if failure is None:
        return taken
    vars(failure)["trace"] = taken
    failure.add_note(
        f"The last events were:\n{tables.as_text(excerpt.last_rows())}\n"
        f"error.trace holds all {len(taken):,}{f', as does {file.path}' if file else ''}."
    )
    raise failure
