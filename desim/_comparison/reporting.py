"""What the results of comparisons and derivatives share."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from desim._display import json_ready
from desim._estimators.estimate import Estimate, cells_of

_MOST_NAMED = _MOST_SENTENCES = 5


def figures(estimate: Estimate) -> dict[str, str]:
    """An estimate's value and interval, under their column names."""
    return dict(list(cells_of(estimate).items())[:2])


def ratio_text(ratio: float) -> str:
    if np.isnan(ratio):
        return "-"
    return f"{float(f'{ratio:.3g}'):,.0f}" if 1000 <= ratio < 1e7 else f"{ratio:.3g}"


def plain(value: Any) -> Any:
    """A label, a parameter's value or a figure, ready for JSON."""
    if isinstance(value, Mapping):
        return {str(key): plain(member) for key, member in value.items()}
    if isinstance(value, tuple | list):
        return [plain(member) for member in value]
    value = value.item() if isinstance(value, np.generic) else value
    return json_ready(value) if isinstance(value, str | int | float | None) else repr(value)


def listing(labels: Sequence[Hashable]) -> str:
    more = f" and {len(labels) - _MOST_NAMED:,} more" if labels[_MOST_NAMED:] else ""
    return ", ".join(map(str, labels[:_MOST_NAMED])) + more


def labelled_warnings(estimates: Mapping[Any, Estimate], shared: Iterable[str] = ()) -> list[str]:
    """Each distinct warning once, after the labels that it concerns; `shared` ones apart."""
    concerned: dict[str, list[Hashable]] = {}
    for label, estimate in estimates.items():
        for sentence in estimate.warnings:
            concerned.setdefault(sentence, []).append(label)
    for sentence in shared:
        concerned.pop(sentence, None)
    lines = [f"{listing(labels)}: {sentence}" for sentence, labels in concerned.items()]
    if len(lines) <= 2 * _MOST_SENTENCES:
        return lines
    rest = [label for labels in list(concerned.values())[_MOST_SENTENCES:] for label in labels]
    others = listing(list(dict.fromkeys(rest)))
    return [*lines[:_MOST_SENTENCES], f"{others}: See the warnings of their estimates."]


@contextmanager
def noting(note: str) -> Iterator[None]:
    """Says on any error which of several things was being run."""
    try:
        yield
    except Exception as error:
        error.add_note(note)
        raise
