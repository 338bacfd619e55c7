"""Runs replications under a mixture of tilts, on any engine."""

from collections.abc import Callable

import numpy as np

from desim._engines.outcomes import Outcomes
from desim._sampling.mixtures import MixedTilt, corrections
from desim._sampling.tilts import LevelTilt
from desim._types import Ints

#: Paths are kept only until they are weighed, so many rows or entries at a time.
_FIRST_ROWS, _MOST_ENTRIES = 64, 2_000_000


def run_mixture(
    mixture: MixedTilt,
    chosen: Ints,
    run: Callable[[LevelTilt, Ints], Outcomes],
    *,
    keeps_paths: bool,
) -> Outcomes:
    """`chosen` holds each row's component, and `run` gives some rows with their paths."""
    chunks = []
    start, size = 0, _FIRST_ROWS
    while start < len(chosen):
        own = chosen[start : start + size]
        groups = {int(index): np.flatnonzero(own == index) for index in np.unique(own)}
        chunk = Outcomes.interleaved(
            [(rows, run(mixture.components[index], start + rows)) for index, rows in groups.items()]
        )
        assert chunk.paths is not None
        chunk.log_weights += corrections(mixture, chunk.paths, own)
        chunks.append((start + np.arange(len(own)), chunk))
        start, size = start + len(own), 1 + _MOST_ENTRIES * len(own) // len(chunk.paths.entries)
        if not keeps_paths:
            chunk.paths = None
    return chunks[0][1] if len(chunks) == 1 else Outcomes.interleaved(chunks)
