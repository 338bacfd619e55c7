"""Fields that hold tuples or lists. They are stored as arrays, but must not behave as arrays."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.datamodel import models
from numba.extending import register_model


class FieldSequence(types.Array):  # type: ignore[misc]
    """Numba's type for a read-only array that stands for nested tuples or lists."""

    def __init__(self, dtype: Any, kinds: tuple[str, ...], layout: str) -> None:
        #: For each depth, from the outermost: "tuple", "list" or "array".
        self.kinds = kinds
        name = f"field {' of '.join(kinds)}({dtype}, {layout})"
        super().__init__(dtype, len(kinds), layout, readonly=True, name=name)

    @property
    def key(self) -> Any:
        return self.dtype, self.kinds, self.layout

    @property
    def mangling_args(self) -> Any:
        return type(self).__name__, [self.dtype, self.layout, *self.kinds]

    def copy(self, *args: Any, **changes: Any) -> Any:
        """Numba derives the types of rows and slices with this."""
        array = super().copy(*args, **changes)
        if array.mutable or not 0 < array.ndim <= self.ndim:
            return array
        return _type(array, self.kinds[-array.ndim :])

    def unify(self, typingctx: Any, other: Any) -> Any:
        if not (isinstance(other, FieldSequence) and other.kinds == self.kinds):
            return super().unify(typingctx, other)
        return self.copy(layout="A") if other.dtype == self.dtype else None


register_model(FieldSequence)(models.ArrayModel)


def _type(array: Any, kinds: tuple[str, ...]) -> Any:
    return array if kinds[0] == "array" else FieldSequence(array.dtype, kinds, array.layout)


class Table(NamedTuple):
    array: np.ndarray[Any, Any]
    numba_type: Any


def stored_table(value: Any) -> Table | None:
    """A regular table of numbers as a read-only array, with its type. None for anything else."""
    try:
        array = np.array(value)
    except ValueError:
        return None
    if array.dtype.kind not in "biuf":
        return None
    array.flags.writeable = False  # A write would last into later replications, on some workers.
    kinds = []
    while isinstance(value, tuple | list | range):
        kinds.append("list" if isinstance(value, list) else "tuple")
        value = value[0] if value else None
    kinds += ["array"] * (array.ndim - len(kinds))
    return Table(array, _type(numba.typeof(array), tuple(kinds) or ("array",)))
