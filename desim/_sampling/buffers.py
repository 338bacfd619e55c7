"""Variates made ahead in blocks, for many replications at once. All engines read them.

How far ahead adapts to what replications use. It changes the speed, and never a value.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._distributions.interface import (
    floats_from_uniforms,
    from_uniforms,
    is_inverted,
    variates_from,
)
from desim._errors import UsageError
from desim._sampling.plan import Channel
from desim._streams.source import UniformSource
from desim._types import Floats

Columns: TypeAlias = list[NDArray[Any]]

_BLOCK = 1 << 16  # Variates a block: it and its temporaries stay in the processor's cache.
_WIDEST = 1 << 14
_MOST_SHARED = 256


@attrs.define
class PrefetchSize:
    """What has been learnt of how many variates of a channel a replication uses."""

    width: int = 1
    rows: int = 4


PrefetchSizes: TypeAlias = dict[tuple[str, int], PrefetchSize]


class VariateBuffer:
    """A channel's variates: a block for the next rows, and more for a row that needs it."""

    may_end = False

    def __init__(
        self,
        channel: Channel,
        source: UniformSource,
        prefetch_sizes: PrefetchSizes,
        *,
        as_floats: bool = False,
    ) -> None:
        self._channel, self._source, self._as_floats = channel, source, as_floats
        self._prefetch = prefetch_sizes.setdefault((channel.name, channel.lane), PrefetchSize())
        self._states = source.states(channel.number, channel.lane)
        self._views: list[memoryview] = []
        self._needed: dict[int, int] = {}
        self._read: dict[int, int] = {}
        self.first = self.end = self.width = 0
        #: How many variates it has made.
        self.made = 0

    def _make(self, row: int, rows: int, read: int, width: int) -> Columns:
        channel, states = self._channel, self._states[row : row + rows]
        uniforms = self._source.uniforms(channel.name, states, row, read, width)
        self.made += uniforms.size
        if channel.distribution is None:
            return [uniforms]
        invert = floats_from_uniforms if self._as_floats else from_uniforms
        return channel.columns(invert(channel.distribution, uniforms))

    def next_block_rows(self) -> int:
        """Learns from the block just used, and gives the number of rows for the next one."""
        prefetch, rows = self._prefetch, self.end - self.first
        # Running over costs a Python call; a wider block costs a little for every row.
        if len(self._needed) > rows * (0.002 + 5e-5 * self.width):
            needed = sorted(self._needed.values())
            typical = needed[len(needed) // 2] if 10 * len(needed) > rows else 0
            wider = max(prefetch.width, typical, self.width + 1 + self.width // 5)
            prefetch.width = min(_WIDEST, wider)
        if 4 * len(self._needed) < rows:
            prefetch.rows = max(prefetch.rows, 4 * rows)
        self._needed.clear()
        self._read.clear()
        self.first = self.end
        return max(1, min(prefetch.rows, _BLOCK // prefetch.width))

    def block(self, row: int, rows: int) -> Columns:
        """The first variates of `rows` rows from `row` on. Rows must be asked for in order."""
        self.first, self.end = row, min(row + rows, len(self._source))
        self.width = self._prefetch.width
        shared, channel = self._source.shared, self._channel
        if shared is None or channel.nominal is not None:
            return self._make(row, rows, 0, self.width)
        key = (
            channel.number,
            channel.lane,
            id(channel.distribution),
            self._as_floats,
            row,
            rows,
            self.width,
        )
        if key not in shared:
            if len(shared) >= _MOST_SHARED:
                shared.clear()
            columns = self._make(row, rows, 0, self.width)
            shared[key] = columns, self._states[row : row + rows].copy(), channel.distribution
        columns, self._states[row : row + rows], _ = shared[key]
        return list(columns)

    def more(self, row: int) -> Columns:
        """Further variates of one row, in blocks that grow."""
        ahead = self.width if self.first <= row < self.end else 0
        read = self._read.get(row, ahead)
        width = min(_BLOCK, max(32, read // 4, 2 * (read - ahead)))
        self._needed[row], self._read[row] = read + 1, read + width
        return self._make(row, 1, read, width)

    def open(self, row: int) -> Iterator[Any]:
        """One row's variates one by one, as tuples if the channel has several columns."""
        if row >= self.end:
            self._views = [_view(column) for column in self.block(row, self.next_block_rows())]
        start = (row - self.first) * self.width
        end = start + self.width
        views = self._views
        if len(views) == 1:
            return chain(views[0][start:end], self._rest(row))
        return chain(zip(*[view[start:end] for view in views], strict=False), self._rest(row))

    def _rest(self, row: int) -> Iterator[Any]:
        while True:
            views = [_view(column) for column in self.more(row)]
            yield from views[0] if len(views) == 1 else zip(*views, strict=False)


def _view(column: NDArray[Any]) -> memoryview:
    # A memoryview makes a Python number only of what is read.
    return column.ravel().data


class StreamReader:
    """Variates made one at a time: from a user's own stream, or by a distribution's own sampler."""

    def __init__(self, channel: Channel, source: UniformSource) -> None:
        self._channel, self._source = channel, source
        self.may_end = channel.distribution is not None and not is_inverted(channel.distribution)

    def open(self, row: int) -> Iterator[Any]:
        channel, distribution = self._channel, self._channel.distribution
        stream = self._source.stream(channel.name, channel.number, row)
        if distribution is None or is_inverted(distribution):
            variates = (
                (
                    from_uniforms(distribution, uniform) if distribution is not None else uniform
                ).item()
                for uniform in map(self._checked, iter(stream.random, None))
            )
        else:
            variates = variates_from(distribution, stream)  # type: ignore[assignment]
        if channel.nominal is None:
            return variates
        return (tuple(c.item() for c in channel.columns(np.array([x]))) for x in variates)

    def _checked(self, uniform: float) -> Floats:
        if not 0 <= uniform < 1:
            raise UsageError(
                f"The stream of {self._channel.name} gave {uniform!r}; "
                f"random() must give numbers between 0 and 1."
            )
        return np.array([uniform], dtype=np.float64)


class VariateBuffers(dict[Channel, VariateBuffer | StreamReader]):
    """The buffers of a set of replications, each made on first use."""

    def __init__(self, source: UniformSource, prefetch_sizes: PrefetchSizes) -> None:
        self.source, self._prefetch_sizes = source, prefetch_sizes

    @property
    def made(self) -> int:
        """How many variates have been made in blocks."""
        return sum(each.made for each in self.values() if isinstance(each, VariateBuffer))

    def __missing__(self, channel: Channel) -> VariateBuffer | StreamReader:
        if channel.name in self.source.streams or not (
            channel.distribution is None or is_inverted(channel.distribution)
        ):
            self[channel] = StreamReader(channel, self.source)
        else:
            self[channel] = VariateBuffer(channel, self.source, self._prefetch_sizes)
        return self[channel]
