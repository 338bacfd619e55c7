"""A clinic where urgent patients go first, and each needs a kit from a store."""

import attrs
import simpy

import desim


class Surgery:
    def __init__(self, env, doctors, kits):
        self.env, self.sim, self.waits = env, desim.Run.of(env), []
        self.doctors = simpy.PriorityResource(env, doctors)
        self.shelf = simpy.Store(env)
        self.shelf.items.extend(range(kits))
        env.process(self.door())

    def door(self):
        name = 0
        while True:
            yield self.sim.delay("arrival")
            name += 1
            self.env.process(self.patient(name))

    def patient(self, name):
        arrived, urgent = self.env.now, self.sim.draw("urgent")
        with self.doctors.request(priority=0 if urgent else 1) as turn:
            yield turn
            kit = yield self.shelf.get()
            self.waits.append(self.env.now - arrived)
            self.sim.log("seen", entity=name, urgent=urgent, kit=kit)
            yield self.sim.delay("visit")
        yield self.sim.delay("cleaning")
        yield self.shelf.put(kit)


@attrs.frozen
class Clinic(desim.Model):
    arrival: desim.Distribution = desim.Exponential(mean=10.0)
    urgent: desim.Distribution = desim.Bernoulli(p=0.2)
    visit: desim.Distribution = desim.Lognormal(mean=12.0, sd=5.0)
    cleaning: desim.Distribution = desim.Triangular(low=5, mode=10, high=20)
    doctors: int = 2
    kits: int = 3
    minutes: float = 240.0

    def simulate(self, run):
        surgery = Surgery(run.env, self.doctors, self.kits)
        run.watch("patients", surgery.doctors, of="present")
        run.env.run(until=self.minutes)
        return {"wait": sum(surgery.waits) / len(surgery.waits) if surgery.waits else None}


if __name__ == "__main__":
    print(desim.trace(Clinic(minutes=15)))
    designs = desim.grid(Clinic(), {"kits": [3, 4, 5]})
    print(desim.compare(designs, "wait", n=100, goal="lowest"))
