"""PH's state on disk, in a form that does not depend on the number of ranks."""

import hashlib
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sppy_cash.errors import InputError, notices, unsaved
from sppy_cash.files import check_writable
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.archive import pack_futures, read_archive, unpack_futures, write_archive
from sppy_cash.solvers.controls import Controls
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.trees.tree import ListedTree

FORMAT = 1
_FILE = "checkpoint.npz"
_CURE = "Give --checkpoint an empty folder to start afresh."


@dataclass(frozen=True, eq=False)
class Snapshot:
    depth: int
    search_depth: int
    iteration: int
    bound: float
    weights: np.ndarray  # by bundle
    hedged: np.ndarray  # by bundle
    futures: list[ValueFunction]
    moves: tuple[Moves, ...]  # of the best plan; empty without one


class Checkpoint:
    """Does nothing unless the options name a folder. Only the first rank touches the disk."""

    def __init__(self, problem: Problem, controls: Controls, world: Ranks) -> None:
        folder = controls.options.checkpoint
        self._path = None if folder is None else Path(folder) / _FILE
        self._problem, self._depth, self._world = problem, controls.options.depth, world
        self._next_save = 0.0

    def load(self) -> Snapshot | None:
        return self._world.once(self._read) if self._path else None

    def due(self, group: Ranks, finished: bool) -> bool:
        if self._path is None:
            return False
        return finished or group.once(lambda: time.monotonic() >= self._next_save)

    def save(self, snapshot: Snapshot | None, finished: bool) -> None:
        if snapshot is None or self._path is None:
            return
        started = time.monotonic()
        header = {
            "case": self._problem.shop.case.name,
            "fingerprint": _fingerprint(self._problem),
            "depth": snapshot.depth,
            "search_depth": snapshot.search_depth,
            "iteration": snapshot.iteration,
        }
        arrays = {
            "bound": np.array(snapshot.bound),
            "weights": snapshot.weights,
            "hedged": snapshot.hedged,
            **pack_futures(snapshot.futures),
        }
        for period, moves in enumerate(snapshot.moves):
            arrays |= {f"order{period}": moves.order, f"borrow{period}": moves.borrow}
        try:
            write_archive(self._path, "checkpoint", FORMAT, header, arrays)
        except InputError as error:
            _tell_unsaved(error, finished)
        # Saving takes at most a twentieth of the run.
        self._next_save = started + 20 * (time.monotonic() - started)

    def _read(self) -> Snapshot | None:
        assert self._path is not None
        check_writable(self._path)
        if not self._path.exists():
            return None
        with read_archive(self._path, "checkpoint", FORMAT, _CURE) as (header, arrays):
            if header["fingerprint"] != _fingerprint(self._problem):
                raise InputError(
                    f"{self._path}: belongs to another case ({header['case']!r}, or other "
                    f"settings of it). {_CURE}"
                )
            periods = range(len(self._problem.tree.widths) if "order0" in arrays else 0)
            snapshot = Snapshot(
                depth=header["depth"],
                search_depth=header["search_depth"],
                iteration=header["iteration"],
                bound=float(arrays["bound"]),
                weights=arrays["weights"],
                hedged=arrays["hedged"],
                futures=unpack_futures(arrays, len(self._problem.opening)),
                moves=tuple(Moves(arrays[f"order{t}"], arrays[f"borrow{t}"]) for t in periods),
            )
            _check_shapes(snapshot, self._problem)
        if self._depth not in (None, snapshot.depth):
            notices.warning(f"The checkpoint was cut at depth {snapshot.depth}, which is kept.")
        notices.info(f"Resuming from {self._path}, at iteration {snapshot.iteration}.")
        return snapshot


def _check_shapes(saved: Snapshot, problem: Problem) -> None:
    widths = problem.tree.widths
    counts = (saved.search_depth, saved.depth, saved.iteration)
    if not (
        all(type(count) is int for count in counts)
        and 1 <= saved.search_depth <= saved.depth <= len(widths)
        and 0 <= saved.iteration < 10**9
        and saved.bound > -np.inf
        and saved.weights.ndim == 2
        and saved.weights.shape == saved.hedged.shape
        and len(saved.weights) == widths[saved.depth - 1]
        and all(len(moves.order) == n for moves, n in zip(saved.moves, widths, strict=False))
    ):
        raise ValueError("its parts do not fit together")


def _tell_unsaved(error: InputError, finished: bool) -> None:
    """The solve is worth more than its checkpoint, so it goes on and returns its plan."""
    if finished:
        try:
            unsaved(error)
        except InputError:
            notices.warning(str(error))


def _fingerprint(problem: Problem) -> str:
    """Of the figures that define the problem, so a renamed case or a new optional key keeps it."""
    shop, tree = problem.shop, problem.tree
    parts = [shop.price, shop.cost, shop.overheads, shop.discount, shop.repayment, problem.opening]
    parts += [shop.case.conventions.reserve_overhead, problem.start, *problem.pinned.values()]
    for period in tree.marginals:
        parts += [period.probability, period.demand]
    if isinstance(tree, ListedTree):
        parts += [level.parent for level in tree.levels]
    digest = hashlib.sha256()
    for part in parts:
        # Twelve digits: the last bits of a power or a sum differ between machines.
        mantissa, exponent = np.frexp(np.asarray(part, "<f8") * np.pi + 0.0)
        digest.update(np.ldexp(mantissa.round(12), exponent).tobytes())
    return digest.hexdigest()
