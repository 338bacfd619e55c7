"""Networks that carry a flow: a chain of pumping stations, and pipes that may be partly blocked."""

import itertools
import math

import attrs
import numpy as np

import desim
from desim import Bernoulli, Discrete, FallsTo, Reaches


@attrs.frozen
class Pipeline(desim.Model):
    """A station can pump past two dead ones, but not past three: consecutive 3-out-of-n."""

    dead: desim.Distribution
    stations: int = 12

    def simulate(self, run):
        in_a_row = 0
        for _ in range(self.stations):
            in_a_row = in_a_row + 1 if run.draw("dead") else 0
            run.observe("dead in a row", in_a_row)
        return {}


def consecutive_stations(dead=2e-3):
    model, mass = Pipeline(Bernoulli(p=dead)), np.array([1.0, 0, 0, 0])
    for _ in range(model.stations):
        mass = np.array([(1 - dead) * mass[:3].sum(), *dead * mass[:2], mass[3] + dead * mass[2]])
    return model, Reaches("dead in a row", 3), mass[3]


#: Pipes from the source s to the town t. The least capacity of any cut is the most that can flow.
PIPES = ("sa", "sb", "sc", "ab", "bc", "at", "bt", "ct")
CUTS = [
    [pipe for pipe in PIPES if (pipe[0] in side) != (pipe[1] in side)]
    for size in range(4)
    for side in (("s", *others) for others in itertools.combinations("abc", size))
]


def most_flow(capacity):
    return min(sum(capacity[pipe] for pipe in cut) for cut in CUTS)


@attrs.frozen
class WaterNetwork(desim.Model):
    capacity: dict

    def simulate(self, run):
        return {"flow": most_flow({pipe: run.draw(f"capacity[{pipe}]") for pipe in PIPES})}


def flow_network(burst=1e-3, silted=1e-2):
    chances = {0: burst, 5: silted, 10: 1 - burst - silted}
    pipe = Discrete(values=list(chances), probabilities=list(chances.values()))
    exact = math.fsum(
        math.prod(map(chances.get, each))
        for each in itertools.product(chances, repeat=len(PIPES))
        if most_flow(dict(zip(PIPES, each, strict=True))) <= 5
    )
    return WaterNetwork(dict.fromkeys(PIPES, pipe)), FallsTo("flow", 5), exact
