"""Safety systems: channels that vote and share causes of failure, and cold spares that wear."""

import attrs
from scipy import integrate

import desim
from desim import Bernoulli, FallsTo, Reaches, Weibull
from support.rare.enumeration import every_combination

CHANCES = {
    **{"sensor a": 2e-4, "sensor b": 2e-4, "sensor c": 1e-4, "miscalibrated": 3e-8},
    **{"valve 1": 3e-4, "valve 2": 2e-4, "supply": 1e-4},
}


def fails_to_trip(failed):
    """Two of three sensors must vote, and one valve close. Sensor a and valve 1 share a supply."""
    sensors = [failed["sensor a"] | failed["supply"], failed["sensor b"], failed["sensor c"]]
    is_blind = (sum(1 * sensor for sensor in sensors) >= 2) | failed["miscalibrated"]
    return is_blind | ((failed["valve 1"] | failed["supply"]) & failed["valve 2"])


@attrs.frozen
class TripSystem(desim.Model):
    fails: dict

    def simulate(self, run):
        failed = {part: run.draw(f"fails[{part}]") for part in self.fails}
        return {"no_trip": fails_to_trip(failed)}


def common_cause(power=1.0):
    chances = {part: p**power for part, p in CHANCES.items()}
    failed, chance = every_combination(chances.values())
    exact = chance[fails_to_trip(dict(zip(chances, failed, strict=True)))].sum()
    model = TripSystem({part: Bernoulli(p=p) for part, p in chances.items()})
    return model, Reaches("no_trip", 1), exact


class GyroPack:
    def __init__(self, run, gyros):
        self.run, self.left = run, gyros
        run.observe("left", gyros)

    def operate(self):
        while self.left:
            yield self.run.env.timeout(self.run.draw("life"))
            self.left -= 1
            if self.left and self.run.draw("switch_fails"):
                self.left = 0
            self.run.observe("left", self.left)


@attrs.frozen
class Mission(desim.Model):
    """One gyroscope runs, and two wait unworn behind a switch."""

    life: desim.Distribution
    switch_fails: desim.Distribution
    horizon: float = 5.0

    def simulate(self, run):
        pack = GyroPack(run, 3)
        run.env.process(pack.operate())
        run.env.run(until=self.horizon)
        return {"final": pack.left}


def cold_standby(scale=100.0, switch_fails=5e-6):
    model, p = Mission(Weibull(shape=1.5, scale=scale), Bernoulli(p=switch_fails)), switch_fails

    def all_fail(count, time):
        """The chance that so many lives add up to less than `time`."""
        first = model.life.cdf(time)
        if count == 1:
            return first

        def rest(u):
            return all_fail(count - 1, time - model.life.ppf(first * u))

        return first * integrate.fixed_quad(lambda us: [rest(u) for u in us], 0, 1, n=40)[0]

    one, two, three = (all_fail(count, model.horizon) for count in (1, 2, 3))
    return model, FallsTo("left", 0), p * one + (1 - p) * p * two + (1 - p) ** 2 * three
