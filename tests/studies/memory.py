"""Peak memory of an estimate at a million and at ten million replications.

Each run has a process of its own. Usage: python tests/studies/memory.py (Linux or macOS)
"""

import resource
import subprocess
import sys

import desim
from desim import Exponential, Reaches
from desim.models import SingleServerQueue

QUEUE = SingleServerQueue(horizon=2.0)
TILT = {"arrival": Exponential(rate=2.0), "service": Exponential(rate=1.0)}


class Empty(desim.Model):
    """Nothing but the engine's own costs."""

    def simulate(self, run):
        return {"half": 0.5}


CASES = {
    "crude, compiled": (desim.Crude(QUEUE), "served", 1),
    "crude, compiled, two workers": (desim.Crude(QUEUE), "served", 2),
    "tilted, compiled": (desim.ImportanceSampling(QUEUE, TILT), Reaches("length", 6), 1),
    "crude, SimPy": (desim.Crude(Empty()), "half", 1),
}


def measure(name, n):
    estimator, target, workers = CASES[name]
    estimator.estimate(target, n=n, workers=workers)
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit)


def megabytes(name, n):
    command = [sys.executable, "-W", "ignore", __file__, name, str(n)]
    return int(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout) / 1e6


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        print("| Peak memory, MB | n = 1e6 | n = 1e7 |\n|---|---|---|")
        for name in CASES:
            megabytes(name, 100)  # Compiling takes more memory than any run, so do that apart.
            print(f"| {name} | {megabytes(name, 10**6):.0f} | {megabytes(name, 10**7):.0f} |")
