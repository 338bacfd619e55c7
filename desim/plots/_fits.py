"""Fitted distributions against the values that they were fitted to."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from desim._drawing import GUIDE, axes, legend, literal
from desim._errors import UsageError
from desim._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from desim.data._fit import Fit, Ranking
    from desim.data._sample import Sample

_SHOWN, _MOST_BINS, _MOST_POINTS = 3, 60, 400
_MARKERS = "os^vD<>"


def _chosen(
    ranking: "Ranking", families: str | Iterable[str] | None
) -> "tuple[Sample, Floats, list[Fit]]":
    """The values, the share of the whole that each stands for, and the fits to draw."""
    # Imported here, so that other plots do not load pandas.
    from desim.data._fit import Ranking, sample_of
    from desim.data._sample import product_limit

    if not isinstance(ranking, Ranking):
        raise UsageError(f"This plot takes what fit returns, not a {type(ranking).__name__}.")
    names = [families] if isinstance(families, str) else families
    sample = sample_of(ranking)
    before, after = product_limit(sample.censored)
    shown = list(ranking)[:_SHOWN] if names is None else [ranking[name] for name in names]
    return sample, after - before, shown


def _label(fit: "Fit") -> str:
    return literal(fit.family) + " (poor)" * bool(fit.poor)


def _edges(sample: "Sample") -> Floats:
    """Bins over all but the far tail. Each holds the same number of a grid's points."""
    ended, step = sample.values[~sample.censored], sample.step
    low, high = ended[0], np.quantile(ended, 0.99, method="higher")
    high = ended[-1] if ended[-1] - low < 1.5 * (high - low) or high == low else high
    count = min(math.ceil(2.5 * len(ended) ** (1 / 3)), _MOST_BINS)
    if not step:
        return np.linspace(low, high, count + 1)
    width = step * math.ceil((high - low + step) / count / step - 1e-9)
    edges: Floats = (
        low - step / 2 + width * np.arange(math.ceil((high - low + step / 2) / width) + 1)
    )
    return np.maximum(edges, 0.0) if low >= 0 else edges


def fits(
    ranking: "Ranking", families: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The fitted densities over a histogram of the values.

    With censored values, the fits' survival functions are drawn over the Kaplan–Meier estimate.

    Parameters
    ----------
    ranking : Ranking
        What `desim.data.fit` returned.
    families : str or list of str, optional
        Those to draw, by default the three best.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from desim.data import fit
    >>> fits(fit([1, 2, 3, 4, 10], families="exponential")).get_ylabel()
    'density'
    """
    sample, shares, shown = _chosen(ranking, families)
    ax, values = axes(ax), sample.values
    if sample.censored.any():
        start = min(values[0], 0.0)
        x = np.linspace(start, values[-1], _MOST_POINTS)
        left = np.append(1.0, 1 - np.cumsum(shares))
        label = f"Kaplan–Meier, {sample.censored.mean():.0%} censored"
        ax.step(np.append(start, values), left, where="post", color="0.3", label=label)
        for fit in shown:
            ax.plot(x, fit.law.sf(x), label=_label(fit))
        ax.set(ylabel="share that lasts longer", ylim=(0, 1.02))
    else:
        edges = _edges(sample)
        heights = np.histogram(values, edges, weights=shares)[0] / np.diff(edges)
        beyond = int(np.sum(values > edges[-1]))
        label = f"{len(values):,} values" + f", {beyond:,} further right" * bool(beyond)
        ax.stairs(heights, edges, fill=True, color="0.82", label=label)
        x = np.linspace(edges[0], edges[-1], _MOST_POINTS)[1:]
        densities = [np.exp(fit.law.logpdf(x)) for fit in shown]
        for fit, density in zip(shown, densities, strict=True):
            ax.plot(x, density, label=_label(fit))
        # A density may be infinite at 0.
        top = np.clip(np.max(densities, initial=0), heights.max(), 1.5 * heights.max())
        ax.set(ylabel="density", ylim=(0, 1.05 * top))
    ax.set_xlabel("value")
    legend(ax)
    return ax


def qq(
    ranking: "Ranking", families: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """A Q-Q plot of the fits. A good fit follows the diagonal.

    Parameters
    ----------
    ranking : Ranking
        What `desim.data.fit` returned.
    families : str or list of str, optional
        Those to draw, by default the three best.
    ax : Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from desim.data import fit
    >>> qq(fit([1, 2, 3, 4, 10], families="exponential")).get_ylabel()
    'fitted quantile'
    """
    sample, shares, shown = _chosen(ranking, families)
    ax, ended = axes(ax), ~sample.censored
    values, levels = sample.values[ended], (np.cumsum(shares) - shares / 2)[ended]
    # Thinned in the middle only, since the tails are what the plot is for.
    angles = np.linspace(0, np.pi, _MOST_POINTS)
    some = np.unique(np.round((1 - np.cos(angles)) / 2 * (len(values) - 1)).astype(np.int64))
    for place, fit in enumerate(shown):
        look: dict[str, Any] = {
            "marker": _MARKERS[place % len(_MARKERS)],
            "markersize": 3,
            "linestyle": "",
        }
        ax.plot(values[some], fit.law.ppf(levels[some]), alpha=0.7, label=_label(fit), **look)
    ax.plot(values[[0, -1]], values[[0, -1]], **GUIDE)
    ax.set(xlabel="observed quantile", ylabel="fitted quantile")
    legend(ax)
    return ax
