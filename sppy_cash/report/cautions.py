"""What the page tells its reader to check before ordering: the risks first, then the guesses."""

from collections.abc import Iterator
from dataclasses import dataclass

from sppy_cash.case.books import estimates_in_words, still_estimated
from sppy_cash.case.record import short_history_warning, still_assumed
from sppy_cash.case.schema import Case
from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME
from sppy_cash.plans.advice import assumed_cash_warning, percent, shortfall_warning
from sppy_cash.report.briefing import Briefing
from sppy_cash.report.wording import Wording, chance, day, listed
from sppy_cash.simulation.warnings import is_optimistic, is_riskier, lacks_reserve

_GRAVEST = {"initial": "your cash", "cost": "costs", "stock": "stock", "lead_time": "lead times"}


@dataclass(frozen=True)
class Caution:
    key: str
    headline: str  # short enough for the first screen of a phone
    text: str


def cautions(briefing: Briefing, say: Wording) -> list[Caution]:
    return [*_estimates(briefing.plan.case), *_risks(briefing, say), *_guesses(briefing, say)]


def _estimates(case: Case) -> Iterator[Caution]:
    if not (sentences := estimates_in_words(case)):
        return
    placed, start = case.books and case.books.placed, case.history and case.history.start
    headlines = ["Today's order is placed already."] * bool(placed and start and placed >= start)
    headlines += ["Some opening figures are estimates."] * bool(still_estimated(case))
    yield Caution("estimates", " ".join(headlines), " ".join(sentences))


def _risks(briefing: Briefing, say: Wording) -> Iterator[Caution]:
    plan, order, run = briefing.plan, briefing.order, briefing.simulation
    if plan.shortfall:
        headline = f"Cash may fall short ({percent(plan.shortfall.chance)} chance)."
        yield Caution("shortfall", headline, shortfall_warning(plan, say.price, day))
    elif plan.solvent_on == "sampled paths" and plan.case.demand.forecast:
        text = (
            f"Cash sufficed in all {plan.simulated_paths:,} futures of demand that were tried, but "
            "sales far under the forecast could leave a bill unpaid."
        )
        yield Caution("counts-on-sales", "Bills depend on coming sales.", text)
    if not order.solvent_on:
        cause = "Time ran out before this order could be checked"
        if order.solvent is False:
            cause = "No order in whole units was found that is sure to leave cash for every bill"
        text = f"{cause}, so the quantities are rounded down. Read the calendar before you order."
        yield Caution("unchecked", "The order may leave a bill unpaid.", text)
    if plan.reason in (OUT_OF_TIME, INTERRUPTED):
        text = "More time may give a better order."
        yield Caution("unfinished", "The planning was cut short.", text)
    tried = f"When the plan was tried on {run.paths:,} new futures of demand"
    if is_riskier(plan, run.shortfall_probability):
        text = f"{tried}, cash ran out in {chance(run.shortfall_probability)} of them."
        if lacks_reserve(plan.case):
            text += " For a safer plan that earns less, set conventions.reserve_overhead to true."
        yield Caution("runs-out", "Cash can run out if sales are poor.", text)
    if is_optimistic(plan, run.ci95[1]):
        text = (
            f"{tried}, it ended with about {say.money(run.mean)}, and not with the "
            f"{say.money(plan.expected_final_cash)} that it expects. Count on the lower figure."
        )
        yield Caution("optimistic", "The plan may earn less than it expects.", text)


def _guesses(briefing: Briefing, say: Wording) -> Iterator[Caution]:
    plan = briefing.plan
    if text := assumed_cash_warning(plan, say.price):
        yield Caution("assumed-cash", "A guess at your cash limits the order.", text)
    if assumed := still_assumed(plan.case):
        kinds = {key.rpartition(".")[2] for key in assumed}
        gravest = [words for kind, words in _GRAVEST.items() if kind in kinds]
        more = ["other figures"] * (len(kinds) > len(gravest))
        headline = f"Assumed: {listed(gravest + more)}." if gravest else "Some figures are assumed."
        text = f"These are not yours: {say.assumed}. Put your own in the case before you order."
        yield Caution("assumed", headline, text)
    if short := short_history_warning(plan.case):
        yield Caution("short-history", "The forecast has not seen a full year.", short)
