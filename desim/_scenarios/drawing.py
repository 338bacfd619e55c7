"""Pictures of one output in every scenario. Each takes the estimates by the scenario's name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from desim._drawing import legend, literal, remark, whole_ticks
from desim._estimators.estimate import Estimate
from desim._estimators.history import confidence_band
from desim._scenarios.table import Estimates, label_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Named = Sequence[tuple[str, Estimate]]

_MOST_TICKS, _MOST_IN_LEGEND = 20, 10
#: The first intervals are so wide that they would flatten the rest.
_FIRST_N, _FIRST_SHARE = 4, 0.02


def named(estimates: Estimates, output: str) -> Named:
    return [(label_text(label), own[output]) for label, own in estimates.items()]


def _quantity(estimate: Estimate) -> str:
    return f"{literal(estimate.target)}, {100 * estimate.confidence:g}% confidence interval"


def draw_scenarios(ax: "Axes", estimates: Named, varied: str) -> "Axes":
    for row, (_, estimate) in enumerate(estimates):
        if np.isfinite(estimate.interval).all():
            ax.plot(estimate.interval, [row, row], "|-", color="C0")
        if np.isfinite(estimate.value):
            ax.plot(estimate.value, row, "o", color="C0")
        if estimate.warnings:
            edge = ax.get_yaxis_transform()
            ax.plot(1.02, row, "^", color="C3", transform=edge, clip_on=False, label="has warnings")
    ax.set_yticks(range(len(estimates)), [literal(name) for name, _ in estimates])
    if len(estimates) > _MOST_TICKS:
        ax.tick_params(axis="y", labelsize=max(3, 200 / len(estimates)))
    ax.set(xlabel=_quantity(estimates[0][1]), ylabel=literal(varied))
    ax.set_ylim(len(estimates) - 0.5, -0.5)
    ax.grid(axis="y", alpha=0.25)
    legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0.2)
    return ax


def draw_narrowing(ax: "Axes", estimates: Named, varied: str) -> "Axes":
    ax.set(xlabel="Replications", ylabel=_quantity(estimates[0][1]))
    drawn = [
        (name, estimate) for name, estimate in estimates if estimate.n > 1 and estimate.history
    ]
    if not drawn:
        return remark(ax, "No scenario has a confidence interval")
    for name, estimate in drawn:
        first = min(estimate.n - 1, max(_FIRST_N, _FIRST_SHARE * estimate.n))
        history = [step for step in estimate.history if step[0] >= first]
        n, values, _ = np.array(history).T
        (line,) = ax.plot(n, values, label=literal(name))
        low, high = confidence_band(estimate, history).T
        ax.fill_between(n, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    whole_ticks(ax.xaxis)
    if 1 < len(estimates) <= _MOST_IN_LEGEND:
        title = {"title": literal(varied), "title_fontsize": "small"}
        legend(ax, loc="upper left", bbox_to_anchor=(1, 1), **title)
    return ax
