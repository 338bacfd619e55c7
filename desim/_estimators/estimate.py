"""An estimator's answer."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import attrs

from desim._display import html_table, interval_text, json_ready, significant
from desim._model.targets import Target, Threshold, describe
from desim.stats._intervals import binomial_interval, student_interval
from desim.stats._summary import Summary
from desim.stats._weights import Diagnostics, diagnose, doubts

_PLAIN_FIELDS = (
    "value std_error relative_error interval confidence n seconds efficiency engine "
    "partial warnings"
)
#: Sums of many weights carry about this much rounding, even where their variance is 0.
_ROUNDING = 1e-13


class Deferred:
    """A value that is worked out only if someone asks for it."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @cached_property
    def value(self) -> Any:
        return self._make()


@attrs.frozen(kw_only=True, repr=False, eq=False)
class Estimate:
    """A value with its error bar, and any reason to doubt them."""

    target: Target
    value: float
    std_error: float
    #: The standard error over the size of the value; infinite if the value is 0.
    relative_error: float
    interval: tuple[float, float]
    confidence: float
    #: The final replications. Those spent on tuning count in `seconds` alone.
    n: int
    seconds: float
    engine: str
    #: Whether Ctrl-C ended the run early.
    partial: bool = False
    warnings: tuple[str, ...] = ()
    #: Given when replications carry weights.
    diagnostics: Diagnostics | None = None
    _tuning: Any = None
    #: The replications so far, the value and the standard error, at steps along the run.
    history: tuple[tuple[int, float, float], ...] = ()
    _summary: Summary = attrs.field(factory=Summary)

    @property
    def tuning(self) -> Any:
        """What the estimator learnt before the final replications, such as a `Tuning`."""
        return self._tuning.value if isinstance(self._tuning, Deferred) else self._tuning

    @property
    def efficiency(self) -> float:
        """1 / (seconds × squared standard error); NaN if nothing was hit."""
        cost = self.seconds * self.std_error**2
        return 1 / cost if cost else math.inf if self.value else math.nan

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON: None stands for NaN and infinity."""
        plain = {"target": describe(self.target)}
        plain |= {name: getattr(self, name) for name in _PLAIN_FIELDS.split()}
        diagnostics = self.diagnostics and attrs.asdict(self.diagnostics)
        return json_ready(plain | {"diagnostics": diagnostics})  # type: ignore[no-any-return]

    def _cells(self) -> dict[str, str]:
        low, high = self.interval
        error = self.relative_error
        return {
            describe(self.target): significant(self.value, (high - low) / 2),
            f"{100 * self.confidence:g}% interval": interval_text(low, high),
            "relative error": f"{100 * error:.2g}%" if error < 0.995 else f"{100 * error:.0f}%",
            "n": f"{self.n:,}",
            "engine": self.engine,
        }

    def __str__(self) -> str:
        cells = self._cells()
        (name, value), interval, *_ = cells.items()
        error = f"relative error {cells['relative error']}, " if self.value else ""
        lines = [
            f"{name} = {value}, {' '.join(interval)}",
            f"  {error}n = {cells['n']}, {self.engine} engine",
        ]
        return "\n".join([*lines, *(f"  Warning: {warning}" for warning in self.warnings)])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        cells = self._cells()
        return html_table(list(cells), [list(cells.values())], self.warnings)


class Verdict(NamedTuple):
    """An interval, and the reasons to doubt it."""

    interval: tuple[float, float]
    doubts: list[str]


def _interval(summary: Summary, event: bool, plain: bool, confidence: float) -> tuple[float, float]:
    if summary.binary and plain:
        return binomial_interval(summary.hits, summary.n, confidence)
    if not summary.hits:
        low, high = -math.inf, math.inf
    elif event and summary.binary:  # Groups that all hit or all missed: the bound still holds.
        low, high = binomial_interval(summary.hits, summary.n, confidence)
    else:
        error = max(summary.std_error, _ROUNDING * abs(summary.mean) * summary.weighted)
        low, high = student_interval(summary.mean, error, summary.n - 1, confidence)
    return (max(0.0, min(low, 1.0)), min(max(high, 0.0), 1.0)) if event else (low, high)


def _doubts(summary: Summary, target: Target, n: int) -> list[str]:
    event = isinstance(target, Threshold)
    if not summary.hits and event:
        advice = "Check that it can happen, then try " + (
            "another tilt or Splitting." if summary.weighted else "CrossEntropy or Splitting."
        )
        return [f"None of {n:,} replications hit the target, so 0 is no estimate of it. {advice}"]
    if summary.total and not (abs(summary.mean) > 1e-305 and math.isfinite(summary.mean)):
        power = summary.log_mean / math.log(10)
        return [f"The estimate is about 1e{power:.0f}, which is beyond what a float can hold."]
    if summary.weighted and summary.hits:
        return doubts(summary)
    if summary.deviations <= (_ROUNDING * summary.largest) ** 2 * summary.n and summary.n > 1:
        if event:
            return []
        return [
            f"All {n:,} replications gave the same value, so the error bar cannot allow for "
            f"anything rarer than that."
        ]
    return [] if summary.binary else _concentration(summary, event, n)


def _concentration(summary: Summary, event: bool, n: int) -> list[str]:
    size = summary.effective_size
    if summary.magnitude > abs(summary.total) * (1 + 1e-9):  # Terms of both signs.
        size *= n / summary.n
    elif n > summary.n:  # Count replications, not groups.
        size = 1 / (summary.relative_error**2 + 1 / n)
    # The conditional chance of a rare event can be as heavy-tailed as a weight.
    if size >= min(100 if event else 10, n / 10):
        return []
    return [
        f"About {size:.0f} of {n:,} replications carry the whole estimate, "
        f"too few to trust its interval. Raise n, or try CrossEntropy."
    ]


def from_summary(
    summary: Summary,
    target: Target,
    *,
    confidence: float,
    group: int = 1,
    warnings: tuple[str, ...] = (),
    verdict: Verdict | None = None,
    **fields: Any,
) -> Estimate:
    """The estimate that `summary` gives, each of whose terms took `group` replications."""
    n, event = summary.n * group, isinstance(target, Threshold)
    if verdict is None:
        interval = _interval(summary, event, group == 1, confidence)
        verdict = Verdict(interval, _doubts(summary, target, n))
    return Estimate(
        target=target,
        value=summary.mean,
        std_error=summary.std_error,
        relative_error=summary.relative_error,
        interval=verdict.interval,
        confidence=confidence,
        n=n,
        warnings=(*warnings, *verdict.doubts),
        diagnostics=diagnose(summary) if summary.weighted else None,
        summary=summary,
        **fields,
    )
