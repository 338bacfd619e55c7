"""A batch whose variates are made once for all the models that run it."""

from typing import Self

import attrs

from desim._experiment.batch import Batch
from desim._streams.source import Source
from desim._types import Floats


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
