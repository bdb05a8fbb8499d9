"""One rank of a command, which logs the CPU time of its work between synchronisations.

    mpiexec -n 4 python scripts/benchmarks/rank_log.py FOLDER solve ...

Work counts from the start of the process, with that of its children. Time inside MPI does not,
apart from pickling. The package and mpi-sppy's PH synchronise by collective calls alone, and every
communicator descends from the world's, so it is enough to replace that one.
"""

import importlib._bootstrap
import json
import os
import pickle
import resource
import sys
import time
from contextlib import contextmanager
from pathlib import Path

COLLECTIVES = """
    Barrier barrier Bcast bcast Reduce reduce Allreduce allreduce Gather Gatherv gather Allgather
    Allgatherv allgather Scatter Scatterv scatter Alltoall Alltoallv alltoall Split Split_type Dup
"""


class Log:
    def __init__(self):
        self.steps = []  # The work so far, and the ranks that this one then waits for.
        self.imports = time.process_time()
        self._in_mpi, self._importing = 0.0, False

    @property
    def work(self):
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime - self._in_mpi

    @contextmanager
    def in_mpi(self):
        began = time.process_time()
        yield
        self._in_mpi += time.process_time() - began

    @contextmanager
    def meeting(self, group, world):
        """Log a collective call. What is pickled in it is work before, and unpickled, after."""
        with self.in_mpi():
            self.steps.append([self.work, group.Translate_ranks(None, world)])
            group.Free()
            yield

    def pickling(self, function, before):
        def counted(*arguments):
            began = time.process_time()
            result = function(*arguments)
            seconds = time.process_time() - began
            self._in_mpi -= seconds
            if before and self.steps:
                self.steps[-1][0] += seconds
            return result

        return counted

    def time_imports(self):
        load = importlib._bootstrap._find_and_load

        def timed(*arguments):
            if self._importing:
                return load(*arguments)
            began, self._importing = self.work, True
            try:
                return load(*arguments)
            finally:
                self.imports += self.work - began
                self._importing = False

        importlib._bootstrap._find_and_load = timed


def watch_mpi(log):
    with log.in_mpi():
        from mpi4py import MPI
    world = MPI.COMM_WORLD.Get_group()

    def sleep_until_all_arrive(comm):
        """MPI's own waiting spins, which would starve the ranks that still work."""
        request, pause = MPI.Intracomm.Ibarrier(comm), 2e-5
        while not request.Test():
            time.sleep(pause)
            pause = min(1.5 * pause, 1e-3)

    class Watched(MPI.Intracomm):
        def Ibarrier(self):
            with log.meeting(self.Get_group(), world):
                sleep_until_all_arrive(self)
            return MPI.Request()

        def Create_group(self, group, tag=0):
            with log.meeting(group.Dup(), world):
                return Watched(super().Create_group(group, tag))

    def watched(name):
        def call(comm, *arguments, **keywords):
            with log.meeting(comm.Get_group(), world):
                # The package's own calls, in lower case, follow a barrier already.
                if not name.islower():
                    sleep_until_all_arrive(comm)
                result = getattr(MPI.Intracomm, name)(comm, *arguments, **keywords)
            return Watched(result) if isinstance(result, MPI.Intracomm) else result

        return call

    for name in COLLECTIVES.split():
        setattr(Watched, name, watched(name))
    MPI.pickle.__init__(log.pickling(pickle.dumps, True), log.pickling(pickle.loads, False))
    MPI.COMM_WORLD = Watched(MPI.COMM_WORLD)
    return MPI.COMM_WORLD.Get_rank()


def stretch_milp_limit():
    """A bundle's MILP is cut off by the wall clock, which must not shorten it on a shared core."""
    from mpi4py import MPI

    from sppy_cash.solvers import highs

    highs._BRIEF_SECONDS *= max(MPI.COMM_WORLD.Get_size() / os.cpu_count(), 1)


def main():
    folder, log = Path(sys.argv.pop(1)), Log()
    rank = watch_mpi(log)
    log.time_imports()
    from sppy_cash.cli import launch

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, before numpy loads
    stretch_milp_limit()
    status = launch()
    log.steps.append([log.work, [rank]])
    peaks = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    record = {"steps": log.steps, "imports": log.imports, "peak": max(x.ru_maxrss for x in peaks)}
    (folder / f"{rank}.json").write_text(json.dumps(record))
    return status


if __name__ == "__main__":
    sys.exit(main())
