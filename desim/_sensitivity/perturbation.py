"""One numeric parameter of a model, and the models that lie near it."""

import math
import re
from numbers import Integral, Real
from typing import Literal, Self, TypeAlias

import attrs

from desim._distributions.from_scipy import FromSciPy
from desim._distributions.interface import components_of, parameter_names
from desim._errors import UsageError
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.parameters import find_parameter, parameter, with_parameters

Side: TypeAlias = Literal["both", "above", "below"]
#: Models, each with the factor by which its value enters a derivative.
Stencil: TypeAlias = list[tuple[Model, float]]

_LOCATIONS = {"mean", "loc", "low", "mode", "high"}
# By offset in steps. Real parameters keep an error in step² on one side too.
_CENTRAL = {1: 0.5, -1: -0.5}
_ONE_SIDED = {0: -1.5, 1: 2.0, 2: -0.5}
_NEXT_INTEGER = {0: -1.0, 1: 1.0}


def variant(model: Model, path: str, value: float) -> Model | None:
    """The model with one parameter changed, or None if it refuses the value."""
    try:
        changed = with_parameters(model, {path: value})
        inputs(changed)
    except ValueError:
        return None
    return changed


def is_integer(model: Model, path: str) -> bool:
    """Whether the parameter takes integers only: by its annotation, or else by its value."""
    value, annotation, owner, _ = find_parameter(model, path)
    if owner is not None:
        scipys = any(isinstance(each, FromSciPy) for each in components_of(inputs(model)[owner]))
        free = scipys and variant(model, path, value + 0.5) is not None
        return isinstance(value, Integral) and not free
    words = set(re.findall(r"\w+", str(annotation)))
    return "float" not in words and ("int" in words or isinstance(value, Integral))


def _scale(model: Model, path: str, value: float) -> float:
    _, _, owner, name = find_parameter(model, path)
    distribution = None if owner is None else inputs(model)[owner]
    if distribution is not None and name in _LOCATIONS:
        spread = float(distribution.ppf(0.75) - distribution.ppf(0.25))
        if 0 < spread < math.inf:
            return (
                min(spread, abs(value))
                if name == "mean" and distribution.support()[0] >= 0
                else spread
            )
    if distribution is not None and re.search(r"(^|\.)p$|^probabilities", name) and 0 < value < 1:
        return min(value, 1 - value)
    return abs(value)


@attrs.frozen(eq=False)
class PerturbedParameter:
    model: Model
    path: str
    value: float
    integer: bool
    #: A change that is large for this parameter. Steps are shares of it.
    scale: float
    side: Side
    #: Whether it was given as an integer, though it may take others.
    looks_integer: bool

    @classmethod
    def of(cls, model: Model, path: str, side: Side) -> Self:
        if not isinstance(path, str):
            raise UsageError(f"Name a parameter by its path, such as 'service.rate', not {path!r}.")
        value = parameter(model, path)
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            hint = ""
            if distribution := inputs(model).get(path):
                hint = "".join(
                    f" Did you mean '{path}.{k}'?" for k in parameter_names(distribution)[:1]
                )
            raise UsageError(f"A derivative needs a finite number, but {path} is {value!r}.{hint}")
        integer, number = is_integer(model, path), float(value)
        scale = _scale(model, path, number) or 1.0
        looks_integer = isinstance(value, Integral)
        return cls(
            model, path, round(number) if integer else number, integer, scale, side, looks_integer
        )

    def at(self, offset: float) -> Model | None:
        return variant(self.model, self.path, self.value + offset) if offset else self.model

    def stencil(self, step: float) -> tuple[Stencil, Side] | None:
        """A difference quotient: central if the model allows it, and else on one side."""
        lopsided = _NEXT_INTEGER if self.integer else _ONE_SIDED
        choices: dict[Side, tuple[dict[int, float], float]] = {
            "both": (_CENTRAL, step),
            "above": (lopsided, step),
            "below": (lopsided, -step),
        }
        for side, (factors, signed) in choices.items():
            if self.side in (side, "both"):
                models = [(self.at(k * signed), factor / signed) for k, factor in factors.items()]
                valid = [(model, factor) for model, factor in models if model is not None]
                if len(valid) == len(models):
                    return valid, side
        return None
