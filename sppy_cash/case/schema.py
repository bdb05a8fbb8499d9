"""The keys of a case, their ranges, and the checks between them.

The docstring under a key is its row in the manual. `scripts/manual.py` copies it there.
"""

import re
from itertools import cycle, islice
from typing import Annotated, Any

from pydantic import Field, StrictBool, ValidationError, field_validator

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
from sppy_cash.case.memory import Books
from sppy_cash.case.messages import explain, suggestion
from sppy_cash.case.terms import Closure, Day, OneOff, PriceBreaks, Signed, Substitutes
from sppy_cash.errors import InputError

FORMAT = 1
MAX_CONSTRAINTS = 100_000

Periods = Annotated[int, Field(strict=True, ge=0, le=MAX_PERIODS)]
# Amounts by period, the first of them in period 1.
Schedule = Annotated[tuple[Amount, ...], Field(max_length=MAX_PERIODS)]


class Cash(Table):
    initial: Signed
    """The cash in hand today. If it is below 0, the financing of period 1 must cover it."""
    overhead: Amount | tuple[Amount, ...] = 0.0
    """The fixed costs of a period: one figure, or one for each period."""
    receipt_delay: Periods
    """The periods from a sale until its payout."""
    discount_rate: Share = 0.0
    """The rate that discounts payouts after the horizon."""
    receivables: tuple[Amount, ...] = ()
    """The payouts already on their way, as a list by period."""
    fee: Share = 0.0
    """The platform's share of the price."""
    payables: Schedule = ()
    """The bills already owed, as a list by period."""
    minimum: Amount = 0.0
    """The least cash to keep after ordering."""
    one_off: tuple[OneOff, ...] | None = None
    """Single receipts, or bills if below 0. Each has a `date` or a `period`:
    `[{date=2025-02-07, amount=-4800, name="VAT"}]`."""


class Loan(Table):
    limit: Amount
    """The most that may be borrowed, in all periods together."""
    rate: Share
    """The interest, which is taken from the payout."""
    renews: StrictBool = False
    """If true, only open loans count towards the limit."""
    open: Schedule | None = None
    """The loans that are open today, by the period whose payout repays them."""


class CreditLine(Table):
    limit: Amount
    """The most that may be drawn."""
    rate: Share
    """The interest on the balance."""
    drawn: Amount = 0.0
    """Today's balance."""


class TermLoan(Table):
    limit: Amount
    """The largest sum that may be taken now. Put an existing loan in `cash.payables`."""
    rate: Share
    """The interest on the unpaid part."""
    term: int = Field(strict=True, ge=1, le=10 * MAX_PERIODS)
    """The number of equal repayments, one a period."""


class CashAdvance(Table):
    limit: Amount
    """The largest advance that may be taken now."""
    fee: Share
    """The flat fee, as a share of the advance."""
    share: Share
    """The share of sales that the platform keeps until it is repaid."""
    owed: Amount = 0.0
    """Today's balance."""


class Risk(Table):
    weight: Share = 0.0
    """The weight, from 0 to 1, that the plan gives to its worst outcomes."""
    tail: float = Field(default=0.1, strict=True, ge=1e-4, le=1)
    """The share of outcomes that count as the worst."""
    shortfall: Share | None = None
    """The chance of running short of cash that you accept, on a forecast."""


class Supplier(Table):
    name: Name
    """A distinct name."""
    deposit: Share = 1.0
    """The share of a bill that is paid with the order."""
    pay_after: Periods = 0
    """The periods until the rest is due."""
    order_cost: Amount = 0.0
    """The charge for each order."""
    min_value: Amount = 0.0
    """The least value of an order."""
    free_over: Amount | None = None
    """The value from which `order_cost` is waived."""
    closed: tuple[Closure, ...] | None = None
    """The periods or dates in which it takes no order: `[2, "2025-01-25..2025-02-10"]`. A period
    is closed if its first day is among the dates."""


class Product(Table):
    name: Name
    """A distinct name."""
    label: Name | None = None
    """A readable title, where `name` is a code."""
    code: Name | None = None
    """The platform's code, where `name` is a title."""
    price: Price
    """The selling price of a unit."""
    cost: Price
    """The purchase cost of a unit."""
    stock: Amount = 0.0
    """The units on the shelf today."""
    lead_time: Periods = 0
    """The periods from an order until it is on the shelf."""
    on_order: Schedule = ()
    """The units on their way, as a list by period of arrival."""
    holding_cost: Amount = 0.0
    """The cost of keeping a unit for a period."""
    salvage: Amount = 0.0
    """What a unit left at the horizon is worth, up to its lowest cost."""
    supplier: Name | None = None
    """The name of its supplier."""
    min_order: Amount | None = None
    """The smallest order, in units."""
    pack: int | None = Field(default=None, strict=True, ge=1, le=10**9)
    """The units in a pack. Orders are whole packs."""
    step: float | None = Field(default=None, strict=True, ge=1e-6, le=1)
    """The finest amount that is counted, for goods sold by weight."""
    price_breaks: PriceBreaks | None = None
    """Quantities from which all units cost less: `[[100, 4.2], [500, 3.9]]`."""
    substitutes: Substitutes | None = None
    """The shares of its unmet demand that try other products: `{mouse=0.2}`."""
    fixed_order: Amount | None = None
    """The units to order today, as `--fix` sets them. The rest is planned around them."""


class Conventions(Table):
    principal_twice: StrictBool = False
    """Charge a loan's principal twice, as the paper's equations do."""
    orders_see_demand: StrictBool = False
    """Let an order know its own period's demand. Only `ef` accepts this."""
    reserve_overhead: StrictBool = False
    """Keep the period's overhead in cash after ordering."""


class Constraint(Table):
    """A limit on a weighted sum of a period's order, and of the stock and cash before it."""

    order: dict[str, Signed] = Field(default_factory=dict)
    """The weight of each product's order: `{keyboard=3, mouse=1}`."""
    stock: dict[str, Signed] = Field(default_factory=dict)
    """The weight of each product's opening stock."""
    cash: Signed = 0.0
    """The weight of the opening cash."""
    at_most: Signed
    """The limit on the weighted sum. For a lower limit, change every sign."""
    periods: tuple[Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS)], ...] | None = None
    """The periods in which it holds, by default all."""


class Record(Table):
    """The `[history]` table."""

    period: str
    """The length of a period, such as `"2w"`."""
    start: Day | None = None
    """The date on which period 1 begins. Other dates need it."""
    since: Day | None = None
    """The first day of the sales."""
    days: int | None = Field(default=None, strict=True, ge=1)
    """The days that sales without dates cover."""
    files: tuple[str, ...] = ()
    """The sales files that `fit` read."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The flags that `fit --update` uses again."""

    @field_validator("period")
    @classmethod
    def _is_length(cls, period: str) -> str:
        if not re.fullmatch("[1-9][0-9]{0,2}[dwm]", period):
            raise ValueError("must be days, weeks or months, such as 7d, 2w or 1m")
        return period


class Case(Table):
    """A shop, its money and its demand. Frozen.

    Build one with the tables of a case file as dictionaries:
    `Case(cash={...}, products=[{...}], demand={...})`. Raises `InputError`, naming the key.
    """

    format: int = Field(default=FORMAT, strict=True, ge=1, le=FORMAT)
    """The version of this layout. A newer one is refused."""
    name: Name = "Shop"
    """The name shown in results."""
    currency: Annotated[Name, Field(max_length=8)] | None = None
    """A sign or code, such as `"£"`."""
    cash: Cash
    loan: Loan | None = None
    credit_line: CreditLine | None = None
    term_loan: TermLoan | None = None
    cash_advance: CashAdvance | None = None
    suppliers: tuple[Supplier, ...] = Field(default=(), max_length=MAX_PRODUCTS)
    products: tuple[Product, ...] = Field(min_length=1, max_length=MAX_PRODUCTS)
    demand: Demand
    constraints: tuple[Constraint, ...] | None = Field(default=None, max_length=MAX_CONSTRAINTS)
    risk: Risk = Risk()
    tree: TreeSettings = TreeSettings()
    conventions: Conventions = Conventions()
    history: Record | None = None
    assumed: dict[str, Signed] = Field(default_factory=dict)
    """The figures that `fit` guessed. A figure is yours once you change it."""
    books: Books | None = None
    """What `place` and `fit --update` remember. They rewrite it, so leave it as it is."""

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(explain(error, type(self))) from None
        _check_names(self)
        check_demand(self.demand, self.product_names)
        _check_money(self)
        _check_products(self)
        _check_dates(self)
        _check_constraints(self)

    @property
    def periods(self) -> int:
        return self.demand.horizon(self.product_names if self.demand.files else ())

    @property
    def pattern(self) -> tuple[str, ...]:
        """The regime of each period. Empty where a file or a forecast alone gives the demand."""
        return tuple(islice(cycle(() if self.demand.files else self.demand.pattern), self.periods))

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
    lengths = (len(case.demand.pattern) or case.periods, case.periods)
    if isinstance(overhead, tuple) and len(overhead) not in lengths:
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
    if (line := case.credit_line) and line.drawn > line.limit:
        refuse(
            "credit_line.drawn",
            f"{line.drawn:,.2f} is more than the limit of {line.limit:,.2f}. "
            "Raise credit_line.limit, or put what must be repaid now in cash.payables.",
        )


def _check_names(case: Case) -> None:
    suppliers = tuple(supplier.name for supplier in case.suppliers)
    for table, names in (("products", case.product_names), ("suppliers", suppliers)):
        seen = set()
        for index, name in enumerate(names):
            if name in seen:
                refuse(f"{table}[{index}].name", f"{name!r} is used twice. Rename one of them.")
            seen.add(name)


def _check_products(case: Case) -> None:
    suppliers = dict.fromkeys(supplier.name for supplier in case.suppliers)
    names = dict.fromkeys(case.product_names)
    for index, product in enumerate(case.products):
        costs = [cost for _, cost in product.price_breaks or ()]
        if costs and costs[0] >= product.cost:
            refuse(
                f"products[{index}].price_breaks",
                f"{costs[0]:g} is not below the cost of {product.name}, {product.cost:g}. Give "
                "as its cost what a small order pays, and as breaks only the lower costs.",
            )
        if product.salvage > (lowest := min([product.cost, *costs])):
            cost = "lowest cost" if costs else "cost"
            refuse(
                f"products[{index}].salvage",
                f"{product.salvage:g} is above the {cost} of {product.name}, {lowest:g}, so "
                f"buying without end would pay. Lower it to the {cost} at most.",
            )
        for name in product.substitutes or ():
            key = f"products[{index}].substitutes"
            if name == product.name:
                refuse(key, f"{name!r} cannot stand in for itself. Name other products only.")
            if name not in names:
                others = (other for other in names if other != product.name)
                refuse(key, f"{name!r} is no product. {suggestion(name, others)}")
        if product.supplier is not None and product.supplier not in suppliers:
            refuse(
                f"products[{index}].supplier",
                f"{product.supplier!r} is not in [[suppliers]]. "
                f"{suggestion(product.supplier, suppliers)}",
            )


def _check_dates(case: Case) -> None:
    if case.history and case.history.start:
        return
    dated = [f"cash.one_off[{i}].date" for i, x in enumerate(case.cash.one_off or ()) if x.date]
    for index, supplier in enumerate(case.suppliers):
        dated += [f"suppliers[{index}].closed" for x in supplier.closed or () if isinstance(x, str)]
    if dated:
        refuse(
            dated[0],
            "a date needs the day on which period 1 begins. Give a period instead, or add "
            '[history] with start = 2025-01-06 and period = "1w", or whatever yours are.',
        )


def _check_constraints(case: Case) -> None:
    names = case.product_names
    for index, row in enumerate(case.constraints or ()):
        for name in sorted({*row.order, *row.stock}.difference(names)):
            refuse(f"constraints[{index}]", f"{name!r} is no product. {suggestion(name, names)}")
        if not any([*row.order.values(), *row.stock.values(), row.cash]):
            refuse(f"constraints[{index}]", "limits nothing. Give it an order, stock or cash.")


def check_case(case: Case) -> None:
    if not isinstance(case, Case):
        raise InputError(f"case: must be a Case, not {case!r:.40}. Read it with load_case.")
