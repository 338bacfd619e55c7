"""The time and the peak memory of streaming ever longer traces. Needs Linux or macOS."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import desim
from desim.models import SingleServerQueue

if __name__ == "__main__":
    unit = 1e6 if sys.platform == "darwin" else 1e3
    desim.trace(SingleServerQueue())  # Leaves imports out of the first timing.
    with tempfile.TemporaryDirectory() as folder:
        for horizon in (2_000, 10_000, 50_000):
            for name in ("trace.csv", "trace.jsonl", "trace.json"):
                path, start = Path(folder, name), time.process_time()
                records = len(desim.trace(SingleServerQueue(horizon=horizon), path=path))
                each = 1e6 * (time.process_time() - start) / records
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
                print(
                    f"{name:12}{records:10,} records, {each:3.0f} µs and "
                    f"{path.stat().st_size / records:3.0f} bytes each, peak so far {peak:.0f} MB"
                )
