"""A new estimator from public names alone, run unchanged on three models."""

import attrs

import desim
from desim.models import Bank, SingleServerQueue


class LatinHypercube(desim.Estimator):
    """In each group, every input's first uniform falls once in each of 20 equal intervals."""

    group_size = 20

    def sample(self, target: desim.Target, batch: desim.Batch):
        names = list(desim.inputs(self.model))
        random = batch.random(2 * len(names)).reshape(-1, self.group_size, len(names), 2)
        intervals = random[..., 0].argsort(axis=1)
        points = ((intervals + random[..., 1]) / self.group_size).reshape(len(batch), -1)
        drawn = batch.run(self.model, target, uniforms=dict(zip(names, points.T, strict=True)))
        return drawn.weighted.reshape(-1, self.group_size).mean(axis=1)


@attrs.frozen
class Commute(desim.Model):
    wait: desim.Distribution = desim.Uniform(low=0, high=10)
    ride: desim.Distribution = desim.Lognormal(mean=25, sd=5)

    def simulate(self, run: desim.Run):
        yield run.delay("wait")
        yield run.delay("ride")
        return {"minutes": run.env.now}


questions = [
    (SingleServerQueue(horizon=10), desim.Reaches("length", 5)),
    (Bank(), "abandoned"),
    (Commute(), "minutes"),
]
estimates = [LatinHypercube(model).estimate(target, n=4_000) for model, target in questions]
print(*estimates, sep="\n")
