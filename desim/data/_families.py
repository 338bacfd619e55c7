"""The families that `fit` tries, each fitted by maximum likelihood through SciPy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from desim._distributions.base import Distribution
from desim._distributions.continuous import Gamma, Lognormal, Normal, Uniform, Weibull
from desim._distributions.exponential import Exponential
from desim._distributions.from_scipy import SciPyDistribution
from desim._errors import unknown_name
from desim._types import Floats


class Fitter(NamedTuple):
    """How to fit one family."""

    fit: Callable[[Floats], Distribution]
    parameters: int
    #: Whether it can be fitted only to values above 0.
    positive: bool = False
    #: The parameters that shift it, and so may have either sign.
    locations: tuple[str, ...] = ("loc",)
    #: False if a parameter is an end of its range, where the likelihood has a corner.
    smooth: bool = True


def _exponential(values: Floats) -> Distribution:
    return Exponential(mean=stats.expon.fit(values, floc=0)[1])


def _gamma(values: Floats) -> Distribution:
    shape, _, scale = stats.gamma.fit(values, floc=0)
    return Gamma(shape=shape, rate=1 / scale)


def _weibull(values: Floats) -> Distribution:
    # The logs follow Gumbel's distribution, for which SciPy finds a root instead of searching.
    location, spread = stats.gumbel_l.fit(np.log(values))
    return Weibull(shape=1 / spread, scale=math.exp(location))


def _lognormal(values: Floats) -> Distribution:
    location, spread = stats.norm.fit(np.log(values))
    mean = math.exp(location + spread**2 / 2)
    return Lognormal(mean=mean, sd=mean * math.sqrt(math.expm1(spread**2)))


def _normal(values: Floats) -> Distribution:
    mean, sd = stats.norm.fit(values)
    return Normal(mean=mean, sd=sd)


def _uniform(values: Floats) -> Distribution:
    return Uniform(low=values.min(), high=values.max())


FAMILIES = {
    "exponential": Fitter(_exponential, 1),
    "gamma": Fitter(_gamma, 2, positive=True),
    "weibull": Fitter(_weibull, 2, positive=True),
    "lognormal": Fitter(_lognormal, 2, positive=True),
    "normal": Fitter(_normal, 2, locations=("mean",)),
    "uniform": Fitter(_uniform, 2, locations=("low", "high"), smooth=False),
}


def _from_scipy(family: Any) -> Fitter:
    """A family on (0, ∞) keeps its start at 0, as the built-in ones do."""
    positive = (family.a, family.b) == (0, math.inf)
    fixed = {"floc": 0} if positive else {}
    return Fitter(
        lambda values: SciPyDistribution(family(*family.fit(values, **fixed))),
        family.numargs + 2 - len(fixed),
        positive,
        smooth=positive or (family.a, family.b) == (-math.inf, math.inf),
    )


def family_named(name: str) -> Fitter:
    if (key := str(name).lower()) in FAMILIES:
        return FAMILIES[key]
    if isinstance(family := getattr(stats, key, None), stats.rv_continuous):
        return _from_scipy(family)
    raise unknown_name(
        "family, here or among the continuous distributions of SciPy,", name, FAMILIES
    )
