"""Inputs made of recorded values: resampled, or replayed in order."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import repeat
from typing import Literal, NoReturn

import attrs
import numpy as np
from numpy.typing import ArrayLike

from desim._distributions.base import Distribution, EndOfRun
from desim._distributions.discrete import Atoms, FiniteDistribution
from desim._errors import UsageError, unknown_name
from desim._streams.base import RandomStream
from desim.stats._values import series

ENDINGS = ("raise", "stop", "wait")


def _values(values: Iterable[float]) -> tuple[float, ...]:
    """Integers stay integers, so that a recorded count can index and repeat."""
    given = list(values) if isinstance(values, Iterator) else values
    floats = series("values", given)
    exact = np.asarray(given)
    return tuple((exact if exact.dtype.kind in "iu" else floats).tolist())


def _times(times: Iterable[float]) -> tuple[float, ...]:
    ordered = np.sort(series("times", times))
    if ordered[0] < 0:
        raise UsageError(f"times must be at least 0, where a run starts, not {ordered[0]:g}.")
    return tuple(ordered.tolist())


def _brief(values: tuple[float, ...]) -> str:
    if len(values) <= 8:
        return repr(values)
    return f"<{len(values):,} numbers from {min(values):.12g} to {max(values):.12g}>"


@attrs.frozen(kw_only=True, repr=False, cache_hash=True)
class Empirical(FiniteDistribution):
    """The empirical distribution of some observations, which it resamples with replacement.

    Parameters
    ----------
    values : sequence of float
        The observations, each as likely as any other. Integers stay integers.

    Examples
    --------
    >>> from desim import Empirical
    >>> Empirical(values=[2, 3, 3, 8]).mean
    4.0
    """

    values: tuple[float, ...] = attrs.field(converter=_values)

    def __repr__(self) -> str:
        return f"Empirical(values={_brief(self.values)})"

    @cached_property
    def _atoms(self) -> Atoms:  # type: ignore[override]
        return Atoms.of(self.values, repeat(1.0, len(self.values)))


@attrs.frozen(kw_only=True, repr=False, cache_hash=True)
class Recorded(Distribution):
    """Recorded data that every replication replays from its start, for trace-driven simulation.

    It is not random, so it has no probabilities and cannot be tilted.

    Parameters
    ----------
    values : sequence of float, optional
        The draws in order, such as interarrival times or durations.
    times : sequence of float, optional
        In place of `values`: the times of events. The draws are the gap from 0 to the earliest, and
        then from each to the next.
    at_end : {"raise", "stop", "wait"}, default "raise"
        What a draw past the end does: it raises an error, ends the replication, or is a delay that
        never fires.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue
    >>> arrivals = desim.Recorded(times=[1, 2, 10], at_end="wait")
    >>> SingleServerQueue(arrivals, desim.Constant(value=3)).run()["max_wait"]
    2.0
    """

    values: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_values)
    )
    times: tuple[float, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(_times)
    )
    at_end: Literal["raise", "stop", "wait"] = "raise"

    def __attrs_post_init__(self) -> None:
        if (self.values is None) == (self.times is None):
            raise UsageError("Recorded takes either values= or times=.")
        if self.at_end not in ENDINGS:
            raise unknown_name("at_end", self.at_end, ENDINGS, "Recorded")

    def __repr__(self) -> str:
        record = f"times={_brief(self.times)}" if self.times else f"values={_brief(self._record)}"
        return f"Recorded({record}, at_end={self.at_end!r})"

    @cached_property
    def _record(self) -> tuple[float, ...]:
        if self.values is not None:
            return self.values
        # Each gap starts where the simulation's clock will stand, so rounding cannot build up.
        clock, gaps = 0.0, []
        for time in self.times or ():
            gaps.append(max(time - clock, 0.0))
            clock += gaps[-1]
        return tuple(gaps)

    def _variates(self, stream: RandomStream) -> Iterator[float]:
        yield from self._record
        if self.at_end == "wait":
            yield from repeat(math.inf)
        if self.at_end == "stop":
            raise EndOfRun
        raise UsageError(
            f"{self!r} ran out after {len(self._record):,} draws. Shorten the run, or pass "
            'at_end="stop" to end it there, or at_end="wait" to let the rest of the model run on.'
        )

    def support(self) -> tuple[float, float]:
        return float(min(self._record)), float(max(self._record))

    def _no_distribution(self, x: ArrayLike, /) -> NoReturn:
        """Raises an error for any `x`, since a record has no probabilities."""
        raise UsageError(
            f"{self!r} is replayed, not drawn, so it has no probabilities. "
            "Empirical(values=...) draws from a record."
        )

    cdf = ppf = logpdf = _no_distribution
