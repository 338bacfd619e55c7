"""Arrivals at a rate that changes with the time of day."""

import math
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, ClassVar

import attrs
import numpy as np

from desim._distributions import rate_tables
from desim._distributions.base import Distribution, Formula, HazardForm, elementwise, quantiles
from desim._errors import UsageError, real
from desim._types import Floats


def _times(times: Iterable[float]) -> tuple[float, ...]:
    return tuple(t if t == math.inf else real("Each time", t, least=0) for t in times)


def _rates(rates: Iterable[float]) -> tuple[float, ...]:
    return tuple(real("Each rate", rate, least=0) for rate in rates)


@attrs.frozen(kw_only=True)
class PoissonProcess(Distribution):
    """Poisson arrivals whose rate changes with time, as a table of constant rates.

    As an input it gives the wait from now until the next arrival, which never ends once the table
    has. `cdf`, `ppf` and the like describe the time of the first arrival.

    Parameters
    ----------
    times : sequence of float
        Increasing times from 0 up, one more than there are rates. The last may be infinite. Nobody
        arrives before the first or after the last.
    rates : sequence of float
        The arrival rate from `times[i]` until `times[i + 1]`. It may be 0.
    repeat : bool, default False
        Whether the table starts again every `times[-1]`.

    Examples
    --------
    >>> from desim import PoissonProcess
    >>> day = PoissonProcess(times=(8, 12, 17, 24), rates=(5, 2, 0), repeat=True)
    >>> day.rate(24 + 9), day.expected(0, 48)
    (5.0, 60.0)
    """

    times: tuple[float, ...] = attrs.field(converter=_times)
    rates: tuple[float, ...] = attrs.field(converter=_rates)
    repeat: bool = False

    _timed: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if not self.rates or len(self.times) != len(self.rates) + 1:
            raise UsageError(
                f"A PoissonProcess needs one more time than rates, to end the last one: "
                f"got {len(self.times)} times and {len(self.rates)} rates."
            )
        if any(start >= end for start, end in pairwise(self.times)):
            raise UsageError(f"times must increase, not {self.times}.")
        if self.repeat and self.times[-1] == math.inf:
            raise UsageError("A table that repeats must end at a finite time.")

    @cached_property
    def _table(self) -> tuple[float, ...]:
        pieces = zip(self.rates, pairwise(self.times), strict=True)
        areas = accumulate((r * (end - start) if r else 0.0 for r, (start, end) in pieces))
        period = self.times[-1] if self.repeat else 0.0
        return (len(self.rates), period, *self.times, 0.0, *areas, *self.rates)

    def _each(self, formula: Formula, values: Floats) -> Floats:
        flat = [formula(v, self._table) if v >= 0 else 0.0 for v in values.ravel().tolist()]
        return np.reshape(flat, values.shape)

    def rate(self, time: float) -> float:
        """The arrival rate at a time.

        Parameters
        ----------
        time : float
            The time on the simulation's clock.
        """
        return rate_tables.rate(time, self._table)

    def expected(self, start: float = 0.0, end: float = math.inf) -> float:
        """The mean number of arrivals in a period.

        Parameters
        ----------
        start, end : float
            When the period starts and ends. By default it covers all time.
        """
        return rate_tables.integral(end, self._table) - rate_tables.integral(start, self._table)

    @elementwise
    def logsf(self, x: Floats, /) -> Any:
        return -self._each(rate_tables.integral, x)

    @elementwise
    def sf(self, x: Floats, /) -> Any:
        return np.exp(self.logsf(x))

    @elementwise
    def cdf(self, x: Floats, /) -> Any:
        return -np.expm1(self.logsf(x))

    @elementwise
    def logpdf(self, x: Floats, /) -> Any:
        return np.log(self._each(rate_tables.rate, x)) + self.logsf(x)

    @quantiles
    def ppf(self, q: Floats, /) -> Any:
        return self._each(rate_tables.inverse, -np.log1p(-q))

    def _parameters(self) -> dict[str, float]:
        return {}

    def _hazard_form(self) -> HazardForm:
        return HazardForm(rate_tables.integral, rate_tables.inverse, self._table)
