"""The MPI ranks of this run. The only module that talks to mpi4py."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from sppy_cash.errors import InputError, SppyCashError

T = TypeVar("T")

_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "SLURM_STEP_", "PALS_", "ALPS_", "MPI_LOCAL")
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_LAUNCHER_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_RANK = next((os.environ[name] for name in _LAUNCHER_RANKS if name in os.environ), "0")
_TASK_PID = os.getenv("SLURM_TASK_PID", "0")
_FAILURE_TAG = 7001
_SECONDS_TO_AGREE = 2.0


def _mpi() -> Any:
    from mpi4py import MPI

    return MPI


class Ranks:
    """A group of processes. A group of one starts no MPI until `comm` is asked for."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @property
    def first(self) -> bool:
        """Whether this rank is the one that prints and writes."""
        return self.rank == 0

    @property
    def comm(self) -> Any:
        return _mpi().COMM_SELF if self._comm is None else self._comm

    def wait(self) -> None:
        """Sleep until all ranks arrive. MPI's barrier spins, starving ranks that share a core."""
        if self.size > 1:
            request, pause = self._comm.Ibarrier(), 2e-5
            while not request.Test():
                time.sleep(pause)
                pause = min(1.5 * pause, 1e-3)

    def share(self, item: T) -> list[T]:
        """Return every rank's item, on every rank."""
        self.wait()
        return [item] if self.size == 1 else self._comm.allgather(item)

    def collect(self, item: T) -> list[T]:
        """Return every rank's item on the first rank, and an empty list elsewhere."""
        self.wait()
        return [item] if self.size == 1 else self._comm.gather(item) or []

    def exchange(self, parcels: Sequence[T]) -> list[T]:
        """Send each rank its parcel, and get one from each."""
        self.wait()
        return list(parcels) if self.size == 1 else self._comm.alltoall(parcels)

    def once(self, work: Callable[[], T]) -> T:
        """Do `work` on the first rank alone. All ranks get the result or the error."""
        if self.size == 1:
            return work()
        try:
            with alone():
                outcome: Any = work() if self.first else None
        except SppyCashError as error:
            outcome = error
        self.wait()
        outcome = self._comm.bcast(outcome)
        if isinstance(outcome, SppyCashError):
            raise outcome
        return outcome

    def spread(self, work: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        """Map `work` over `items`, dealt out among the ranks. All get every result, in order."""
        for start in range(0, len(items), self.size):
            batch = items[start : start + self.size]
            try:
                with self.one_thread_each(), alone():
                    outcome: Any = work(batch[self.rank]) if self.rank < len(batch) else None
            except SppyCashError as error:
                outcome = error
            for result in self.share(outcome)[: len(batch)]:
                if isinstance(result, SppyCashError):
                    raise result
                yield result

    def one_thread_each(self) -> AbstractContextManager[object]:
        """Limit BLAS to one thread. Idle threads spin, and halve the other ranks' speed."""
        if self.size == 1:
            return nullcontext()
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

        return threadpool_limits(1)

    @contextmanager
    def span(self, low: int, high: int) -> Iterator["Ranks"]:
        """Yield the ranks `low` to `high` as a group. Only those ranks may call `span`."""
        if low == high:
            yield Ranks()
            return
        everyone = self._comm.Get_group()
        comm = self._comm.Create_group(group := everyone.Incl(range(low, high + 1)))
        group.Free()
        everyone.Free()
        yield Ranks(comm)
        # Not on failure: freeing is collective, and the other ranks are elsewhere.
        comm.Free()


def _slurm_task_above() -> str | None:
    """The number of the srun task, such as a shell, that started this process without mpiexec."""
    mpiexec = os.environ.keys() & {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_RANKID"}
    below = "SLURM_STEP_NUM_TASKS" in os.environ and str(os.getpid()) != _TASK_PID
    return _RANK if below and not mpiexec else None


def _forget_unusable_launcher() -> None:
    """Drop variables on which MPI hangs or aborts: a Slurm shell's, and PMIx's under the wheel."""
    task, shell = Path("/proc", _TASK_PID), "SLURM_PTY_PORT" in os.environ
    with suppress(OSError):  # An srun or sbatch from the shell inherits that variable as well.
        batch = b"/slurm_script" in (task / "cmdline").read_bytes()
        shell = batch or (task / "fd/0").readlink().is_relative_to("/dev/pts")
    wheel = Path(sys.prefix, "lib/mpich").is_dir() and "MPI4PY_LIBMPI" not in os.environ
    # Given a size, `_world` can explain a wrong launcher better than MPICH's abort does.
    pmix = ("PMIX_", "PRTE_LAUNCHED") if wheel and os.environ.keys() & _LAUNCHER_SIZES else ()
    stale = _LAUNCHER_PREFIXES if shell and _slurm_task_above() == "0" else pmix
    for name in [n for n in os.environ if n.startswith(stale) and "_MCA_" not in n]:
        del os.environ[name]


_forget_unusable_launcher()  # On import, since importing mpi-sppy starts MPI.
_alone: ContextVar[bool] = ContextVar("alone", default=False)


@contextmanager
def alone() -> Iterator[None]:
    """In this block `current()` is this process alone, so ranks can solve different cases."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def current() -> Ranks:
    """The ranks that take part in the call at hand."""
    return Ranks() if _alone.get() else _world()


@cache
def _world() -> Ranks:
    launched = any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ)
    if not launched and "mpi4py.MPI" not in sys.modules:
        return Ranks()
    world = Ranks(_mpi().COMM_WORLD)
    # Only the innermost launcher counts. A command below Slurm's task 0 may be the only one.
    name, started = next(((n, os.environ[n]) for n in _LAUNCHER_SIZES if n in os.environ), ("", ""))
    if world.size == 1 and started.isdigit() and int(started) > 1 and _slurm_task_above() != "0":
        raise InputError(
            f"The launcher started {started} processes ({name}), but each believes it is "
            f"alone: the launcher belongs to another MPI than mpi4py's ({library()}). Use the "
            "mpiexec beside this Python, or make mpi4py use your site's MPI "
            "(pip uninstall mpich, then load the site's module)."
        )
    if world.size > 1:  # Otherwise a script that fails on one rank leaves the others waiting.
        show = sys.excepthook
        sys.excepthook = lambda *error: end_all(lambda: show(*error), 1)
    return world


def kills_stragglers() -> bool:
    """Whether SIGKILL follows SIGTERM: after 0.25 s (Open MPI 5), 1 s (4) or 30 s (Slurm)."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ or "SLURM_JOB_ID" in os.environ


def library() -> str:
    """The name and version of the MPI in use."""
    return " ".join(_mpi().Get_library_version().splitlines()[0].split(",")[0].split())


def end_all(explain: Callable[[], object], status: int) -> None:
    """End a failed run on every rank, with `explain` called on one rank.

    The call returns if all ranks failed together. Otherwise the job is aborted with `status`.
    """
    try:
        world = _world()
    except InputError:
        if ("1" if _slurm_task_above() else "0") == _RANK:  # The lowest rank that is refused.
            explain()
        else:
            time.sleep(_SECONDS_TO_AGREE)  # An early exit makes the launcher kill the speaker.
        return
    failed = _failed_ranks(world)
    if world.rank == min(failed):
        explain()
        with suppress(OSError):
            sys.stderr.flush()
    if len(failed) < world.size:
        time.sleep(0.2 if world.rank == min(failed) else _SECONDS_TO_AGREE)
        # MPI would add a message of its own for each rank.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        world.comm.Abort(status)


def _failed_ranks(world: Ranks) -> set[int]:
    failed = {world.rank}
    sent = [world.comm.isend(world.rank, r, _FAILURE_TAG) for r in set(range(world.size)) - failed]
    deadline = time.monotonic() + _SECONDS_TO_AGREE
    while len(failed) < world.size and time.monotonic() < deadline:
        if world.comm.iprobe(tag=_FAILURE_TAG):
            failed.add(world.comm.recv(tag=_FAILURE_TAG))
        else:
            time.sleep(0.005)
    if len(failed) == world.size:
        _mpi().Request.waitall(sent)
    return failed
