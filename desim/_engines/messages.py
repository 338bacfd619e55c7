"""What every engine says, in the same words, when a model goes wrong."""

from desim._errors import UsageError
from desim._sampling.plan import bad_delay as bad_delay

#: So many events in a row at one instant count as an endless run of zero delays.
MOST_AT_ONE_INSTANT = 1_000_000


def stuck_clock(now: float) -> UsageError:
    return UsageError(
        f"The clock is stuck at time {now:g}: {MOST_AT_ONE_INSTANT:,} events in a row took no "
        f"time. Look for a loop whose delays are all zero."
    )


def nan_level(name: str) -> UsageError:
    return UsageError(f"The level {name} was observed as NaN.")


def delays_lost(model: object, what: str, now: float) -> str:
    """The warning for a clock that is too large. `now` is left out, so that it is said once."""
    return (
        f"The clock of {type(model).__name__} grows so large that {what} are lost to rounding, in "
        f"part or in full. Count time from the start of the run, not from a date."
    )
