"""Laws fitted to recorded values, and ranked."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import attrs
import numpy as np

from desim._display import Report
from desim._distributions.base import Distribution
from desim._distributions.interface import parameters_of
from desim._errors import UsageError, integer, raise_warnings, unknown_name
from desim._types import Floats
from desim.data import _goodness
from desim.data._families import FAMILIES, Family, family_named
from desim.data._table import choice
from desim.stats._values import series

FEWEST_VALUES = 5
POOR = 0.01


@attrs.frozen(kw_only=True)
class Fit:
    """One family's best `law`, its Kolmogorov–Smirnov `distance` and that test's `p_value`."""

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
    """The fits to `n` values, best first by AIC. Index it by place or by family."""

    fits: tuple[Fit, ...]
    n: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def best(self) -> Fit:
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
        header = [f"law for {self.n:,} values", "AIC - best", "distance", "p-value", "fit"]
        return "", header, rows, list(self.notes)


def _brief(law: Distribution) -> str:
    arguments = ", ".join(f"{name}={value:.4g}" for name, value in parameters_of(law).items())
    return f"{repr(law).partition('(')[0]}({arguments})"


def _fit_one(name: str, family: Family, ordered: Floats, step: float, seed: int) -> Fit:
    if family.positive and ordered[0] <= 0:
        raise ValueError("it needs values above 0")
    law = family.fit(ordered)
    log_likelihood = float(np.sum(law.logpdf(ordered)))
    if not math.isfinite(log_likelihood):
        raise ValueError("its likelihood is not finite")
    distance = _goodness.distance(law, ordered, step)
    return Fit(
        family=name,
        law=law,
        log_likelihood=log_likelihood,
        aic=2 * family.parameters - 2 * log_likelihood,
        distance=distance,
        p_value=_goodness.p_value(family, law, distance, len(ordered), seed),
    )


def _fit_each(
    families: dict[str, Family], ordered: Floats, seed: int
) -> tuple[list[Fit], list[str]]:
    """The fits, best first, and notes on them."""
    fits, notes, step = [], [], _goodness.rounding_step(ordered)
    for name, family in families.items():
        try:
            with np.errstate(all="ignore"):
                fits.append(_fit_one(name, family, ordered, step, seed))
        except (ValueError, ArithmeticError, RuntimeError) as error:
            notes.append(f"{name} was not fitted: {str(error).rstrip('.')}.")
    if not fits:
        raise UsageError(" ".join(["No family could be fitted.", *notes]))
    fits.sort(key=lambda each: each.aic)
    if all(each.poor for each in fits):
        notes.append("No family fits well. Empirical(values=...) draws the values themselves.")
    if step > ordered.std() / 3:
        notes.append(f"The values lie {step:g} apart, which is coarse for a continuous law.")
    if ordered[0] >= 0 and (negative := fits[0].law.cdf(0.0)) > 1e-9:
        notes.append(f"The first law is negative with probability {negative:.1g}; no value is.")
    return fits, notes


def fit(
    values: Iterable[float],
    *,
    families: str | Iterable[str] = tuple(FAMILIES),
    zeros: Literal["warn", "drop", "keep"] = "warn",
    seed: int = 0,
) -> Ranking:
    """Fits each of `families` to independent `values` by maximum likelihood, and ranks them.

    A family is one of the defaults or the name of a continuous law in `scipy.stats`. Most laws
    for durations cannot give 0, so zeros among positive values are left out, with a warning
    unless `zeros="drop"`. `"keep"` fits only the families that allow them. `seed` drives the
    bootstrap behind the p-values.
    """
    choice("zeros", zeros, ("warn", "drop", "keep"))
    seed = integer("seed", seed, least=0)
    names = [families] if isinstance(families, str) else families
    candidates = {name: family_named(name) for name in names}
    given = np.sort(series("values", values, least=FEWEST_VALUES))
    dropping = zeros == "drop" or (zeros == "warn" and float(given[0]) == 0)
    kept = given[given != 0] if dropping else given
    if len(kept) < FEWEST_VALUES or kept[0] == kept[-1]:
        raise UsageError(
            f"A fit needs at least {FEWEST_VALUES} values{' other than 0' * dropping}, not all "
            "the same. Constant(value=...) and Empirical(values=...) need no fit."
        )
    fits, notes = _fit_each(candidates, kept, seed)
    doubts = []
    if dropped := len(given) - len(kept):
        fact = (
            f"{dropped:,} of {len(given):,} values are 0 and were left out, which moves the mean "
            f"from {given.mean():.4g} to {kept.mean():.4g}."
        )
        if zeros == "warn":
            doubts.append(f'{fact} Pass zeros="drop" to accept that, or zeros="keep".')
        else:
            notes.append(fact)
    raise_warnings(doubts)
    return Ranking(fits=tuple(fits), n=len(kept), notes=tuple(notes), warnings=tuple(doubts))
