"""Common random numbers: one stream for each input name, whichever model has it."""

from collections.abc import Iterable
from itertools import chain

from desim._model.inputs import inputs_in_groups
from desim._model.model import Model


def number_inputs(numbers: dict[str, int], models: Iterable[Model]) -> None:
    """Gives each new input name the next stream, in the order that `inputs` has for one model."""
    for group in zip(*map(inputs_in_groups, models), strict=True):
        for name in chain(*group):
            numbers.setdefault(name, len(numbers))
