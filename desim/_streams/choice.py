"""The `seed=` and `stream=` of samplers and searches."""

from desim._errors import UsageError
from desim._streams.base import RandomStream
from desim._streams.mrg32k3a import MRG32k3a


def chosen_stream(seed: int, stream: object) -> RandomStream:
    """The user's own stream if there is one, or else the first stream of `seed`."""
    if stream is None:
        return MRG32k3a(seed)
    if not isinstance(stream, RandomStream):
        raise UsageError(f"stream must be a RandomStream, such as MRG32k3a(1), not {stream!r}.")
    if seed != 0:
        raise UsageError("Give either seed= or stream=, not both.")
    return stream
