"""Streams made from another stream or from a NumPy generator."""

from copy import deepcopy
from typing import Self, overload

import numpy as np

from desim._errors import UsageError, integer
from desim._streams.base import RandomStream
from desim._types import Floats

_SMALLEST = 2.0**-53


class AntitheticStream(RandomStream):
    """A stream that gives 1 - u for each uniform u of another. `Antithetic` does this for a study.

    Parameters
    ----------
    stream : RandomStream
        The stream to mirror. It moves on as this one is read.

    Examples
    --------
    >>> from desim import AntitheticStream, MRG32k3a
    >>> AntitheticStream(MRG32k3a()).random() + MRG32k3a().random()
    1.0
    """

    def __init__(self, stream: RandomStream) -> None:
        if not isinstance(stream, RandomStream):
            raise UsageError(f"AntitheticStream needs a RandomStream, not {stream!r}.")
        self.stream = stream

    def __copy__(self) -> Self:
        return deepcopy(self)

    @overload
    def random(self, size: None = None) -> float: ...
    @overload
    def random(self, size: int) -> Floats: ...
    def random(self, size: int | None = None) -> float | Floats:
        return 1.0 - self.stream.random(size)

    def next_substream(self) -> None:
        self.stream.next_substream()

    def skip_substreams(self, count: int) -> None:
        self.stream.skip_substreams(count)

    def reset_substream(self) -> None:
        self.stream.reset_substream()

    def reset_stream(self) -> None:
        self.stream.reset_stream()


class NumPyStream(RandomStream):
    """A copy of a NumPy bit generator, such as `numpy.random.PCG64(1)`, as a stream.

    Substream 0 is the generator's own sequence. The others are seeded from it.

    Parameters
    ----------
    generator : numpy.random.BitGenerator or numpy.random.Generator
        It is copied, and never moved on.

    Examples
    --------
    >>> import numpy as np, desim
    >>> desim.NumPyStream(np.random.PCG64(1)).random() == np.random.default_rng(1).random()
    True
    """

    def __init__(self, generator: np.random.BitGenerator | np.random.Generator) -> None:
        bits = generator.bit_generator if isinstance(generator, np.random.Generator) else generator
        if not isinstance(bits, np.random.BitGenerator):
            raise UsageError(f"NumPyStream needs a NumPy bit generator, not {generator!r}.")
        self._start = deepcopy(bits)
        self._entropy = [int(word) for word in deepcopy(bits).random_raw(4)]
        self.reset_stream()

    def __copy__(self) -> Self:
        return deepcopy(self)

    @overload
    def random(self, size: None = None) -> float: ...
    @overload
    def random(self, size: int) -> Floats: ...
    def random(self, size: int | None = None) -> float | Floats:
        # NumPy can return 0, which inversion would turn into an infinite variate.
        if size is None:
            return max(self._generator.random(), _SMALLEST)
        return np.maximum(self._generator.random(integer("size", size, least=0)), _SMALLEST)

    def skip_substreams(self, count: int) -> None:
        self._substream += integer("count", count, least=0)
        self.reset_substream()

    def next_substream(self) -> None:
        self.skip_substreams(1)

    def reset_substream(self) -> None:
        # Seeded rather than jumped: SFC64 cannot jump, and MT19937 jumps in linear time.
        seeds = np.random.SeedSequence(self._entropy, spawn_key=(self._substream,))
        bits = type(self._start)(seeds) if self._substream else deepcopy(self._start)
        self._generator = np.random.Generator(bits)

    def reset_stream(self) -> None:
        self._substream: int = 0
        self.reset_substream()
