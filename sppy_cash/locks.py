"""Advisory locks on open files and folders. The system frees them when their process ends."""

import fcntl
import time
from pathlib import Path

from sppy_cash.errors import InputError, notices

_NOTICE_SECONDS = 2.0
_MOST_SECONDS = 300.0


def lock(descriptor: int, path: Path) -> bool:
    """Wait for the lock, on behalf of `path`. Return False if the file system has no locks."""
    start, told = time.monotonic(), False
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            waited = time.monotonic() - start
        except OSError:
            return False
        if waited > _MOST_SECONDS:
            raise InputError(
                f"{path}: another command is still changing files there after "
                f"{_MOST_SECONDS / 60:.0f} minutes. Let it end, or stop it, and try again."
            )
        if waited > _NOTICE_SECONDS and not told:
            notices.warning(f"{path}: waiting for another command that is changing files there.")
            told = True
        time.sleep(min(0.005 + waited / 10, 0.25))
