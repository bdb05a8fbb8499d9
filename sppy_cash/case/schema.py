"""The keys of a case, their ranges, and the checks between them."""

import unicodedata
from itertools import cycle, islice
from typing import Annotated, Any, Literal, NoReturn, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    field_validator,
    model_validator,
)

from sppy_cash.case.messages import explain, suggestion
from sppy_cash.errors import InputError

FORMAT = 1
MAX_PRODUCTS = 1000
MAX_PERIODS = 520
MAX_BRANCHES = 1000
MAX_AMOUNT = 1e15


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError("must be text on one line, and not empty")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=MAX_AMOUNT)]
Price = Annotated[float, Field(strict=True, ge=1e-6, le=MAX_AMOUNT)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Mu = Annotated[float, Field(strict=True, ge=-20, le=25)]
Sigma = Annotated[float, Field(strict=True, ge=0, le=3)]
Correlation = Annotated[float, Field(strict=True, ge=-1, le=1)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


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
    price: Price
    cost: Price
    stock: Amount = 0.0


class LogNormal(Table):
    mu: tuple[Mu, ...]
    sigma: tuple[Sigma, ...]


class ProductDemand(Table):
    """One product's demand in one regime: a log-normal, or the periods that were observed."""

    mu: Mu | None = None
    sigma: Sigma | None = None
    observed: tuple[Amount, ...] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _one_family(self) -> Self:
        if not (self.mu is None) == (self.sigma is None) == (self.observed is not None):
            raise ValueError("give either mu and sigma, or observed")
        return self


class Regime(Table):
    """Demand in one kind of period: branches, a distribution to make them from, or both."""

    probabilities: tuple[Share, ...] | None = Field(
        default=None, min_length=1, max_length=MAX_BRANCHES
    )
    branches: tuple[tuple[Amount, ...], ...] | None = None
    lognormal: LogNormal | None = None
    products: dict[str, ProductDemand] | None = None
    # Between the products' normal scores: for log-normals, between the logarithms.
    correlation: tuple[tuple[Correlation, ...], ...] | None = None

    @property
    def has_distribution(self) -> bool:
        return self.lognormal is not None or self.products is not None

    @field_validator("probabilities")
    @classmethod
    def _sum_to_one(cls, given: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if given is None or abs(sum(given) - 1) < 1e-12:
            return given
        # Each may be off by half a unit of the last decimal that was typed.
        decimals = next((d for d in range(2, 7) if all(round(p, d) == p for p in given)), 6)
        if abs(sum(given) - 1) > min(len(given) * 0.5 * 10**-decimals, 0.025) + 1e-12:
            raise ValueError(f"they sum to {sum(given):.6g}. Make them sum to 1")
        return given


class Demand(Table):
    pattern: tuple[str, ...] = Field(min_length=1, max_length=MAX_PERIODS)
    periods: int | None = Field(default=None, strict=True, ge=1, le=MAX_PERIODS)
    regimes: dict[Name, Regime]


class TreeSettings(Table):
    scenarios: Annotated[int, Field(strict=True, ge=1)] | Literal["all"] | None = None
    seed: int = Field(default=0, strict=True, ge=0)
    branches: int | None = Field(default=None, strict=True, ge=1, le=MAX_BRANCHES)
    kurtosis: StrictBool = False
    reduction: Literal["forward", "backward"] = "forward"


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
        for name, regime in self.demand.regimes.items():
            _check_branches(f"demand.regimes.{name}", regime, len(self.products))
            _check_distribution(f"demand.regimes.{name}", regime, self.product_names)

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


def _refuse(key: str, problem: str) -> NoReturn:
    raise InputError(f"{key}: {problem}")


def _check_money(case: Case) -> None:
    overhead, delay = case.cash.overhead, case.cash.receipt_delay
    if isinstance(overhead, tuple) and len(overhead) not in (
        len(case.demand.pattern),
        case.periods,
    ):
        _refuse(
            "cash.overhead",
            f"{len(overhead)} figures for {case.periods} periods. Give one, or one per period.",
        )
    if any(case.cash.receivables[delay:]):
        _refuse(
            "cash.receivables",
            f"money on its way arrives within the receipt_delay of {delay} periods. "
            f"Give at most {delay} figures.",
        )
    if case.loan and (1 + case.loan.rate) ** delay > 1e3:
        _refuse("loan.rate", "it repays the loan over 1,000 times. Write 1.5% a period as 0.015.")


def _check_names(case: Case) -> None:
    names = case.product_names
    for index, name in enumerate(names):
        if name in names[:index]:
            _refuse(f"products[{index}].name", f"{name!r} is used twice. Rename one of them.")
    for index, name in enumerate(case.demand.pattern):
        if name not in case.demand.regimes:
            _refuse(
                f"demand.pattern[{index}]",
                f"{name!r} is not in demand.regimes. {suggestion(name, case.demand.regimes)}",
            )


def _check_length(key: str, row: tuple[Any, ...], length: int, each: str) -> None:
    if len(row) != length:
        _refuse(key, f"has {len(row)} entries and needs {length}, one for each {each}.")


def _check_branches(key: str, regime: Regime, products: int) -> None:
    if regime.branches is None and regime.probabilities is None:
        if not regime.has_distribution:
            _refuse(key, "has no demand. Give probabilities and branches, lognormal, or products.")
        return
    if regime.branches is None or regime.probabilities is None:
        missing = "branches" if regime.branches is None else "probabilities"
        _refuse(f"{key}.{missing}", "is missing. Give probabilities and branches together.")
    _check_length(f"{key}.probabilities", regime.probabilities, len(regime.branches), "branch")
    for index, row in enumerate(regime.branches):
        _check_length(f"{key}.branches[{index}]", row, products, "product")


def _check_distribution(key: str, regime: Regime, names: tuple[str, ...]) -> None:
    if regime.lognormal and regime.products is not None:
        _refuse(key, "has both lognormal and products. Keep one of them.")
    if regime.lognormal:
        _check_length(f"{key}.lognormal.mu", regime.lognormal.mu, len(names), "product")
        _check_length(f"{key}.lognormal.sigma", regime.lognormal.sigma, len(names), "product")
    if regime.products is not None:
        for name in regime.products:
            if name not in names:
                _refuse(f"{key}.products.{name}", f"no such product. {suggestion(name, names)}")
        for name in names:
            if name not in regime.products:
                _refuse(f"{key}.products", f"{name!r} is missing. Give every product's demand.")
    if regime.correlation is not None:
        key += ".correlation"
        if not regime.has_distribution:
            _refuse(key, "applies to lognormal or products only. Remove it.")
        _check_length(key, regime.correlation, len(names), "product")
        for index, row in enumerate(regime.correlation):
            _check_length(f"{key}[{index}]", row, len(names), "product")
        matrix = np.array(regime.correlation)
        if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
            _refuse(key, "must be symmetric, with ones on the diagonal.")
        # The slack covers entries that were rounded to two decimals.
        if np.linalg.eigvalsh(matrix)[0] < -0.01 * len(names) ** 0.5:
            _refuse(key, "its entries contradict each other. Move them closer to 0.")


def check_case(case: Case) -> None:
    if not isinstance(case, Case):
        raise InputError(f"case: must be a Case, not {case!r:.40}. Read it with load_case.")
