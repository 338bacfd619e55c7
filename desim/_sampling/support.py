"""Checks that a tilt can give every value that the nominal distribution can."""

import math
from itertools import pairwise

import numpy as np

from desim._distributions.base import Distribution
from desim._distributions.discrete import DiscreteUniform, FiniteDistribution
from desim._distributions.exponential import Exponential
from desim._distributions.interface import atoms_of, is_replayed, is_timed
from desim._distributions.poisson_process import PoissonProcess
from desim._distributions.vectors import VectorDistribution
from desim._errors import UsageError

_PROBES = np.concatenate([np.linspace(0, 1, 1002)[1:-1], 10.0 ** -np.arange(3.5, 10, 0.5)])
_MOST_CYCLES = 1000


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
        values = np.concatenate([nominal.ppf(_PROBES), nominal.isf(_PROBES[_PROBES < 1e-3])])
        values = values[nominal.discrete | ((values > low) & (values < high))]
    missed = values[np.isneginf(tilt.logpdf(values)) & (nominal.logpdf(values) > -np.inf)]
    return f"the value {missed[0]:g}" if len(missed) else None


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
