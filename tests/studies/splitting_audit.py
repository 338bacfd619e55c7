"""Whether Splitting is ever far off without a warning that names the routes.

PYTHONPATH=tests python -m studies.splitting_audit [--seeds N] [-n N] [PROBLEM ...]
"""

import argparse
import time
import warnings

import desim
from desim.models import SingleServerQueue
from support import rare, tandem
from support.chains import queue_overflow

#: On these, one route is all there is, and the check should say nothing.
PLAIN = {
    "queue": lambda: (
        SingleServerQueue(horizon=2.0),
        desim.Reaches("length", 10),
        queue_overflow(10, 2.0),
    ),
    "tandem": lambda: (tandem.EASY, desim.Reaches("total", 12), tandem.exact(tandem.EASY, 12)),
}
SEVERAL_ROUTES = ["standby", "links", "unequal_groups", "database", "one_input"]


def study(name, seeds, n):
    model, target, exact = (PLAIN | rare.PROBLEMS)[name]()
    started = time.process_time()
    found = [desim.Splitting(model).estimate(target, n=n, seed=seed) for seed in range(seeds)]
    far = [abs(each.value - exact) > 4 * each.std_error for each in found]
    named = [any("The check got to the target by" in w for w in each.warnings) for each in found]
    silent = sum(is_far and not is_named for is_far, is_named in zip(far, named, strict=True))
    seconds = (time.process_time() - started) / seeds
    print(
        f"| {name} | {seeds} | {sum(far)} | {sum(named)} | {silent} | {seconds:.1f} |", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("problems", nargs="*", default=[*SEVERAL_ROUTES, *PLAIN])
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("-n", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", desim.EstimateWarning)
    print(
        "| Problem | Seeds | Over 4 errors off | Routes named | Off, and not named | CPU seconds |"
    )
    for problem in arguments.problems:
        study(problem, arguments.seeds, arguments.n)
