"""One page for the person who decides: a single HTML file that loads nothing."""

import base64
import hashlib
import os
from collections.abc import Callable, Mapping
from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from sppy_cash import __version__, ranks
from sppy_cash.analysis.financing import Change, offered
from sppy_cash.backtesting.result import TITLES as BACKTEST_TITLES
from sppy_cash.case.books import since_last_plan, still_estimated
from sppy_cash.case.record import one_offs_by_period, still_assumed
from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError, InsolventError
from sppy_cash.files import check_writable, write_text
from sppy_cash.model.risk import cvar
from sppy_cash.model.shop import Shop
from sppy_cash.plans.advice import fix_in_words, gap_in_money, percent
from sppy_cash.plans.fixing import with_fixed_order
from sppy_cash.plans.plan import Plan, gap_kind
from sppy_cash.report.briefing import Briefing, Sales, brief, fitted_files
from sppy_cash.report.cautions import cautions
from sppy_cash.report.page_charts import cash_lines, histogram, period_bars
from sppy_cash.report.page_rows import period_rows, product_rows
from sppy_cash.report.purchase_orders import purchase_orders
from sppy_cash.report.what_ifs import EXTRA
from sppy_cash.report.wording import Wording
from sppy_cash.simulation.simulated import Simulation
from sppy_cash.simulation.simulation import case_of
from sppy_cash.simulation.warnings import is_reduced
from sppy_cash.solvers.registry import METHODS, TITLES
from sppy_cash.words import count_text

_RULES = {"mean_demand": "Stock for average demand", "newsvendor": "Stock with a safety margin"}


def write_report(
    case_or_plan: Case | Plan,
    path: str | os.PathLike[str],
    *,
    paths: int | None = None,
    seed: int = 0,
    gap: float = 1e-3,
    time_limit: float | None = None,
    sales: Sales | None = None,
    what_ifs: bool = False,
    fix: Mapping[str, float] | None = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> Simulation:
    """Write the page for a plan, or for the one that `solve` finds for a case.

    Returns the simulation that the page shows; its `first_orders` are the page's whole units.
    Under `mpiexec`, call it on every rank.

    paths, seed: as for `simulate`, but a large shop gets fewer paths by default.
    gap: of each solve.
    time_limit: seconds for all of it. The page says what they did not suffice for.
    sales: a history to backtest on, as for `fit`.
    what_ifs: also plan the shop anew with other financing and more cash, tune the simple rules of
        `baselines`, and backtest on the case's `history.files`. A small shop gets all but the
        backtest anyway.
    fix: as for `solve`. A plan is then made anew from its case.
    progress: called with what is being done, the steps done, and their number.
    """
    check_page(Path(path))
    if fix:
        case_or_plan = with_fixed_order(case_of(case_or_plan), fix)
    briefing = brief(case_or_plan, paths, seed, gap, time_limit, sales, what_ifs, progress)
    ranks.current().once(lambda: write_page(briefing, Path(path)))
    return briefing.simulation


def check_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the page is HTML. Give a name that ends in .html.")
    ranks.current().once(lambda: check_writable(path))


def write_page(briefing: Briefing, path: Path) -> None:
    plan, run = briefing.plan, briefing.simulation
    case, shop = plan.case, Shop(plan.case)
    say, finals = Wording(shop), run.by_path["final_cash"].to_numpy()
    pages = Environment(
        loader=PackageLoader("sppy_cash", "report/templates"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    pages.filters |= say.filters() | {"scenarios": count_text, "percent": percent}
    pages.tests["measured"] = lambda change: isinstance(change, Change)
    pages.tests["insolvent"] = lambda change: isinstance(change, InsolventError)
    script = _squeezed((files("sppy_cash.report") / "templates" / "page.js").read_text("utf-8"))
    loans = _loans(briefing)
    page = pages.get_template("page.html.j2").render(
        vars(briefing),
        version=__version__,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        case=case,
        shop=shop,
        run=run,
        say=say,
        demand=demand_of(case),
        cautions=cautions(briefing, say),
        changes_since=since_last_plan(case, briefing.order.units),
        fixed=fix_in_words(plan, say.price),
        gap_in_money=gap_in_money(plan, say.money),
        gap_kind=gap_kind(plan),
        one_offs=one_offs_by_period(case, case.periods),
        assumed=set(still_assumed(case)),
        estimated=still_estimated(case),
        purchases=purchase_orders(case, briefing.order),
        calendar_rows=period_rows(briefing.calendar),
        products=product_rows(briefing, shop, say),
        withheld_cost=float(briefing.withheld @ shop.cost),
        cut_for_cash=briefing.cut_for_cash,
        served=_served(run, shop),
        worst=cvar(shop, finals, np.full(len(finals), 1 / len(finals))),
        extra=EXTRA,
        offered=offered(case),
        titles=TITLES | _RULES | BACKTEST_TITLES,
        methods=METHODS,
        has_sales=bool(fitted_files(case)),
        reduced=is_reduced(plan),
        cash_chart=cash_lines(briefing.calendar, say.tick),
        loans=loans,
        loan_chart=period_bars(loans, say.tick),
        final_chart=histogram(finals),
    )
    write_text(path, _squeezed(page) + "\n")


def _squeezed(text: str) -> str:
    return "\n".join(line.strip(" ") for line in text.split("\n") if line.strip())


def _loans(briefing: Briefing) -> np.ndarray:
    """Return each period's mean loan against sales, as the calendar has it."""
    loans = np.zeros(briefing.plan.periods)
    for event in briefing.calendar.events:
        if event.kind == "borrowing" and event.at_close and (event.amount or 0.0) > 0:
            loans[event.period - 1] = event.amount
    return loans if loans.any() else briefing.simulation.by_period["mean_borrowed"].to_numpy()


def _served(run: Simulation, shop: Shop) -> float:
    lost, wanted = shop.price @ run.by_product[["lost", "demand"]].to_numpy()
    return 1 - lost / wanted if wanted else 1.0
