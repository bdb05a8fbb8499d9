"""The result of a simulation, and the statistics that make it from the books."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.files import together
from sppy_cash.model.risk import measure
from sppy_cash.model.shop import Shop
from sppy_cash.results import Result, plain, write_json
from sppy_cash.simulation.paths import Books
from sppy_cash.tables import write_csv

FORMAT = 1
QUANTILES = {"p5": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}
_TABLES = ("by_period", "by_product", "baselines", "by_path")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """What a plan earned on fresh demand. Made by `simulate`. Intervals are at 95%.

    Attributes:
        method: The one whose policy was followed, or by which each period was solved again;
            `plan` if the plan was followed from node to node, and `policy` for your own rule.
        sampled_from: What the paths were drawn from, in words.
        first_orders: What every path began with, along with `first_decisions`.
        planned: What the plan itself expected, on its own tree. NaN for your own rule.
        mean: The mean final cash, with its interval `ci95`, and its `quantiles` (p5 to p95).
        final_stock: The part of that mean that is goods, in stock or on their way.
        objective: The mean, or with `[risk]` its weighted sum with the CVaR.
        shortfall_probability: The share of paths on which a period began with negative cash,
            beyond what the credit line covers.
        mean_shortfall: The deepest such overdraft, averaged over the paths that had one.
        negative_end_probability: The share that ended with negative cash, payouts still due.
        loan_probability: The share that took an order-based loan. `mean_borrowed` is over all
            paths, and so is `mean_interest`, which is on all financing.
        by_period: period, mean and p5 to p95 (of cash at its end), negative_probability (of
            that cash, beyond the credit line), loan_probability, mean_borrowed, and with a credit
            line mean_credit.
        by_product: product, and its mean units over the horizon: demand, ordered, sold, lost,
            mean_stock (at a period's end), final_stock; fill_rate (the share of its demand that
            it met). With substitutes also substituted: the sales to other products' buyers.
        baselines: baseline, mean, shortfall_probability, and the plan's gain over it on the same
            paths, with the paired interval gain_low to gain_high. With `[risk]`, its objective too.
        by_path: path, final_cash, shortfall, borrowed.
    """

    case: Case
    method: str
    sampled_from: str = ""
    paths: int
    seed: int
    first_orders: Mapping[str, float]
    first_decisions: Mapping[str, float] = field(default_factory=dict)
    planned: float
    mean: float
    final_stock: float = 0.0
    objective: float | None = None
    ci95: tuple[float, float]
    quantiles: Mapping[str, float]
    shortfall_probability: float
    shortfall_ci95: tuple[float, float]
    mean_shortfall: float
    negative_end_probability: float
    loan_probability: float
    mean_borrowed: float
    mean_interest: float
    by_period: pd.DataFrame
    by_product: pd.DataFrame
    baselines: pd.DataFrame
    by_path: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints: all but the case and `by_path`."""
        names = [f.name for f in fields(self) if f.name not in ("case", "by_path")]
        return {"format": FORMAT, **{name: plain(getattr(self, name)) for name in names}}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `simulation.json`, and each table as a CSV file of its name."""
        ranks.current().once(lambda: self._write(Path(folder)))

    @together()
    def _write(self, folder: Path) -> None:
        for name in _TABLES:
            write_csv(getattr(self, name), folder / f"{name}.csv")
        write_json(folder / "simulation.json", self.to_dict())

    def __repr__(self) -> str:
        return (
            f"<Simulation by {self.method} on {self.paths:,} paths: final cash {self.mean:z,.2f} "
            f"± {self.ci95[1] - self.mean:z,.2f}, shortfall on {self.shortfall_probability:.1%}>"
        )


def mean_interval(sample: np.ndarray) -> tuple[float, float, float]:
    """Return the mean, and the ends of Student's 95% interval."""
    from scipy.special import stdtrit

    mean, count = float(sample.mean()), len(sample)
    spread = float(stdtrit(count - 1, 0.975) * sample.std(ddof=1) / count**0.5)
    return mean, mean - spread, mean + spread


def chance_interval(hits: int, count: int) -> tuple[float, float]:
    """Return the Clopper-Pearson 95% interval, which is valid also with no hits."""
    from scipy.special import betaincinv

    low = betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return float(low), float(high)


def summarise(
    shop: Shop,
    planned: float,
    method: str,
    seed: int,
    first_moves: np.ndarray,
    books: Books,
    rivals: Mapping[str, Books],
) -> Simulation:
    names, paths = shop.names, len(books.final_cash)
    mean, low, high = mean_interval(books.final_cash)
    shortfall, borrowed = books.shortfall, books.borrowed.sum(axis=1)
    order = shop.decisions.read(first_moves).order
    short = int(np.count_nonzero(shortfall))
    return Simulation(
        case=shop.case,
        method=method,
        sampled_from=demand_of(shop.case).description,
        paths=paths,
        seed=seed,
        first_orders=MappingProxyType(dict(zip(names, order.tolist(), strict=True))),
        first_decisions=MappingProxyType(shop.beside_order(first_moves)),
        planned=planned,
        mean=mean,
        final_stock=float(books.final_stock.mean()),
        objective=measure(shop, books.final_cash),
        ci95=(low, high),
        quantiles=MappingProxyType(_quantiles(books.final_cash)),
        shortfall_probability=short / paths,
        shortfall_ci95=chance_interval(short, paths),
        mean_shortfall=float(shortfall.sum()) / max(short, 1),
        negative_end_probability=float(np.mean(books.overdraft[:, -1] > 0)),
        loan_probability=float(np.mean(borrowed > shop.tolerance)),
        mean_borrowed=float(borrowed.mean()),
        mean_interest=float(books.interest.mean()),
        by_period=pd.DataFrame(
            {
                "period": range(1, shop.periods + 1),
                "mean": books.cash.mean(axis=0),
                **_quantiles(books.cash),
                "negative_probability": np.mean(books.overdraft > 0, axis=0),
                "loan_probability": np.mean(books.borrowed > shop.tolerance, axis=0),
                "mean_borrowed": books.borrowed.mean(axis=0),
                **({"mean_credit": books.credit.mean(axis=0)} if shop.credit_limit else {}),
            }
        ),
        by_product=_product_table(shop, books),
        baselines=_baseline_table(shop, books, rivals),
        by_path=pd.DataFrame(
            {
                "path": range(paths),
                "final_cash": books.final_cash,
                "shortfall": shortfall,
                "borrowed": borrowed,
            }
        ),
    )


def _quantiles(sample: np.ndarray) -> dict[str, Any]:
    levels = np.quantile(sample, list(QUANTILES.values()), axis=0).tolist()
    return dict(zip(QUANTILES, levels, strict=True))


def _baseline_table(shop: Shop, books: Books, rivals: Mapping[str, Books]) -> pd.DataFrame:
    rows = []
    for name, rival in rivals.items():
        gain = mean_interval(books.final_cash - rival.final_cash)
        rows.append((name, rival.final_cash.mean(), np.mean(rival.shortfall > 0), *gain))
    columns = ["baseline", "mean", "shortfall_probability", "gain", "gain_low", "gain_high"]
    table = pd.DataFrame(rows, columns=columns)
    if shop.risk_weight:
        table["objective"] = [measure(shop, rival.final_cash) for rival in rivals.values()]
    return table


def _product_table(shop: Shop, books: Books) -> pd.DataFrame:
    demand, ordered, sold, held, left, substituted = (
        units.sum(axis=0) / len(books.final_cash)
        for units in (
            books.demand,
            books.ordered,
            books.sold,
            books.held,
            books.left,
            books.substituted,
        )
    )
    own = sold - substituted
    return pd.DataFrame(
        {
            "product": shop.names,
            "demand": demand,
            "ordered": ordered,
            "sold": sold,
            **({"substituted": substituted} if shop.substitution else {}),
            "lost": demand - own,
            "mean_stock": held,
            "final_stock": left,
            "fill_rate": np.divide(own, demand, np.ones_like(sold), where=demand > 0),
        }
    )
