"""Variants of a model, one for each combination of some parameters' values."""

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np

from desim._comparison.reporting import noting
from desim._errors import UsageError
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.parameters import parameter, with_parameters

#: A comparison keeps figures for every pair of models.
MOST_MODELS = 2000


class Grid(dict[Hashable, Model]):
    """A dict of models by label. `grid` makes it.

    Attributes
    ----------
    parameters : dict
        By label, the values that made each model.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> models = desim.grid(Queue(horizon=10), {"service.rate": [2, 4]})
    >>> models.parameters[2]
    {'service.rate': 2}
    """

    def __init__(self) -> None:
        super().__init__()
        self.parameters: dict[Hashable, dict[str, Any]] = {}


def check_size(count: int) -> None:
    if count > MOST_MODELS:
        raise UsageError(
            f"{count:,} models are too many to compare in pairs: the most is {MOST_MODELS:,}. "
            f"Use a coarser grid, or search with desim.optimize.best_parameters."
        )


def check_paths(model: Model, name: str, given: object) -> None:
    inputs(model)
    if not isinstance(given, Mapping) or not given:
        raise UsageError(
            f"{name} must map parameters to their values, such as "
            f"{{'service.rate': [1.5, 2.0]}}, not be {given!r}."
        )
    for path in given:
        parameter(model, str(path))


def listed_values(path: str, values: object) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise UsageError(f"Give a list or a range of values for {path}, not {values!r}.")
    listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not listed:
        raise UsageError(f"There are no values for {path}.")
    return listed


def _hashable(value: Any) -> Hashable:
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(map(_hashable, value.tolist() if isinstance(value, np.ndarray) else value))
    try:
        hash(value)
    except TypeError:
        return repr(value)
    return value  # type: ignore[no-any-return]


def label_of(values: Iterable[Any]) -> Hashable:
    """The values as a tuple, or the value itself if there is only one."""
    label = tuple(map(_hashable, values))
    return label if len(label) > 1 else label[0]


def grid(model: Model, values: Mapping[str, Iterable[Any]], *, skip_invalid: bool = False) -> Grid:
    """A full factorial design: a copy of a model for each combination of some values.

    Parameters
    ----------
    model : Model
        The model to vary.
    values : mapping
        The values of each parameter. A parameter is a field, or a path such as "service.rate".
    skip_invalid : bool
        Leave out a combination that the model refuses with a `ValueError`.

    Returns
    -------
    Grid
        A copy's label is the tuple of its values, or the value itself if one parameter varies.

    Examples
    --------
    >>> import desim
    >>> from desim.models import SingleServerQueue as Queue
    >>> list(desim.grid(Queue(), {"service.rate": [2, 4], "horizon": [10]}))
    [(2, 10), (4, 10)]
    """
    check_paths(model, "values", values)
    axes = [listed_values(path, listed) for path, listed in values.items()]
    if not skip_invalid:
        check_size(math.prod(map(len, axes)))
    models, refusal = Grid(), None
    for combination in product(*axes):
        changes, label = dict(zip(values, combination, strict=True)), label_of(combination)
        try:
            with noting(f"With {changes}. To leave such combinations out, pass skip_invalid=True."):
                variant = with_parameters(model, changes)
                inputs(variant)
        except ValueError as error:
            if not skip_invalid:
                raise
            refusal = error
        else:
            models[label], models.parameters[label] = variant, changes
            check_size(len(models))
    if not models:
        raise UsageError(f"{type(model).__name__} refuses every combination. The last: {refusal}")
    return models
