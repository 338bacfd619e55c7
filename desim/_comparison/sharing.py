"""Common random numbers: one stream for each input name, whichever model has it."""

from collections.abc import Iterable

from desim._model.inputs import inputs
from desim._model.model import Model


def number_inputs(numbers: dict[str, int], models: Iterable[Model]) -> None:
    """Gives each new input name the next stream, so that the first model keeps its own."""
    for model in models:
        for name in inputs(model):
            numbers.setdefault(name, len(numbers))
