"""Numbers as people write them."""

import math
import re

import numpy as np

from desim._types import Floats
from desim.data._texts import Texts, each_distinct

SPELLINGS = str.maketrans("−–－\xa0\u2009\u202f'’０１２３４５６７８９．，", "---     0123456789.,")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ]\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def number(text: str, mark: str) -> float:
    """What `text` means if `mark` is the decimal mark, or NaN."""
    text = text.translate(SPELLINGS).strip()
    if not PATTERNS[mark].fullmatch(text):
        return math.nan
    group = "," if mark == "." else "."
    return float(text.replace(" ", "").replace(group, "").replace(",", "."))


def marks_of(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    return [mark for mark in PATTERNS if not math.isnan(number(text, mark))]


def parse_numbers(cells: Texts, mark: str) -> Floats:
    if not re.search(r"[^-+eE0-9.]" if mark == "." else r"[^-+eE0-9]", "".join(cells)):
        try:
            return cells.astype(np.float64)
        except ValueError:
            pass
    return each_distinct(cells, lambda text: number(text, mark))
