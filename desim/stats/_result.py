"""What the results of this package share."""

from abc import abstractmethod
from typing import Any

import attrs

from desim._display import Report, figure_texts, json_ready, warning_lines


@attrs.frozen(kw_only=True, repr=False)
class OutputStatistic(Report):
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

    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        value, name, interval = figure_texts(self.value, self.interval, self.confidence)
        return "", ["", "value", name, "from"], [[self._subject, value, interval, self._basis]], []

    def __str__(self) -> str:
        value, name, interval = figure_texts(self.value, self.interval, self.confidence)
        line = f"{self._subject}: {value}, {name} {interval} ({self._basis})"
        return "\n".join([line, *warning_lines(self.warnings)])
