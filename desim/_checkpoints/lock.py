"""Keeps two runs from writing one checkpoint. The system frees the lock of a run that is killed."""

import errno
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

from desim._atomic_write import companion_path

#: A POSIX lock belongs to a whole process, so it does not keep that process's threads apart.
_held: set[tuple[int, Path]] = set()
_guard = threading.Lock()


def _take(handle: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike flock's, this lock does not pass to forked workers, which may outlive the run.
            fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # Some network file systems have no locks, and must do without.
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


class Lock:
    """On a file beside `path`, since `path` itself is replaced at each write."""

    def __init__(self, path: Path) -> None:
        self._path = companion_path(path, "lock")
        self._key = os.getpid(), self._path
        self._handle: int | None = None

    def acquire(self) -> bool:
        """False if another run holds it."""
        with _guard:
            while self._key not in _held:
                handle = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                if not _take(handle):
                    os.close(handle)
                    break
                with suppress(FileNotFoundError):  # Its last holder may just have removed it.
                    if os.path.samestat(os.fstat(handle), self._path.stat()):
                        self._handle = handle
                        _held.add(self._key)
                        return True
                os.close(handle)
        return False

    def release(self) -> None:
        with _guard:
            if self._handle is None:
                return
            try:
                self._path.unlink()
            except OSError:  # Windows removes no file that is open.
                os.close(self._handle)
                with suppress(OSError):
                    self._path.unlink()
            else:
                os.close(self._handle)
            self._handle = None
            _held.discard(self._key)
