"""The differences between several models' ratios of means."""

import math
from itertools import combinations
from typing import Any

import attrs
import numpy as np

from desim._comparison.pairs import Pairs, Summaries
from desim.stats._quotients import Quotients


@attrs.frozen(eq=False)
class QuotientPairs(Pairs):
    """The pairs of the delta method's terms. What is merged and stored is `source`."""

    source: Quotients

    @classmethod
    def linearised(cls, source: Quotients) -> "QuotientPairs":
        each, n = tuple(map(source.ratio, range(len(source.unequal)))), source.n
        deviations, magnitudes = np.zeros((2, len(each), len(each)))
        pairs = cls(Summaries(each), n, deviations, magnitudes, source.unequal, source)
        units = pairs.units
        for i, j in combinations(range(len(each)), 2):
            unit = int(units[i, j])
            up, down = (
                math.ldexp(1, each[k].exponent - unit) if each[k].hits else 0.0 for k in (i, j)
            )
            spread = source.deviations({i: up, j: -down})[0] if source.unequal[i, j] else 0.0
            gap = up * each[i].total / each[i].n - down * each[j].total / each[j].n
            # The terms are not known one by one. This gives them a fitting effective number.
            size = min(source.unequal[i, j], max(each[i].effective_size, each[j].effective_size))
            deviations[i, j] = deviations[j, i] = spread
            magnitudes[i, j] = magnitudes[j, i] = math.sqrt(size * (spread + n * gap**2))
        return pairs

    def merged(self, other: Pairs) -> "QuotientPairs":
        assert isinstance(other, QuotientPairs)
        return self.linearised(self.source.merged(other.source))

    def to_json(self) -> dict[str, Any]:
        return self.source.to_json()

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "QuotientPairs":
        return cls.linearised(Quotients.from_json(stored))
