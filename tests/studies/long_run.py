"""Accuracy and coverage of shares of time and mean times, for the table in docs/steady-state.md.

PYTHONPATH=tests python -m studies.long_run [--seeds N] [--error E] [PROBLEM[:share|:time] ...]
"""

import argparse
import time
import warnings

import numpy as np

import desim
from support.long_run import PROBLEMS

MAIN = ["queue:share", "queue:time", "trunks:share", "unequal_groups:share", "unequal_groups:time"]


def study(name, kind, seeds, relative_error):
    model, event, share, mean_time = PROBLEMS[name]()
    ask, exact = (desim.steady_state, share) if kind == "share" else (desim.mean_time_to, mean_time)
    if exact is None:
        return
    started = time.process_time()
    found = [
        ask(model, event, relative_error=relative_error, n=100_000, seed=seed)
        for seed in range(seeds)
    ]
    seconds = (time.process_time() - started) / seeds
    ratio = np.mean([each.value / exact for each in found])
    error = max(each.relative_error for each in found)
    cover = sum(each.interval[0] <= exact <= each.interval[1] for each in found)
    warn = sum(bool(each.warnings) for each in found)
    worst = max(abs(each.value - exact) / each.std_error for each in found)
    print(
        f"| {name} | {kind} | {exact:.4g} | {seeds} | {ratio:.3f} | {error:.1%} | {cover} "
        f"| {worst:.1f} | {warn} | {seconds:.1f} |",
        flush=True,
    )
    for sentence in {sentence for each in found for sentence in each.warnings}:
        print(f"  {sentence}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=MAIN, help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--error", type=float, default=0.05)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", desim.EstimateWarning)
    print(
        "| Problem | Question | Answer | Seeds | Mean / answer | Largest error | Cover "
        "| Furthest, in errors | Warn | CPU seconds |"
    )
    for case in arguments.cases:
        name, _, kind = case.partition(":")
        for each in [kind] if kind else ["share", "time"]:
            study(name, each, arguments.seeds, arguments.error)
