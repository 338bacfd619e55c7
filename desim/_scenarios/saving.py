"""What goes into each kind of file that an experiment is saved as."""

import math
import os
import warnings
from collections.abc import Callable, Hashable
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import attrs

from desim._atomic_write import checked_destination, replacing, replacing_bytes, writing
from desim._estimators.estimate import Estimate
from desim._scenarios import page, spreadsheets
from desim._scenarios.drawing import named
from desim._scenarios.table import (
    ROUNDING,
    Estimates,
    Table,
    by_scenario,
    label_text,
    outputs_of,
    varied_in,
)

if TYPE_CHECKING:
    import pandas as pd

FORMATS = (".csv", ".xlsx", ".html")
#: Beyond these, plots and differences would take long to make and nobody could read them.
_MOST_SCENARIOS_SHOWN, _MOST_OUTPUTS_PLOTTED = 100, 50


@attrs.frozen(kw_only=True)
class Contents:
    """The parts of an experiment. Those that take work to make are functions."""

    title: str
    subtitle: str
    table: Table
    notes: list[str]
    estimates: Estimates
    parameters: dict[Hashable, dict[str, Any]]
    confidence: float
    warnings: tuple[str, ...]
    #: The warnings that concern the whole experiment.
    shared: tuple[str, ...]
    settings: Table
    fields: Table
    difference: Callable[[Hashable, Hashable, str], Estimate]
    means: Callable[[], "pd.DataFrame"]
    rows: Callable[[], "pd.DataFrame"]
    replications: Callable[[], "pd.DataFrame"]


def save(contents: Contents, path: str | os.PathLike[str]) -> None:
    place, ending = checked_destination(path, FORMATS)
    with writing(path):
        if ending == ".xlsx":
            with replacing_bytes(place) as workbook:
                spreadsheets.write_workbook(workbook, _sheets(contents))
        elif ending == ".csv":
            with replacing(place) as file:
                spreadsheets.write_csv(file, contents.rows())
        else:
            with replacing(place) as file:
                file.write(_page(contents))


def _sheets(contents: Contents) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    sheets = {
        "Means": contents.means(),
        "Estimates": contents.rows(),
        "Replications": contents.replications(),
    }
    notes = list(contents.warnings)
    for title, frame in list(sheets.items()):
        if len(frame) > spreadsheets.MOST_ROWS or frame.shape[1] > spreadsheets.MOST_COLUMNS:
            notes.append(f"The sheet {title} is left out, since it is too large for Excel.")
            del sheets[title]
    return sheets | {
        "Warnings": pd.DataFrame({"warning": notes}),
        "Settings": pd.DataFrame(contents.settings.rows, columns=contents.settings.header),
        "Parameters": pd.DataFrame(contents.fields.rows, columns=contents.fields.header),
    }


def _page(contents: Contents) -> str:
    parts = [page.paragraphs([contents.subtitle]), page.table(contents.table)]
    parts += [page.paragraphs(contents.notes)]
    if contents.warnings:
        parts += [page.heading("Warnings"), page.bullets(contents.warnings)]
    if len(contents.estimates) > _MOST_SCENARIOS_SHOWN:
        parts += [page.paragraphs(["There are too many scenarios for plots and differences."])]
    else:
        parts += [*_differences(contents), page.heading("Plots"), *_plots(contents)]
    parts += [page.heading("To reproduce this")]
    parts += [page.table(each, figures=False) for each in (contents.fields, contents.settings)]
    return page.document(contents.title, parts)


def _differences(contents: Contents) -> list[str]:
    first, *others = contents.estimates
    if not others:
        return []

    def shown(label: Hashable, output: str) -> Estimate:
        found = contents.difference(label, first, output)
        size = max(abs(contents.estimates[each][output].value) for each in (label, first))
        if found.interval[1] - found.interval[0] < ROUNDING * size:
            value = round(found.value, 11 - math.ceil(math.log10(size)))
            return attrs.evolve(found, value=value, interval=(value, value))
        return found

    differences = {
        k: {name: shown(k, name) for name in outputs_of(contents.estimates)} for k in others
    }
    values = (f"{path} = {label_text(v)}" for path, v in contents.parameters[first].items())
    note = (
        f"Each cell is a scenario's mean minus that of the first, with its "
        f"{100 * contents.confidence:g}% confidence interval. Where the interval includes 0, the "
        f"difference may be chance. Each interval holds by itself, not all of them at once. "
        f"(!) marks one that rests on few replications, or on an estimate with a warning."
    )
    return [
        page.heading(f"Differences from {', '.join(values) or label_text(first)}"),
        page.table(by_scenario(differences, varied_in(contents.parameters), contents.shared)),
        page.paragraphs([note]),
    ]


def _plots(contents: Contents) -> list[str]:
    if not find_spec("matplotlib"):
        sentence = "The page has no plots. They need Matplotlib: pip install matplotlib."
        warnings.warn(sentence, stacklevel=5)
        return [page.paragraphs([sentence])]
    outputs, most = outputs_of(contents.estimates), _MOST_OUTPUTS_PLOTTED
    parts = [
        page.plots(name, named(contents.estimates, name), varied_in(contents.parameters))
        for name in outputs[:most]
    ]
    if outputs[most:]:
        parts += [page.paragraphs([f"Only the first {most} outputs are plotted."])]
    return parts
