"""The `constraints` of a case: the user's own limits, as rows of figures."""

from typing import Annotated

from pydantic import Field

from sppy_cash.case.fields import MAX_AMOUNT, MAX_PERIODS, Table, refuse
from sppy_cash.case.messages import suggestion

MAX_CONSTRAINTS = 100_000
Weight = Annotated[float, Field(strict=True, ge=-MAX_AMOUNT, le=MAX_AMOUNT)]


class Constraint(Table):
    """A limit on a weighted sum of a period's order, and of the stock and cash before it."""

    order: dict[str, Weight] = Field(default_factory=dict)
    stock: dict[str, Weight] = Field(default_factory=dict)
    cash: Weight = 0.0
    at_most: Weight
    # Counted from 1. By default it holds in all of them.
    periods: tuple[Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)], ...] | None = None


def check_constraints(constraints: tuple[Constraint, ...], names: tuple[str, ...]) -> None:
    for index, row in enumerate(constraints):
        for name in sorted({*row.order, *row.stock}.difference(names)):
            refuse(f"constraints[{index}]", f"{name!r} is no product. {suggestion(name, names)}")
        if not any([*row.order.values(), *row.stock.values(), row.cash]):
            refuse(f"constraints[{index}]", "limits nothing. Give it an order, stock or cash.")
