"""A model made of a function, and one tilt of each kind that multiplies its inputs' hazards."""

from collections.abc import Callable

import attrs

import desim
from desim._sampling.state_tilts import StateTilt, StateVariable, Table

KINDS = ("fixed", "rule", "level", "state", "mixture")


@attrs.frozen
class Script(desim.Model):
    """Runs `body(run)`, which may use the inputs `a` and `b`."""

    body: Callable
    a: desim.Distribution = desim.Exponential(rate=1.0)
    b: desim.Distribution = desim.Exponential(rate=1.0)

    def simulate(self, run):
        return self.body(run)


def with_hazard_times(distribution, factor):
    if isinstance(distribution, desim.Weibull):
        scale = distribution.scale * factor ** (-1 / distribution.shape)
        return desim.Weibull(shape=distribution.shape, scale=scale)
    if isinstance(distribution, desim.PoissonProcess):
        return attrs.evolve(distribution, rates=[factor * rate for rate in distribution.rates])
    return desim.Exponential(rate=factor * distribution.rate)


def tilt_of(kind, model, level="n", **factors):
    """Those by state vary a little with `level`, the time and the running delays."""
    if kind in ("fixed", "rule"):
        fixed = {name: with_hazard_times(getattr(model, name), k) for name, k in factors.items()}
        if kind == "fixed":
            return fixed
        return {name: lambda _, tilted=tilted: tilted for name, tilted in fixed.items()}
    hazards = {name: (factor, factor * 0.9) for name, factor in factors.items()}
    if kind == "level":
        return desim.LevelTilt(name=level, edges=[2], hazards=hazards)
    variables = StateVariable("time", (), (1.0,)), StateVariable("running", tuple(factors), (2,))
    tables = {name: [Table(variables, (1.1, 0.9, 1.0, 1.05))] for name in factors}
    by_state = StateTilt(name=level, edges=[2], hazards=hazards, factors=tables)
    if kind == "state":
        return by_state
    milder = {name: (factor**0.7,) for name, factor in factors.items()}
    return desim.MixedTilt([by_state, StateTilt(name=level, edges=[], hazards=milder)], [0.5, 0.5])
