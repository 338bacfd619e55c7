"""The runs whose checkpoints are kept as samples. Add to them, but never change one.

`python -m support.stored_runs FOLDER`, from `tests/`, writes them with whichever desim it finds.
"""

import sys
import warnings
from contextlib import contextmanager
from copy import copy
from functools import partial
from pathlib import Path
from unittest.mock import patch

import attrs
import scipy.stats

import desim
from desim import Distribution, Exponential, Reaches
from desim.models import SingleServerQueue


@attrs.frozen
class Two(desim.Model):
    first: Distribution = Exponential(rate=1.0)
    second: Distribution = Exponential(rate=1.0)

    def simulate(self, run):
        return {"sum": run.draw("first") + run.draw("second")}

    def conditional(self, run, target):
        return run.draw("first") + 1.0


@attrs.frozen
class Calls(desim.Model):
    """Counts a Poisson process for two units of time."""

    gap: Distribution = Exponential(rate=1.0)

    def simulate(self, run):
        def arrive():
            count = 0
            while True:
                run.observe("count", count)
                yield run.delay("gap")
                count += 1

        run.env.process(arrive())
        run.env.run(until=2)


@attrs.frozen
class Settling(desim.Model):
    """A level that is drawn during the warm-up, and again after it."""

    height: Distribution = Exponential(rate=1.0)

    def simulate(self, run):
        run.warm_up(2)
        for _ in range(2):
            run.observe("level", run.draw("height"))
            yield run.env.timeout(1)
            run.observe("level", 0)
            yield run.env.timeout(2)


@attrs.frozen
class Ends(desim.Model):
    """Its tilt needs two humps."""

    z: Distribution = desim.Normal(mean=0, sd=1)

    def simulate(self, run):
        return {"product": abs(run.draw("z") * run.draw("z"))}


@attrs.frozen
class Pairs(desim.Model):
    """Fails once both units of either pair have. No level shows that coming."""

    pump: Distribution = Exponential(rate=0.004)
    valve: Distribution = Exponential(rate=0.003)

    def simulate(self, run):
        def pair(name):
            yield run.delay(name)
            yield run.delay(name)
            run.observe("failed", 1)

        run.observe("failed", 0)
        for name in ("pump", "valve"):
            run.env.process(pair(name))
        run.env.run(until=1)


class Shifted(desim.Estimator):
    """A user's own, which tunes."""

    def __init__(self, model, share):
        super().__init__(model)
        self._share = share

    def prepare(self, target, pilot):
        final = copy(self)
        final.tuning = {"mean": float(pilot.batch(20).run(self.model, target).values.mean())}
        return final

    def sample(self, target, batch):
        noise = self._share * self.tuning["mean"] * (batch.random()[:, 0] - 0.5)
        return batch.run(self.model, target).values + noise


class Labelled(desim.ControlVariates):
    """A user's own, built on one of desim's."""

    def __init__(self, model, label):
        super().__init__(model, pilot_size=100)
        self._label = label


def run_of(estimator, target, n=96, **options):
    return partial(estimator.estimate, target, n=n, **options)


def tuned(model):
    return desim.CrossEntropy(model, round_size=200, components=1)


def by_band(bands):
    laws = [scipy.stats.expon(scale=1.5)] * bands
    return desim.LevelTilt(name="sum", edges=range(bands - 1), laws={"first": laws})


SLOW = {"first": Exponential(rate=0.4), "second": Exponential(rate=0.4)}
FAR, BUSY = Reaches("sum", 8), Reaches("count", 8)
FAR_CHANCE, BUSY_CHANCE = scipy.stats.gamma(2).sf(8), scipy.stats.poisson(2).sf(7)
FASTER = desim.LevelTilt(name="count", edges=[4], hazards={"gap": [4, 3]})
SCIPY = Two(first=scipy.stats.gamma(1.0))
MANY = {k: Two(second=Exponential(mean=1 + k)) for k in range(13)}

#: By name: the call, and the exact answer (of the first model, in a comparison).
RUNS = {
    "crude": (run_of(desim.Crude(Two()), "sum"), 2),
    "relative-error": (run_of(desim.Crude(Two()), "sum", None, relative_error=0.06), 2),
    "streams": (run_of(desim.Crude(Two()), "sum", streams={"first": desim.MRG32k3a(5)}), 2),
    "kernel": (run_of(desim.Crude(SingleServerQueue(horizon=3)), Reaches("length", 1)), None),
    "warm-up": (run_of(desim.Crude(Settling()), Reaches("level", 1), 960), 0.36788),
    "conditional": (run_of(desim.ConditionalMC(Two()), "sum"), 2),
    "antithetic": (run_of(desim.Antithetic(desim.ConditionalMC(Two())), "sum"), 2),
    "controls": (run_of(desim.ControlVariates(Two(), inputs="first"), "sum"), 2),
    "stratified": (run_of(desim.Stratified(Two(), "first", strata=4), "sum"), 2),
    "quasi": (run_of(desim.QuasiMonteCarlo(Two()), "sum", 128), 2),
    "importance": (run_of(desim.ImportanceSampling(Two(), SLOW), FAR, 192), FAR_CHANCE),
    "level-tilt": (run_of(desim.ImportanceSampling(Calls(), FASTER), BUSY), BUSY_CHANCE),
    "scipy-tilt": (run_of(desim.ImportanceSampling(SCIPY, by_band(13)), "sum"), 2),
    "cross-entropy": (run_of(tuned(Calls()), BUSY, 144), BUSY_CHANCE),
    "mixture": (run_of(desim.CrossEntropy(Two(), round_size=400), FAR, 144), FAR_CHANCE),
    "scipy": (run_of(tuned(SCIPY), FAR, 144), FAR_CHANCE),
    "reshaped": (
        run_of(desim.CrossEntropy(Ends(), round_size=200), Reaches("product", 12.5), 400),
        8.035e-7,
    ),
    "routes": (
        run_of(desim.CrossEntropy(Pairs(), round_size=200), Reaches("failed", 1), 400),
        1.2470e-5,
    ),
    "splitting": (run_of(desim.Splitting(Calls()), BUSY, 300), BUSY_CHANCE),
    "subset": (run_of(desim.Splitting(Two()), FAR, 300), FAR_CHANCE),
    "own": (run_of(Shifted(Two(), 0.25), "sum"), 2),
    "own-subclass": (run_of(Labelled(Two(), "mine"), "sum"), 2),
    "compare": (partial(desim.compare, {0: Two(), 1: SCIPY}, "sum", n=96), 2),
    "compare-many": (partial(desim.compare, MANY, "sum", n=96), 2),
    "compare-tuned": (
        partial(desim.compare, {0: Two(), 1: MANY[1]}, FAR, estimator=tuned, n=96),
        FAR_CHANCE,
    ),
}


def subjects():
    """More of what a call may hold. Their fingerprints alone are kept, which is enough."""
    normal, bounds = desim.Normal(mean=1, sd=2), {"low": 1, "high": 3}
    distributions = [
        desim.Bernoulli(p=0.2),
        desim.Constant(value=2),
        desim.Discrete(values=range(16), probabilities=[1 / 16] * 16),
        desim.Discrete(values=[1, 2.5], probabilities=[0.5, 0.5]),
        desim.DiscreteUniform(**bounds),
        desim.Empirical(values=range(20)),
        desim.Erlang(k=2, rate=3),
        desim.Gamma(shape=2, rate=3),
        desim.Geometric(p=0.2),
        desim.Lognormal(mean=1, sd=2),
        desim.Permutation(n=4),
        desim.Poisson(mean=2),
        desim.PoissonProcess(times=[0, 1, 2], rates=[1, 2]),
        desim.Recorded(values=range(20)),
        desim.Recorded(times=range(20)),
        desim.Sphere(dimensions=3),
        desim.Triangular(mode=2, **bounds),
        desim.Truncated(normal, low=0),
        desim.Truncated(scipy.stats.norm(1, 2), low=0),
        desim.Uniform(**bounds),
        desim.Weibull(shape=2, scale=3),
        scipy.stats.rv_discrete(values=([0, 1], [0.5, 0.5]))(),
    ]
    wrappers = {
        "antithetic": lambda model: desim.Antithetic(desim.ConditionalMC(model)),
        "conditional": desim.ConditionalMC,
        "controls": desim.ControlVariates,
        "cross-entropy": tuned,
        "importance": lambda model: desim.ImportanceSampling(model, SLOW),
        "own": partial(Shifted, share=0.5),
        "quasi": desim.QuasiMonteCarlo,
        "splitting": desim.Splitting,
        "stratified": partial(desim.Stratified, input="first"),
    }
    ready_made = (
        "ActivityNetwork Bank Cantilever CouponCollector Inventory MarkovChain RandomWalk Sum"
    )
    return {
        **{f"{k} {type(each).__name__}": each for k, each in enumerate(distributions[:-1])},
        "values": distributions[-1],
        "all distributions": distributions,
        **{f"many {name}": list(map(wrap, MANY.values())) for name, wrap in wrappers.items()},
        **{name: getattr(desim.models, name)() for name in ready_made.split()},
        "falls": desim.FallsTo("sum", 1),
        "streams": [desim.SobolStream(2), desim.AntitheticStream(desim.MRG32k3a(3))],
    }


@contextmanager
def interrupted_at(replication):
    """Presses Ctrl-C, as it were, once so many of the final replications have run."""
    study = sys.modules[desim.Estimator.__module__].Study
    gather = study.gather

    def watched(self, work, *arguments, **options):
        def stopping(batch):
            if batch.replications[0] >= replication:
                raise KeyboardInterrupt
            return work(batch)

        return gather(self, stopping, *arguments, **options)

    with patch.object(study, "gather", watched):
        yield


def write_samples(folder, names):
    warnings.simplefilter("ignore", desim.EstimateWarning)
    folder.mkdir(parents=True, exist_ok=True)
    for name in names or RUNS:
        call = RUNS[name][0]
        whole = call(checkpoint=folder / f"{name}-finished.json")
        with interrupted_at(whole.n // 2):
            call(checkpoint=folder / f"{name}-unfinished.json")


if __name__ == "__main__":
    write_samples(Path(sys.argv[1]), sys.argv[2:])
