"""Where a set of replications gets its uniforms."""

from collections.abc import Hashable, Mapping
from copy import deepcopy
from functools import lru_cache
from typing import Any, overload

import attrs
import numpy as np

from desim._streams import bulk, jumps
from desim._streams.adapters import AntitheticStream
from desim._streams.base import RandomStream
from desim._streams.mrg32k3a import MRG32k3a
from desim._types import Floats, Ints

#: A tilt by level reads several sequences, or lanes, from one substream. They lie this far apart.
LANE = 2**56


@lru_cache(maxsize=8192)
def _lane_start(seed: int, number: int, lane: int) -> Floats:
    # One jump serves every seed, and tuning takes a new seed for each batch.
    jump = jumps.jump_matrix(number * jumps.STREAM + lane * LANE)
    return np.array(jumps.apply(jump, jumps.stream_start(seed, 0)), np.float64)


@attrs.frozen(eq=False)
class UniformSource:
    """Row r stands for replication `indices[r]`, which reads that substream of each stream."""

    seed: int
    indices: Ints
    antithetic: bool = False
    #: By input, the uniforms that take the place of each row's first ones.
    leading: Mapping[str, Floats] = attrs.field(factory=dict)
    #: The user's own streams, by input.
    streams: Mapping[str, RandomStream] = attrs.field(factory=dict)
    #: Whether those are read as they stand, rather than copied and moved to each substream.
    continuing: bool = False
    #: If several models will read these rows: what has been made of them, to be used again.
    shared: dict[Hashable, Any] | None = None
    _cursors: dict[int, tuple[int, RandomStream]] = attrs.field(init=False, factory=dict)

    def __len__(self) -> int:
        return len(self.indices)

    def rows(self, chosen: Ints) -> "UniformSource":
        leading = {name: uniforms[chosen] for name, uniforms in self.leading.items()}
        return attrs.evolve(self, indices=self.indices[chosen], leading=leading, shared=None)

    def states(self, number: int, lane: int) -> Floats:
        """The generator's state at the start of each row, in stream `number`."""
        if self.shared is None:
            return self._states(number, lane)
        if (number, lane) not in self.shared:
            self.shared[number, lane] = self._states(number, lane)
        return np.array(self.shared[number, lane])

    def _states(self, number: int, lane: int) -> Floats:
        indices = np.ascontiguousarray(self.indices, np.int64)
        return bulk.substreams(_lane_start(self.seed, number, lane), indices)

    def uniforms(self, name: str, states: Floats, row: int, read: int, width: int) -> Floats:
        """The next uniforms of the rows from `row` on, which have `read` some already."""
        uniforms = bulk.uniforms(states, width)
        if name in self.leading:
            given = self.leading[name][row : row + len(states), read : read + width]
            uniforms[:, : given.shape[1]] = given
        return 1.0 - uniforms if self.antithetic else uniforms

    def stream(self, name: str, number: int, row: int) -> RandomStream:
        """One row's uniforms as a stream, for draws that cannot be made ahead."""
        index = int(self.indices[row])
        own = self.streams.get(name)
        if own is None:
            stream: RandomStream = MRG32k3a(self.seed, number, index)
        else:
            stream = own if self.continuing else self._at_substream(own, index)
        if name in self.leading:
            stream = _Led(stream, self.leading[name][row])
        return AntitheticStream(stream) if self.antithetic else stream

    def _at_substream(self, own: RandomStream, index: int) -> RandomStream:
        if id(own) not in self._cursors:
            copy = deepcopy(own)
            copy.reset_substream()
            self._cursors[id(own)] = 0, copy
        position, copy = self._cursors[id(own)]
        if index > position:
            copy.skip_substreams(index - position)
            self._cursors[id(own)] = index, copy
        return copy


class _Led(RandomStream):
    """One substream, with its first uniforms replaced."""

    def __init__(self, stream: RandomStream, leading: Floats) -> None:
        self._stream, self._leading = stream, iter(leading.tolist())

    @overload
    def random(self, size: None = None) -> float: ...
    @overload
    def random(self, size: int) -> Floats: ...
    def random(self, size: int | None = None) -> float | Floats:
        if size is None:
            return float(next(self._leading, self._stream.random()))
        return np.array([self.random() for _ in range(size)])

    def next_substream(self) -> None:
        raise TypeError("A distribution must not move its stream to another substream.")

    reset_substream = reset_stream = next_substream
