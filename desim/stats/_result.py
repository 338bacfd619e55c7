"""What the results of this package share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import attrs

from desim._display import html_table, interval_text, json_ready, significant
from desim._errors import EstimateWarning


def warn_of(doubts: Iterable[str]) -> None:
    """Raises each sentence as a warning, at the line that called the public function."""
    for doubt in doubts:
        warnings.warn(doubt, EstimateWarning, stacklevel=3)


@attrs.frozen(kw_only=True, repr=False)
class Result(ABC):
    """A figure from `n` values, with its interval and the reasons to doubt it."""

    value: float
    std_error: float
    interval: tuple[float, float]
    confidence: float
    n: int
    warnings: tuple[str, ...]

    @property
    @abstractmethod
    def _subject(self) -> str: ...

    @property
    def _basis(self) -> str:
        return f"{self.n:,} values"

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON."""
        figures = attrs.asdict(self, filter=lambda field, _: not field.name.startswith("_"))
        return {name: json_ready(value) for name, value in figures.items()}

    def _cells(self) -> tuple[str, str, str]:
        low, high = self.interval
        level = f"{self.confidence * 100:g}% interval"
        return significant(self.value, (high - low) / 2), level, interval_text(low, high)

    def __repr__(self) -> str:
        value, level, interval = self._cells()
        line = f"{self._subject}: {value}, {level} {interval} ({self._basis})"
        return "\n".join([line, *(f"Warning: {doubt}" for doubt in self.warnings)])

    def _repr_html_(self) -> str:
        value, level, interval = self._cells()
        row = [self._subject, value, interval, self._basis]
        return html_table(["", "value", level, "from"], [row], self.warnings)
