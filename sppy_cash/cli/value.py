"""`sppy-cash value`: SV, DV, PV, VSS, EVPI and the ways to borrow."""

from argparse import Namespace
from functools import partial

from sppy_cash.analysis.financing import Change, Offer, offered
from sppy_cash.analysis.offers import PAIRED_PATHS, by_forecast
from sppy_cash.analysis.value import Valuation, value
from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, amount, money, say, say_table
from sppy_cash.results import write_json
from sppy_cash.words import counted, objective_title

_ROWS = {
    "dv": "DV     the mean-demand plan, followed on the tree",
    "sv": "SV     the best plan for the tree",
    "pv": "PV     the future known in advance",
    "vss": "VSS    SV - DV: what planning for uncertainty adds",
    "evpi": "EVPI   PV - SV: what a perfect forecast would add",
}


def run(args: Namespace) -> None:
    options.check_output(args, folder=False)
    case = options.read_case(args)
    with LiveLine() as live, options.until_signal():
        bar = partial(live.bar, "solves")
        result = value(case, gap=args.gap, time_limit=args.clock.left, progress=bar)
    options.deliver(args, result, lambda _, path: write_json(path, result.to_dict()), _show)


def _show(result: Valuation) -> None:
    case = result.case
    say(f"{case.name}: {counted(case.periods, 'period')}, {counted(result.scenarios, 'scenario')}")
    sides = {"with loan": result, "no loan": result.without_loan}
    sides = sides if case.loan else {"no loan": result}
    say()
    rows = [
        [title, *(amount(getattr(side, name, None)) for side in sides.values())]
        for name, title in _ROWS.items()
    ]
    say_table([objective_title(case.risk.weight), *sides], rows)
    if case.risk.weight:
        say(
            f"SV's plan expects final cash of {money(result.expected_final_cash)}, and "
            f"{money(result.cvar)} in its worst {100 * case.risk.tail:g}% of outcomes."
        )
    say()
    without = "without the loan" if set(offered(case)) - {"loan"} else "own cash only"
    rows = [
        [
            name,
            "with the loan" if name.startswith("OL") else without,
            "mean demand" if name.endswith("D") else "the tree",
            "insolvent" if optimum is None else money(optimum),
        ]
        for name, optimum in result.models.items()
        if case.loan or name.startswith("SO")
    ]
    say_table(["Model", "Money", "Demand", "Optimum"], rows, left=3)
    say()
    say(_about_loan(result))
    for title, side in sides.items():
        if side and side.dv_shortfall_probability:
            say(
                f"The mean-demand plan ({title}) runs out of cash with probability "
                f"{100 * side.dv_shortfall_probability:.3g}%. DV charges nothing for that."
            )
    if result.reason:
        say(f"Stopped short of the gap: {result.reason}.")
        say("The differences above are only as exact as these bounds:")
        rows = [
            [f"{name.upper()} at most"]
            + [amount(getattr(side, f"{name}_bound", None)) for side in sides.values()]
            for name in ("sv", "pv")
        ]
        say_table(["", *sides], rows)
    if result.financing:
        _show_offers(result)
    elif offered(case):
        say("The ways to borrow are not compared: no solvent policy was found in time.")


def _show_offers(result: Valuation) -> None:
    case = result.case
    rows = [
        [
            offer.name,
            offer.advice,
            amount(offer.used),
            _gain(offer.alone, _alone_in_words(offer)),
            _gain(offer.on_top, "needed" if offer.verdict == "needed" else "not found"),
            "-" if offer.yearly_rate is None else f"{offer.yearly_rate:,.1%}",
        ]
        for offer in result.financing
    ]
    say()
    header = ["Way to borrow", "Take it?", "Used", "Adds alone", "Adds on top", "Yearly rate"]
    say_table(header, rows, left=2)
    say("Gains are after interest and fees: alone against no borrowing, and on top of the others.")
    if by_forecast(case):
        say(f"They compare policies on {PAIRED_PATHS} paths of the forecast, and not on the tree.")
    if not case.history:
        say("The case has no calendar, so the yearly rates take a period for a fortnight.")
    last, terms = result.financing[-1], case.cash_advance
    if terms and last.kind == "cash_advance" and last.yearly_rate is not None:
        size = "" if last.used else ", if you took it all"
        say(
            f"The advance's flat fee of {100 * terms.fee:.3g}% comes to {last.yearly_rate:,.0%} a "
            f"year, at the pace at which the plan's sales repay it{size}."
        )


def _alone_in_words(offer: Offer) -> str:
    return {True: "solvent", False: "not enough", None: "not found"}[offer.suffices]


def _gain(change: Change | None, otherwise: str) -> str:
    if change is None:
        return otherwise
    if not change.clear:
        return "nothing clear" if change.gain and change.half_width >= 0.5 else "nothing"
    within = f" +/- {change.half_width:,.0f}" if change.half_width >= 0.5 else ""
    return money(change.gain) + within


def _about_loan(result: Valuation) -> str:
    if not result.case.loan:
        return "The case has no loan, so there is no gain from one."
    if result.loan_gain is None:
        return (
            "Without the loan no plan is solvent, so its gain has no money value.\nThe shop could "
            f"do without it from an initial cash of {amount(result.cash_needed_without_loan)}."
        )
    sides = filter(None, (result, result.without_loan))
    if result.reason and abs(result.loan_gain) < max(side.sv_bound - side.sv for side in sides):
        return "The loan's gain (OL-S - SO-S) is smaller than the gap that is left open."
    share = result.relative_loan_gain
    beside = "" if share is None else f", or {share:z.2%}"
    return f"The loan's gain (OL-S - SO-S) is {money(result.loan_gain)}{beside}."
