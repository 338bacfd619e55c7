"""Notes the files that a user's code reads during a run, since no fingerprint shows those."""

import os
import sys
import threading
import traceback
from contextlib import suppress
from functools import cache
from hashlib import sha256
from typing import Any

from desim._origins import is_desims, is_installed_data, is_users

_MOST_FILES = 1000
#: Of a larger file, only the size and this much at each end are compared.
_MOST_BYTES = 1 << 26
#: What these read is code or a cache, and not a model's data.
_TOOLS = {"importlib", "linecache", "tokenize", "numba", "llvmlite", "matplotlib", "zipimport"}

_watching: dict[int, "DataFiles"] = {}


def _digest(path: str) -> str | None:
    with suppress(OSError, ValueError):
        if os.path.isfile(path):
            size = os.path.getsize(path)
            with open(path, "rb") as file:
                summed = sha256(b"%d" % size + file.read(_MOST_BYTES))
                file.seek(max(file.tell(), size - _MOST_BYTES))
                summed.update(file.read())
            return summed.hexdigest()[:20]
    return None


class DataFiles:
    """`digests` holds them by path, as the user wrote it. A file that the run writes is no data."""

    def __init__(self, digests: dict[str, str]) -> None:
        self.digests = digests
        self._passed_over: set[str] = set()

    def changed(self) -> list[str]:
        """A missing one does not count: the run may have moved, and have its data elsewhere."""
        return [path for path, old in self.digests.items() if _digest(path) not in (old, None)]

    def watch(self) -> None:
        _listen()
        _watching.setdefault(threading.get_ident(), self)

    def stop(self) -> None:
        if _watching.get(threading.get_ident()) is self:
            del _watching[threading.get_ident()]

    def opened(self, path: str, flags: int) -> None:
        if path in self._passed_over or len(self._passed_over) + len(self.digests) > _MOST_FILES:
            return
        if flags & (os.O_WRONLY | os.O_RDWR):
            if _by_users_code():
                self._passed_over.add(path)
                self.digests.pop(path, None)
        elif path not in self.digests and _by_users_code():
            if not is_installed_data(path) and (digest := _digest(path)):
                self.digests[path] = digest
            else:
                self._passed_over.add(path)


def _by_users_code() -> bool:
    """Whether the user's code opened the file, perhaps through a library or `desim.data`."""
    for frame, _ in traceback.walk_stack(sys._getframe(2).f_back):
        module = str(frame.f_globals.get("__name__"))
        if module.partition(".")[0] in _TOOLS or module.startswith("_frozen_importlib"):
            return False
        if is_desims(module) and not module.startswith("desim.data"):
            return False
        if is_users(module):
            return True
    return False


def _audit(event: str, details: tuple[Any, ...]) -> None:
    if event == "open" and (files := _watching.get(threading.get_ident())):
        path, _, flags = details
        if not isinstance(path, int):
            files.opened(os.fsdecode(path), flags)


@cache
def _listen() -> None:
    sys.addaudithook(_audit)  # It cannot be removed, so only a run with a checkpoint adds it.
