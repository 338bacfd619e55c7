"""What 97 inputs that do not matter add to the cost of tuning, in processor time.

Run it from the checkout: python tests/benchmarks/many_inputs.py [ENGINE ...]
"""

import sys
import time
from pathlib import Path

import desim

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.rare import PROBLEMS

SEEDS = range(5)


def cost(inputs, engine, seed):
    model, target, _ = PROBLEMS["many_inputs"](inputs)
    start = time.process_time()
    tuning = desim.CrossEntropy(model).tune(target, seed=seed, engine=engine)
    return time.process_time() - start, tuning.n


def main():
    cost(100, "compiled", len(SEEDS))  # So that compiling is not timed.
    print("| Engine | 3 inputs | 100 inputs | Ratio of times | Ratio of replications |")
    print("|---|--:|--:|--:|--:|")
    for engine in sys.argv[1:] or ["auto", "compiled"]:
        rows = [(*cost(3, engine, seed), *cost(100, engine, seed)) for seed in SEEDS]
        few, few_n, many, many_n = (sum(column) / len(rows) for column in zip(*rows, strict=True))
        times = f"{few:.1f} s | {many:.1f} s | {many / few:.1f}"
        print(f"| `{engine}` | {times} | {many_n / few_n:.1f} |", flush=True)


if __name__ == "__main__":
    main()
