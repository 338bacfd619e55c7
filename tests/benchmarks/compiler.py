"""Users' SimPy models as machine code, beside the same models on SimPy, in processor time.

Run it from the checkout: python tests/benchmarks/compiler.py [PART ...] [MODEL ...]
The parts are garage, plain, tilted, bank, splitting, compiling and memory. A model's name, such as
Clinic, leaves the others out of plain and tilted. Everything takes some minutes.
"""

import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import attrs
import simpy
from styles import STYLES

import desim
from desim import ConditionalMC, CrossEntropy, Crude, Exponential, ImportanceSampling, Reaches
from desim.models import Bank

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import tandem

#: How long each engine is timed for, and the replications that every study has besides.
TIMING = {"simpy": (0.25, 8), "compiled": (0.6, 128)}
#: The models that are compiled from nothing. They have about 300 lines between them.
COMPILED_TOGETHER = ("Clinic", "JobShop", "CallCentre", "Assembly", "Cluster")
MODELS = {type(model).__name__: model for model, _ in STYLES.values()}


@attrs.frozen
class Garage(desim.Model):
    """The README's model."""

    arrival: desim.Distribution = Exponential(rate=1.0)
    repair: desim.Distribution = Exponential(rate=2.0)
    horizon: float = 20.0

    def simulate(self, run):
        env, cars, done = run.env, 0, 0
        lift = simpy.Resource(env)

        def car():
            nonlocal cars, done
            cars += 1
            run.observe("cars", cars)
            with lift.request() as turn:
                yield turn
                yield run.delay("repair")
            cars, done = cars - 1, done + 1
            run.observe("cars", cars)

        def road():
            while True:
                yield run.delay("arrival")
                env.process(car())

        env.process(road())
        env.run(until=self.horizon)
        return {"done": done}


def plain_garage(horizon):
    """The same without desim."""
    env, cars, done = simpy.Environment(), 0, 0
    lift = simpy.Resource(env)

    def car():
        nonlocal cars, done
        cars += 1
        with lift.request() as turn:
            yield turn
            yield env.timeout(random.expovariate(2.0))
        cars, done = cars - 1, done + 1

    def road():
        while True:
            yield env.timeout(random.expovariate(1.0))
            env.process(car())

    env.process(road())
    env.run(until=horizon)
    return done


def timed(work, *arguments, **options):
    started = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - started, result


def seconds_each(study, seconds, few):
    """What one more replication adds to `study(n=...)`, measured over about so many `seconds`.

    That leaves out compiling, and the checks on SimPy, most of which fall in the first `few`.
    """
    start_up = min(timed(study, n=few)[0] for _ in range(2))
    more = max(few, int(few * seconds / start_up))
    while (added := timed(study, n=few + more)[0] - start_up) < 0.6 * seconds:
        more = int(more * min(16, seconds / max(added, 1e-4)))
    return added / more


def on_both_engines(estimator, target):
    """The time a replication on SimPy, and compiled."""
    return [
        seconds_each(partial(estimator.estimate, target, engine=engine), *timing)
        for engine, timing in TIMING.items()
    ]


def shown(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "µs")
    return f"{seconds / scale:.3g} {unit}"


def row(work, theirs="", ours="", figure="", target="", is_met=None):
    verdict = "" if is_met is None else "met" if is_met else "**missed**"
    print(f"| {work} | {theirs} | {ours} | {figure} | {target} | {verdict} |", flush=True)


def ratio_row(work, theirs, ours, target=None):
    ratio = theirs / ours
    row(work, shown(theirs), shown(ours), f"{ratio:.3g}", target or "", target and ratio >= target)
    return ratio


def garage():
    for horizon in (20.0, 2000.0):
        study = partial(Crude(Garage(horizon=horizon)).estimate, "done", engine="compiled")
        ours = seconds_each(study, *TIMING["compiled"])
        theirs = seconds_each(lambda n, h=horizon: [plain_garage(h) for _ in range(n)], 0.4, few=1)
        ratio_row(f"Garage to time {horizon:,.0f}, against plain SimPy", theirs, ours, 60)


def _styles(title, prepare, least, mean):
    """A model that cannot be compiled counts with a ratio of 1."""
    chosen, ratios = MODELS.keys() & sys.argv, []
    for label, (model, event) in STYLES.items():
        if chosen and type(model).__name__ not in chosen:
            continue
        try:
            ratios.append(ratio_row(label, *on_both_engines(*prepare(model, event)), least))
        except desim.UsageError as refusal:
            row(label, ours=refusal, figure=1, is_met=False)
            ratios.append(1)
    found = statistics.geometric_mean(ratios)
    row(f"**{title}, geometric mean**", figure=f"{found:.3g}", target=mean, is_met=found >= mean)


def plain():
    _styles("Untilted", lambda model, _: (Crude(model), "result"), least=10, mean=30)


def tilted():
    def prepare(model, event):
        tilt = CrossEntropy(model, round_size=100).tune(event, engine="compiled").tilt
        return ImportanceSampling(model, tilt), event

    _styles("Under a tuned tilt", prepare, least=None, mean=25)


def bank():
    """Efficiency is the reciprocal of variance times time. `Crude` runs the bank's kernel."""
    costs = []
    for estimator in (Crude(Bank()), desim.Stratified(ConditionalMC(Bank()), "tellers")):
        study = partial(estimator.estimate, "abandoned", engine="compiled")
        study(n=200)
        seconds, estimate = timed(study, n=10_000)
        costs.append(seconds * estimate.relative_error**2 / 0.001**2)
    ratio_row("The bank to 0.1%: Crude, and ConditionalMC with strata", *costs, 5)


def splitting():
    study = partial(desim.Splitting(tandem.HARD).estimate, Reaches("total", 20), n=1000)
    study(engine="compiled")
    ours, theirs = (timed(study, engine=engine)[0] for engine in ("compiled", "simpy"))
    ratio_row("Splitting on the hard tandem, n = 1,000", theirs, ours, 30)


def _in_new_process(call, **environment):
    """The numbers that a function of this file returns."""
    program = f"import compiler; print(*compiler.{call})"
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {"PYTHONPATH": path} | environment
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    return [float(number) for number in printed.split()]


def _compile_times():
    """What the first compiled study costs beyond a later one: for each of three steps in turn."""

    def extra(model, output):
        desim.replicate(model, n=4, engine="simpy")  # Imports, and compiles the samplers.
        study = partial(Crude(model).estimate, output, n=50, engine="compiled")
        return max(0, timed(study)[0] - timed(study)[0])

    yield extra(Garage(), "done")
    yield sum(extra(MODELS[name], "result") for name in COMPILED_TOGETHER)
    yield extra(attrs.evolve(MODELS["CallCentre"], agents=7, call=Exponential(rate=1.5)), "result")


def compiling():
    with tempfile.TemporaryDirectory() as folder:
        runs = [_in_new_process("_compile_times()", DESIM_CACHE_DIR=folder) for _ in range(2)]
    (first, models, changed), (loaded, cached, _) = runs
    for work, seconds, target in (
        ("Compiling the runtime and Garage, once after installing", first, None),
        ("Then compiling 300 lines of models", models, 3),
        ("Loading the runtime and Garage from the cache", loaded, 0.2),
        ("Then loading those 300 lines", cached, 0.2),
        ("New values of parameters", changed, None),
    ):
        verdict = (shown(target), seconds <= target) if target else ()
        row(work, "", shown(seconds), "", *verdict)


def _peak_megabytes():
    for events in (1e6, 1e8):  # A car makes six of SimPy's events.
        desim.replicate(Garage(horizon=events / 6), n=1, engine="compiled")
        yield resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory():
    short, long = _in_new_process("_peak_megabytes()")
    peaks = f"{short:.0f} MB, {long:.0f} MB"
    row("Peak memory after 1e6 and 1e8 events", "", peaks, "", "flat", long < 1.1 * short)


PARTS = {p.__name__: p for p in (garage, plain, tilted, bank, splitting, compiling, memory)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {*PARTS, *MODELS}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join([*PARTS, *MODELS])}.")
    warnings.simplefilter("ignore", desim.EstimateWarning)
    warnings.filterwarnings("error", "Compiled code and SimPy differ")
    print("| Work | SimPy, or the peer | Compiled | Speed ratio | Target | |")
    print("|---|--:|--:|--:|--:|---|")
    for name in [name for name in PARTS if name in sys.argv] or PARTS:
        try:
            PARTS[name]()
        except desim.UsageError as refusal:
            row(name, ours=refusal, is_met=False)
