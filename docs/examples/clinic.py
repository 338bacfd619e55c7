"""A clinic where urgent patients go first, and each needs a kit from a store."""

import attrs
import simpy

import desim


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
        env, present, waits = run.env, 0, []
        doctors = simpy.PriorityResource(env, self.doctors)
        shelf = simpy.Store(env)
        shelf.items.extend(range(self.kits))

        def patient(name):
            nonlocal present
            arrived, urgent, present = env.now, run.draw("urgent"), present + 1
            run.observe("patients", present)
            with doctors.request(priority=0 if urgent else 1) as turn:
                yield turn
                kit = yield shelf.get()
                waits.append(env.now - arrived)
                run.log("seen", entity=name, urgent=urgent, kit=kit)
                yield run.delay("visit")
            present -= 1
            run.observe("patients", present)
            yield run.delay("cleaning")
            yield shelf.put(kit)

        def door():
            name = 0
            while True:
                yield run.delay("arrival")
                name += 1
                env.process(patient(name))

        run.observe("patients", present)
        env.process(door())
        env.run(until=self.minutes)
        return {"wait": sum(waits) / max(len(waits), 1)}


if __name__ == "__main__":
    print(desim.trace(Clinic(minutes=15)))
    designs = desim.grid(Clinic(), {"kits": [3, 4, 5]})
    print(desim.compare(designs, "wait", n=100, goal="lowest"))
