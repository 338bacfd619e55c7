"""The results of `derivative` and `gradient`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import attrs

from desim._comparison.reporting import figures, plain
from desim._display import Report, data_frame
from desim._estimators.estimate import DerivedEstimate, row_of
from desim._model.targets import describe
from desim._sensitivity.perturbation import Side

if TYPE_CHECKING:
    import pandas as pd
Method: TypeAlias = Literal["difference", "pathwise", "likelihood_ratio"]


@attrs.frozen(kw_only=True, repr=False, eq=False)
class Derivative(DerivedEstimate):
    """The rate at which a target's mean changes with one parameter.

    It has all the attributes of an `Estimate` too.

    Attributes
    ----------
    quantity : str
        What it estimates, as it is printed.
    parameter, method : str
        As they were given.
    step : float or None
        The step of a finite difference; None for the other methods.
    side : {"both", "above", "below"}
        On which side of the parameter's value the nearby models lay.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> model = Sum(terms=[desim.Exponential(rate=1)])
    >>> slope = desim.derivative(model, "total", "terms[0].rate", method="pathwise", n=1000)
    >>> slope.quantity
    'd E[total] / d terms[0].rate'
    """

    parameter: str
    method: Method
    step: float | None
    side: Side

    def _how(self) -> str:
        if self.step is None:
            return self.method.replace("_", " ")
        kind = {"both": "central", "above": "forward", "below": "backward"}[self.side]
        return f"{kind} difference, step {self.step:g}"

    def __str__(self) -> str:
        first, second, *rest = super().__str__().split("\n")
        return "\n".join([first, f"{second}, {self._how()}", *rest])

    __repr__ = __str__


@attrs.frozen(kw_only=True, repr=False, eq=False)
class Gradient(Report, Mapping[str, Derivative]):
    """A mapping from parameters to their `Derivative`. `gradient` makes it.

    Attributes
    ----------
    skipped : dict
        The parameters that were left out, each with the reason.
    partial : bool
        Whether Ctrl-C ended the run early.
    warnings : tuple of str
        The reasons to doubt the result. Each was also raised as an `EstimateWarning`.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> model = Sum(terms=[desim.Exponential(rate=1)])
    >>> slopes = desim.gradient(model, "total", n=1000)
    >>> round(slopes["terms[0].rate"].value)
    -1
    """

    _derivatives: dict[str, Derivative]
    skipped: dict[str, str]
    partial: bool
    warnings: tuple[str, ...]

    def __getitem__(self, path: str) -> Derivative:
        return self._derivatives[path]

    def __iter__(self) -> Iterator[str]:
        return iter(self._derivatives)

    def __len__(self) -> int:
        return len(self._derivatives)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON.

        Returns
        -------
        dict
            None stands for NaN and infinity.

        Examples
        --------
        >>> import desim
        >>> from desim.models import Sum
        >>> model = Sum(terms=[desim.Exponential(rate=1)])
        >>> slopes = desim.gradient(model, "total", n=1000)
        >>> list(slopes.to_dict()["derivatives"])
        ['terms[0].rate']
        """
        own = {name: plain(getattr(self, name)) for name in ("skipped", "partial", "warnings")}
        return {"derivatives": {path: each.to_dict() for path, each in self.items()}, **own}

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each parameter.

        Returns
        -------
        pandas.DataFrame
            The columns are `parameter`, those of `Estimate.to_dataframe`, `method` and `step`.

        Examples
        --------
        >>> import desim
        >>> from desim.models import Sum
        >>> model = Sum(terms=[desim.Exponential(rate=1)])
        >>> desim.gradient(model, "total", n=100).to_dataframe()["parameter"].tolist()
        ['terms[0].rate']
        """
        return data_frame(
            {"parameter": path} | row_of(each) | {"method": each.method, "step": each.step}
            for path, each in self.items()
        )

    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        first = next(iter(self.values()))
        title = f"Gradient of {describe(first.target)}, n = {first.n:,}, {first.engine} engine"
        rows = [[path, *figures(each).values(), each._how()] for path, each in self.items()]
        header = ["parameter", "derivative", list(figures(first))[1], "method"]
        return title, header, rows, [f"Left out: {reason}" for reason in self.skipped.values()]
