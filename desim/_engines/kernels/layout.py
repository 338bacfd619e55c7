"""The memory that Python and a running kernel share. Addresses are held as integers."""

import numpy as np


def _record(integers: str, floats: str = "") -> np.dtype[np.void]:
    fields = [(name, np.int64) for name in integers.split()]
    return np.dtype([*fields, *((name, np.float64) for name in floats.split())], align=True)


RUN = _record(
    # The replication: its row in the block, where its results go, and how it stands.
    "address row rows result result_bytes status ticks at_instant fired "
    # Its tables, and the running delays in the order in which they started.
    "inputs buffers buffer_count queues clocks clock_count clock_room "
    # The level that the target watches.
    "watched "
    # A tilt by state: its variables, the draws that it has left, and the paths logged so far.
    "by_state follows_all input_count variables variable_count kinds_followed left limit "
    "keeps_paths logging entries entry_count entry_room first_entry "
    # The tilted sampler, the way back to Python, and a request for it.
    "tilted sampler python request subject",
    # `carried` is the watched level's value from the warm-up, until it counts or is replaced.
    "now tag log_weight first low high floor ceiling warm_up carried argument",
)
#: A scalar formula: its address, or 0 if Python must answer, and its parameters.
_FORMULAS = " ".join(
    f"{distribution}_{part}"
    for distribution in ("own", "tilt")
    for part in (["hazard", "inverse", "p"])
)
#: `choice` is a lookup: a count, then that many pairs of a variable and its stride. `factors` is a
#: count, then for each table the address of its lookup and that of its values. `latest` is the last
#: time at which a delay started that was tiny beside the clock.
INPUT = _record(
    f"special timed discrete fixed own_table tilt_table by_hazard factors lanes choice cells "
    f"{_FORMULAS}",
    "rate factor next_factor latest",
)
#: `subjects` holds, for each input or level, whether it moves the variable.
VARIABLE = _record("kind subjects edges edge_count band first_band extreme", "count")
LEVEL, RUNNING, DRAWN, TIME = range(4)
BUFFER = _record("next end column_bytes base row_bytes base_column_bytes")
CLOCK = _record("input entry", "time tag origin gathered residual ratio")
QUEUE = _record("items head count mask")

#: The columns of a replication's results. Its outputs follow.
LOG_WEIGHT, STOPPED, FIRST, LOW, HIGH, OUTPUTS = range(6)
#: The values of STOPPED. TIED means that another delay was due at the moment of stopping.
FINISHED, REACHED, TIED = 0.0, 1.0, 2.0

#: What a kernel asks of Python.
POLL, MORE_VARIATES, MORE_CLOCKS, MORE_ITEMS, HAZARD, TILT_HAZARD, INVERSE, MORE_ENTRIES = range(8)
#: What it asks of the tilted sampler.
DRAW, START, FIRE, CANCEL, OBSERVE, FINISH, BEGIN = range(7)
#: Why it halted.
FINE, PYTHON_ERROR, BAD_DELAY, NAN_LEVEL, STUCK = range(5)
