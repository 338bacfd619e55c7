"""Common random numbers: one stream for each input name, and uniforms made once for all models."""

from collections.abc import Hashable, Iterable
from typing import Self

import attrs

from desim._execution.batch import Batch
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._streams.source import Source
from desim._types import Floats

_MOST_KEPT = 1 << 22


def number_inputs(numbers: dict[str, int], models: Iterable[Model]) -> None:
    """Gives each new input name the next stream, so that the first model keeps its own."""
    for model in models:
        for name in inputs(model):
            numbers.setdefault(name, len(numbers))


@attrs.frozen(eq=False)
class _SharedSource(Source):
    """Hands out copies of the uniforms that it has made before."""

    _starts: dict[tuple[int, int], Floats] = attrs.field(init=False, factory=dict)
    _made: dict[Hashable, tuple[Floats, Floats]] = attrs.field(init=False, factory=dict)

    def states(self, number: int, lane: int) -> Floats:
        if (number, lane) not in self._starts:
            self._starts[number, lane] = super().states(number, lane)
        return self._starts[number, lane].copy()

    def uniforms(self, name: str, states: Floats, row: int, read: int, width: int) -> Floats:
        if read or len(states) == 1:
            return super().uniforms(name, states, row, read, width)
        key = states[0].tobytes(), len(states), width
        if key in self._made:
            uniforms, states[:] = self._made[key]
            return uniforms.copy()
        uniforms = super().uniforms(name, states, row, read, width)
        # Each counts as large, which bounds their number without adding up their sizes.
        if len(self._made) * max(uniforms.size, 1 << 14) < _MOST_KEPT:
            self._made[key] = uniforms.copy(), states.copy()
        return uniforms


@attrs.frozen(eq=False)
class SharedBatch(Batch):
    """A batch that many models will run. It changes the speed, and never a value."""

    _shared: Source

    @classmethod
    def of(cls, batch: Batch) -> Self:
        source = _SharedSource(batch.seed, batch.replications, streams=batch._engines.streams)
        return cls(batch.seed, batch.replications, batch._engines, source)

    def _source(self, antithetic: bool = False, leading: dict[str, Floats] | None = None) -> Source:
        return super()._source(antithetic, leading) if antithetic or leading else self._shared
