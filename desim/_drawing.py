"""What all plots share: their Axes, and text that shows as it was written."""

from typing import TYPE_CHECKING, Any

from desim._errors import UsageError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

#: For lines that are there to be compared with, such as a target.
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}
_LONGEST = 60


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise UsageError("Plots need Matplotlib: pip install matplotlib.") from None


def axes(ax: "Axes | None") -> "Axes":
    """The user's Axes, whose style is left alone, or new ones."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, 4.0), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise UsageError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def literal(name: object) -> str:
    """A user's name, in the form that Matplotlib shows unchanged."""
    from matplotlib import rcParams

    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(name))
    if len(text) > _LONGEST:
        text = f"{text[: _LONGEST // 2]}…{text[1 - _LONGEST // 2 :]}"
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def legend(ax: "Axes", *others: "Axes", **options: Any) -> None:
    found = [each.get_legend_handles_labels() for each in (ax, *others)]
    handles = {label: h for some, labels in found for h, label in zip(some, labels, strict=True)}
    if handles:
        style: dict[str, Any] = {"fontsize": "small", "edgecolor": "none", "loc": "best"} | options
        ax.legend(list(handles.values()), list(handles), **style)


def remark(ax: "Axes", text: str) -> "Axes":
    """Says why there is nothing to see."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.35")
    return ax


def whole_ticks(axis: "Axis") -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
