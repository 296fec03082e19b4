"""Locks that leave no file behind, and end with the process that took them.

`filelock` does neither in every version that we support: its file stays in the user's folder, and a forked
helper holds the lock on after its parent has been killed.
"""

import errno
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

_NO_LOCKS_HERE = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_TRY_EVERY_S, _TRIES = 0.002, 50
_held: set["Lock"] = set()


class Lock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.enforced = True
        """False on a file system without locks, where taking one always succeeds."""
        self._descriptor = -1

    def acquire(self, *, wait: bool = False) -> bool:
        """Take the lock, making its folder if need be, and say whether that succeeded."""
        while True:
            self._descriptor = self._open()
            taken = self._take()
            # The last holder removes the file, and a lock on a removed file keeps nobody out.
            with suppress(FileNotFoundError):
                if taken and os.path.samestat(os.fstat(self._descriptor), self.path.stat()):
                    _held.add(self)
                    return True
            os.close(self._descriptor)
            if not taken and not wait:
                return False
            time.sleep(_TRY_EVERY_S)

    def release(self) -> None:
        if self not in _held:
            return
        _held.discard(self)
        if sys.platform == "win32":  # An open file cannot be removed there.
            os.close(self._descriptor)
        with suppress(OSError):
            self.path.unlink()
        if sys.platform != "win32":
            os.close(self._descriptor)

    def _open(self) -> int:
        # The last holder may be removing the folder just now.
        for _ in range(_TRIES):
            with suppress(FileNotFoundError, FileExistsError):
                return self._create()
        return self._create()

    def _create(self) -> int:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        return os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)

    def _take(self) -> bool:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(self._descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.enforced = error.errno not in _NO_LOCKS_HERE
            return not self.enforced
        return True


def _leave_to_parent() -> None:
    while _held:
        os.close(_held.pop()._descriptor)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_leave_to_parent)
