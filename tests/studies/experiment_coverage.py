"""How often an experiment's 95% interval holds the true mean when `relative_error` stops it.

    python tests/studies/experiment_coverage.py [RUNS]

Each run feeds the stopping rule, block by block, with values of a known mean. Beside it stand the
rule that stops once the standard error looks small enough, and a fixed n of the same median size.
"""

import sys

import numpy as np
from scipy import stats

from desim._experiment.blocks import blocks
from desim._scenarios.stopping import replications_needed
from desim.stats._intervals import binomial_interval, student_interval

BUDGET = 10_000
#: A distribution, and the relative error to ask for.
CASES = {
    "normal, sd 5% of the mean": (stats.norm(1, 0.05), 0.05),
    "normal, sd 15%": (stats.norm(1, 0.15), 0.05),
    "normal, sd 25%": (stats.norm(1, 0.25), 0.05),
    "gamma, sd 50%": (stats.gamma(4), 0.1),
    "exponential": (stats.expon(), 0.2),
    "exponential, more exactly": (stats.expon(), 0.1),
    "lognormal, sd 130%": (stats.lognorm(1), 0.1),
    "Poisson, mean 3": (stats.poisson(3), 0.1),
    "0 or 1, mean 0.9": (stats.bernoulli(0.9), 0.05),
    "10 + exponential": (stats.expon(10), 0.05),
    "10 + lognormal": (stats.lognorm(1, 10), 0.05),
}


def ours(values, target):
    return replications_needed(values, len(values), target) <= len(values)


def naive(values, target):
    return values.std(ddof=1) / np.sqrt(len(values)) <= target * values.mean()


def covers(values, mean):
    n = len(values)
    if np.isin(values, (0, 1)).all():
        low, high = binomial_interval(int(values.sum()), n, 0.95)
    else:
        low, high = student_interval(values.mean(), values.std(ddof=1) / np.sqrt(n), n - 1, 0.95)
    return low <= mean <= high


def main(runs=2000):
    ends = [block.stop for block in blocks(BUDGET, may_stop=True) if block.stop >= 10]
    print(f"{'':28}target  median n  coverage  fixed n  naive rule")
    for name, (distribution, target) in CASES.items():
        table = distribution.rvs((runs, 3000), random_state=1).astype(float)
        mean = distribution.mean()
        stops, shares = {}, {}
        for rule in (ours, naive):
            stops[rule] = [
                next((n for n in ends if rule(row[:n], target)), BUDGET) for row in table
            ]
            shares[rule] = np.mean(
                [covers(row[:n], mean) for row, n in zip(table, stops[rule], strict=True)]
            )
        median = int(np.median(stops[ours]))
        fixed = np.mean([covers(row[:median], mean) for row in table])
        print(
            f"{name:28}{target:6}{median:10}{shares[ours]:10.1%}{fixed:9.1%}{shares[naive]:12.1%}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
