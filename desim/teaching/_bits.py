"""Fairer bits from independent but biased ones."""

import numpy as np
from numpy.typing import ArrayLike

from desim._errors import UsageError
from desim._types import Ints


def _pairs(bits: ArrayLike) -> tuple[Ints, Ints]:
    array = np.asarray(bits)
    if array.ndim != 1 or not np.isin(array, (0, 1)).all():
        raise UsageError("bits must be a flat sequence of zeros and ones.")
    paired = array[: len(array) // 2 * 2].astype(np.int64)
    return paired[::2], paired[1::2]


def xor_pairs(bits: ArrayLike) -> Ints:
    """The exclusive or of each pair. A bias of ε from 1/2 shrinks to 2ε².

    Parameters
    ----------
    bits : sequence of int
        Zeros and ones. An odd last bit is dropped.

    Returns
    -------
    array of int
        One bit for each pair.

    Examples
    --------
    >>> from desim.teaching import xor_pairs
    >>> xor_pairs([1, 1, 0, 1, 1, 0]).tolist()
    [0, 1, 1]
    """
    first, second = _pairs(bits)
    return first ^ second


def von_neumann(bits: ArrayLike) -> Ints:
    """The first bit of each pair whose bits differ. No bias is left.

    Parameters
    ----------
    bits : sequence of int
        Zeros and ones, independent and all with the same bias. An odd last bit is dropped.

    Returns
    -------
    array of int
        One bit for each pair whose bits differ.

    Examples
    --------
    >>> from desim.teaching import von_neumann
    >>> von_neumann([1, 1, 0, 1, 1, 0]).tolist()
    [0, 1]
    """
    first, second = _pairs(bits)
    return np.compress(first != second, first)
