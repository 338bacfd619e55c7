"""A replication that is tilted in one cycle."""

import attrs
import numpy as np
from hypothesis import given, settings, strategies as st

import desim
from desim._engines.choice import Engines
from desim._sampling.cycles import Cycles, Range
from desim._sampling.mixtures import path_log_ratios
from desim._sampling.state_tilts import StateTilt, StateVariable, Table
from desim._streams.source import UniformSource
from support.known_answers import assert_mean

EVENT = desim.Reaches("down", 2)
HOME = (Range("down", True, 0, 0),)
VARIABLES = [
    StateVariable("level", ("down",), (1,)),
    StateVariable("running", ("shift", "repair"), (2,)),
    StateVariable("drawn", ("life",), (4,)),
    StateVariable("time", (), (30,)),
]


@attrs.frozen
class Units(desim.Model):
    """Delays of each kind are running when a cycle begins: aged, scaled and of known length."""

    life: desim.Distribution = desim.Weibull(shape=2, scale=8)
    repair: desim.Distribution = desim.Exponential(rate=2)
    shift: desim.Distribution = desim.DiscreteUniform(low=1, high=3)

    def simulate(self, run):
        down = []

        def unit(scale):
            while True:
                run.observe("down", len(down))
                yield run.delay("life", scale)
                down.append(scale)
                run.observe("down", len(down))
                yield run.delay("repair", scale)
                down.remove(scale)

        def shifts():
            while True:
                yield run.delay("shift")

        for process in (unit(1.0), unit(1.0), unit(1.5), shifts()):
            run.env.process(process)
        run.env.run(until=5)


def outcomes(tilt, n, **options):
    cycles = Cycles(event=EVENT, first_passage=False, patience=10**4, home=HOME, warm_up=3)
    engines = Engines("simpy", cycles=cycles)
    plan = engines.plan(Units(), stop=EVENT, tilt=tilt, **options)
    return engines.run(plan, UniformSource(0, np.arange(n)), audited=False)


def tilt_by(variable, low, high):
    tables = {name: [Table([variable], [low, high])] for name in ("life", "repair")}
    return StateTilt(name="", edges=(), factors=tables)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(VARIABLES), st.floats(0.3, 4), st.floats(0.3, 4))
def test_the_path_gives_the_weight_and_the_tilt_leaves_the_warm_up_alone(variable, low, high):
    tilt = tilt_by(variable, low, high)
    tilted, plain = outcomes(tilt, 12, keeps_paths=True), outcomes(tilt_by(variable, 1.0, 1.0), 12)
    np.testing.assert_allclose(path_log_ratios(tilt, tilted.paths), tilted.log_weights, atol=1e-8)
    for name in ("ordinary time", "measured time", "began"):
        np.testing.assert_allclose(tilted.outputs[name], plain.outputs[name])


def test_the_weights_average_one():
    weights = np.exp(outcomes(tilt_by(VARIABLES[0], 1.5, 0.7), 1000).log_weights)
    assert weights.std() > 0.1
    assert_mean(weights, 1.0, within=0.03)
