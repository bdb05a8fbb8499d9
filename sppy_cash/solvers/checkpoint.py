"""A solve's state on disk, in a form that does not depend on the number of ranks."""

import hashlib
import json
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sppy_cash.case.rules import rule_tables
from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import as_first_released
from sppy_cash.errors import InputError, notices, unsaved
from sppy_cash.files import check_writable
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import Moves
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.archive import read_archive, write_archive
from sppy_cash.solvers.cuts import ValueFunction
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.stored_cuts import keys_of, pack_cuts, places, unpack_cuts
from sppy_cash.trees.tree import ListedTree, listed

FORMAT = 2
_CURE = "Give --checkpoint an empty folder to start afresh."
_FIRST_FORMAT_KEYS = {
    "cash": {"initial", "overhead", "receipt_delay", "discount_rate", "receivables"},
    "loan": {"limit", "rate"},
    "products": {"price", "cost", "stock"},
    "conventions": {"principal_twice", "orders_see_demand", "reserve_overhead"},
}


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state that a method resumes from. `Run` fills in the last three fields."""

    depth: int
    search_depth: int
    weights: np.ndarray  # by bundle
    hedged: np.ndarray  # by bundle
    futures: list[ValueFunction]
    iteration: int = 0
    bound: float = np.inf
    moves: tuple[Moves, ...] = ()  # of the best plan


def checkpoint_file(options: MethodOptions) -> Path | None:
    return None if options.checkpoint is None else Path(options.checkpoint) / "checkpoint.npz"


class Checkpoint:
    """A solve's checkpoint file. Call its methods on the first rank only."""

    def __init__(self, problem: Problem, path: Path, depth: int | None) -> None:
        if integer_variables(problem.shop):  # Such checkpoints know their tree node by node.
            problem = replace(problem, tree=listed(problem.tree))
        self._problem, self._path, self._depth = problem, path, depth
        self._next_save = 0.0

    def due(self) -> bool:
        return time.monotonic() >= self._next_save

    def save(self, snapshot: Snapshot, final: bool) -> None:
        started, shop = time.monotonic(), self._problem.shop
        header = {
            "case": shop.case.name,
            "fingerprint": fingerprint(self._problem),
            "matching": shop.case.tree.matching,
            "states": keys_of(shop, shop.states),
            "decisions": keys_of(shop, shop.decisions),
            "depth": snapshot.depth,
            "search_depth": snapshot.search_depth,
            "iteration": snapshot.iteration,
        }
        arrays = {
            "bound": np.array(snapshot.bound),
            "weights": snapshot.weights,
            "hedged": snapshot.hedged,
            **pack_cuts(snapshot.futures),
        }
        arrays |= {f"moves{period}": moves for period, moves in enumerate(snapshot.moves)}
        try:
            write_archive(self._path, "checkpoint", FORMAT, header, arrays)
        except InputError as error:
            # The solve is worth more than its checkpoint, so it goes on and returns its plan.
            if final:
                try:
                    unsaved(error)
                except InputError:
                    notices.warning(str(error))
        # Saving takes at most a twentieth of the run.
        self._next_save = started + 20 * (time.monotonic() - started)

    def load(self) -> Snapshot | None:
        check_writable(self._path)
        if not self._path.exists():
            return None
        with read_archive(self._path, "checkpoint", FORMAT, _CURE) as (header, arrays):
            own = first_format_fingerprint if header["format"] == 1 else fingerprint
            if header["fingerprint"] != own(self._problem):
                raise InputError(
                    f"{self._path}: belongs to another case ({header['case']!r}, or other "
                    f"settings of it). {_CURE}"
                )
            snapshot = Snapshot(
                depth=header["depth"],
                search_depth=header["search_depth"],
                iteration=header["iteration"],
                bound=float(arrays["bound"]),
                weights=arrays["weights"],
                hedged=arrays["hedged"],
                futures=unpack_cuts(self._problem.shop, header, arrays),
                moves=_stored_moves(self._problem, header, arrays),
            )
            _check_shapes(snapshot, self._problem)
        if self._depth not in (None, snapshot.depth):
            notices.warning(f"The checkpoint was cut at depth {snapshot.depth}, which is kept.")
        notices.info(f"Resuming from {self._path}, at iteration {snapshot.iteration}.")
        return snapshot


def case_to_resume(case: Case, options: MethodOptions) -> Case:
    """Return the case to resume. A checkpoint from before strata keeps its matched branches."""
    path = checkpoint_file(options)
    if path is None or not path.is_file() or (earlier := as_first_released(case)) is case:
        return case
    with read_archive(path, "checkpoint", FORMAT, _CURE) as (header, _):
        if header["format"] > 1 and header.get("matching") != "moments":
            return case
    notices.warning(f"{path} was made with tree.matching = moments, which is kept.")
    return earlier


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
    ):
        raise ValueError("its parts do not fit together")


def _stored_moves(
    problem: Problem, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[Moves, ...]:
    shop, widths = problem.shop, problem.tree.widths
    if "order0" in arrays:  # format 1
        return tuple(
            shop.decisions.write(width, order=arrays[f"order{t}"], borrow=arrays[f"borrow{t}"])
            for t, width in enumerate(widths)
        )
    if "moves0" not in arrays:
        return ()
    order = places(header["decisions"], keys_of(shop, shop.decisions))
    return tuple(arrays[f"moves{t}"][:, order].reshape(w, len(order)) for t, w in enumerate(widths))


def fingerprint(problem: Problem) -> str:
    """Hash the problem. Keys at their defaults are left out, so a new key keeps old hashes."""
    rules = rule_tables(problem.shop.case)
    rules["cash"]["overhead"] = problem.shop.overheads
    rules["transitions"] = problem.shop.case.demand.transitions
    return _digest([problem.opening, *_setting(problem)], json.dumps(rules, sort_keys=True))


def first_format_fingerprint(problem: Problem) -> str:
    """Hash the problem as format 1 did. Return "" for a rule that format 1 could not know."""
    for name, table in rule_tables(problem.shop.case).items():
        rows = table if isinstance(table, list) else [table]
        if name not in _FIRST_FORMAT_KEYS or set().union(*rows) - _FIRST_FORMAT_KEYS[name]:
            return ""
    shop, start = problem.shop, problem.shop.position(problem.opening)
    opening = [start.cash, shop.loan_limit, *start.stock, *start.due]
    parts = [shop.price, shop.cost, shop.overheads, shop.discount, shop.repayment, opening]
    return _digest([*parts, shop.case.conventions.reserve_overhead, *_setting(problem)])


def _setting(problem: Problem) -> Iterator[Any]:
    yield from (problem.start, *problem.pinned.values())
    for period in problem.tree.marginals:
        yield from (period.probability, period.demand)
    if isinstance(problem.tree, ListedTree):
        yield from (level.parent for level in problem.tree.levels)


def _digest(parts: Iterable[Any], text: str = "") -> str:
    digest = hashlib.sha256(text.encode())
    for part in parts:
        # Twelve digits: the last bits of a power or a sum differ between machines.
        mantissa, exponent = np.frexp(np.asarray(part, "<f8") * np.pi + 0.0)
        digest.update(np.ldexp(mantissa.round(12), exponent).tobytes())
    return digest.hexdigest()
