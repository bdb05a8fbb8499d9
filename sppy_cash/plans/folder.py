"""The files of a plan's folder, and how they are written."""

import codecs
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sppy_cash.case.schema import Case
from sppy_cash.files import replacing, together
from sppy_cash.plans.node_tables import Tables
from sppy_cash.plans.policy import Policy, write_policy
from sppy_cash.results import write_json
from sppy_cash.tables import write_csv

if TYPE_CHECKING:
    import pandas as pd

RESULT = "result.json"
ORDERS, CASH, LOG, POLICY = "orders.csv", "cash.csv", "log.csv", "policy.npz"
# Named so that no file of the user's is likely to be replaced by it.
DEMAND = "demand-as-solved.csv"
# For the owner to edit and send, so it has no checksum.
ORDER_NOW = "order-now.csv"
PARTS = (ORDERS, CASH, LOG, POLICY, DEMAND)


def write_folder(
    folder: Path,
    result: Mapping[str, Any],
    log: "pd.DataFrame",
    tables: Tables | None,
    policy: Policy | None,
    case: Case,
) -> None:
    """Replace any earlier run's files. The result holds a checksum of each of the others."""
    with together() as batch:
        for name in (*PARTS, ORDER_NOW):
            batch.remove(folder / name)
        for name, table in zip((LOG, ORDERS, CASH), (log, *(tables or ())), strict=False):
            write_csv(table, folder / name)
        if policy:
            write_policy(policy, folder / POLICY)
        for file in case.demand.files.values():
            with replacing(folder / DEMAND) as scratch:
                scratch.write_bytes(file.content())
        written = {name: batch.scratches[folder / name] for name in PARTS}
        checksums = {name: checksum(path) for name, path in written.items() if path}
        write_json(folder / RESULT, {**result, "checksums": checksums})


def checksum(path: Path) -> str:
    """Return the SHA-256. A table keeps it if Git or an editor changes line ends or adds a BOM."""
    digest, table = hashlib.sha256(), path.suffix == ".csv"
    with path.open("rb") as file:
        if not table or file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        while block := file.read(2**20):
            digest.update(block.replace(b"\r", b"") if table else block)
    return digest.hexdigest()
