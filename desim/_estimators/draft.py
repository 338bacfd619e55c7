"""An estimate as its estimator sees it, before it is reported."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs

from desim._errors import UsageError
from desim._model.targets import Target
from desim.stats._summary import Summary
from desim.stats._weights import Diagnostics, diagnose


def _interval(ends: Any) -> tuple[float, float]:
    try:
        low, high = map(float, ends)
    except (TypeError, ValueError):
        raise UsageError(f"An interval is a pair of numbers, not {ends!r}.") from None
    if low > high:
        raise UsageError(f"An interval has its lower end first, unlike {ends!r}.")
    return low, high


def _sentences(warnings: Iterable[str]) -> tuple[str, ...]:
    return (warnings,) if isinstance(warnings, str) else tuple(map(str, warnings))


@attrs.frozen(kw_only=True, eq=False)
class Draft:
    """An estimate before it is reported, as `Estimator.__desim_review__` gets it.

    `attrs.evolve` changes its `interval` or `warnings`.

    Attributes
    ----------
    target, confidence, value, std_error
        As in `Estimate`.
    n : int
        The replications: the observations times the estimator's `group_size`.
    interval : tuple of float
        The confidence interval that suits independent observations of modest skew.
    warnings : tuple of str
        What desim finds wrong with the observations.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> class Curious(desim.Crude):
    ...     def __desim_review__(self, draft):
    ...         print(draft.n, draft.warnings)
    ...         return draft
    >>> estimate = Curious(Sum()).estimate("total", n=100)
    100 ()
    """

    target: Target
    confidence: float
    n: int
    interval: tuple[float, float] = attrs.field(converter=_interval)
    warnings: tuple[str, ...] = attrs.field(default=(), converter=_sentences)
    _summary: Summary = attrs.field(repr=False)
    _advise: Callable[["Draft"], str] = attrs.field(repr=False)

    @property
    def value(self) -> float:
        return self._summary.mean

    @property
    def std_error(self) -> float:
        return self._summary.std_error

    @property
    def diagnostics(self) -> Diagnostics:
        """How evenly the value rests on the observations, whether or not they carry weights."""
        return diagnose(self._summary)

    @property
    def advice(self) -> str:
        """A sentence to end a warning with: what may help, of the things that this run allows."""
        return self._advise(self)


def summary_in(draft: Draft) -> Summary:
    return draft._summary
