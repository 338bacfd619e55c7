"""How replications are cut into blocks.

Each block is summarised on its own and the summaries are merged in order. The cuts depend on the
call's arguments alone, so the result is the same to the last bit wherever the blocks run.
"""

import math
from collections.abc import Iterator

from desim._errors import UsageError

#: Checkpoints store this. Raise it if the cuts ever change.
RULE = 1
_LARGEST = 1 << 16
#: Each replication takes one of a stream's substreams.
_MOST_REPLICATIONS = 1 << 51


def check_count(n: int) -> None:
    if n > _MOST_REPLICATIONS:
        raise UsageError(
            f"n must be at most {_MOST_REPLICATIONS:.1e}, the number of substreams in a stream. "
            f"For a rare event use CrossEntropy, and to stop at a given accuracy relative_error."
        )


def blocks(count: int, group: int = 1, *, may_stop: bool = False) -> Iterator[range]:
    """Ranges of replications that cover `count` groups of `group`.

    They start small, so that errors show at once. A run that `may_stop` between two of them grows
    them slowly, so that it overshoots by at most an eighth.
    """
    largest = min(count // 48, int(8 * math.sqrt(count)), _LARGEST // group)
    done = 0
    while done < count:
        size = max(1, min(done // 8 if may_stop else done, largest))
        end = min(count, done + size)
        yield range(done * group, end * group)
        done = end
