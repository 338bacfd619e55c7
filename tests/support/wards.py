"""Small models with several outputs, whose means are known."""

import attrs

import desim


@attrs.frozen
class Day(desim.Model):
    """The `long` stay has mean `cut` + 1, in the share exp(-`cut`) of the days that have one."""

    cut: float = 0.5
    stay: desim.Distribution = desim.Exponential(rate=1.0)
    noise: desim.Distribution = desim.Normal(mean=0, sd=1)

    def simulate(self, run):
        stay = run.draw("stay")
        return {
            "stay": stay,
            "cost": 100 + 10 * self.cut + run.draw("noise"),
            "long": stay if stay > self.cut else None,
        }


@attrs.frozen
class Arrivals(desim.Model):
    gap: desim.Distribution = desim.Exponential(rate=1.0)
    horizon: float = 5.0

    def simulate(self, run):
        count = 0

        def door():
            nonlocal count
            while True:
                yield run.delay("gap")
                count += 1
                run.log("came", entity=count, kind="odd" if count % 2 else "even", time=-1.5)

        run.env.process(door())
        run.env.run(until=self.horizon)
        run.log("closed")
        return {"count": count, "third": 3.0 + run.draw("gap") if count > 2 else None}


DAYS = desim.grid(Day(), {"cut": [0.5, 1.0]})
ARRIVALS = desim.grid(Arrivals(), {"horizon": [3.0, 5.0]})
