"""The files of `demand.tree` and `demand.paths`, read and checked."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from sppy_cash.case.demand_parts import NotPlain, PlainTable
from sppy_cash.case.demand_table import MAX_FILE_BYTES, DemandTable
from sppy_cash.case.fields import MAX_PERIODS, sum_slack
from sppy_cash.errors import InputError
from sppy_cash.files import read_bytes


@dataclass(frozen=True, eq=False)
class TreeRows:
    # By period: each node's parent (ascending), unconditional probability, and demand.
    levels: tuple[tuple[np.ndarray, np.ndarray, np.ndarray], ...]

    @property
    def periods(self) -> int:
        return len(self.levels)


@dataclass(frozen=True, eq=False)
class PathRows:
    demand: np.ndarray  # by path, period and product
    probability: np.ndarray

    @property
    def periods(self) -> int:
        return self.demand.shape[1]


class DemandFile(str):
    """A file's absolute path, with its content as first read: a case outlives edits to the file."""

    # Compressed pieces. They are arrays, so that the ranks of a machine can share them.
    _packed: tuple[np.ndarray, ...] = ()

    @classmethod
    def copied(cls, path: str, copy: Path) -> "DemandFile":
        """Return the file at `path`, with its content taken from a copy."""
        file = cls(path)
        file._keep(zlib.compress(read_bytes(copy, MAX_FILE_BYTES), 1))
        return file

    def content(self) -> bytes:
        if self._packed:
            return b"".join(zlib.decompress(piece.data) for piece in self._packed)
        data = read_bytes(Path(self), MAX_FILE_BYTES)
        self._keep(zlib.compress(data, 1))
        return data

    def rows(self, key: str, products: tuple[str, ...]) -> TreeRows | PathRows:
        """Return the file's rows, read as `tree` or as `paths`."""
        parsed = vars(self).setdefault("_parsed", {})
        if (key, products) not in parsed:
            parsed[key, products] = self._read(key, products)
        return parsed[key, products]

    def _read(self, key: str, products: tuple[str, ...]) -> TreeRows | PathRows:
        labels, figures, arrange = _FORMS[key]
        if not self._packed:
            with suppress(NotPlain, InputError, OSError):
                rows = arrange(table := PlainTable(self, labels, figures, products))
                self._keep(*table.packed)
                return rows
        return arrange(DemandTable(self, self.content(), labels, figures, products))

    def _keep(self, *pieces: bytes) -> None:
        self._packed = tuple(np.frombuffer(piece, np.uint8) for piece in pieces)


def _file(path: object) -> DemandFile:
    if isinstance(path, DemandFile):
        return path
    if not isinstance(path, str | Path) or "\0" in str(path):
        raise ValueError("must be the path of a CSV file, in quotes")
    return DemandFile(Path(path).absolute())


File = Annotated[DemandFile, PlainValidator(_file), PlainSerializer(str, return_type=str)]


def _tree_rows(table: DemandTable) -> TreeRows:
    parent = _parents(table)
    generations = _generations(table, parent)
    chance = _shares(table, np.arange(len(parent)), parent + 1, "this node and its siblings")
    # The last entry is the root's, which a parent of -1 finds.
    reach, place = np.ones(len(parent) + 1), np.zeros(len(parent) + 1, np.intp)
    levels = []
    for nodes in generations:
        reach[nodes] = reach[parent[nodes]] * chance[nodes]
        nodes = nodes[reach[nodes] > 0]
        place[nodes] = np.arange(len(nodes))
        levels.append((place[parent[nodes]], reach[nodes], table.demand[nodes]))
    return TreeRows(tuple(levels))


def _parents(table: DemandTable) -> np.ndarray:
    """Return the record of each node's parent, or -1."""
    node, wanted = table.labels["node"], table.labels["parent"]
    for record in np.flatnonzero(node == 0)[:1]:
        table.refuse(record, "the node has no name. Give it one.")
    order = np.argsort(node)
    ascending = node[order]
    for place in np.flatnonzero(np.diff(ascending) == 0)[:1]:
        first, again = np.flatnonzero(node == ascending[place])[:2]
        table.refuse(
            again,
            f"node {table.text(again, 'node')} is in row {table.rows[first]} too. Rename one.",
        )

    def found(labels: np.ndarray) -> np.ndarray:
        # A search in ascending order stays in the cache, and is several times as fast.
        turn, record = np.argsort(labels), np.empty_like(order)
        record[turn] = order[np.searchsorted(ascending, labels[turn]).clip(max=len(node) - 1)]
        return np.where(node[record] == labels, record, -1)

    parent = found(wanted)
    if ((parent < 0) & (wanted != 0)).any():
        # pandas writes whole numbers as 7.0 in a column that has empty cells.
        parent = np.where(parent < 0, found(table.without_point_zero("parent")), parent)
    for record in np.flatnonzero((parent < 0) & (wanted != 0))[:1]:
        table.refuse(
            record,
            f"the parent {table.text(record, 'parent')} is no node. Add that node, or leave the "
            "parent empty for a node of period 1.",
        )
    return parent


def _generations(table: DemandTable, parent: np.ndarray) -> list[np.ndarray]:
    """Return the records of each period, in the order of their parents."""
    order, count = np.argsort(parent, kind="stable"), np.bincount(parent + 1, None, len(parent) + 1)
    start = count.cumsum() - count
    nodes = order[: count[0]]
    generations: list[np.ndarray] = []
    while len(nodes):
        if len(generations) == MAX_PERIODS:
            table.refuse(nodes[0], f"the limit is {MAX_PERIODS} periods. Give fewer.")
        generations.append(nodes)
        children = count[nodes + 1]
        shift = np.repeat(start[nodes + 1] - (children.cumsum() - children), children)
        nodes = order[np.arange(len(shift)) + shift]

    period = np.zeros(len(parent), np.int16)
    for number, nodes in enumerate(generations, 1):
        period[nodes] = number
    if not period.all():
        record, passed = int(period.argmin()), set()
        while record not in passed:
            passed.add(record)
            record = int(parent[record])
        table.refuse(
            record, f"node {table.text(record, 'node')} is its own ancestor. Break the cycle."
        )
    leaves = np.flatnonzero(count[1:] == 0)
    usual = np.bincount(period[leaves]).argmax()
    for record in leaves[period[leaves] != usual][:1]:
        table.refuse(
            record,
            f"node {table.text(record, 'node')} is a leaf in period {period[record]}, but row "
            f"{table.rows[leaves[period[leaves] == usual][0]]} has one in period {usual}. Give all "
            "leaves the same depth.",
        )
    return generations


def _shares(table: DemandTable, records: np.ndarray, group: np.ndarray, whose: str) -> np.ndarray:
    """Return the probabilities of these records, scaled to exactly 1 in each group."""
    chance = table.figures["probability"][records]
    for record in records[~(chance <= 1)][:1]:
        table.refuse(record, "the probability must be from 0 to 1. Write 15% as 0.15.")
    total = np.bincount(group, chance)[group]
    for index in np.flatnonzero(np.abs(total - 1) > sum_slack(chance, group)[group])[:1]:
        table.refuse(
            records[index],
            f"the probabilities of {whose} sum to {total[index]:.6g}. Make them sum to 1.",
        )
    return chance / total


def _path_rows(table: DemandTable) -> PathRows:
    for record in np.flatnonzero(table.labels["path"] == 0)[:1]:
        table.refuse(record, "the path has no name. Give it one.")
    records = _grid(table)
    if "probability" in table.figures:
        column = table.figures["probability"]
        stated = records[np.arange(len(records)), np.isnan(column[records]).argmin(axis=1)]
        for path, period in np.argwhere(abs(column[records] - column[stated, None]) > 0):
            table.refuse(
                records[path, period],
                f"the probability differs from that in row {table.rows[stated[path]]}. Give a "
                "path one probability.",
            )
        chance = _shares(table, stated, np.zeros(len(stated), np.intp), "the paths")
    else:
        chance = np.full(len(records), 1 / len(records))
    demand, chance = table.demand[records[chance > 0]], chance[chance > 0]
    # Sorted, so that neither the paths' names nor the order of the rows changes a result.
    order = np.lexsort([chance, *demand.reshape(len(demand), -1).T[::-1]])
    return PathRows(demand[order], chance[order])


def _grid(table: DemandTable) -> np.ndarray:
    """Return the record of each path and period. Periods count on from the lowest in the file."""
    period = table.figures["period"]
    for record in np.flatnonzero(period != np.floor(period))[:1]:
        table.refuse(record, "the period must be a whole number. Count the periods from 1.")
    first, periods = int(period.min()), int(np.ptp(period)) + 1
    if periods > MAX_PERIODS:
        table.refuse(
            int(period.argmax()), f"the limit is {MAX_PERIODS} periods. Count them from 1."
        )
    _, firsts, path = np.unique(table.labels["path"], return_index=True, return_inverse=True)
    path = np.argsort(np.argsort(firsts))[path]
    order = np.lexsort([period, path])
    for place in np.flatnonzero((np.diff(path[order]) == 0) & (np.diff(period[order]) == 0))[:1]:
        earlier, again = order[place : place + 2]
        table.refuse(
            again, f"repeats the path and period of row {table.rows[earlier]}. Remove one."
        )
    for short in np.flatnonzero(np.bincount(path) < periods)[:1]:
        own = np.flatnonzero(path == short)
        missing = np.setdiff1d(np.arange(first, first + periods), period[own])[0]
        table.refuse(
            own[0],
            f"path {table.text(own[0], 'path')} has no period {missing}. Give every path the "
            f"periods {first} to {first + periods - 1}.",
        )
    return order.reshape(-1, periods)


# The headings of labels, those of figures with whether each is required, and what to make of them.
_FORMS: dict[str, tuple[tuple[str, ...], dict[str, bool], Callable[..., TreeRows | PathRows]]] = {
    "tree": (("node", "parent"), {"probability": True}, _tree_rows),
    "paths": (("path",), {"period": True, "probability": False}, _path_rows),
}
