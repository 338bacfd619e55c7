"""Reads a million timestamps, beside pandas given their format. Times are the processor's.

Run it from the checkout: python tests/benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from desim.data import read_log, read_times

ROWS, REPEATS = 1_000_000, 2
FORMATS = ("%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p")
READERS = {
    "pandas": lambda path, form: pd.to_datetime(pd.read_csv(path)["at"], format=form),
    "read_times": lambda path, form: read_times(path, "at"),
    "read_log": lambda path, form: read_log(path).times("at"),
}


def best_seconds(read, *arguments):
    taken = []
    for _ in range(REPEATS):
        started = time.process_time()
        read(*arguments)
        taken.append(time.process_time() - started)
    return min(taken)


if __name__ == "__main__":
    seconds = np.sort(np.random.default_rng(0).integers(0, 365 * 86_400, ROWS))
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, unit="s")
    print("| Format | Reader | Seconds | Times as long as pandas |\n|---|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for form in FORMATS:
            pd.DataFrame({"at": stamps.strftime(form)}).to_csv(path, index_label="id")
            taken = {name: best_seconds(read, path, form) for name, read in READERS.items()}
            for name, each in taken.items():
                print(f"| `{form}` | {name} | {each:.2f} | {each / taken['pandas']:.2f} |")
