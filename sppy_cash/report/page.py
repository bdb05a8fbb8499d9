"""One page for the person who decides: a single HTML file that loads nothing."""

import base64
import hashlib
import os
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from sppy_cash import __version__, ranks
from sppy_cash.backtesting.result import TITLES as BACKTEST_TITLES
from sppy_cash.case.record import one_offs_by_period, short_history_warning, still_assumed
from sppy_cash.case.schema import Case
from sppy_cash.demand.kinds import demand_of
from sppy_cash.errors import InputError, InsolventError
from sppy_cash.files import check_writable, write_text
from sppy_cash.model.replay import due_now
from sppy_cash.model.risk import cvar
from sppy_cash.model.shop import Shop
from sppy_cash.plans.advice import assumed_cash_warning, gap_in_money, shortfall_warning
from sppy_cash.plans.plan import Plan, gap_kind
from sppy_cash.report.briefing import Briefing, Sales, brief
from sppy_cash.report.page_charts import cash_bands, histogram, period_bars
from sppy_cash.report.page_rows import product_rows, purchases
from sppy_cash.report.what_ifs import EXTRA, FINANCING, Change
from sppy_cash.report.wording import Wording, day
from sppy_cash.simulation import baselines
from sppy_cash.simulation.simulated import Simulation
from sppy_cash.simulation.warnings import NOTABLE_RISK, is_reduced, lacks_reserve
from sppy_cash.solvers.registry import METHODS, TITLES
from sppy_cash.words import count_text


def write_report(
    case_or_plan: Case | Plan,
    path: str | os.PathLike[str],
    *,
    paths: int | None = None,
    seed: int = 0,
    gap: float = 1e-3,
    time_limit: float | None = None,
    sales: Sales | None = None,
    progress: Callable[[str, int, int], object] | None = None,
) -> Simulation:
    """Write the page for a plan, or for the one that `solve` finds for a case.

    Returns the simulation that the page shows; its `first_orders` are the page's whole units.
    Under `mpiexec`, call it on every rank.

    paths, seed: as for `simulate`, but a large shop gets fewer paths by default.
    gap: of each solve.
    time_limit: seconds for all of it. The page says what they did not suffice for.
    sales: the history to backtest on, as for `fit`. By default the case's `history.files`.
    progress: called with what is being done, the steps done, and their number.
    """
    check_page(Path(path))
    briefing = brief(case_or_plan, paths, seed, gap, time_limit, sales, progress)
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
    pages.filters |= say.filters() | {"scenarios": count_text}
    pages.tests["measured"] = lambda change: isinstance(change, Change)
    pages.tests["insolvent"] = lambda change: isinstance(change, InsolventError)
    script = _squeezed((files("sppy_cash.report") / "templates" / "page.js").read_text("utf-8"))
    periods, kept = run.by_period.to_dict("records"), _cash_after_order(briefing, shop)
    today = {"period": 0, "negative_probability": 0.0, "p5": kept, "p50": kept}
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
        short_history=short_history_warning(case),
        shortfall=shortfall_warning(plan, say.price, day),
        assumed_cash=assumed_cash_warning(plan, say.price),
        gap_in_money=gap_in_money(plan, say.money),
        gap_kind=gap_kind(plan),
        kept=kept,
        one_offs=one_offs_by_period(case, case.periods),
        assumed=set(still_assumed(case)),
        purchases=purchases(briefing, shop),
        products=product_rows(briefing, shop, say),
        withheld_cost=float(briefing.withheld @ shop.cost),
        cut_for_cash=briefing.cut_for_cash,
        served=_served(run, shop),
        periods=periods,
        tightest=min([today, *periods], key=lambda row: (-row["negative_probability"], row["p5"])),
        worst=cvar(shop, finals, np.full(len(finals), 1 / len(finals))),
        risky=run.shortfall_probability > NOTABLE_RISK,
        lacks_reserve=lacks_reserve(case),
        extra=EXTRA,
        offered=[kind for kind in FINANCING if getattr(case, kind)],
        titles=TITLES | baselines.TITLES | BACKTEST_TITLES,
        methods=METHODS,
        reduced=is_reduced(plan),
        cash_chart=cash_bands(kept, run.by_period, say.tick),
        loan_chart=period_bars(run.by_period["mean_borrowed"].to_numpy(), say.tick),
        final_chart=histogram(finals),
    )
    write_text(path, _squeezed(page) + "\n")


def _squeezed(text: str) -> str:
    return "\n".join(line.strip(" ") for line in text.split("\n") if line.strip())


def _cash_after_order(briefing: Briefing, shop: Shop) -> float:
    start, order = shop.position(shop.opening), np.array(list(briefing.order.units.values()), float)
    chosen = shop.decisions.read(shop.moves(order, briefing.order.decisions))
    raised = chosen.credit - start.drawn + chosen.term_loan + chosen.advance
    return float(start.cash + raised - due_now(shop, order))


def _served(run: Simulation, shop: Shop) -> float:
    lost, wanted = shop.price @ run.by_product[["lost", "demand"]].to_numpy()
    return 1 - lost / wanted if wanted else 1.0
