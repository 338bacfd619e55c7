"""Maximum likelihood where values are censored, or known only to lie in a cell of a grid."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from desim._distributions.base import Distribution
from desim._distributions.interface import parameters_of, with_changes
from desim._types import Floats
from desim.data._families import Fitter
from desim.data._sample import Sample


def contributions(distribution: Distribution, sample: Sample) -> Floats:
    """Each value's log likelihood. That of a cell is divided by its width, like a density."""
    terms = np.empty(sample.values.shape)
    inside, cut, step = sample.inside, sample.censored, sample.step
    terms[cut] = distribution.logsf(inside[cut])
    terms[~cut] = distribution.logpdf(inside[~cut])
    if step:
        values = sample.values[~cut]
        low = np.where((values == 0) & (sample.values.min() == 0), 0.0, values - step / 2)
        mass = distribution.sf(low) - distribution.sf(values + step / 2)
        lower = distribution.cdf(values + step / 2)
        mass = np.where(lower < 0.5, lower - distribution.cdf(low), mass)
        terms[~cut] = np.where(mass > 0, np.log(mass / step), terms[~cut])
    return terms


def neighbours(
    family: Fitter, centre: Distribution, spread: float
) -> Callable[[Floats], Distribution]:
    """The family's members by their offsets from `centre`, which are the same in any unit."""
    given = parameters_of(centre)
    free = [name for name in given if not (family.positive and name == "loc")]

    def moved(name: str, offset: float) -> float:
        if name in family.locations:
            return given[name] + spread * offset
        return given[name] * float(np.exp(offset)) if given[name] > 0 else given[name] + offset

    return lambda offsets: with_changes(
        centre, **{name: moved(name, offset) for name, offset in zip(free, offsets, strict=True)}
    )


def maximised(family: Fitter, sample: Sample) -> tuple[Distribution, float]:
    """The most likely member of `family`, and its log likelihood."""
    pairs, counts = np.unique(sample.values + 1j * sample.censored, return_counts=True)
    distinct = Sample(pairs.real, pairs.imag > 0, sample.step)
    # The search starts as if each censored value had gone on a little longer.
    spread = float(sample.values.std())
    start = sample.inside + spread * sample.censored
    member = neighbours(family, family.fit(start), spread)

    def loss(offsets: Floats) -> float:
        try:
            candidate = member(offsets)
            if not family.smooth and candidate.support()[0] < 0 <= sample.values.min():
                return np.inf
            total = float(counts @ contributions(candidate, distinct))
        except (ValueError, ArithmeticError):
            return np.inf
        return -total / len(sample.values) if np.isfinite(total) else np.inf

    size = family.parameters
    simplex = np.vstack([np.zeros(size), 0.2 * np.eye(size)])
    options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-10, "maxfev": 1000 * size}
    found = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    if not found.success or np.abs(found.x).max() > 50:
        raise ValueError("its likelihood has no maximum")
    return member(found.x), -found.fun * len(sample.values)
