"""The files of a plan's folder, and their checksums."""

import codecs
import hashlib
import json
import re
from pathlib import Path

RESULT = "result.json"
ORDERS, CASH, LOG, POLICY = "orders.csv", "cash.csv", "log.csv", "policy.npz"
# Named so that no file of the user's is likely to be replaced by them.
DEMAND, WEIGHTS = "demand-as-solved.csv", "hedging-weights.csv"
# For the owner to edit and send, so they have no checksums.
ORDER_NOW, CALENDAR, PURCHASE_ORDERS = "order-now.csv", "calendar.csv", "purchase-orders"
# The result's key for the calendar and the purchase orders that were written with it.
SHEETS = "sheets"
PARTS = (ORDERS, CASH, LOG, POLICY, DEMAND, WEIGHTS)


def checksum(path: Path) -> str:
    """Return the SHA-256. A table keeps it if Git or an editor changes line ends or adds a BOM."""
    digest, table = hashlib.sha256(), path.suffix == ".csv"
    with path.open("rb") as file:
        if not table or file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        while block := file.read(2**20):
            digest.update(block.replace(b"\r", b"") if table else block)
    return digest.hexdigest()


def saved_sheets(folder: Path) -> list[Path]:
    """Return the calendar and the purchase orders of the run that the folder holds. Any other
    file beside them is the user's own."""
    try:
        names = json.loads((folder / RESULT).read_bytes())[SHEETS]
        own = rf"{re.escape(CALENDAR)}|{PURCHASE_ORDERS}/[^/\\:]+\.csv"
        return [folder / name for name in names if re.fullmatch(own, name)]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return []
