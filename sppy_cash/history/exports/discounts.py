"""A column of discounts, which may be a percentage, a share, or money for a line or a unit."""

import numpy as np

from sppy_cash.history.exports.finder import SEARCHED_COLUMNS, Finder, Roles
from sppy_cash.history.files.cells import quoted
from sppy_cash.history.files.numbers import rough_number
from sppy_cash.history.files.vocabulary import says

DISCOUNTS = ("percent_off", "share_off", "line_discount", "unit_discount")


def discount_in(cell: object) -> float:
    size = abs(rough_number(cell.replace("%", "") if isinstance(cell, str) else cell))
    return size if size < 1e12 else 0.0


def unit_discount(role: str, size: np.ndarray, price: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the money off one unit, from a column in one of the roles of `DISCOUNTS`."""
    per_line = 1 / np.where(units != 0, np.abs(units), np.nan)
    return size * (price / 100, price, per_line, 1)[DISCOUNTS.index(role)]


def readings(
    finder: Finder, price: np.ndarray, units: np.ndarray
) -> dict[tuple[int, str], np.ndarray]:
    """Return the money off one unit, for each column of discounts in each role."""
    found: dict[tuple[int, str], np.ndarray] = {}
    for index, name in enumerate(finder.names[:SEARCHED_COLUMNS]):
        if says(name, "discount") and not says(name, "price_word", "qualifier", "id_word"):
            size = np.array([discount_in(cell) for cell in finder.contents.texts(index)])
            found |= {(index, role): unit_discount(role, size, price, units) for role in DISCOUNTS}
    return found


def discount_roles(finder: Finder, price: np.ndarray, units: np.ndarray) -> Roles:
    """Return the column of discounts that are to be taken off `price`, if its meaning is clear."""
    for (index, role), cut in readings(finder, price, units).items():
        rows, name = (cut > 0) & (price > 0), finder.names[index]
        if not rows.any():
            continue
        # Shops give round percentages, which shows how the column is meant.
        percent = 100 * cut[rows] / price[rows]
        rounded = np.abs(percent - 5 * np.round(percent / 5).clip(1, 20)) < 0.2
        if rounded.mean() >= 0.9 or "%" in name + "".join(finder.contents.distinct(index)):
            finder.notes.append(
                f"{quoted(name)} is taken off the price. If it is off already, give "
                f"--ignore {quoted(name)}."
            )
            return {role: [index]}
    return {}
