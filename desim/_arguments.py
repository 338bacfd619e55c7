"""Checks on the functions, streams and bounds that samplers and searches are given."""

import math
from numbers import Real

from desim._errors import UsageError
from desim._streams.base import RandomStream
from desim._streams.mrg32k3a import MRG32k3a


def real_or_infinite(name: str, value: object) -> float:
    if not isinstance(value, Real) or math.isnan(value):
        raise UsageError(f"{name} must be a number, not {value!r}.")
    return float(value)


def check_function(name: str, value: object) -> None:
    if not callable(value):
        raise UsageError(f"{name} must be a function, not {value!r}.")


def chosen_stream(seed: int, stream: object) -> RandomStream:
    """The user's own stream if there is one, or else the first stream of `seed`."""
    if stream is None:
        return MRG32k3a(seed)
    if not isinstance(stream, RandomStream):
        raise UsageError(f"stream must be a RandomStream, such as MRG32k3a(1), not {stream!r}.")
    if seed != 0:
        raise UsageError("Give either seed= or stream=, not both.")
    return stream
