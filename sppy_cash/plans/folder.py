"""The files of a plan's folder, and their checksums."""

import codecs
import hashlib
from pathlib import Path

RESULT = "result.json"
ORDERS, CASH, LOG, POLICY = "orders.csv", "cash.csv", "log.csv", "policy.npz"
# Named so that no file of the user's is likely to be replaced by them.
DEMAND, WEIGHTS = "demand-as-solved.csv", "hedging-weights.csv"
# For the owner to edit and send, so it has no checksum.
ORDER_NOW = "order-now.csv"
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
