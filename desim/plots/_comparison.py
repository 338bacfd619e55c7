"""Several models side by side: a heat map of a grid, or an interval each."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from desim._comparison.ranking import Comparison
from desim._display import significant
from desim._drawing import axes, legend, literal
from desim._errors import UsageError, unknown_name
from desim._estimators.estimate import Estimate
from desim._model.targets import Event, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = ("heat_map", "intervals")
_MOST_NUMBERED = 10
_MOST_TICKS = 20
_BEST, _DOUBTED = "may be the best", "has warnings"


def _grid(result: Comparison) -> dict[str, list[Any]]:
    """The values of each parameter that varies, in increasing order where they are numbers."""
    values: dict[str, list[Any]] = {}
    for setting in result.parameters.values():
        for path, value in setting.items():
            if value not in values.setdefault(path, []):
                values[path].append(value)
    for each in values.values():
        if all(isinstance(value, Real) for value in each):
            each.sort()
    return values if len(values) <= 2 else {p: v for p, v in values.items() if len(v) > 1}


def _needs_logarithms(estimates: Mapping[Any, Estimate]) -> bool:
    """Whether they are probabilities of very different sizes."""
    hit = [e.value for e in estimates.values() if isinstance(e.target, Event) and e.value > 0]
    return bool(hit) and max(hit) > 100 * min(hit)


def _quantity(result: Comparison) -> str:
    return literal(describe(result.target))


def _heat_map(ax: "Axes", result: Comparison, grid: dict[str, list[Any]]) -> None:
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.patches import Rectangle

    (down, rows), (across, columns) = grid.items()
    places = {
        label: (rows.index(setting[down]), columns.index(setting[across]))
        for label, setting in result.parameters.items()
    }
    table = np.full((len(rows), len(columns)), np.nan)
    for label, place in places.items():
        table[place] = result.estimates[label].value
    norm = LogNorm() if _needs_logarithms(result.estimates) else Normalize()
    image = ax.imshow(table, origin="lower", aspect="auto", norm=norm, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=_quantity(result))
    for label, (row, column) in places.items():
        estimate = result.estimates[label]
        if max(table.shape) <= _MOST_NUMBERED:
            red, green, blue, opacity = image.cmap(norm(np.array([estimate.value])))[0]
            dark = opacity and 0.3 * red + 0.59 * green + 0.11 * blue < 0.5
            low, high = estimate.interval
            shown = significant(estimate.value, max((high - low) / 2, 1e-3 * abs(estimate.value)))
            if isinstance(estimate.target, Event) and not estimate.value:
                shown = "no hits"
            look: dict[str, Any] = {"ha": "center", "va": "center", "color": "w" if dark else "k"}
            ax.text(column, row, shown, fontsize=9 if len(columns) < 8 else 7, **look)
        if estimate.warnings:
            ax.plot(column + 0.36, row + 0.3, "^", color="C3", markeredgecolor="w", label=_DOUBTED)
        if label in result.best:
            frame = Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, clip_on=False, zorder=3)
            frame.set(edgecolor="C1", linewidth=2.5, label=_BEST)
            ax.add_patch(frame)
    for axis, path, values in ((ax.xaxis, across, columns), (ax.yaxis, down, rows)):
        shown_at = range(0, len(values), -(-len(values) // _MOST_TICKS))
        texts = [f"{v:g}" if isinstance(v, float) else v for v in values]
        axis.set_ticks(shown_at, [literal(texts[k]) for k in shown_at])
        axis.set_label_text(literal(path))
    if sum(len(text.get_text()) + 2 for text in ax.get_xticklabels()) > 60:
        for text in ax.get_xticklabels():
            text.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)


def _intervals(ax: "Axes", result: Comparison) -> None:
    estimates = result.estimates
    logarithmic = _needs_logarithms(estimates)
    for row, (label, estimate) in enumerate(estimates.items()):
        colour, best = ("C1", _BEST) if label in result.best else ("C0", None)
        ax.plot(estimate.interval, [row, row], "|-", color=colour)
        ax.plot(estimate.value, row, "o", color=colour, label=best)
        if estimate.warnings:
            edge = ax.get_yaxis_transform()
            ax.plot(1.02, row, "^", color="C3", transform=edge, clip_on=False, label=_DOUBTED)
    ax.set_yticks(range(len(estimates)), [literal(label) for label in estimates])
    if len(estimates) > _MOST_TICKS:
        ax.tick_params(axis="y", labelsize=max(3, 200 / len(estimates)))
    ax.set_ylabel(literal(", ".join(next(iter(result.parameters.values())))))
    ax.set_xlabel(f"{_quantity(result)}, with {100 * result.confidence:g}% confidence intervals")
    ax.set(xscale="log" if logarithmic else "linear", ylim=(len(estimates) - 0.5, -0.5))
    ax.grid(axis="y", alpha=0.25)
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)


def comparison(
    result: Comparison,
    *,
    kind: Literal["heat_map", "intervals"] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """What `desim.compare` found, with the models that may be the best marked.

    Parameters
    ----------
    result : Comparison
        What `desim.compare` returned.
    kind : {"heat_map", "intervals"}, optional
        By default a heat map if two parameters vary, and else the confidence intervals.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
    >>> result = desim.compare(models, "mean_wait", goal="lowest", n=100)
    >>> desim.plots.comparison(result).get_ylabel()
    'service.rate'
    """
    if not isinstance(result, Comparison):
        raise UsageError(
            f"This plot takes what desim.compare returns, not a {type(result).__name__}."
        )
    if kind not in (None, *_KINDS):
        raise unknown_name("kind of plot", kind, _KINDS)
    grid = _grid(result)
    if kind == "heat_map" and len(grid) != 2:
        raise UsageError(f"A heat map needs a desim.grid of two parameters, not of {len(grid)}.")
    ax = axes(ax)
    if len(grid) == 2 and kind != "intervals":
        _heat_map(ax, result, grid)
    else:
        _intervals(ax, result)
    return ax
