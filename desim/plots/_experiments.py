"""One output of an experiment, in every scenario."""

from typing import TYPE_CHECKING

from desim._drawing import axes
from desim._errors import UsageError
from desim._scenarios.drawing import Named, draw_narrowing, draw_scenarios, named
from desim._scenarios.result import Experiment, checked_output
from desim._scenarios.table import outputs_of, varied_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _estimates(result: Experiment, output: str | None) -> Named:
    if not isinstance(result, Experiment):
        raise UsageError(
            f"This plot takes what desim.experiment returns, not a {type(result).__name__}."
        )
    outputs = outputs_of(result.estimates)
    if output is None and len(outputs) != 1:
        raise UsageError(f"Name the output to plot: one of {', '.join(outputs)}.")
    output = outputs[0] if output is None else checked_output(result, output)
    return named(result.estimates, output)


def scenarios(result: Experiment, output: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The mean of an output in each scenario, with its confidence interval.

    Parameters
    ----------
    result : Experiment
        What `desim.experiment` returned.
    output : str, optional
        The output to show. It may be left out if there is only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> result = desim.experiment(desim.grid(Queue(), {"horizon": [10, 50]}))
    >>> desim.plots.scenarios(result, "mean_wait").get_ylabel()
    'horizon'
    """
    estimates = _estimates(result, output)
    return draw_scenarios(axes(ax), estimates, varied_in(result.parameters))


def narrowing(result: Experiment, output: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """How each scenario's confidence interval for an output narrowed as replications were added.

    Parameters
    ----------
    result : Experiment
        What `desim.experiment` returned.
    output : str, optional
        The output to show. It may be left out if there is only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> result = desim.experiment(Queue(horizon=10), relative_error={"mean_wait": 0.2})
    >>> desim.plots.narrowing(result, "mean_wait").get_xlabel()
    'Replications'
    """
    estimates = _estimates(result, output)
    return draw_narrowing(axes(ax), estimates, varied_in(result.parameters))
