"""The MPI ranks of this run. The only module that talks to mpi4py."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from sppy_cash.errors import InputError, SppyCashError

T = TypeVar("T")

_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_COMM_", "SLURM_STEP_", "PALS_", "ALPS_", "MPI_LOCAL")
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_LAUNCHER_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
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
        """Whether this is the rank that prints and writes."""
        return self.rank == 0

    @property
    def comm(self) -> Any:
        return _mpi().COMM_SELF if self._comm is None else self._comm

    def wait(self) -> None:
        """A barrier that sleeps. MPI's own spins, and starves ranks that share a core."""
        if self.size > 1:
            request, pause = self._comm.Ibarrier(), 2e-5
            while not request.Test():
                time.sleep(pause)
                pause = min(1.5 * pause, 1e-3)

    def share(self, item: T) -> list[T]:
        """Every rank's item, on every rank."""
        self.wait()
        return [item] if self.size == 1 else self._comm.allgather(item)

    def collect(self, item: T) -> list[T]:
        """Every rank's item on the first rank, and an empty list elsewhere."""
        self.wait()
        return [item] if self.size == 1 else self._comm.gather(item) or []

    def exchange(self, parcels: Sequence[T]) -> list[T]:
        """Send each rank its parcel, and get one from each."""
        self.wait()
        return list(parcels) if self.size == 1 else self._comm.alltoall(parcels)

    def once(self, work: Callable[[], T]) -> T:
        """Do `work` on the first rank alone. All ranks get its result or its error."""
        if self.size == 1:
            return work()
        outcome: Any = None
        if self.first:
            try:
                with alone():
                    outcome = work()
            except SppyCashError as error:
                outcome = error
        self.wait()
        outcome = self._comm.bcast(outcome)
        if isinstance(outcome, SppyCashError):
            raise outcome
        return outcome

    def spread(self, work: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        """`map`, with the items dealt out among the ranks. All ranks get every result, in order."""
        for start in range(0, len(items), self.size):
            batch = items[start : start + self.size]
            outcome: Any = None
            try:
                with self.one_thread_each(), alone():
                    outcome = work(batch[self.rank]) if self.rank < len(batch) else None
            except SppyCashError as error:
                outcome = error
            for result in self.share(outcome)[: len(batch)]:
                if isinstance(result, SppyCashError):
                    raise result
                yield result

    def one_thread_each(self) -> AbstractContextManager[object]:
        """BLAS's idle threads spin on the other ranks' cores, which halves their speed."""
        if self.size == 1:
            return nullcontext()
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

        return threadpool_limits(1)

    @contextmanager
    def span(self, low: int, high: int) -> Iterator["Ranks"]:
        """The ranks `low` to `high` as a group. Only they call this."""
        if low == high:
            yield Ranks()
            return
        whole = self._comm.Get_group()
        group = whole.Incl(range(low, high + 1))
        comm = self._comm.Create_group(group)
        group.Free()
        whole.Free()
        yield Ranks(comm)
        # Not on failure: freeing is collective, and the other ranks are elsewhere.
        comm.Free()


_alone: ContextVar[bool] = ContextVar("alone", default=False)


@contextmanager
def alone() -> Iterator[None]:
    """Inside, `current()` is this process by itself, so ranks can solve different cases."""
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
    for name in _LAUNCHER_SIZES:
        started = os.environ.get(name, "")
        if world.size == 1 and started.isdigit() and int(started) > 1:
            raise InputError(
                f"The launcher started {started} processes ({name}), but each believes it is "
                f"alone: the launcher belongs to another MPI than mpi4py's ({library()}). Use the "
                "mpiexec beside this Python, or make mpi4py use your site's MPI "
                "(pip uninstall mpich, then load the site's module)."
            )
    if world.size > 1:
        _abort_on_uncaught_errors()
    return world


def kills_stragglers() -> bool:
    """Whether SIGKILL follows SIGTERM: after a second under Open MPI, and after 30 under Slurm."""
    return "OMPI_COMM_WORLD_SIZE" in os.environ or "SLURM_JOB_ID" in os.environ


def _abort_on_uncaught_errors() -> None:
    """Otherwise a script that fails on one rank leaves the others waiting for ever."""
    show = sys.excepthook

    def hook(kind: Any, error: BaseException, trace: Any) -> None:
        end_all(lambda: show(kind, error, trace), 1)

    sys.excepthook = hook


def library() -> str:
    """The name and version of the MPI in use."""
    return " ".join(_mpi().Get_library_version().splitlines()[0].split(",")[0].split())


def end_all(explain: Callable[[], object], status: int) -> None:
    """End a failed run on every rank, with `explain` called on one of them.

    Returns if all ranks failed together. If some did not, the job is aborted with `status`.
    """
    try:
        world = _world()
    except InputError:
        if next((os.environ[n] for n in _LAUNCHER_RANKS if n in os.environ), "0") == "0":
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
    others = [rank for rank in range(world.size) if rank != world.rank]
    sent = [world.comm.isend(world.rank, rank, _FAILURE_TAG) for rank in others]
    deadline = time.monotonic() + _SECONDS_TO_AGREE
    while len(failed) < world.size and time.monotonic() < deadline:
        if world.comm.iprobe(tag=_FAILURE_TAG):
            failed.add(world.comm.recv(tag=_FAILURE_TAG))
        else:
            time.sleep(0.005)
    if len(failed) == world.size:
        for request in sent:
            request.wait()
    return failed
