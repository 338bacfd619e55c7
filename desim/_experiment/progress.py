"""A progress bar for long work, shown only on a terminal."""

import sys
from typing import Any

_QUIET_SECONDS = 0.5


class Progress:
    def __init__(self) -> None:
        self._bar: Any = None

    def start(self, label: str, total: int | None, done: int = 0) -> None:
        self.close()
        if sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                desc=label,
                total=total,
                initial=done,
                unit=" replications",
                unit_scale=True,
                leave=False,
                delay=_QUIET_SECONDS,
            )

    def advance(self, count: int, total: int | None = None) -> None:
        if self._bar is not None:
            self._bar.total = total or self._bar.total
            self._bar.update(count)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
