"""The coupon collector."""

from functools import cached_property

import attrs
import numpy as np

import desim
from desim import DiscreteUniform, Distribution

from . import _checks as checks

_WIDEST = 10_000_000


@attrs.frozen
class CouponCollector(desim.Model):
    """Draws coupons until it has seen every type that can occur.

    Observes `collected`, the number of types so far, and returns `draws`.

    Parameters
    ----------
    coupon : distribution
        The type of a coupon, an integer. By default ten types are equally likely.

    Examples
    --------
    >>> from desim.models import CouponCollector
    >>> CouponCollector().run()["draws"] >= 10
    True
    """

    coupon: Distribution = DiscreteUniform(low=1, high=10)

    def __attrs_post_init__(self) -> None:
        distribution = checks.distribution(self, "coupon")
        checks.counts("coupon", distribution, -np.inf)
        low, high = distribution.support()
        if not distribution.discrete or high - low >= _WIDEST:
            raise desim.UsageError(
                f"coupon must be a discrete distribution whose types are numbered within a range "
                f"of {_WIDEST:,}, not {distribution!r}."
            )

    @cached_property
    def _types(self) -> tuple[int, int, int]:
        """The lowest type, the width of their range, and how many can occur."""
        distribution = checks.distribution(self, "coupon")
        low, high = map(int, distribution.support())
        return (
            low,
            high - low + 1,
            int(np.isfinite(distribution.logpdf(np.arange(low, high + 1))).sum()),
        )

    @desim.compiled
    def simulate(self, run: desim.Run) -> dict[str, float]:
        lowest, width, wanted = self._types
        seen = [False] * width
        collected = draws = 0
        run.observe("collected", 0)
        while collected < wanted:
            coupon = int(run.draw("coupon"))
            draws += 1
            # A tilt may give a type that the model lacks. That replication weighs nothing.
            if 0 <= coupon - lowest < width and not seen[coupon - lowest]:
                seen[coupon - lowest] = True
                collected += 1
                run.log("collect", entity=coupon, draw=draws)
                run.observe("collected", collected)
        return {"draws": draws}
