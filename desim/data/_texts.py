"""Arrays of cells. A long column repeats itself, so each distinct cell is parsed only once."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Texts: TypeAlias = NDArray[np.object_]
Mask: TypeAlias = NDArray[np.bool_]


def texts(cells: Iterable[str]) -> Texts:
    return np.fromiter(cells, dtype=object)


def each_distinct(cells: Texts, parse: Callable[[str], Any]) -> NDArray[Any]:
    codes, distinct = pd.factorize(cells)
    return np.array([parse(cell) for cell in distinct])[codes]
