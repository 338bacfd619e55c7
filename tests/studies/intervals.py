"""How often 95% intervals cover the exact answer, and how often they warn.

Run it from the checkout: python tests/studies/intervals.py [--seeds 100] [--workers 2] [NAME ...]
It runs every problem from one seed before the next. With --keep FILE it keeps each run's figures
there, so that a long study can go on after a break, and --seeds 0 prints the table so far.
"""

import argparse
import json
import math
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import attrs
import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1]))

import desim
from desim import CrossEntropy, Exponential, FallsTo, ImportanceSampling, Reaches
from desim.models import SingleServerQueue
from support import chains, rare, static_problems as static, tandem, zoo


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


def users_model(case):
    model, target, exact = case()
    return CrossEntropy(model), target, 2000, exact


def rare_problem(name):
    model, target, exact = rare.PROBLEMS[name]()
    return CrossEntropy(model), target, 10_000, exact


QUEUES = [(5, 10), (20, 10), (30, 20), (50, 40), (30, 100), (30, 500), (100, 100)]
SWAPPED = {"arrival": Exponential(rate=0.45), "second": Exponential(rate=0.1)}
STATIONS = [zoo.call_centre, zoo.rush_hour, zoo.erlang_service, zoo.erlang_arrivals_two_servers]
#: The manual lists their kinds among those where tuning fails.
UNSOLVED = ["senior_tranche", "ward_overflow", "rating_migration"]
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
    **{case.__name__: (users_model, case) for case in zoo.CASES if case not in STATIONS},
    **{name: (rare_problem, name) for name in rare.PROBLEMS if name not in UNSOLVED},
}
#: These must warn when they miss.
UNSOUND = {
    **{name: (rare_problem, name) for name in UNSOLVED},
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
#: What the names stand for, where they do not say so themselves.
TITLES = {
    "bridge": "Shortest path through a bridge",
    "call centre": "Four agents, and callers who hang up",
    "rush hour": "Arrival rate that changes by the hour",
    "erlang service": "Queue with Erlang service times",
    "erlang arrivals two servers": "Two servers, Erlang arrivals and service",
    "self_service": "Service with no waiting",
    "rework": "Queue in which jobs come back",
    "scipy_inputs": "Queue with SciPy's distributions",
    "machine_repair": "Twenty machines and three fitters",
    "reliable_triple": "Three units that seldom fail",
    "breakdowns": "Queue whose server breaks down",
    "running_dry": "Stock that runs out",
    "ruin": "Ruin with exponential claims",
    "priorities": "Queue with urgent and routine jobs",
    "daily_backlog": "Backlog carried from day to day",
    "four branches": "Limit state with four branches",
    "standby": "Queue with mains and a standby generator",
    "links": "Stages of parallel links",
    "unequal_groups": "Two unequal redundant groups",
    "database": "Ten redundant groups",
    "one_input": "Product of two normal draws",
    "rare_loss": "Mean cost with a rare fire",
    "any_call_lost": "Loss system: any call lost",
    "calls_lost": "Loss system: mean calls lost",
    "stop_loss": "Mean excess of ten claims",
    "last_wait": "The last customer's wait",
    "lognormal_sum": "Sum of lognormal draws",
    "pareto_ruin": "Ruin with Pareto claims",
    "rp63": "Limit state of 100 normal draws",
    "fault_tree": "Fault tree of 19 events",
    "warm_spares": "Warm spares behind a switch",
    "grid": "Grid network",
    "imperfect_coverage": "Three out of five, imperfect coverage",
    "catastrophe_ruin": "Ruin with rare catastrophes",
    "weibull_sum": "Sum of heavy-tailed delays",
    "credit_portfolio": "Loan book, Gaussian copula",
    "aggregate_deductible": "Mean paid above a deductible",
    "multirate_blocking": "Link with three kinds of call",
    "on_off_buffer": "Buffer with rare bursts",
    "machine_shop": "Ten machines and one fitter",
    "tank": "Tank refilled at a threshold",
    "many_inputs": "100 inputs, of which three matter",
    "priority_and": "Dynamic fault tree with a cold spare",
    "periodic_testing": "Trip system with hidden failures",
    "all_terminal": "Fibre network with one crew",
    "unserved_demand": "Mean unserved demand of a gas network",
    "reinsured_layer": "Pareto claims, reinsurer may fail",
    "investment_ruin": "Ruin with risky assets",
    "default_contagion": "Defaults that spread",
    "senior_tranche": "Mean loss of a senior tranche",
    "ward_overflow": "Mean patients turned away by two wards",
    "abandonments": "Callers who hang up",
    "shared_spares": "Pumps with shared spares and floods",
    "repaired_network": "Meshed network under repair",
    "long_repair": "Safety stock with Pareto repairs",
    "student_copula": "Loan book, t copula",
    "lognormal_stop_loss": "Mean excess of lognormal claims",
    "trunk_reservation": "Mean calls lost with reserved lines",
    "common_cause": "Voting sensors with common causes",
    "cold_standby": "Cold spares with Weibull lives",
    "consecutive_stations": "Three dead stations in a row",
    "flow_network": "Most flow through pipes that silt up",
    "renewal_ruin": "Ruin with Erlang times between claims",
    "rating_migration": "Bonds whose ratings change",
    "spare_backorders": "Mean backorders of a pool of spares",
    "finite_sources": "Engset loss system",
}
#: The heading that stands above each of these rows.
HEADINGS = {
    "p(5, 10)": "The built-in queue, and two limit states",
    "call centre": "Everyday SimPy models",
    "standby": "Hidden routes, heavy tails and rare losses",
    "fault_tree": "Reliability, insurance, credit and loss systems",
    "shared_spares": "Written after the method",
    "senior_tranche": "Not solved",
    "p(30, 100), one pair of rates": "Poor tilts, on purpose",
    "bridge, Splitting": "Other settings",
}
#: Fewer intervals cover than a true 95% gives with this probability: of 100, fewer than 90.
TOO_FEW = 0.012


@cache
def problem(name):
    make, *arguments = PROBLEMS[name]
    return make(*arguments)


def trial(name, seed):
    estimator, target, n, exact = problem(name)
    with warnings.catch_warnings(action="ignore", category=desim.EstimateWarning):
        estimate = estimator.estimate(target, n=n, seed=seed)
    return {
        "name": name,
        "seed": seed,
        "covers": bool(estimate.interval[0] <= exact <= estimate.interval[1]),
        "warns": bool(estimate.warnings),
        "far_off": bool(abs(estimate.value - exact) > 4 * estimate.std_error),
        "error": estimate.relative_error,
        "ratio": estimate.value / exact,
        "tuning": getattr(estimate.tuning, "n", 0),
    }


def report(name, runs):
    """A row of the table, and whether the problem meets its bounds."""
    covers, warns, far_off, errors, tuning = (
        np.array([run[key] for run in runs])
        for key in ("covers", "warns", "far_off", "error", "tuning")
    )
    caught = warns[~covers].mean() if not covers.all() else 1.0
    sound = covers if name in SOUND else covers | warns
    met = stats.binom.cdf(sound.sum(), len(runs), 0.95) > TOO_FEW
    if name in SOUND:
        met &= warns.mean() <= 0.1 and not (far_off & ~warns).any() and np.median(errors) <= 0.1
    else:
        met &= caught >= 0.9 or name in OTHERS
    title = f"{TITLES[name]}, `{name}`" if name in TITLES else name
    cells = [title, f"{problem(name)[3]:.2e}", f"{problem(name)[2]:,}", f"{len(runs)}"]
    cells += [f"{np.median(errors):.1%}", f"{covers.mean():.0%}", f"{warns.mean():.0%}"]
    cells += [f"{(far_off & ~warns).sum()}", f"{round(np.median(tuning), -2):,.0f}"]
    return f"| {' | '.join(cells)} |", met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    lines = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    runs = {(run["name"], run["seed"]): run for run in map(json.loads, lines)}
    wanted = [(name, seed) for seed in range(options.seeds) for name in options.names]
    left = [key for key in wanted if key not in runs]
    with ProcessPoolExecutor(options.workers) as pool:
        for run in pool.map(trial, [name for name, _ in left], [seed for _, seed in left]):
            runs[run["name"], run["seed"]] = run
            if options.keep:
                with options.keep.open("a") as file:
                    print(json.dumps(run), file=file)
    print("| Problem | Exact | n | Seeds | Median error | Cover | Warn | Far off | Tuning |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    failed = []
    for name in options.names:
        if own := [run for run in runs.values() if run["name"] == name]:
            row, met = report(name, own)
            if name in HEADINGS:
                print(f"| **{HEADINGS[name]}** |{' |' * 8}")
            print(row)
            failed += [] if met else [name]
    sys.exit(f"Out of bounds: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
