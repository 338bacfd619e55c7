"""How often batch-means intervals cover the mean wait, 9, of an M/M/1 queue at load 0.9."""

import warnings

import numpy as np

from desim.stats import batch_means
from support.queue_waits import waits

RUNS = 500

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("customers  warm-up  cover  warn  miss unwarned")
    for n in (5_000, 20_000, 50_000, 100_000, 400_000):
        for warm_up in (0, "mser"):
            results = [batch_means(waits(seed, n), warm_up=warm_up) for seed in range(RUNS)]
            cover = np.array([each.interval[0] <= 9 <= each.interval[1] for each in results])
            warn = np.array([bool(each.warnings) for each in results])
            shares = "  ".join(f"{flags.mean():5.0%}" for flags in (cover, warn, ~cover & ~warn))
            print(f"{n:9,}  {warm_up:>7}  {shares}")
