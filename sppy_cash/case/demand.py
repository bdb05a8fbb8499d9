"""The `demand` and `tree` tables of a case, and their checks."""

from collections.abc import Collection, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from sppy_cash.case.demand_files import DemandFile, File
from sppy_cash.case.fields import MAX_PERIODS, Amount, Name, Share, Table, refuse, sum_slack
from sppy_cash.case.messages import suggestion
from sppy_cash.errors import InputError

MAX_BRANCHES = 1000
FILE_KEYS = ("tree", "paths")
DEPENDENT_KEYS = (*FILE_KEYS, "transitions", "drift")

Mu = Annotated[float, Field(strict=True, ge=-20, le=25)]
Sigma = Annotated[float, Field(strict=True, ge=0, le=3)]
Correlation = Annotated[float, Field(strict=True, ge=-1, le=1)]
Factors = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=0, le=1000)], ...],
    Field(min_length=1, max_length=MAX_PERIODS),
]


def sums_to_one(shares: Sequence[float]) -> bool:
    group = np.zeros(len(shares), np.intp)
    return bool(shares) and abs(sum(shares) - 1) <= sum_slack(np.array(shares), group)[0]


class LogNormal(Table):
    mu: tuple[Mu, ...]
    """The mean of log demand, for each product."""
    sigma: tuple[Sigma, ...]
    """Its standard deviation."""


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
    """The chance of each branch."""
    branches: tuple[tuple[Amount, ...], ...] | None = None
    """The demands, with a row for each branch and a column for each product."""
    lognormal: LogNormal | None = None
    products: dict[str, ProductDemand] | None = None
    """A distribution by product name: `{mu=4.1, sigma=0.3}` or `{observed=[0, 55, 80]}`."""
    correlation: tuple[tuple[Correlation, ...], ...] | None = None
    """The matrix of correlations between the products' normal scores."""

    @property
    def has_distribution(self) -> bool:
        return self.lognormal is not None or self.products is not None

    @field_validator("probabilities")
    @classmethod
    def _sum_to_one(cls, given: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if given is not None and not sums_to_one(given):
            raise ValueError(f"they sum to {sum(given):.6g}. Make them sum to 1")
        return given


class ProductForecast(Table):
    level: Amount
    """The units sold in a period now, before any season."""
    settles: Amount | None = None
    """Where the level is heading. It goes half of the way in each period."""
    spread: float = Field(strict=True, ge=0, le=30)
    """The standard deviation of a period's demand, divided by its mean."""
    smoothing: float = Field(default=0.0, strict=True, ge=0, le=0.9)
    """The share of a surprise that stays in the level."""
    fade: float = Field(default=0.0, strict=True, ge=0, le=0.5)
    """The chance in each period that the level falls to a fifth."""


class Forecast(Table):
    shared: Share = 0.0
    """The correlation between the surprises of two products."""
    drift: float = Field(default=0.0, strict=True, ge=0, le=0.5)
    """The standard deviation of a lasting change that all levels share."""
    season: Factors = (1.0,)
    """Factors on all demand, by period. They repeat."""
    products: dict[str, ProductForecast]
    seasons: dict[str, Factors] = Field(default_factory=dict)
    """Further factors by product."""
    promotions: dict[str, Factors] = Field(default_factory=dict)
    """Your own factors by product: `{Mug=[1, 2]}` doubles period 2."""
    history: dict[str, tuple[Amount, ...]] = Field(default_factory=dict)
    """The latest sales by product, for charts only."""


class Drift(Table):
    """After a demand, a level becomes level^persistence * (branch / regime's mean)^response."""

    persistence: Share = 0.9
    """How much of a product's level carries over."""
    response: Share = 0.3
    """How strongly a demand moves the level."""


class Demand(Table):
    pattern: tuple[str, ...] = Field(default=(), max_length=MAX_PERIODS)
    """The regime of each period. A file or a forecast can replace it."""
    periods: int | None = Field(default=None, strict=True, ge=1, le=MAX_PERIODS)
    """The horizon, by default the length of the pattern. The pattern repeats or is cut."""
    goes_on: StrictBool = False
    """If true, the shop keeps trading after the horizon, so its stock keeps its value."""
    regimes: dict[Name, Regime] = Field(default_factory=dict)
    transitions: dict[str, dict[str, Share]] | None = None
    """The chance of each next regime: `{normal={normal=0.75, booming=0.25}, ...}`."""
    drift: Drift | None = None
    forecast: Forecast | None = None  # planned on in place of the regimes
    tree: File | None = None
    """A CSV file that holds a scenario tree."""
    paths: File | None = None
    """A CSV file that holds sample paths."""

    @property
    def files(self) -> dict[str, DemandFile]:
        """The files of demand, by key. A checked case has one at most."""
        return {key: file for key in FILE_KEYS if (file := getattr(self, key)) is not None}

    @property
    def listed(self) -> bool:
        """Whether demand may depend on all of the past, so that its tree is held node by node."""
        return bool(self.files) or self.drift is not None

    def horizon(self, products: tuple[str, ...]) -> int:
        """Return the periods to plan: as set, or else as many as the file or the pattern has."""
        in_files = [file.rows(key, products).periods for key, file in self.files.items()]
        return self.periods or min(in_files, default=len(self.pattern))

    def reachable_regimes(self) -> tuple[str, ...]:
        """Return the pattern's first regime, and then all that the transitions can lead to."""
        found = [self.pattern[0]]
        for name in found:
            row = (self.transitions or {}).get(name, {})
            found += [other for other in self.regimes if row.get(other) and other not in found]
        return tuple(found)


class TreeSettings(Table):
    scenarios: Annotated[int, Field(strict=True, ge=1)] | Literal["all"] | None = None
    """The number of scenarios to keep, or `"all"`."""
    seed: int = Field(default=0, strict=True, ge=0)
    """The seed of moment matching and of all sampling."""
    branches: int | None = Field(default=None, strict=True, ge=1, le=MAX_BRANCHES)
    """The number of branches to make from a distribution."""
    matching: Literal["strata", "moments"] | None = None
    """`"strata"` or `"moments"`. The default is strata, but moments for `lognormal` or
    `kurtosis`."""
    kurtosis: StrictBool = False
    """Match the kurtosis too."""
    reduction: Literal["forward", "backward"] = "forward"
    """`"forward"` selection or `"backward"` reduction."""


def check_demand(demand: Demand, names: tuple[str, ...]) -> None:
    kinds = [key for key in (*DEPENDENT_KEYS, "forecast") if getattr(demand, key) is not None]
    if len(kinds) > 1:
        refuse("demand", f"has both {kinds[0]} and {kinds[1]}. Keep one of them.")
    for key, file in demand.files.items():
        _check_file(key, file, demand.periods, names)
    if demand.forecast is not None and not (demand.periods or demand.pattern):
        refuse("demand.periods", "is missing. Give the number of periods to plan.")
    if not (demand.files or demand.forecast or demand.pattern):
        refuse("demand.pattern", "is missing or empty. Give a regime for each period.")
    for index, name in enumerate(demand.pattern):
        _check_regime(f"demand.pattern[{index}]", name, demand)
    for name, regime in demand.regimes.items():
        _check_branches(f"demand.regimes.{name}", regime, len(names))
        _check_distribution(f"demand.regimes.{name}", regime, names)
    if demand.transitions is not None:
        _check_transitions(demand, demand.transitions)
    if demand.forecast is not None:
        _check_forecast(demand.forecast, names)


def _check_file(key: str, file: DemandFile, periods: int | None, names: tuple[str, ...]) -> None:
    try:
        held = file.rows(key, names).periods
    except InputError as error:
        refuse(f"demand.{key}", str(error))
    if periods and periods > held:
        refuse("demand.periods", f"is {periods}, but {file} has {held}. Plan {held} or fewer.")


def _check_regime(key: str, name: str, demand: Demand) -> None:
    if name not in demand.regimes:
        refuse(key, f"{name!r} is not in demand.regimes. {suggestion(name, demand.regimes)}")


def _check_transitions(demand: Demand, transitions: dict[str, dict[str, float]]) -> None:
    for name, row in transitions.items():
        key = f"demand.transitions.{name}"
        for regime in (name, *row):
            _check_regime(key, regime, demand)
        if not sums_to_one(list(row.values())):
            refuse(key, f"the probabilities sum to {sum(row.values()):.6g}. Make them sum to 1.")
    for name in demand.reachable_regimes():
        if name not in transitions:
            refuse(
                f"demand.transitions.{name}",
                "is missing. Give the probability of each regime that can follow it.",
            )


def _check_branches(key: str, regime: Regime, products: int) -> None:
    if regime.branches is None and regime.probabilities is None:
        if not regime.has_distribution:
            refuse(key, "has no demand. Give probabilities and branches, lognormal, or products.")
        return
    if regime.branches is None or regime.probabilities is None:
        missing = "branches" if regime.branches is None else "probabilities"
        refuse(f"{key}.{missing}", "is missing. Give probabilities and branches together.")
    _check_length(f"{key}.probabilities", regime.probabilities, len(regime.branches), "branch")
    for index, row in enumerate(regime.branches):
        _check_length(f"{key}.branches[{index}]", row, products, "product")


def _check_distribution(key: str, regime: Regime, names: tuple[str, ...]) -> None:
    if regime.lognormal and regime.products is not None:
        refuse(key, "has both lognormal and products. Keep one of them.")
    if regime.lognormal:
        _check_length(f"{key}.lognormal.mu", regime.lognormal.mu, len(names), "product")
        _check_length(f"{key}.lognormal.sigma", regime.lognormal.sigma, len(names), "product")
    if regime.products is not None:
        _check_known(f"{key}.products", regime.products, names)
        _check_complete(f"{key}.products", regime.products, names, "Give every product's demand.")
    if regime.correlation is not None:
        key += ".correlation"
        if not regime.has_distribution:
            refuse(key, "applies to lognormal or products only. Remove it.")
        _check_length(key, regime.correlation, len(names), "product")
        for index, row in enumerate(regime.correlation):
            _check_length(f"{key}[{index}]", row, len(names), "product")
        matrix = np.array(regime.correlation)
        if not np.allclose(matrix, matrix.T) or not np.allclose(matrix.diagonal(), 1):
            refuse(key, "must be symmetric, with ones on the diagonal.")
        # The slack covers entries that were rounded to two decimals.
        if np.linalg.eigvalsh(matrix)[0] < -0.01 * len(names) ** 0.5:
            refuse(key, "its entries contradict each other. Move them closer to 0.")


def _check_forecast(forecast: Forecast, names: tuple[str, ...]) -> None:
    for table in ("products", "seasons", "promotions", "history"):
        _check_known(f"demand.forecast.{table}", getattr(forecast, table), names)
    cure = "Give it a line such as { level = 20, spread = 0.5 }."
    _check_complete("demand.forecast.products", forecast.products, names, cure)


def _check_length(key: str, row: tuple[Any, ...], length: int, each: str) -> None:
    if len(row) != length:
        refuse(key, f"has {len(row)} entries and needs {length}, one for each {each}.")


def _check_known(key: str, given: Collection[str], names: tuple[str, ...]) -> None:
    known = set(names)
    for name in given:
        if name not in known:
            refuse(f"{key}.{name}", f"no such product. {suggestion(name, names)}")


def _check_complete(key: str, given: Collection[str], names: tuple[str, ...], cure: str) -> None:
    for name in names:
        if name not in given:
            refuse(key, f"{name!r} is missing. {cure}")
