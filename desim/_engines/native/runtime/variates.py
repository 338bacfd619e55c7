"""Stands for `VariateBuffers`, and reads their blocks of variates where NumPy keeps them."""

from typing import Any

from desim._engines.native.layout import WORD
from desim._engines.native.runtime import services
from desim._engines.native.runtime.dicts import Dict
from desim._engines.native.runtime.intrinsics import (
    give_up,
    inline,
    item,
    length,
    outside_float,
    outside_int,
)
from desim._engines.native.runtime.iterators import Iterator


class Buffer:
    may_end: bool = False
    handle: int = 0
    #: The block's rows, its variates in a row, and where its columns start. Most have only one.
    first: int = 0
    end: int = 0
    width: int = 0
    variates: int = 0
    ratios: int = 0
    is_integer: bool = False

    def open(self, row: int) -> Any:
        if row >= self.end:
            services.fill_block(self, row)
        return Variates(self, row)


class Variates(Iterator):
    """One row's variates, which never end."""

    buffer: Buffer
    row: int
    #: The place in the block and then in `more`, and the end of the row or of that array.
    place: int
    end: int
    more: Any = None

    @inline
    def __init__(self, buffer: Buffer, row: int) -> None:
        self.buffer, self.row = buffer, row
        self.place = (row - buffer.first) * buffer.width
        self.end = self.place + buffer.width

    def __advance__(self) -> Any:
        buffer = self.buffer
        if self.row < buffer.first:
            give_up("variates that outlive their replication")
        if self.place == self.end:
            self.more = services.more_variates(buffer, self.row)
            self.place, self.end = 0, length(self.more)
        place = self.place
        self.place = place + 1
        if self.more is not None:
            if buffer.ratios == 0:
                return item(self.more, place)
            self.place = place + 2
            return item(self.more, place), item(self.more, place + 1)
        at = buffer.variates + WORD * place
        variate: Any = outside_int(at) if buffer.is_integer else outside_float(at)
        if buffer.ratios == 0:
            return variate
        return variate, outside_float(buffer.ratios + WORD * place)


class Buffers:
    handle: int
    opened: Dict

    def __getitem__(self, channel: Any) -> Any:
        found = self.opened.get(channel)
        if found is None:
            found = services.open_buffer(self, channel)
            self.opened.assign(channel, found)
        return found
