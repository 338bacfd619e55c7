"""A tilt that is one of several, for events that lie in several regions."""

from collections.abc import Mapping

import attrs
import numpy as np

from desim._sampling.plan import Statistic
from desim._sampling.tilts import LevelTilt
from desim._types import Floats, Ints


@attrs.frozen(eq=False, repr=False)
class MixedTilt:
    """Each replication follows one of `components`, and is weighed against them all."""

    components: tuple[LevelTilt, ...]
    probabilities: tuple[float, ...]
    _statistics: Mapping[str, Statistic]
    #: A component's log likelihood ratio is linear in a replication's tally: its row is the slope.
    _slopes: Floats

    def _choose(self, uniforms: Floats) -> Ints:
        return np.searchsorted(np.cumsum(self.probabilities)[:-1], uniforms).astype(np.int64)

    def _corrections(self, tallies: Floats, component: int) -> Floats:
        """What turns log weights against one component into log weights against the mixture."""
        # Summed row by row, unlike a matrix product, so that no row depends on its neighbours.
        ratios = np.array([(tallies * slope).sum(axis=1) for slope in self._slopes])
        shares = np.log(self.probabilities)[:, None] + ratios[component] - ratios
        return np.asarray(-np.logaddexp.reduce(shares, axis=0))

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.2f}" for share in self.probabilities)
        return f"<mixture of {len(self.components)} tilts, with probabilities {shares}>"

    def __str__(self) -> str:
        parts = zip(self.probabilities, self.components, strict=True)
        return "\n".join(f"With probability {share:.2f}:\n{tilt}" for share, tilt in parts)
