"""The folder that `solve --out` writes: the plan, and the sheets for its owner."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sppy_cash.files import together
from sppy_cash.plans.folder import CALENDAR, ORDER_NOW, PURCHASE_ORDERS, SHEETS, saved_sheets
from sppy_cash.plans.plan import Plan, write_plan
from sppy_cash.report.calendar import Calendar, write_calendar
from sppy_cash.report.order_sheet import write_order_sheet
from sppy_cash.report.purchase_orders import file_names, purchase_orders, write_purchase_order
from sppy_cash.rounding.whole_order import WholeOrder


def write_folder(
    plan: Plan,
    order: WholeOrder | None,
    calendar: Calendar | None,
    extra: Mapping[str, Any],
    folder: Path,
) -> None:
    """Replace an earlier run's files, all at once. The result gains the `extra` keys."""
    case = plan.case
    orders = purchase_orders(case, order) if order else []
    with together(folder):
        names = [f"{PURCHASE_ORDERS}/{name}" for name in file_names(orders, _users_files(folder))]
        write_plan(plan, folder, **extra, **{SHEETS: [CALENDAR, *names] if calendar else names})
        if order:
            write_order_sheet(case, order, folder / ORDER_NOW)
        if calendar:
            write_calendar(calendar, case.currency, folder / CALENDAR)
        for each, name in zip(orders, names, strict=True):
            write_purchase_order(each, case.currency, folder / name)


def _users_files(folder: Path) -> list[str]:
    """Return the names among the purchase orders that a new one must not take."""
    saved = set(saved_sheets(folder))
    with suppress(OSError):
        return [path.name for path in (folder / PURCHASE_ORDERS).iterdir() if path not in saved]
    return []
