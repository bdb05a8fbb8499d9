"""`sppy-cash backtest`: how the plan would have done on the end of a history."""

import math
from argparse import Namespace
from functools import partial

from sppy_cash.backtesting.backtest import backtest
from sppy_cash.backtesting.result import TITLES, Backtest
from sppy_cash.cli import options
from sppy_cash.cli.history_flags import history_arguments
from sppy_cash.cli.screen import LiveLine, money, say, say_columns
from sppy_cash.report.backtest import write_backtest
from sppy_cash.words import counted


def run(args: Namespace) -> None:
    options.check_output(args, folder=True)
    with LiveLine() as live:
        arguments = history_arguments(args) | {"time_limit": args.clock.left}
        result = backtest(args.sales, **arguments, progress=partial(live.bar, "periods"))
    if_saved = f"Saved the tables and the chart in {args.out}."
    options.deliver(args, result, write_backtest, _show, if_saved)


def _show(result: Backtest) -> None:
    case, bands, start = result.case, result.bands, result.by_period["start"].iloc[0]
    say(
        f"{case.name}: {counted(len(case.products), 'product')} over the last "
        f"{counted(case.periods, 'period')}{f', from {start}' if start else ''}, starting with "
        f"{money(case.cash.initial)} in cash"
    )
    say()
    summary = result.summary
    columns = {
        "": summary.index.map(TITLES),
        "margin": map(money, summary["margin"]),
        "of hindsight": map(_share, summary["share_of_hindsight"]),
        "fill rate": map(_share, summary["fill_rate"]),
        "stock": map(money, summary["stock"]),
        "interest": map(money, summary["interest"]),
        "shortfalls": map(str, summary["shortfalls"]),
        "final cash": map(money, summary["final_cash"]),
        "of it in goods": map(money, summary["closing_stock"]),
    }
    say_columns(columns)
    say()
    say(result.verdict)
    say(result.tuned)
    say(f"A period's demand was inside its 90% band {bands['demand_held']:.0%} of the time.")
    if not math.isnan(low := bands["final_cash_low"]):
        say(
            f"The final cash was {'inside' if bands['final_cash_held'] else 'outside'} the first "
            f"plan's 90% band, {money(low)} to {money(bands['final_cash_high'])}."
        )
    say("One replay holds much luck. Try other --periods and --top before you judge.")
    if result.assumed:
        say("Some costs or money are assumed, as by `fit`. Give yours with --products and --set.")


def _share(share: float) -> str:
    return "" if math.isnan(share) else f"{share:z.1%}"
