"""Today's order by supplier, and the sheet that each of them is sent."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

import numpy as np

from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case, Supplier
from sppy_cash.model.shop import Shop
from sppy_cash.report.order_sheet import OrderLine, order_lines, write_sheet
from sppy_cash.rounding.whole_order import WholeOrder

NO_SUPPLIER = "no-supplier"
# In bytes of UTF-8. It leaves room for a scratch file's prefix, and for a long path on Windows.
_LONGEST_NAME = 80
_RESERVED = re.compile(r"con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]", re.IGNORECASE)


@dataclass(frozen=True)
class PurchaseOrder:
    """One supplier's part of today's order. The dates are None in a case without a calendar."""

    supplier: Supplier | None  # None for the products without one
    lines: tuple[OrderLine, ...]  # only what is ordered
    order_cost: float  # 0 where the order ships free
    order_date: datetime.date | None
    rest_due: datetime.date | None  # the last day of `rest_period`

    @property
    def goods(self) -> float:
        return sum(line.cost for line in self.lines)

    @property
    def total(self) -> float:
        return self.goods + self.order_cost

    @property
    def deposit(self) -> float:
        """The part of the goods' cost that is paid with the order."""
        return self.goods * (self.supplier.deposit if self.supplier else 1.0)

    @property
    def pay_with_order(self) -> float:
        return self.deposit + self.order_cost

    @property
    def rest(self) -> float:
        return self.goods - self.deposit

    @property
    def rest_period(self) -> int:
        """The period, from 1, at whose close the rest is paid."""
        return self.supplier.pay_after + 1 if self.supplier else 1

    @property
    def ships_free(self) -> bool:
        return bool(self.supplier and self.supplier.order_cost and not self.order_cost)


def purchase_orders(case: Case, order: WholeOrder) -> list[PurchaseOrder]:
    """Return the suppliers' orders, in the case's order, and last that of the other products."""
    lots, units = Shop(case).lots, np.array(list(order.units.values()), float)
    free = {case.suppliers[place].name for place in lots.suppliers[lots.ships_free(units)]}
    lines: dict[str | None, list[OrderLine]] = {}
    for line in order_lines(case, order):
        if line.units:
            lines.setdefault(line.product.supplier, []).append(line)
    starts = period_starts(case, max((each.pay_after for each in case.suppliers), default=0) + 2)
    orders = []
    for supplier in (*case.suppliers, None):
        if own := lines.get(supplier.name if supplier else None):
            charge = supplier.order_cost if supplier and supplier.name not in free else 0.0
            wait = supplier.pay_after if supplier else 0
            today = starts[0] if starts else None
            due = starts[wait + 1] - datetime.timedelta(1) if starts else None
            orders.append(PurchaseOrder(supplier, tuple(own), charge, today, due))
    return orders


def file_names(orders: Sequence[PurchaseOrder], taken: Collection[str] = ()) -> list[str]:
    """Return a file name for each order. Even where case is ignored, all differ from each other
    and from those that are `taken`."""
    used, names = set(map(_folded, taken)), []
    for order in orders:
        stem = _safe_stem(order.supplier.name) if order.supplier else NO_SUPPLIER
        options = chain([f"{stem}.csv"], (f"{stem}-{number}.csv" for number in count(2)))
        names.append(next(name for name in options if _folded(name) not in used))
        used.add(_folded(names[-1]))
    return names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _safe_stem(name: str) -> str:
    visible = "".join(c for c in name if unicodedata.category(c)[0] != "C")
    stem = re.sub(r'[<>:"/\\|?*]+', "-", " ".join(visible.split())).strip(" .-~")
    stem = stem.encode()[:_LONGEST_NAME].decode(errors="ignore").rstrip(" .") or "supplier"
    # Windows takes these for devices, whatever follows the first dot.
    return f"_{stem}" if _RESERVED.fullmatch(stem.partition(".")[0].rstrip()) else stem


def write_purchase_order(order: PurchaseOrder, currency: str | None, path: Path) -> None:
    """Write a row for each line. The sums stand in the first row, so every column adds up."""
    total, now = round(order.total, 2), round(order.pay_with_order, 2)
    sums = {
        "order_cost": order.order_cost,
        "total": total,
        "deposit": round(now - order.order_cost, 2),
        "pay_with_order": now,
        "rest": round(total - now, 2),
    }
    dated = order.order_date is not None
    due = {"rest_due": order.rest_due} if dated else {"rest_due_in_period": order.rest_period}
    first = {key: price_text(amount) for key, amount in sums.items()}
    first |= {key: str(when) if sums["rest"] else "" for key, when in due.items()}
    rows = [
        line.cells
        | {"unit_cost": price_text(line.unit_cost), "cost": price_text(line.cost)}
        | ({"currency": currency} if currency else {})
        | {"order_date": order.order_date}
        | ({"arrives": line.arrives} if dated else {"arrives_in_period": line.arrives_in_period})
        for line in order.lines
    ]
    write_sheet([rows[0] | first, *rows[1:]], path)


def price_text(amount: float, separator: str = "") -> str:
    """Format money with two decimals, or up to six where it has more."""
    return re.sub("0{1,4}$", "", f"{amount:z{separator}.6f}")
