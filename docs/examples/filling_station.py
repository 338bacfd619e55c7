"""A filling station that calls a tanker when its tank runs low. How low does it fall?"""

import attrs
import simpy

import desim


class Forecourt:
    def __init__(self, env, capacity, reorder_point):
        self.env, self.sim = env, desim.Run.of(env)
        self.tank = simpy.Container(env, capacity, init=capacity)
        self.reorder_point, self.sold, self.called = reorder_point, 0.0, False
        env.process(self.road())

    def road(self):
        while True:
            yield self.sim.delay("arrival")
            litres = min(self.sim.draw("litres"), self.tank.level)
            if litres > 0:
                yield self.tank.get(litres)
                self.sold += litres
            if self.tank.level < self.reorder_point and not self.called:
                self.called = True
                self.env.process(self.tanker())

    def tanker(self):
        yield self.sim.delay("journey")
        yield self.tank.put(self.tank.capacity - self.tank.level)
        self.called = False


@attrs.frozen
class Station(desim.Model):
    arrival: desim.Distribution = desim.Exponential(mean=5.0)
    litres: desim.Distribution = desim.Uniform(low=20, high=60)
    journey: desim.Distribution = desim.Gamma(shape=9, rate=0.2)
    capacity: float = 2000.0
    threshold: float = 1000.0
    minutes: float = 300.0

    def simulate(self, run):
        forecourt = Forecourt(run.env, self.capacity, self.threshold)
        run.watch("fuel", forecourt.tank)
        run.env.run(until=self.minutes)
        return {"sold": forecourt.sold}


if __name__ == "__main__":
    print(desim.Crude(Station()).estimate("sold", n=100))
    print(desim.Crude(Station()).estimate(desim.FallsTo("fuel", 400), n=400))
