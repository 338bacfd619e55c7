"""The memory that Python and a running kernel share. Addresses are held as integers."""

import numpy as np


def _record(integers: str, floats: str = "") -> np.dtype[np.void]:
    fields = [(name, np.int64) for name in integers.split()]
    return np.dtype([*fields, *((name, np.float64) for name in floats.split())], align=True)


RUN = _record(
    # The replication: its row in the block, where its results and tally go, and how it stands.
    "address row rows result result_bytes tally statistics_bytes status ticks at_instant fired "
    # Its tables, and the running delays in the order in which they started.
    "inputs buffers buffer_count queues clocks clock_count clock_room "
    # The level that the target watches, and the one that the tilt follows.
    "watched followed tilt_level band start_band bands edges left limit "
    # The tilted sampler, the way back to Python, and a request for it.
    "tilted sampler python request subject",
    "now tag log_weight first low high floor ceiling argument",
)
#: A scalar formula: its address, or 0 if Python must answer, and its parameters.
_FORMULAS = " ".join(
    f"{distribution}_{part}"
    for distribution in ("own", "tilt")
    for part in (["hazard", "inverse", "p"])
)
INPUT = _record(
    f"special timed discrete fixed own_table tilt_table factors lanes "
    f"statistics_start statistics_stride {_FORMULAS}",
    "rate",
)
BUFFER = _record("next end column_bytes base row_bytes base_column_bytes")
CLOCK = _record("input", "time tag origin gathered budget ratio")
QUEUE = _record("items head count mask")

#: The columns of a replication's results. Its outputs follow.
LOG_WEIGHT, STOPPED, FIRST, LOW, HIGH, OUTPUTS = range(6)

#: What a kernel asks of Python.
POLL, MORE_VARIATES, MORE_CLOCKS, MORE_ITEMS, HAZARD, TILT_HAZARD, INVERSE = range(7)
#: What it asks of the tilted sampler.
DRAW, START, FIRE, CANCEL, OBSERVE, FINISH = range(6)
#: Why it gave up.
FINE, PYTHON_ERROR, BAD_DELAY, NAN_LEVEL, STUCK = range(5)
