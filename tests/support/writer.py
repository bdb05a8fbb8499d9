"""A process that copies runs of files into a folder, for `test_files.py` to kill and to race."""

import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

from sppy_cash.files import locked, read_bytes, recover, replacing, together, write_text

STEPS = {"open", "os.rename", "os.remove", "os.link", "os.mkdir", "os.rmdir"}


def publish(run, folder, in_place=False):
    with together(folder, in_place=in_place) as batch:
        for old in folder.glob("sheets/*.csv"):
            batch.remove(old)
        for file in sorted(filter(Path.is_file, run.rglob("*"))):
            with replacing(folder / file.relative_to(run)) as scratch:
                scratch.write_bytes(file.read_bytes())


def killed_at(step, work, *args):
    """Run `work` in a child that gets SIGKILL before that step. Say whether it came so far."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return status != 0
    count = itertools.count()

    def watch(event, _):
        if event in STEPS and next(count) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    work(*args)
    return os._exit(0)


def kill_at_each_step(old, new, home, mode):
    """Leave a copy of `old` for each step. Every other one's recovery is killed too."""
    for step in itertools.count():
        os.chdir(shutil.copytree(old, Path(home, f"{step:03}")))
        if not killed_at(step, publish, Path(new), Path(), mode == "in place"):
            break
        if step % 2:
            killed_at(step % 14, recover, Path())


def race(run, folder, counter):
    print(flush=True)
    sys.stdin.readline()
    for _ in range(15):
        publish(Path(run), Path(folder))
        with locked(Path(counter)):
            for _ in range(2):
                write_text(Path(counter), str(int(read_bytes(Path(counter), 99)) + 1))


def hold(path):
    with locked(Path(path)):
        write_text(Path(path), "held")
        print(flush=True)
        sys.stdin.readline()


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
