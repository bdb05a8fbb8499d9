"""The result of `fit`."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from sppy_cash import ranks
from sppy_cash.case.books import still_estimated
from sppy_cash.case.loading import MAX_CASE_BYTES
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError, notices
from sppy_cash.files import (
    check_writable,
    locked,
    marked_encoding,
    read_bytes,
    replacing,
    together,
    write_text,
)
from sppy_cash.history.books.placed import placed_path
from sppy_cash.history.files.sheets import MAX_FILE_BYTES
from sppy_cash.history.owner.updating import OldCase


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A case fitted to a sales history, and how it came about.

    Attributes:
        case: The shop, ready for `solve`.
        products: A row a product of the file, or of the `top` asked for: `units` (before anything
            is left out; reviews divided by their rate), the median `price`, whether it is
            `in_case`, its `label` and `code` where the name is not that, and its `standing`:
            `selling`, `stopped`, `unsold`, `not_goods`, `ignored`, or `absent` from the sales.
        demand: A row a complete period and a column a product of the case. NaN before a launch.
        distributions: A row a regime and product: `periods`, `mean`, the `family` used and the
            `reason` if that is not the log-normal, and the log-normal's `mu`, `sigma`, `ks` and
            `p_value`.
        period: The length of a period, such as `"2w"`.
        booming: The booming months, from 1 to 12.
        layout: `"lines"`, `"product-columns"` or `"period-columns"`.
        columns: The column that was chosen for each role.
        left_out: How many rows were left out, by reason.
        assumed: The keys of the case that were guessed, each with its rule.
        notes: Everything that was reported on the way.
        account: Units: those `in_file`, each kind that is left out, and the `planned` that remain.
        changes: What an `update` changed, in sentences.
    """

    case: Case
    products: pd.DataFrame
    demand: pd.DataFrame
    distributions: pd.DataFrame
    period: str
    booming: tuple[int, ...]
    layout: str
    columns: Mapping[str, str]
    left_out: Mapping[str, int]
    assumed: Mapping[str, str]
    notes: tuple[str, ...]
    account: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    changes: tuple[str, ...] = field(default=(), kw_only=True)
    _text: str = field(kw_only=True)
    _old: OldCase | None = field(default=None, kw_only=True)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the case as commented TOML. An existing file is kept unless `overwrite` is set.

        An update refuses to replace its case if that has changed since it was read. Saved under
        another name, it takes a copy of the placed orders along.
        """

        def write() -> None:
            file = Path(path)
            with locked(file), together():
                check_new(file, overwrite)
                if self._old:
                    self._carry_over(self._old, file, overwrite)
                elif (orders := placed_path(file)).exists():
                    notices.warning(
                        f"{orders} lists the orders of an earlier case, and the next update will "
                        "count those that are still open. To start afresh, move it away."
                    )
                write_text(file, self._text)

        ranks.current().once(write)

    def _carry_over(self, old: OldCase, file: Path, overwrite: bool) -> None:
        if os.path.realpath(file) == old.path:
            data = read_bytes(file, MAX_CASE_BYTES) if file.exists() else None
            text = data and data.decode(marked_encoding(data) or "utf-8", "replace")
            if text and text not in (old.text, self._text):
                raise InputError(
                    f"{file}: has changed since this update read it, so it is left as it is. Run "
                    "the update again."
                )
        elif (orders := placed_path(old.path)).exists():
            check_new(copy := placed_path(file), overwrite)
            with replacing(copy) as scratch:
                scratch.write_bytes(read_bytes(orders, MAX_FILE_BYTES))

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `sppy-cash fit --json` prints."""
        return {
            "format": 1,
            "periods": len(self.demand),
            "period": self.period,
            "booming": list(self.booming),
            "layout": self.layout,
            "columns": dict(self.columns),
            "products": _plain(self.products),
            "regimes": {
                regime: _plain(self.distributions.loc[regime])
                for regime in self.case.demand.regimes
            },
            "left_out": dict(self.left_out),
            "account": dict(self.account),
            "assumed": dict(self.assumed),
            "estimated": {key: day and str(day) for key, day in still_estimated(self.case).items()},
            "changes": list(self.changes),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return (
            f"<Fit {self.case.name!r}: {len(self.case.products)} products, {len(self.demand)} "
            f"periods of {self.period}, {len(self.assumed)} assumptions>"
        )


def check_new(path: Path, overwrite: bool) -> None:
    """Refuse a path that cannot be written, or whose file may hold someone's edits."""
    check_writable(path)
    if not overwrite and os.path.lexists(path):
        raise InputError(
            f"{path}: exists already. Choose another path, or replace it with --force "
            "(in Python, overwrite=True)."
        )


def _plain(table: pd.DataFrame) -> dict[str, Any]:
    return json.loads(table.to_json(orient="index"))
