"""Distributions fitted to recorded values, and ranked."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from desim._display import Report, data_frame
from desim._distributions.base import Distribution
from desim._distributions.interface import parameters_of
from desim._errors import UsageError, integer, raise_warnings, unknown_name
from desim._types import Floats
from desim.data import _goodness
from desim.data._column import choice
from desim.data._durations import Durations
from desim.data._families import FAMILIES, Fitter, family_named
from desim.data._likelihood import maximised
from desim.data._sample import Sample, are_rounded_zeros, rounding_step
from desim.data._texts import Mask
from desim.stats._values import series

if TYPE_CHECKING:
    import pandas as pd
__all__ = ["Fit", "Ranking", "fit", "sample_of"]

FEWEST_VALUES = 5
POOR = 0.01
#: A fit misleads if its mean is off by this share, or its distribution function by this much
#: more than chance explains.
_FAR_OFF = 0.1


@attrs.frozen(kw_only=True)
class Fit:
    """One family's fit, as a `Ranking` holds it.

    Attributes
    ----------
    family : str
        The family's name.
    law : Distribution
        Its most likely member.
    log_likelihood, aic : float
        That member's log likelihood, and Akaike's information criterion.
    distance, p_value : float
        The Kolmogorov–Smirnov statistic, and its p-value, which allows for the fitting.

    Examples
    --------
    >>> best = fit([1, 2, 3, 4, 10], families="exponential").best
    >>> best.family, best.poor
    ('exponential', False)
    """

    family: str
    law: Distribution
    log_likelihood: float
    aic: float
    distance: float
    p_value: float

    @property
    def poor(self) -> bool:
        """Whether the test rejects the family at the 1% level."""
        return self.p_value <= POOR


@attrs.frozen(kw_only=True, repr=False)
class Ranking(Report):
    """The fits that `fit` made. Index it by place or by family.

    Attributes
    ----------
    fits : tuple of Fit
        Best first, by AIC.
    n : int
        How many values were fitted.
    notes, warnings : tuple of str
        What to know of the fits, and what to doubt.

    Examples
    --------
    >>> fit([1, 2, 3, 4, 10], families=["exponential", "uniform"])["uniform"].law
    Uniform(low=1.0, high=10.0)
    """

    fits: tuple[Fit, ...]
    n: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _sample: Sample = attrs.field(eq=False)

    @property
    def best(self) -> Fit:
        """The fit with the lowest AIC."""
        return self.fits[0]

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return self.fits[key]
        by_family = {each.family.lower(): each for each in self.fits}
        if key.lower() not in by_family:
            raise unknown_name("fitted family", key, by_family)
        return by_family[key.lower()]

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, ready for JSON."""
        fits = [
            attrs.asdict(each, recurse=False) | {"law": repr(each.law), "poor": bool(each.poor)}
            for each in self.fits
        ]
        return {"n": self.n, "fits": fits, "notes": [*self.notes], "warnings": [*self.warnings]}

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each family, best first.

        Returns
        -------
        pandas.DataFrame
            The columns are `family`, `distribution`, `log_likelihood`, `aic`, `distance`, `p_value`
            and `poor`.

        Examples
        --------
        >>> fit([1, 2, 3, 4, 10], families="exponential").to_dataframe()["family"].tolist()
        ['exponential']
        """
        return data_frame(
            {"family": each.family, "distribution": each.law}
            | {name: getattr(each, name) for name in ("log_likelihood", "aic", "distance")}
            | {"p_value": each.p_value, "poor": bool(each.poor)}
            for each in self.fits
        )

    def _layout(self) -> tuple[str, list[str], list[list[str]], list[str]]:
        rows = [
            [
                _brief(each.law),
                f"{each.aic - self.best.aic:.1f}",
                f"{each.distance:.3f}",
                f"{'<=' * (each.p_value == _goodness.LEAST_P_VALUE)}{each.p_value:.3f}",
                "poor" if each.poor else "plausible",
            ]
            for each in self.fits
        ]
        header = [f"distribution for {self.n:,} values", "AIC - best", "distance", "p-value", "fit"]
        return "", header, rows, list(self.notes)


def sample_of(ranking: Ranking) -> Sample:
    """The values that were fitted."""
    return ranking._sample


def _brief(law: Distribution) -> str:
    arguments = ", ".join(f"{name}={value:.4g}" for name, value in parameters_of(law).items())
    return f"{repr(law).partition('(')[0]}({arguments})"


def _fit_one(name: str, family: Fitter, sample: Sample, by_cells: bool, seed: int) -> Fit:
    lowest = (sample.inside if by_cells else sample.values).min()
    if family.positive and lowest <= 0:
        raise ValueError("it needs values above 0")
    if by_cells or sample.censored.any():
        law, log_likelihood = maximised(family, sample if by_cells else sample._replace(step=0.0))
    else:
        law = family.fit(sample.values)
        log_likelihood = float(np.sum(law.logpdf(sample.values)))
    if not math.isfinite(log_likelihood):
        raise ValueError("its likelihood is not finite")
    distance = _goodness.distance(law, sample)
    return Fit(
        family=name,
        law=law,
        log_likelihood=log_likelihood,
        aic=2 * family.parameters - 2 * log_likelihood,
        distance=distance,
        p_value=_goodness.p_value(family, law, distance, sample, seed),
    )


def _fit_each(
    families: dict[str, Fitter], sample: Sample, by_cells: bool, seed: int
) -> tuple[list[Fit], list[str]]:
    """The fits, best first, and notes on them."""
    fits, notes = [], []
    for name, family in families.items():
        try:
            with np.errstate(all="ignore"):
                fits.append(_fit_one(name, family, sample, by_cells, seed))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            notes.append(f"{name} was not fitted: {str(error).rstrip('.')}.")
    if not fits:
        raise UsageError(" ".join(["No family could be fitted.", *notes]))
    fits.sort(key=lambda each: each.aic)
    values, censored, step = sample
    if all(each.poor for each in fits):
        instead = "" if censored.any() else " Empirical(values=...) draws the values themselves."
        notes.append(f"No family fits well.{instead}")
    if step > values.std() / 3:
        notes.append(f"The values lie {step:g} apart, which is coarse for a continuous family.")
    if values[0] >= 0 and (negative := fits[0].law.cdf(0.0)) > 1e-9:
        notes.append(f"The first fit is negative with probability {negative:.1g}; no value is.")
    if censored.any():
        notes.append(f"{censored.sum():,} of {len(values):,} values are censored.")
        if (beyond := fits[0].law.sf(values[-1])) > 0.02:
            notes[-1] += (
                f" The first fit puts {beyond:.0%} beyond {values[-1]:.4g}, the largest value, "
                "so its mean and tail rest on the family's shape."
            )
    return fits, notes


def _misfit(best: Fit, sample: Sample) -> list[str]:
    """With many values nearly every fit is poor, so only one that is far off brings a warning."""
    if not best.poor:
        return []
    mean, fitted = sample.values.mean(), getattr(best.law, "mean", math.nan)
    has_mean = sample.values[0] >= 0 and not sample.censored.any()
    if has_mean and abs(fitted - mean) > _FAR_OFF * mean:
        fault = f"its mean is {fitted:.4g}, and that of the values {mean:.4g}"
    elif best.distance > _FAR_OFF + np.sum(~sample.censored) ** -0.5:
        fault = f"its distribution function is off by up to {best.distance:.2f}"
    else:
        return []
    instead = " Use Empirical(values=...), or try other families." * (not sample.censored.any())
    return [f"The best fit, {_brief(best.law)}, is far from the data: {fault}.{instead}"]


def _given(values: Iterable[float], censored: ArrayLike | None) -> tuple[Floats, Mask]:
    known = values.censored if isinstance(values, Durations) else False
    bare = values.values if isinstance(values, Durations) else values
    given = series("values", bare, least=FEWEST_VALUES)
    flags = np.zeros(len(given)) if censored is None else np.asarray(censored)
    if flags.shape != given.shape or not np.isin(flags, (0, 1)).all():
        raise UsageError(f"censored must be True or False for each of the {len(given):,} values.")
    return given, flags.astype(bool) | known


def fit(
    values: Iterable[float],
    *,
    families: str | Iterable[str] = tuple(FAMILIES),
    zeros: Literal["warn", "drop", "keep"] = "warn",
    seed: int = 0,
    censored: ArrayLike | None = None,
) -> Ranking:
    """Fits families of distributions by maximum likelihood, and ranks them.

    Parameters
    ----------
    values : array or Durations
        Independent values from one distribution.
    families : str or list of str
        Any of exponential, gamma, weibull, lognormal, normal and uniform, by default all; or the
        names of continuous distributions in `scipy.stats`.
    zeros : {"warn", "drop", "keep"}
        By default, zeros that rounding explains count as short durations, and others are left out
        with a warning. "drop" leaves out all zeros. "keep" takes them as exact, and fits the
        families that allow them.
    seed : int
        Seeds the bootstrap behind the p-values.
    censored : array of bool, optional
        True for each value that is only a lower bound. A log's durations bring that with them.

    Returns
    -------
    Ranking

    Notes
    -----
    Families on the positive numbers start at 0: no shift is fitted.

    Examples
    --------
    >>> fit([1, 2, 3, 4, 10], families="exponential").best.law
    Exponential(mean=4.0)
    """
    choice("zeros", zeros, ("warn", "drop", "keep"))
    seed = integer("seed", seed, least=0)
    names = [families] if isinstance(families, str) else families
    candidates = {name: family_named(name) for name in names}
    given, cut = _given(values, censored)
    step, zero = rounding_step(given), (given == 0) & (zeros == "drop" or given.min() == 0)
    rounded = [zeros == "warn" and are_rounded_zeros(given[each], step) for each in (~cut, cut)]
    dropped = zero & ~cut & (zeros != "keep" and not rounded[0])
    # A duration cut short at once tells nothing.
    idle = zero & cut & (not rounded[1] and given.min() == 0)
    kept = ~dropped & ~idle
    ended = given[kept & ~cut]
    if len(ended) < FEWEST_VALUES or ended.min() == ended.max():
        kind = " other than 0" * bool(dropped.any()) + " that are not censored" * bool(cut.any())
        raise UsageError(
            f"A fit needs at least {FEWEST_VALUES} values{kind}, not all "
            "the same. Constant(value=...) and Empirical(values=...) need no fit."
        )
    sample = Sample.of(given[kept], cut[kept], rounding_step(given[kept]))
    short = int(np.sum(zero & kept & ~cut)) if zeros == "warn" else 0
    exact_zeros = zeros == "keep" and bool(np.any(ended == 0))
    by_cells = bool(short) or (bool(sample.censored.any()) and not exact_zeros)
    fits, notes = _fit_each(candidates, sample, by_cells, seed)
    doubts = _misfit(fits[0], sample)
    if short:
        notes.append(f"{short:,} value(s) of 0 were taken as rounded, from below {step / 2:.4g}.")
    if idle.any():
        notes.append(f"{idle.sum():,} more were censored at 0, which tells nothing.")
    if dropped.any():
        fact = f"{dropped.sum():,} of {len(given):,} values are 0 and were left out"
        if not cut.any():
            fact += f", which moves the mean from {given.mean():.4g} to {ended.mean():.4g}"
        if zeros == "warn":
            doubts.append(
                f'{fact}. Rounding does not explain them. Pass zeros="drop" to accept that, '
                'or zeros="keep".'
            )
        else:
            notes.append(f"{fact}.")
    raise_warnings(doubts)
    return Ranking(
        fits=tuple(fits),
        n=len(sample.values),
        notes=tuple(notes),
        warnings=tuple(doubts),
        sample=sample,
    )
