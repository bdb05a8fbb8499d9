"""The peak memory of this rank."""

import ctypes
import gc
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_SECONDS_BETWEEN_LOOKS = 0.1


class PeakMemory:
    """This process's peak, and that of the child in which a large MILP runs."""

    def __init__(self) -> None:
        self._children: dict[str, float] = {}

    @property
    def megabytes(self) -> float:
        return _own_peak() + max(list(self._children.values()), default=0.0)

    @contextmanager
    def watching_children(self) -> Iterator[None]:
        """Look at this thread's new children now and then: a child's peak goes when it ends."""
        listing = Path(f"/proc/self/task/{threading.get_native_id()}/children")
        earlier, done = set(_read(listing).split()), threading.Event()

        def watch() -> None:
            while not done.wait(_SECONDS_BETWEEN_LOOKS):
                for child in set(_read(listing).split()) - earlier:
                    if peak := _peak_of(child):
                        self._children[child] = peak

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            done.set()


def reset_peak() -> bool:
    """Start the process's peak anew, and say whether the system allows it. Only Linux does."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)  # Or glibc keeps what earlier solves have freed.
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return False
    return True


def _own_peak() -> float:
    # Where there is /proc it comes first, since getrusage also counts the launcher's memory.
    if (peak := _peak_of("self")) or sys.platform == "win32":
        return peak
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**20


def _peak_of(process: str) -> float:
    found = re.search(r"VmHWM:\s*(\d+)", _read(Path("/proc", process, "status")))
    return int(found[1]) / 1024 if found else 0.0


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
