"""A filling station that calls a tanker when its tank runs low. How low does it fall?"""

import attrs
import simpy

import desim


@attrs.frozen
class Station(desim.Model):
    arrival: desim.Distribution = desim.Exponential(mean=5.0)
    litres: desim.Distribution = desim.Uniform(low=20, high=60)
    journey: desim.Distribution = desim.Gamma(shape=9, rate=0.2)
    capacity: float = 2000.0
    threshold: float = 1000.0
    minutes: float = 300.0

    def simulate(self, run):
        env, sold, called = run.env, 0.0, False
        tank = simpy.Container(env, self.capacity, init=self.capacity)

        def tanker():
            nonlocal called
            yield run.delay("journey")
            yield tank.put(self.capacity - tank.level)
            run.observe("fuel", tank.level)
            called = False

        def road():
            nonlocal sold, called
            while True:
                yield run.delay("arrival")
                litres = min(run.draw("litres"), tank.level)
                if litres > 0:
                    yield tank.get(litres)
                    sold += litres
                    run.observe("fuel", tank.level)
                if tank.level < self.threshold and not called:
                    called = True
                    env.process(tanker())

        run.observe("fuel", tank.level)
        env.process(road())
        env.run(until=self.minutes)
        return {"sold": sold}


if __name__ == "__main__":
    print(desim.Crude(Station()).estimate("sold", n=100))
    print(desim.Crude(Station()).estimate(desim.FallsTo("fuel", 400), n=400))
