"""desim beside its peers, in one run. Needs the extra [benchmark], and an idle machine.

Run it from the checkout: python tests/benchmarks/run.py [WORD ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import attrs
import numpy as np
import peers
import simpy
from mrg32k3a.rust import MRG32k3a as RustMRG32k3a

import desim
from desim import CrossEntropy, Crude, Exponential, ImportanceSampling, Reaches
from desim.models import Bank, Inventory, SingleServerQueue

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.static_problems import Bridge

REPEATS = 5
MAIN_JOB = "estimate queue --reaches length=30 --set horizon=20 --method ce -n 100000"


@attrs.frozen
class UsersQueue(desim.Model):
    """`peers.simpy_queue`, line for line. With `observed` it also reports its level."""

    arrival: desim.Distribution = Exponential(rate=0.9)
    service: desim.Distribution = Exponential(rate=1.0)
    horizon: float = 2000.0
    observed: bool = False

    def simulate(self, run):
        env, present, done, observed = run.env, 0, 0, self.observed
        server = simpy.Resource(env)

        def customer():
            nonlocal present, done
            present += 1
            if observed:
                run.observe("present", present)
            with server.request() as turn:
                yield turn
                yield run.delay("service")
            present, done = present - 1, done + 1
            if observed:
                run.observe("present", present)

        def source():
            while True:
                yield run.delay("arrival")
                env.process(customer())

        env.process(source())
        env.run(until=self.horizon)
        return {"done": done}


def best_seconds(*works):
    """Each one's best time. They take turns, after one run that compiles and warms up."""
    times = [[] for _ in works]
    for _ in range(1 + REPEATS):
        for work, taken in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started)
    return [min(taken[1:]) for taken in times]


def shown(seconds):
    scale, unit = next((s, u) for s, u in UNITS if seconds >= s or u == "ns")
    return f"{seconds / scale:.3g} {unit}"


UNITS = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))


def row(work, peer, ours, theirs, target=None):
    verdict = "" if target is None else "met" if theirs / ours >= target else "**missed**"
    cells = [work, shown(ours), peer, shown(theirs), f"{theirs / ours:.3g}"]
    print(f"| {' | '.join(cells)} | {f'{target:.3g}' if target else ''} | {verdict} |", flush=True)


def queue():
    long = SingleServerQueue(Exponential(rate=0.9), Exponential(rate=1), horizon=1e7)
    horizons = (1e7, 5e4, 2e6, 2e4)
    times = best_seconds(
        lambda: desim.replicate(long, n=1, engine="compiled"),
        lambda: peers.simpy_queue(0.9, 1, horizons[1]),
        lambda: peers.cimba_queue(horizons[2]),
        lambda: peers.ciw_queue(0.9, 1, horizons[3]),
    )
    ours, *theirs = (t / (0.9 * horizon) for t, horizon in zip(times, horizons, strict=True))
    for peer, seconds, target in zip(
        ("SimPy", "cimba", "Ciw"), theirs, (150, 3, None), strict=True
    ):
        row("Compiled queue, a customer", peer, ours, seconds, target)


def bank():
    ours, theirs = best_seconds(
        lambda: Crude(Bank()).estimate("served", n=20_000),
        lambda: Crude(Bank()).estimate("served", n=200, engine="simpy"),
    )
    row("Compiled bank, a day", "its SimPy engine", ours / 20_000, theirs / 200, 50)


def inventory():
    n = 1_000_000
    ours, theirs = best_seconds(
        lambda: Crude(Inventory()).estimate("profit", n=n),
        lambda: peers.numba_inventory(55, 160, n),
    )
    row("Compiled inventory, 100 days", "scalar Numba loop", ours / n, theirs / n, 1)
    grid = desim.grid(Inventory(), {"reorder_point": range(50, 62), "order_up_to": range(156, 168)})
    times = best_seconds(
        lambda: desim.compare(grid, "profit", n=10_000),
        lambda: [peers.numba_inventory(*policy, 10_000) for policy in grid],
    )
    row("144 policies, 10,000 replications", "144 such loops", *times, 1)


def users():
    def plain(horizon, n):
        return lambda: [peers.simpy_queue(0.9, 1, horizon) for _ in range(n)]

    # Tilts so mild that each replication does the same work as an untilted one.
    fixed = {"arrival": Exponential(rate=0.901), "service": Exponential(rate=0.999)}
    factors = 1 + np.arange(201) * 1e-5
    hazards = {"arrival": factors, "service": 1 / factors}
    by_level = desim.LevelTilt(name="present", edges=range(1, 201), hazards=hazards)
    model, observed = UsersQueue(), UsersQueue(observed=True)
    theirs, *ours = best_seconds(
        plain(2000, 30),
        lambda: Crude(model).estimate("done", n=30, engine="simpy"),
        lambda: Crude(observed).estimate("done", n=30, engine="simpy"),
        lambda: ImportanceSampling(model, fixed).estimate("done", n=30, engine="simpy"),
        lambda: ImportanceSampling(observed, by_level).estimate("done", n=30, engine="simpy"),
    )
    labels = ("crude", "crude, observing a level", "fixed tilt", "tilt by level")
    for label, seconds, target in zip(labels, ours, (1, None, 1 / 1.4, 1 / 2.5), strict=True):
        row(f"User's model, {label}", "SimPy", seconds / 30, theirs / 30, target)
    short = UsersQueue(horizon=1.7)  # About ten of SimPy's events.
    ours, theirs = best_seconds(
        lambda: Crude(short).estimate("done", n=20_000, engine="simpy"), plain(1.7, 20_000)
    )
    row("User's model, ten events", "SimPy", ours / 20_000, theirs / 20_000, 1 / 1.3)


def uniforms():
    n, stream, numpy = 1_000_000, desim.MRG32k3a(), np.random.Generator(np.random.PCG64(0))
    ours, theirs = best_seconds(lambda: stream.random(n), lambda: numpy.random(n))
    row("MRG32k3a in bulk, a uniform", "NumPy's PCG64", ours / n, theirs / n, 1)

    def one_by_one(random):
        for _ in range(n):
            random()

    ours, theirs = best_seconds(
        partial(one_by_one, stream.random), partial(one_by_one, RustMRG32k3a().random)
    )
    row("One uniform from Python", "mrg32k3a, Rust", ours / n, theirs / n, 1)


def rare():
    size = 100_000
    ours, theirs = best_seconds(
        lambda: CrossEntropy(Bridge()).estimate(Reaches("shortest", 2), relative_error=0.01),
        lambda: peers.openturns_bridge(size),
    )
    # Its last round gives the estimate, so its time to 1% is in proportion to the round's size.
    theirs *= (peers.openturns_bridge(size) / 0.01) ** 2
    row("The bridge to 1%", "OpenTURNS' CE", ours, theirs, 1)
    estimator = CrossEntropy(SingleServerQueue())
    times = best_seconds(
        lambda: estimator.estimate(Reaches("length", 30), relative_error=0.01),
        lambda: [peers.simpy_queue(1, 2, 20) for _ in range(5000)],
    )
    row("p(30, 20) to 1%, with tuning", "5,000 SimPy replications", *times, 1)


def workers():
    jobs = {
        "compiled queue": (SingleServerQueue(horizon=1000), "served", 60_000),
        "compiled inventory": (Inventory(), "profit", 3_000_000),
        "user's model": (UsersQueue(horizon=100), "done", 8_000),
    }
    for label, (model, target, n) in jobs.items():
        engine = "simpy" if isinstance(model, UsersQueue) else "auto"
        estimate = partial(Crude(model).estimate, target, n=n, engine=engine)
        times = best_seconds(partial(estimate, workers=2), estimate)
        row(f"Two workers, {label}", "one worker", *times, 1.7)


def start():
    def command(arguments, **environment):
        line = [sys.executable, "-m", "desim", *arguments.split()]
        subprocess.run(line, env=os.environ | environment, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        empty = {"DESIM_CACHE_DIR": folder, "NUMBA_CACHE_DIR": folder}
        started = time.perf_counter()
        command(MAIN_JOB, **empty)
        cold = time.perf_counter() - started
        lines = (MAIN_JOB, "estimate queue --mean served -n 2", "--help")
        warm, least, helped = best_seconds(*(partial(command, line, **empty) for line in lines))
    print(f"\nThe README's command takes {shown(cold)} the first time, and {shown(warm)} after.")
    print(f"Two replications take {shown(least)} from the shell, and --help {shown(helped)}.")


if __name__ == "__main__":
    print("| Work | desim | Peer | Its time | Speed ratio | Target | |")
    print("|---|--:|---|--:|--:|--:|---|")
    for part in (queue, bank, inventory, users, uniforms, rare, workers, start):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            part()
