"""How often 95% intervals cover the exact answer, and how often they warn.

Run it from the checkout: python tests/studies/intervals.py [--seeds 200] [--workers 2] [NAME ...]
"""

import argparse
import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import attrs
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import desim
from desim import CrossEntropy, Exponential, FallsTo, ImportanceSampling, Reaches
from desim.models import SingleServerQueue
from support import chains, static_problems as static, tandem, zoo


@attrs.frozen
class CompiledTandem(tandem.Tandem):
    @desim.compiled
    def kernel(self, run):
        first, second = 1, 0
        run.observe("total", 1)
        run.start("arrival")
        run.start("first")
        while first + second > 0 and run.wait():
            if run.fired("arrival"):
                first += 1
                run.start("arrival")
                if first == 1:
                    run.start("first")
            elif run.fired("first"):
                first, second = first - 1, second + 1
                if first > 0:
                    run.start("first")
                if second == 1:
                    run.start("second")
            else:
                second -= 1
                if second > 0:
                    run.start("second")
            run.observe("total", first + second)
        return {"busy_period": run.now}


@attrs.frozen
class CompiledStation(zoo.Station):
    """The same replications as `Station`, without rework, fast enough for 200 seeds."""

    @desim.compiled
    def kernel(self, run):
        line = [0.0 for _ in range(0)]
        busy = arrived = 0
        run.observe("present", 0)
        run.start("arrival")
        while run.wait(self.horizon):
            if run.fired("arrival"):
                arrived += 1
                run.start("arrival")
                line.append(arrived)
                run.start("patience", arrived)
            elif run.fired("patience"):
                line.remove(run.tag)
            else:
                busy -= 1
            if len(line) > 0 and busy < self.servers:
                busy += 1
                run.cancel("patience", line.pop(0))
                run.start("service")
            run.observe("present", busy + len(line))
        return {"left": busy + len(line)}


def queue(level, horizon, **settings):
    estimator = CrossEntropy(SingleServerQueue(horizon=horizon), **settings)
    return estimator, Reaches("length", level), 10_000, chains.queue_overflow(level, horizon)


def station(case):
    model, target, exact = case()
    fields = attrs.asdict(model, recurse=False)
    fields["patience"] = model.patience or desim.Constant(value=1e9)
    return CrossEntropy(CompiledStation(**fields)), target, 2000, exact


def swapped_tandem():
    model = CompiledTandem(**attrs.asdict(tandem.HARD, recurse=False))
    return ImportanceSampling(model, SWAPPED), Reaches("total", 20), 10_000, tandem.exact(model, 20)


def rate_two(n):
    estimator = ImportanceSampling(static.Total(), {"term": Exponential(rate=2)})
    return estimator, Reaches("total", 4), n, math.exp(-4)


QUEUES = [(5, 10), (20, 10), (30, 20), (50, 40), (30, 100), (30, 500), (100, 100)]
SWAPPED = {"arrival": Exponential(rate=0.45), "second": Exponential(rate=0.1)}
STATIONS = [zoo.call_centre, zoo.rush_hour, zoo.erlang_service, zoo.erlang_arrivals_two_servers]
#: These must seldom warn.
SOUND = {
    **{f"p({n}, {t})": (queue, n, t) for n, t in QUEUES},
    "bridge": (
        lambda: (CrossEntropy(static.Bridge()), Reaches("shortest", 2), 100_000, static.BRIDGE),
    ),
    "four branches": (
        lambda: (
            CrossEntropy(static.FourBranches()),
            FallsTo("margin", 0),
            10_000,
            static.FOUR_BRANCHES,
        ),
    ),
    **{case.__name__.replace("_", " "): (station, case) for case in STATIONS},
}
#: These must warn when they miss.
UNSOUND = {
    "p(30, 100), one pair of rates": (lambda: queue(30, 100, by_level=False),),
    "p(30, 500), one pair of rates": (lambda: queue(30, 500, by_level=False),),
    "hard tandem, swapped rates": (swapped_tandem,),
    "P[Y > 4], rate 2": (rate_two, 10_000),
    "P[Y > 4], rate 2, long": (rate_two, 1_000_000),
}
OTHERS = {
    "bridge, Splitting": (
        lambda: (desim.Splitting(static.Bridge()), Reaches("shortest", 2), 1000, static.BRIDGE),
    ),
    "p(20, 10), one pair of rates": (lambda: queue(20, 10, by_level=False),),
}
PROBLEMS = SOUND | UNSOUND | OTHERS


def problem(name):
    make, *arguments = PROBLEMS[name]
    return make(*arguments)


def trials(name, seeds):
    estimator, target, n, exact = problem(name)
    with warnings.catch_warnings(action="ignore", category=desim.EstimateWarning):
        estimates = [estimator.estimate(target, n=n, seed=seed) for seed in seeds]
    return [
        (e.interval[0] <= exact <= e.interval[1], bool(e.warnings), e.relative_error)
        for e in estimates
    ]


def report(name, results):
    """A row of the table, and whether the problem meets its bounds."""
    covers, warns, errors = (np.array(column) for column in zip(*results, strict=True))
    caught = warns[~covers].mean() if not covers.all() else 1.0
    met = (covers | warns).mean() >= 0.9
    met &= warns.mean() <= 0.1 if name in SOUND else caught >= 0.9 or name in OTHERS
    shares = [np.median(errors), covers.mean(), warns.mean(), (covers | warns).mean()]
    cells = [name, f"{problem(name)[3]:.2e}", f"{problem(name)[2]:,}"]
    cells += [*(f"{share:.1%}" for share in shares), f"{warns[~covers].sum()} of {(~covers).sum()}"]
    return f"| {' | '.join(cells)} |", met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    print(
        "| Problem | Exact | n | Median error | Cover | Warn | Cover or warn | Misses that warn |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    pool, failed = ProcessPoolExecutor(options.workers), []
    for name in options.names:
        parts = np.array_split(np.arange(options.seeds), 4 * options.workers)
        done = [pool.submit(trials, name, part.tolist()) for part in parts]
        row, met = report(name, [result for part in done for result in part.result()])
        print(row, flush=True)
        failed += [] if met else [name]
    sys.exit(f"Out of bounds: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
