"""What the results of this package share."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import attrs

from desim._display import (
    Report,
    data_frame,
    figure_texts,
    json_ready,
    warning_lines,
)

if TYPE_CHECKING:
    import pandas as pd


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

    def to_dataframe(self) -> "pd.DataFrame":
        """The figures as one row.

        Returns
        -------
        pandas.DataFrame
            The columns are `value`, `std_error`, `low` and `high` (the ends of the confidence
            interval), `confidence`, `n`, and `warnings` as one text.

        Examples
        --------
        >>> import desim
        >>> values = desim.MRG32k3a(1).random(1000)
        >>> desim.stats.quantile(values, 0.5).to_dataframe()["n"].tolist()
        [1000]
        """
        low, high = self.interval
        row = {"value": self.value, "std_error": self.std_error, "low": low, "high": high}
        rest = {"confidence": self.confidence, "n": self.n, "warnings": " ".join(self.warnings)}
        return data_frame([row | rest])

    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        value, name, interval = figure_texts(self.value, self.interval, self.confidence)
        return "", ["", "value", name, "from"], [[self._subject, value, interval, self._basis]], []

    def __str__(self) -> str:
        value, name, interval = figure_texts(self.value, self.interval, self.confidence)
        line = f"{self._subject}: {value}, {name} {interval} ({self._basis})"
        return "\n".join([line, *warning_lines(self.warnings)])
