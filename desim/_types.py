"""Array types shared by all layers."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


def as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    """A converter for attrs fields. mypy cannot follow `tuple` itself there."""
    return tuple(items)
