"""Checks that a tilt can give every value that the nominal distribution can."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from desim._distributions.base import Distribution
from desim._distributions.discrete import Discrete, DiscreteUniform, FiniteDistribution
from desim._distributions.exponential import Exponential
from desim._distributions.interface import (
    atoms_of,
    components_of,
    is_replayed,
    is_timed,
    labels_of,
    point_masses,
)
from desim._distributions.poisson_process import PoissonProcess
from desim._distributions.vectors import VectorDistribution
from desim._errors import UsageError
from desim._types import Floats

_PROBES = np.concatenate([np.linspace(0, 1, 1002)[1:-1], 10.0 ** -np.arange(3.5, 10, 0.5)])
_MOST_CYCLES = 1000


def in_positions(name: str, nominal: Distribution, tilt: Distribution) -> Distribution:
    """`tilt`, with its variates numbered as the input's are, if its values are not numbers."""
    labels = labels_of(nominal)
    if labels is None and labels_of(tilt) is None:
        return tilt
    if labels is None or not isinstance(tilt, Discrete):
        raise UsageError(
            f"{name} follows {nominal!r}, so {tilt!r} cannot be its tilt. Where values are not "
            f"numbers, both must be a Discrete of the same values."
        )
    if len(tilt.values) == len(labels) and all(map(_same, tilt.values, labels)):
        return tilt
    masses = np.zeros(len(labels))
    for value, probability in zip(tilt.values, tilt.probabilities, strict=True):
        places = [k for k, label in enumerate(labels) if _same(value, label)]
        if not places:
            raise UsageError(f"The tilt of {name} gives {value!r}, which {nominal!r} never does.")
        masses[places] += probability / len(places)
    return Discrete(values=labels, probabilities=masses.tolist())


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return one is other or bool(one == other)


def check_tilt(name: str, nominal: Distribution, tilt: Distribution, partial: bool) -> None:
    if is_replayed(nominal):
        raise UsageError(
            f"{name} replays a record, which has no density, so it cannot be tilted. "
            f"Resample the record with Empirical, or fit a distribution to it."
        )
    if is_replayed(tilt):
        raise UsageError(f"A record has no density, so it cannot be the tilt of {name}.")
    if isinstance(nominal, VectorDistribution) or isinstance(tilt, VectorDistribution):
        raise UsageError(f"{name} cannot be tilted: only distributions of single numbers can.")
    if point_masses(nominal) != point_masses(tilt):
        raise UsageError(
            f"{name} follows {nominal!r}, so {tilt!r} cannot be its tilt. Where one is partly "
            f"discrete and partly continuous, both must be, with the same discrete values."
        )
    if nominal.discrete != tilt.discrete:
        raise UsageError(
            f"{name} follows {nominal!r}, so {tilt!r} cannot be its tilt: "
            f"one is discrete and the other continuous."
        )
    if is_timed(nominal) != is_timed(tilt) and Exponential not in (type(nominal), type(tilt)):
        raise UsageError(
            f"A PoissonProcess pairs only with another or with an Exponential, "
            f"so {tilt!r} cannot be the tilt of {name}."
        )
    if not partial and (gap := _gap(nominal, tilt)):
        raise UsageError(
            f"The tilt of {name}, {tilt!r}, misses part of the support of {nominal!r}: it never "
            f"gives {gap}, which would bias the estimate. If the target is 0 whenever that "
            f"happens, pass partial_support=True."
        )


def _gap(nominal: Distribution, tilt: Distribution) -> str | None:
    endless = not isinstance(tilt, PoissonProcess) or tilt.expected() == math.inf
    if isinstance(nominal, PoissonProcess) and nominal.expected() < math.inf and endless:
        return "an end to the arrivals"
    if isinstance(tilt, PoissonProcess):
        return _silent_time(nominal, tilt)
    if (labels := labels_of(nominal)) is not None:
        lost = np.setdiff1d(atoms_of(nominal).values, atoms_of(tilt).values)
        return f"the value {labels[lost[0]]!r}" if len(lost) else None
    (low, high), (tilt_low, tilt_high) = nominal.support(), tilt.support()
    if tilt_low > low:
        return f"values below {tilt_low:g}"
    if tilt_high < high:
        return f"values above {tilt_high:g}"
    if is_timed(nominal):
        return None
    if isinstance(nominal, FiniteDistribution):
        values = atoms_of(nominal).values
    elif isinstance(nominal, DiscreteUniform) and high - low < 1e6:
        values = np.arange(low, high + 1)
    else:
        # A component of a mixture may be too rare for the mixture's own quantiles to show.
        parts = [each for each in components_of(nominal) if each is not nominal]
        values = np.concatenate([_probes(each) for each in (nominal, *parts)])
        values = values[nominal.discrete | ((values > low) & (values < high))]
    missed = values[np.isneginf(tilt.logpdf(values)) & (nominal.logpdf(values) > -np.inf)]
    return f"the value {missed[0]:g}" if len(missed) else None


def _probes(distribution: Distribution) -> Floats:
    if isinstance(distribution, FiniteDistribution):
        return np.asarray(atoms_of(distribution).values, dtype=np.float64)
    return np.concatenate([distribution.ppf(_PROBES), distribution.isf(_PROBES[_PROBES < 1e-3])])


def _silent_time(nominal: Distribution, tilt: PoissonProcess) -> str | None:
    tables = [
        distribution for distribution in (nominal, tilt) if isinstance(distribution, PoissonProcess)
    ]
    longest = max(time for distribution in tables for time in distribution.times if time < math.inf)
    cuts = {0.0, 2 * longest + 1}
    for distribution in tables:
        cycles = (
            min(_MOST_CYCLES, math.ceil(3 * longest / distribution.times[-1]))
            if distribution.repeat
            else 1
        )
        cuts |= {
            t + c * distribution.times[-1] if c else t
            for t in distribution.times
            for c in range(cycles)
        }
    for start, end in pairwise(sorted(cuts - {math.inf})):
        time = (start + end) / 2
        if not tilt.rate(time) and (not isinstance(nominal, PoissonProcess) or nominal.rate(time)):
            return f"an arrival at time {time:g}"
    return None
