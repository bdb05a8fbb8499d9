"""The keys of a case, their ranges, and the checks between them."""

from itertools import cycle, islice
from typing import Any

from pydantic import Field, StrictBool, ValidationError

from sppy_cash.case.demand import Demand, TreeSettings, check_demand
from sppy_cash.case.fields import (
    MAX_PERIODS,
    MAX_PRODUCTS,
    Amount,
    Name,
    Price,
    Share,
    Table,
    refuse,
)
from sppy_cash.case.messages import explain
from sppy_cash.errors import InputError

FORMAT = 1


class Cash(Table):
    initial: Amount
    overhead: Amount | tuple[Amount, ...] = 0.0
    receipt_delay: int = Field(strict=True, ge=0, le=MAX_PERIODS)
    discount_rate: Share = 0.0
    receivables: tuple[Amount, ...] = ()


class Loan(Table):
    limit: Amount
    rate: Share


class Product(Table):
    name: Name
    # What people call the product, where `name` is a code.
    label: Name | None = None
    # Its id on the platform, where `name` is a title.
    code: Name | None = None
    price: Price
    cost: Price
    stock: Amount = 0.0


class Conventions(Table):
    principal_twice: StrictBool = False
    orders_see_demand: StrictBool = False
    reserve_overhead: StrictBool = False


class Case(Table):
    """A shop, its money and its demand. Frozen.

    Build one with the tables of a case file as dictionaries:
    `Case(cash={...}, products=[{...}], demand={...})`. Raises `InputError`, naming the key.
    """

    format: int = Field(default=FORMAT, strict=True, ge=1, le=FORMAT)
    name: Name = "Shop"
    cash: Cash
    loan: Loan | None = None
    products: tuple[Product, ...] = Field(min_length=1, max_length=MAX_PRODUCTS)
    demand: Demand
    tree: TreeSettings = TreeSettings()
    conventions: Conventions = Conventions()

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error, type(self))) from None
        _check_money(self)
        _check_names(self)
        check_demand(self.demand, self.product_names)

    @property
    def periods(self) -> int:
        return self.demand.periods or len(self.demand.pattern)

    @property
    def pattern(self) -> tuple[str, ...]:
        """The regime of each period."""
        return tuple(islice(cycle(self.demand.pattern), self.periods))

    @property
    def overheads(self) -> tuple[float, ...]:
        """The overhead of each period."""
        given = self.cash.overhead
        return tuple(islice(cycle(given if isinstance(given, tuple) else [given]), self.periods))

    @property
    def product_names(self) -> tuple[str, ...]:
        return tuple(product.name for product in self.products)

    def __repr__(self) -> str:
        loan = f"loan up to {self.loan.limit:,.0f}" if self.loan else "no loan"
        return (
            f"<Case {self.name!r}: {len(self.products)} products, {self.periods} periods, "
            f"cash {self.cash.initial:,.0f}, {loan}>"
        )

    __str__ = __repr__


def _check_money(case: Case) -> None:
    overhead, delay = case.cash.overhead, case.cash.receipt_delay
    if isinstance(overhead, tuple) and len(overhead) not in (
        len(case.demand.pattern),
        case.periods,
    ):
        refuse(
            "cash.overhead",
            f"{len(overhead)} figures for {case.periods} periods. Give one, or one per period.",
        )
    if any(case.cash.receivables[delay:]):
        refuse(
            "cash.receivables",
            f"money on its way arrives within the receipt_delay of {delay} periods. "
            f"Give at most {delay} figures.",
        )
    if case.loan and (1 + case.loan.rate) ** delay > 1e3:
        refuse("loan.rate", "it repays the loan over 1,000 times. Write 1.5% a period as 0.015.")


def _check_names(case: Case) -> None:
    names = case.product_names
    for index, name in enumerate(names):
        if name in names[:index]:
            refuse(f"products[{index}].name", f"{name!r} is used twice. Rename one of them.")


def check_case(case: Case) -> None:
    if not isinstance(case, Case):
        raise InputError(f"case: must be a Case, not {case!r:.40}. Read it with load_case.")
