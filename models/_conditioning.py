"""What the models' conditional forms share."""

import math
from collections.abc import Callable

import desim
from desim import Distribution, FallsTo, Reaches

_ROUNDING = 1e-12


def check_unchanged(model: desim.Model, owner: type[desim.Model]) -> None:
    """Refuses a subclass whose replications the formula of `owner` no longer describes."""
    for name in ("simulate", "log_likelihood_ratio"):
        if getattr(type(model), name) is not getattr(owner, name):
            raise desim.UsageError(
                f"{type(model).__name__} overrides {name}, so the conditional form of "
                f"{owner.__name__} may not hold for it. Write its own method "
                f"conditional(self, run, target), or use another estimator."
            )


def meets(target: Reaches | FallsTo, value: float) -> bool:
    return value >= target.level if isinstance(target, Reaches) else value <= target.level


def chance(
    distribution: Distribution,
    target: Reaches | FallsTo,
    outcome: Callable[[float], float],
    edge: float,
    *,
    rising: bool = True,
) -> float:
    """P[outcome(X) meets the target], for a monotone `outcome` that crosses its level at `edge`."""
    above = isinstance(target, Reaches) == rising
    if not distribution.discrete:
        return _tail(distribution, edge, above)
    slack = _ROUNDING * max(abs(edge), abs(target.level), 1e-250)
    without, with_edge = sorted(
        _tail(distribution, edge + shift, above) for shift in (-slack, slack)
    )
    if without == with_edge:
        return without
    # A value lies on the edge. The model's own arithmetic decides on which side it falls.
    value = (distribution.isf if above else distribution.ppf)((without + with_edge) / 2)
    return with_edge if meets(target, outcome(float(value))) else without


def _tail(distribution: Distribution, x: float, above: bool) -> float:
    """P[X > x] or P[X ≤ x]. For one number, `math` is many times quicker than NumPy."""
    if type(distribution) is desim.Exponential:
        exponent = -distribution.rate * max(x, 0.0)
        return math.exp(exponent) if above else -math.expm1(exponent)
    if type(distribution) is desim.Normal:
        score = (x - distribution.mean) / (distribution.sd * math.sqrt(2))
        return math.erfc(score if above else -score) / 2
    return float(distribution.sf(x) if above else distribution.cdf(x))
