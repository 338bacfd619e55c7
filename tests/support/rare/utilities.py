"""Networks whose links are repaired, or carry a limited flow."""

import itertools

import attrs
import numpy as np
import simpy
from scipy import stats

import desim
from desim import Bernoulli, Exponential, Normal, Reaches
from support.chains import hit_by
from support.rare.enumeration import every_combination

#: Each fibre's failures in a year. Site e hangs on two buried fibres.
FIBRES = {
    "ab": 0.05, "ac": 0.04, "ad": 0.06, "bc": 0.08, "bd": 0.03, "cd": 0.07,
    "ae": 0.001, "ce": 0.0015,
}  # fmt: skip


def islands(cut):
    groups = {site: {site} for site in "".join(FIBRES)}
    for a, b in FIBRES.keys() - set(cut):
        joined = groups[a] | groups[b]
        groups.update(dict.fromkeys(joined, joined))
    return len({min(group) for group in groups.values()})


class Backbone:
    def __init__(self, run):
        self.run, self.env = run, run.env
        self.crew, self.cut = simpy.Resource(self.env), set()
        run.observe("islands", 1)
        for number, ends in enumerate(FIBRES):
            self.env.process(self.fibre(number, ends))

    def fibre(self, number, ends):
        while True:
            yield self.run.delay(f"life[{number}]")
            self.cut.add(ends)
            self.run.observe("islands", islands(self.cut))
            with self.crew.request() as turn:
                yield turn
                yield self.run.delay("splice")
            self.cut.remove(ends)
            self.run.observe("islands", islands(self.cut))


@attrs.frozen
class Carrier(desim.Model):
    """Every site must reach every other, and one crew mends fibres in the order that they fail."""

    life: tuple
    splice: desim.Distribution
    horizon: float = 5.0

    def simulate(self, run):
        backbone = Backbone(run)
        run.env.run(until=self.horizon)
        return {"cut": len(backbone.cut)}


def all_terminal(scale=0.5, splices=150.0):
    """`scale` multiplies the failure rates. The state is the crew's queue."""
    model = Carrier(
        tuple(Exponential(rate=scale * rate) for rate in FIBRES.values()), Exponential(rate=splices)
    )

    def moves(queue):
        yield splices * bool(queue), queue[1:]
        for ends, life in zip(FIBRES, model.life, strict=True):
            if ends not in queue:
                yield life.rate, (*queue, ends)

    exact = hit_by((), lambda queue: islands(queue) > 1, (model.horizon, moves))
    return model, Reaches("islands", 2), exact


#: (from, to, capacity, the chance of being out of service), from the well s to the town t.
PIPES = (
    ("s", "a", 9, 2e-4), ("s", "b", 7, 1e-3), ("s", "c", 6, 2e-3), ("s", "b", 5, 4e-3),
    ("a", "b", 4, 5e-3), ("b", "c", 4, 5e-3), ("b", "a", 5, 3e-3),
    ("a", "t", 8, 5e-4), ("b", "t", 8, 4e-4), ("c", "t", 7, 1e-3), ("a", "t", 4, 6e-3),
)  # fmt: skip


def maximum_flow(out_of_service):
    """The smallest cut. Each pipe has a truth value, or an array of them."""
    cuts = [
        sum(
            capacity * (1 - out)
            for (start, end, capacity, _), out in zip(PIPES, out_of_service, strict=True)
            if start in near and end not in near
        )
        for size in range(4)
        for near in (("s", *inner) for inner in itertools.combinations("abc", size))
    ]
    return np.min(cuts, axis=0)


@attrs.frozen
class GasSupply(desim.Model):
    """The demand that a network of pipes cannot meet on one day."""

    out_of_service: tuple
    demand: desim.Distribution

    def simulate(self, run):
        flow = maximum_flow([run.draw(f"out_of_service[{pipe}]") for pipe in range(len(PIPES))])
        return {"unserved": max(0.0, run.draw("demand") - flow)}


def unserved_demand(power=1.0, demand=5.0):
    """Each pipe's chance is raised to `power`. Given the flow, it is the normal loss function."""
    chances = [pipe[-1] ** power for pipe in PIPES]
    model = GasSupply(tuple(Bernoulli(p=p) for p in chances), Normal(mean=demand, sd=1.5))
    out_of_service, chance = every_combination(chances)
    z = (maximum_flow(out_of_service) - demand) / model.demand.sd
    return model, "unserved", model.demand.sd * chance @ (stats.norm.pdf(z) - z * stats.norm.sf(z))
