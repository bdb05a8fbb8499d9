"""The MPI ranks of this run. The only module that talks to mpi4py."""

import mmap
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from itertools import accumulate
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
_SHARED_FOLDERS = ("/dev/shm", None)  # None is the folder for temporary files.
_ALIGNMENT = 64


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

    def lead(self, work: Callable[[], T]) -> T:
        """Like `once`, for a large result. The other ranks stand by to help with `in_parts`.

        The result's arrays come back read-only, as one copy that the ranks of a machine share.
        """
        if self.size == 1:
            return work()
        arrays: list[pickle.PickleBuffer] = []

        def pickled() -> tuple[bytes, list[int]]:
            token = _standing_by.set(self)
            try:
                rest = pickle.dumps(work(), 5, buffer_callback=arrays.append)
            except SppyCashError as error:
                rest = pickle.dumps(error)
            finally:
                _standing_by.reset(token)
            self._in_parts(None)
            return rest, [len(array.raw()) for array in arrays]

        while not self.first and self._in_parts(None) is not None:
            pass
        rest, sizes = self.once(pickled)
        starts = list(accumulate((size + -size % _ALIGNMENT for size in sizes), initial=0))
        memory = memoryview(bytearray(starts[-1] if self.first else 0))
        while arrays:
            start, array = starts[len(arrays) - 1], arrays.pop().raw()
            memory[start : start + len(array)] = array
        if starts[-1]:
            memory = self._on_each_machine(memory.obj)
        views = (memory[start : start + size] for start, size in zip(starts, sizes, strict=False))
        outcome = pickle.loads(rest, buffers=views)
        if isinstance(outcome, SppyCashError):
            raise outcome
        return outcome

    def _in_parts(self, job: Callable[[int, int], T] | None) -> list[T] | None:
        """Do the first rank's job on all ranks. Return None if it has no more."""
        given = self.once(lambda: job)
        return None if given is None else self.collect(given(self.rank, self.size))

    def _on_each_machine(self, data: Any) -> memoryview:
        """Return the first rank's bytes, mapped from one file a machine, or else as a copy.

        MPI's shared windows must be freed by all ranks together, and crash where /dev/shm is full.
        """
        self.wait()
        machine = Ranks(self._comm.Split_type(_mpi().COMM_TYPE_SHARED))
        heads = self._comm.Split(0 if machine.first else _mpi().UNDEFINED)
        if machine.first:
            data = data if heads.Get_size() == 1 else heads.bcast(data)
            heads.Free()
        with ExitStack() as files:
            name, memory = machine.once(lambda: _scratch_file(data, files)), None
            with suppress(OSError), Path(name).open("rb") as file:
                memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            mapped = all(machine.share(memory is not None))
        view = memoryview(memory if memory and mapped else machine.once(lambda: data))
        machine.comm.Free()
        return view.toreadonly()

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


def _scratch_file(data: bytes, files: ExitStack) -> str:
    """Return the name of a file of `data` that lasts as long as `files`, or "" if none has room."""
    for folder in _SHARED_FOLDERS:
        with suppress(OSError), ExitStack() as attempt:
            file = attempt.enter_context(tempfile.NamedTemporaryFile(dir=folder))
            file.write(data)
            file.flush()
            files.push(attempt.pop_all())
            return file.name
    return ""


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
_standing_by: ContextVar[Ranks | None] = ContextVar("standing_by", default=None)


def in_parts(job: Callable[[int, int], T]) -> list[T]:
    """Return `job(part, parts)` for each part: one a rank within `Ranks.lead`, and else just one.

    The job is pickled, and must raise no error.
    """
    group = _standing_by.get()
    return (group and group._in_parts(job)) or [job(0, 1)]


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
