"""How fast a job goes, and so how much of it to hand out at a time. No result depends on this."""

from collections.abc import Iterator

import attrs

from desim._types import Ints

_TASK_SECONDS = 0.2
#: Tasks grow with the number of workers, so that the caller handles at most this many a second.
_TASKS_A_SECOND = 100
_LARGEST_PART = 1 << 15
_MOST_PARTS_A_WORKER = 32


@attrs.define
class Throughput:
    #: A guess at the replications of the whole job, and how many have been handed out.
    expected: int
    taken: int = 0
    workers: int = 1
    #: One worker's replications a second, lately.
    rate: float = 0.0
    _measured: int = 0

    def note(self, replications: int, seconds: float) -> None:
        self.rate = replications / max(seconds, 1e-6)
        self._measured += replications

    @property
    def left(self) -> int:
        return max(0, self.expected - self.taken)

    @property
    def seconds_left(self) -> float:
        """For one worker; 0 while start-up costs could still be all that was timed."""
        settled = self._measured > 1 and self._measured > min(self.expected / 100, 1000)
        return self.left / self.rate if settled and self.rate else 0.0

    @property
    def task_size(self) -> int:
        """It shrinks towards the end, so that the workers finish together."""
        size = self.rate * max(_TASK_SECONDS, self.workers / _TASKS_A_SECOND)
        return int(min(size, self.left / (2 * self.workers)) if self.workers > 1 else size)

    def cut(self, replications: Ints) -> Iterator[Ints]:
        """Parts of about a task each, beginning with a single replication."""
        done, count = 0, len(replications)
        while done < count:
            # Work with a high cost a call looks slow in small parts, which must grow regardless.
            least = min(done, count // (_MOST_PARTS_A_WORKER * self.workers))
            size = min(max(1, least, self.task_size), _LARGEST_PART)
            yield replications[done : done + size]
            done += size
