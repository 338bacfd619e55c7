"""Common random numbers: one stream for each input name, and variates made once for all models."""

from collections.abc import Iterable
from typing import Self

import attrs

from desim._experiment.batch import Batch
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._streams.source import Source
from desim._types import Floats


def number_inputs(numbers: dict[str, int], models: Iterable[Model]) -> None:
    """Gives each new input name the next stream, so that the first model keeps its own."""
    for model in models:
        for name in inputs(model):
            numbers.setdefault(name, len(numbers))


@attrs.frozen(eq=False)
class SharedBatch(Batch):
    """A batch that many models will run. It changes the speed, and never a value."""

    _shared: Source

    @classmethod
    def of(cls, batch: Batch) -> Self:
        source = attrs.evolve(Batch._source(batch), shared={})
        return cls(batch.seed, batch.replications, batch._engines, source)

    def _source(self, antithetic: bool = False, leading: dict[str, Floats] | None = None) -> Source:
        return super()._source(antithetic, leading) if antithetic or leading else self._shared
