"""One call's settings, workers and progress bar, and the loop that gathers its blocks."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from desim._errors import UsageError, whole
from desim._execution.batch import Batch
from desim._execution.engines import Engines
from desim._execution.progress import Progress
from desim._execution.workers import Part, Workers
from desim._streams.base import RandomStream


class Mergeable(Protocol):
    """A summary of some blocks."""

    def merged(self, other: Any) -> Any: ...


Total = TypeVar("Total", bound=Mergeable)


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
        self.seed = whole("seed", seed, least=0)
        self.engines = Engines(engine, streams or {}, numbers)
        #: Whether Ctrl-C cut `gather` short.
        self.interrupted = False
        self._workers = Workers(workers, executor)
        self._progress = Progress()
        self._started = time.perf_counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._progress.close()
        self._workers.close()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def engine(self) -> str:
        """The engine that ran: "simpy", "compiled", or both joined by "+"."""
        return "+".join(sorted(self.engines.used)) or "simpy"

    def batch(self, n: int) -> Batch:
        return Batch(self.seed, np.arange(whole("n", n, least=1)), self.engines)

    def gather(
        self,
        work: Callable[[Batch], Total],
        blocks: Iterable[range],
        n: int,
        needed: Callable[[Total], int] | None = None,
    ) -> Total:
        """Merges the blocks' summaries in order.

        `needed` guesses from the total so far how many replications will be needed in all, and
        ends the run by giving 0. After Ctrl-C the total so far is returned, if there is one.
        """
        total = None
        self._progress.start("Estimating", n)
        try:
            with closing(self._workers.map(work, self.seed, self.engines, blocks)) as results:
                for block, summary in results:
                    total = summary if total is None else total.merged(summary)
                    expected = needed(total) if needed else n
                    if not expected:
                        break
                    self._progress.advance(len(block), min(n, expected))
        except KeyboardInterrupt:
            if total is None:
                raise
            self.interrupted = True
        assert total is not None
        return total

    def each(self, work: Callable[[Batch], Any], batch: Batch, label: str) -> list[Any]:
        """The results of `work` on consecutive parts of `batch`. Where it is cut may vary."""
        indices, results = batch.replications, []
        pieces = 8 * self._workers.count if self._workers.parallel else 4
        size = min(1 << 15, max(1, -(-len(indices) // pieces)))
        first = 1 if self._workers.parallel else size
        parts: list[Part] = [*np.split(indices, range(first, len(indices), size))]
        self._progress.start(label, len(indices))
        with closing(self._workers.map(work, batch.seed, batch._engines, parts)) as done:
            for part, result in done:
                results.append(result)
                self._progress.advance(len(part))
        return results

    def rows(self, work: Callable[[Batch], Any], batch: Batch, label: str) -> NDArray[Any]:
        """`work` gives one row for each replication of any part of `batch`; these are all."""
        table: NDArray[Any] = np.concatenate(self.each(work, batch, label))
        if len(table) != len(batch):
            raise UsageError(f"Expected a row for each of {len(batch)} replications: {len(table)}.")
        return table
