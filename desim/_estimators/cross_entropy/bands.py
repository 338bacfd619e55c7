"""Cuts the way from where a level starts to its target into bands."""

import math

import attrs
import numpy as np

from desim._model.targets import Threshold
from desim._types import Floats

_MOST_UNIT_BANDS, _BANDS_IF_REAL, _EVEN_BANDS_BEHIND = 128, 32, 16


@attrs.frozen
class Bands:
    """Band 0 is the farthest from the target, whichever way the level moves."""

    name: str = ""
    #: In increasing order of the level itself.
    edges: tuple[float, ...] = ()
    sign: int = 1

    def __len__(self) -> int:
        return len(self.edges) + 1

    @classmethod
    def towards(cls, target: Threshold, watched: Floats, most: int) -> "Bands":
        """`watched` holds the first, lowest and highest values of some untilted replications."""
        goal = target.sign * target.level
        scores = target.sign * watched[np.isfinite(watched).all(axis=1)]
        if not len(scores):
            return cls(target.name)
        start, lowest = float(np.quantile(scores[:, 0], 0.5, method="lower")), scores.min()
        whole = not np.any(scores % 1)
        gap = max(goal - start, (goal - lowest) / 8, 1e-300)
        if whole:
            step = float(math.ceil(gap / min(most, _MOST_UNIT_BANDS)))
        else:
            step = gap / min(most, _BANDS_IF_REAL)
        ahead = start + step * np.arange(1, math.ceil((goal - start) / step - 1e-9))
        widths = np.append(np.ones(min(most, _EVEN_BANDS_BEHIND)), 2.0 ** np.arange(1, 12))
        behind = start + step - step * np.cumsum(widths)
        # The lowest value gets a band of its own: an empty system behaves like no other.
        floor = lowest + (1.0 if whole else step * 1e-6)
        cuts = np.unique([floor, *ahead, *behind])
        cuts = cuts[(cuts >= floor) & (cuts < goal)]
        if target.sign < 0:
            cuts = (1 - cuts if whole else np.nextafter(-cuts, np.inf))[::-1]
        return cls(target.name, tuple(cuts.tolist()), target.sign)

    def of(self, score: float) -> int:
        band = int(np.searchsorted(self.edges, self.sign * score, side="right"))
        return band if self.sign > 0 else len(self.edges) - band
