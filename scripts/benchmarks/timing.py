"""Whole-process time and memory, under caps, for the benchmarks."""

import os
import platform
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

_MOST_BYTES = 4 * 2**30  # Of address space, for each process.


@dataclass(frozen=True, order=True)
class Measured:
    seconds: float
    megabytes: float  # of the largest process, so per rank
    out: str
    cpu_seconds: float  # of all its processes


def measure(*arguments, ranks=None, seconds=1900, status=0, checkout=None, may_hang=False):
    """Run the interpreter with these arguments, under mpiexec if `ranks` is given.

    It runs in the folder `checkout`, if given, so that `-m` finds that version of the package.
    Ends the benchmark unless it exits with `status`. If it `may_hang` and does, `out` is empty.
    """
    launcher = [Path(sys.executable).parent / "mpiexec", "-n", ranks] if ranks else []
    command = [str(part) for part in (*launcher, sys.executable, *arguments)]

    def cap():
        given = resource.getrlimit(resource.RLIMIT_AS)[0]
        if given == resource.RLIM_INFINITY or given > _MOST_BYTES:
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES,) * 2)

    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=errors,
            cwd=checkout,
            preexec_fn=cap,
            process_group=0,
        )
        watchdog = threading.Timer(seconds, os.killpg, (child.pid, signal.SIGKILL))
        watchdog.daemon = True
        watchdog.start()
        _, ending, usage = os.wait4(child.pid, 0)
        elapsed = time.perf_counter() - start
        watchdog.cancel()
        out.seek(0)
        errors.seek(0)
        hung = may_hang and elapsed >= seconds
        if os.waitstatus_to_exitcode(ending) != status and not hung:
            sys.exit(f"{' '.join(command)} failed after {elapsed:.0f} s: {errors.read()[-2000:]}")
        cpu = usage.ru_utime + usage.ru_stime
        return Measured(elapsed, megabytes(usage.ru_maxrss), "" if hung else out.read(), cpu)


def megabytes(maxrss):
    return maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    chip = names[0] if names else platform.machine()
    return (
        f"{os.cpu_count()} cores of {chip}, {platform.system()}, Python {platform.python_version()}"
    )


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
