"""A search space of a model's parameters: intervals, ranges and lists."""

from collections.abc import Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from desim._comparison.grids import check_paths, listed_values
from desim._errors import UsageError, real
from desim._model.model import Model
from desim._sensitivity.perturbation import is_integer
from desim._streams.base import RandomStream
from desim._types import Floats
from desim.optimize._discrete import CategoricalFamily
from desim.optimize._family import Family
from desim.optimize._normal import NormalFamily


def _interval(model: Model, path: str, ends: tuple[Any, ...]) -> range | tuple[float, float]:
    if len(ends) != 2 or not all(isinstance(end, Real) for end in ends):
        raise UsageError(
            f"A tuple gives the (low, high) of {path}, so {ends!r} cannot be one. "
            f"Put choices in a list."
        )
    low, high = (real(f"Each end of {path}", end) for end in ends)
    if low > high:
        raise UsageError(f"The search space is empty: {path} runs from {low:g} to {high:g}.")
    integral = is_integer(model, path) and all(isinstance(end, int | np.integer) for end in ends)
    return range(int(low), int(high) + 1) if integral else (low, high)


class ModelSpace(Family):
    """A candidate holds a real parameter's value, and any other's place among its values."""

    def __init__(self, model: Model, space: Mapping[str, Any]) -> None:
        check_paths(model, "space", space)
        self._values: dict[str, Sequence[Any] | None] = {}
        bounds, choices = {}, {}
        for column, (path, given) in enumerate(space.items()):
            given = _interval(model, path, given) if isinstance(given, tuple) else given
            if isinstance(given, tuple):
                self._values[path], bounds[column] = None, given
            elif isinstance(given, range) and given:
                self._values[path], bounds[column] = given, (0, len(given) - 1)
            else:
                listed = self._values[path] = listed_values(path, given)
                choices[column] = len(listed)
        self._parts: list[tuple[list[int], Family]] = []
        if bounds:
            integer = [values is not None for values in self._values.values()]
            normal = NormalFamily(bounds=bounds.values(), integer=[integer[i] for i in bounds])
            self._parts.append((list(bounds), normal))
        if choices:
            categorical = CategoricalFamily(length=len(choices), symbols=choices.values())
            self._parts.append((list(choices), categorical))

    def changes(self, candidate: Sequence[float]) -> dict[str, Any]:
        """A candidate's values, by path."""
        return {
            path: x if values is None else values[int(x)]
            for (path, values), x in zip(self._values.items(), candidate, strict=True)
        }

    @property
    def variables(self) -> int:
        return len(self._values)

    @property
    def parameter_count(self) -> int:
        return sum(family.parameter_count for _, family in self._parts)

    @property
    def collapsed(self) -> bool:
        return all(family.collapsed for _, family in self._parts)

    def sample(self, stream: RandomStream, size: int) -> Floats:
        candidates = np.empty((size, self.variables))
        for columns, family in self._parts:
            candidates[:, columns] = family.sample(stream, size)
        return candidates

    def updated(self, elite: NDArray[Any], smoothing: float) -> Self:
        space = copy(self)
        space._parts = [(at, family.updated(elite[:, at], smoothing)) for at, family in self._parts]
        return space
