"""One call's settings, workers and progress bar, and the loop that gathers its blocks."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._engines.choice import Engines
from desim._errors import UsageError, integer, raise_warnings
from desim._experiment.batch import Batch
from desim._experiment.blocks import RULE, check_count
from desim._experiment.progress import Progress
from desim._parallel.interrupts import ctrl_c
from desim._parallel.jobs import Job
from desim._parallel.sharing import Workers
from desim._parallel.throughput import Throughput
from desim._streams.base import RandomStream
from desim._types import Ints

if TYPE_CHECKING:
    from desim._checkpoints.checkpoint import Checkpoint, Storable

#: The least that a batch takes: a replication's number, one result, and a copy of that.
_BYTES_A_REPLICATION, _ALWAYS_FITS = 24, 10**7


class Mergeable(Protocol):
    """A summary of some blocks."""

    def merged(self, other: Any) -> Any: ...


Total = TypeVar("Total", bound=Mergeable)


def _on_batch(
    work: Callable[[Batch], Any], seed: int, replications: Ints, engines: Engines
) -> tuple[Any, set[str]]:
    """Warnings travel with the result, so that a block that is never merged adds none."""
    own = attrs.evolve(engines, warnings=set())
    return work(Batch(seed, replications, own)), own.warnings


def check_room(n: int) -> None:
    if n < _ALWAYS_FITS:
        return
    import psutil

    memory = psutil.virtual_memory().total + psutil.swap_memory().total
    if n > (most := memory // _BYTES_A_REPLICATION):
        raise UsageError(
            f"This keeps a value for every replication, and the machine's memory holds at most "
            f"{most:.1e}. Ask for fewer. An estimate keeps only a summary, and takes any n."
        )


class Study:
    def __init__(
        self,
        *,
        seed: int,
        workers: int,
        executor: Any,
        engine: str,
        streams: Mapping[str, RandomStream] | None = None,
        numbers: Mapping[str, int] | None = None,
    ) -> None:
        self.seed = integer("seed", seed, least=0)
        self.engines = Engines(engine, streams or {}, numbers)
        self._interrupted = False
        self._workers = Workers(workers, executor)
        self._progress = Progress()
        #: The latest pace of each kind of work, so that its next round need not start small.
        self._rates: dict[str, float] = {}
        self._started = time.perf_counter()
        self._reported: set[str] = set()
        self._watch = ExitStack()

    def __enter__(self) -> Self:
        self._watch.enter_context(ctrl_c.watched())
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: Any) -> None:
        interrupted = self.interrupted or kind is KeyboardInterrupt
        try:
            with ctrl_c.held():
                self._progress.close()
                self._workers.close(interrupted=interrupted)
                if self.interrupted:
                    ctrl_c.settle()
        finally:
            self._watch.__exit__(kind, *details)
        if kind is None:
            raise_warnings(sorted(self.engines.warnings - self._reported))

    def model_warnings(self) -> list[str]:
        """All so far. Those that nobody has asked for are raised when the study ends."""
        self._reported |= self.engines.warnings
        return sorted(self._reported)

    def expect(self, n: int) -> None:
        """Tells the engines how many replications are planned. Call it before any are run."""
        self.engines.replications = n

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut `gather` short. Set it after catching one, so that work may go on."""
        return self._interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._interrupted = value
        ctrl_c.settle()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def engine(self) -> str:
        """The engine that ran: "simpy", "compiled", or both joined by "+"."""
        names = {"compiled" if name == "native" else name for name in self.engines.used}
        return "+".join(sorted(names)) or "simpy"

    def batch(self, n: int) -> Batch:
        check_room(n := integer("n", n, least=1))
        return Batch(self.seed, np.arange(n), self.engines)

    def checkpoint(
        self, path: str | os.PathLike[str] | None, kind: "Storable", **subjects: Any
    ) -> "Checkpoint | None":
        """Opens a checkpoint for one `gather` of summaries of class `kind`, if there is a path.

        `subjects` are all that the result depends on, apart from the study's own settings.
        """
        if path is None:
            return None
        from desim._checkpoints.checkpoint import Checkpoint

        engines = self.engines
        streams = dict(sorted(engines.streams.items()))
        settings = {"seed": self.seed, "engine": engines.choice, "streams": streams}
        checkpoint = Checkpoint(path, kind, subjects | settings, RULE)
        self._watch.callback(checkpoint.close)
        self._started -= checkpoint.seconds
        if checkpoint.finished:
            engines.used |= checkpoint.engines
        engines.warnings.update(checkpoint.warnings)
        return checkpoint

    def save(self, checkpoint: "Checkpoint") -> None:
        checkpoint.warnings |= self.engines.warnings
        checkpoint.save(self.seconds, self.engines.used)

    def gather(
        self,
        work: Callable[[Batch], Total],
        blocks: Iterable[range],
        n: int,
        needed: Callable[[Total], int] | None = None,
        *,
        checkpoint: "Checkpoint | None" = None,
    ) -> Total:
        """Merges the blocks' summaries in order.

        `needed` guesses from the total so far how many replications will be needed in all, and
        ends the run by giving 0. After Ctrl-C the total so far is returned, if there is one.
        """
        job, throughput = Job(partial(_on_batch, work), self.seed, self.engines), Throughput(n)
        total: Any = None
        if needed is None:
            check_count(n)
        if checkpoint is not None:
            checkpoint.verify(lambda block: ctrl_c.during(job.run, block)[0])
            self.engines.warnings.update(checkpoint.warnings)
            total, throughput.taken = checkpoint.total, checkpoint.position
            if checkpoint.finished:
                self.engines.warnings.update(checkpoint.disagreements())
                return total  # type: ignore[no-any-return]
            blocks = checkpoint.remaining(blocks)
        self._progress.start("Estimating", n, throughput.taken)
        finished = False
        with ctrl_c.held():
            try:
                with closing(self._workers.map(job, blocks, throughput)) as results:
                    for block, (summary, found) in results:
                        assert isinstance(block, range)
                        self.engines.warnings.update(found)
                        total = summary if total is None else total.merged(summary)
                        throughput.expected = min(n, needed(total) if needed else n)
                        due = checkpoint is not None and checkpoint.advance(
                            block, total, throughput.expected
                        )
                        if not throughput.expected:
                            break
                        if checkpoint is not None and due:
                            self.save(checkpoint)
                        self._progress.advance(len(block), throughput.expected)
                    finished = True
            except KeyboardInterrupt:
                if total is None:
                    raise
                self.interrupted = not finished
            finally:
                if checkpoint is not None:
                    checkpoint.finished = finished
                    self.save(checkpoint)
        if checkpoint is not None:
            self.engines.warnings.update(checkpoint.disagreements())
        assert total is not None
        return total  # type: ignore[no-any-return]

    def each(self, work: Callable[[Batch], Any], batch: Batch, label: str) -> list[Any]:
        """The results of `work` on consecutive parts of `batch`. Where it is cut may vary."""
        job = Job(partial(_on_batch, work), batch.seed, batch._engines)
        throughput, results = Throughput(len(batch), rate=self._rates.get(label, 0.0)), []
        self._progress.start(label, len(batch))
        parts = throughput.cut(batch.replications)
        with ctrl_c.held(), closing(self._workers.map(job, parts, throughput)) as done:
            for part, (result, found) in done:
                batch._engines.warnings.update(found)
                results.append(result)
                self._progress.advance(len(part))
        self._rates[label] = throughput.rate
        ctrl_c.check()
        return results

    def rows(self, work: Callable[[Batch], Any], batch: Batch, label: str) -> NDArray[Any]:
        """`work` gives one row for each replication of any part of `batch`; these are all."""
        table: NDArray[Any] = np.concatenate(self.each(work, batch, label))
        if len(table) != len(batch):
            raise UsageError(f"Expected a row for each of {len(batch)} replications: {len(table)}.")
        return table
