"""One page for the person who decides: a single HTML file, with no scripts and no links."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from sppy_cash import __version__, ranks
from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import regime_branches
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError, InsolventError
from sppy_cash.files import check_writable, write_text
from sppy_cash.model.shop import Shop
from sppy_cash.plans.plan import Plan
from sppy_cash.report.briefing import EXTRA, Briefing, Change, brief
from sppy_cash.report.page_charts import cash_bands, histogram, period_bars, true_minus
from sppy_cash.simulation import baselines
from sppy_cash.simulation.simulated import Simulation
from sppy_cash.simulation.warnings import NOTABLE_RISK, is_reduced, lacks_reserve
from sppy_cash.solvers.choice import TITLES
from sppy_cash.trees.distribution import moments, regime_distribution
from sppy_cash.words import count_text


def write_report(
    case_or_plan: Case | Plan,
    path: str | os.PathLike[str],
    *,
    paths: int | None = None,
    seed: int = 0,
    gap: float = 1e-3,
    time_limit: float | None = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> Simulation:
    """Write the page for a plan, or for the one that `solve` finds for a case.

    Returns the simulation that the page shows; its `first_orders` are the page's whole units.
    Under `mpiexec`, call it on every rank.

    paths, seed: as for `simulate`.
    gap, time_limit: of each solve. There are up to six.
    progress: called with what is being done, the steps done, and their number.
    """
    check_page(Path(path))
    briefing = brief(case_or_plan, paths, seed, gap, time_limit, progress)
    ranks.current().once(lambda: write_page(briefing, Path(path)))
    return briefing.simulation


def check_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the page is HTML. Give a name that ends in .html.")
    ranks.current().once(lambda: check_writable(path))


def write_page(briefing: Briefing, path: Path) -> None:
    write_text(path, render(briefing))


def render(briefing: Briefing) -> str:
    plan, run = briefing.plan, briefing.simulation
    case, shop = plan.case, Shop(plan.case)
    pages = Environment(
        loader=PackageLoader("sppy_cash", "report"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    pages.filters |= {
        # Pennies of a simulated amount are noise, unless the shop counts in thousands.
        "money": partial(_number, decimals=0 if shop.revenue >= 1000 else 2),
        "price": partial(_number, decimals=2),
        "each": _unit_price,
        "number": _number,
        "units": _units,
        "chance": _chance,
        "rate": lambda share: f"{100 * share:z.3g}%",
        "scenarios": count_text,
    }
    pages.tests["measured"] = lambda change: isinstance(change, Change)
    pages.tests["insolvent"] = lambda change: isinstance(change, InsolventError)
    page = pages.get_template("page.html.j2").render(
        version=__version__,
        case=case,
        shop=shop,
        plan=plan,
        order=briefing.order,
        run=run,
        changes=briefing.changes,
        paired_paths=briefing.paired_paths,
        extra=EXTRA,
        risky=run.shortfall_probability > NOTABLE_RISK,
        lacks_reserve=lacks_reserve(case),
        method=TITLES[plan.method],
        reduced=is_reduced(plan),
        periods=run.by_period.to_dict("records"),
        products=run.by_product.to_dict("records"),
        baselines=run.baselines.replace({"baseline": baselines.TITLES}).to_dict("records"),
        served=_served(run, shop),
        loan_periods=_loan_periods(run),
        regimes=[_regime(case, name) for name in demand_of(case).regimes],
        loan_chart=period_bars(run.by_period["mean_borrowed"].to_numpy()),
        cash_chart=cash_bands(case.cash.initial, run.by_period),
        final_chart=histogram(run.by_path["final_cash"].to_numpy()),
    )
    return "".join(f"{line}\n" for line in page.split("\n") if line.strip())


def _served(run: Simulation, shop: Shop) -> float:
    sold, wanted = shop.price @ run.by_product[["sold", "demand"]].to_numpy()
    return sold / wanted if wanted else 1.0


def _loan_periods(run: Simulation) -> str:
    """The fewest periods that hold four fifths of the borrowing."""
    borrowed = run.by_period["mean_borrowed"].to_numpy()
    ranking = np.argsort(-borrowed, kind="stable")
    enough = np.searchsorted(borrowed[ranking].cumsum(), 0.8 * borrowed.sum()) + 1
    return _periods(np.sort(ranking[:enough]) + 1)


def _periods(numbers: np.ndarray) -> str:
    """As in `periods 1 to 4, 7 and 8`."""
    parts: list[str] = []
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"period{'s' * (len(numbers) > 1)} {listed}"


def _regime(case: Case, name: str) -> dict[str, Any]:
    """The demand that is simulated, beside the branches that were planned for."""
    branches, fitted = regime_branches(case, name), regime_distribution(case, name)
    mean, variance = moments(branches)[:2]
    lowest, highest = branches.demand.min(axis=0), branches.demand.max(axis=0)
    rows = []
    for i, product in enumerate(case.product_names):
        row = {"product": product, "mean": mean[i], "spread": variance[i] ** 0.5}
        row |= {"lowest": lowest[i], "highest": highest[i]}
        if fitted:
            row |= {"true_mean": fitted.moments[0, i], "true_spread": fitted.moments[1, i] ** 0.5}
            row["below"] = fitted.marginals[i].below(lowest[i])
        rows.append(row)
    return {
        "name": name,
        "periods": _periods(np.flatnonzero([each == name for each in case.pattern]) + 1),
        "branches": len(branches.probability),
        "fitted": fitted is not None,
        "rows": rows,
    }


def _number(amount: float, decimals: int = 0) -> str:
    return true_minus(f"{amount:z,.{decimals}f}")


def _unit_price(amount: float) -> str:
    """With the decimals that it was given, so that units times price is the cost shown."""
    return _number(amount, next((d for d in range(2, 6) if round(amount, d) == amount), 6))


def _units(amount: float) -> str:
    return _number(amount, int(abs(amount) < 10)).removesuffix(".0")


def _chance(share: float) -> str:
    """Never 0% for what happened, nor 100% for what did not always."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:z.0%}"
