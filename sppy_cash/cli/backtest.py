"""`sppy-cash backtest`: how the plan would have done on the end of a history."""

import math
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import TYPE_CHECKING

from sppy_cash.cli import fit, options
from sppy_cash.cli.screen import LiveLine, money, say, say_json, say_table
from sppy_cash.words import counted

if TYPE_CHECKING:
    from sppy_cash.backtesting.result import Backtest

SUMMARY = "Replay the end of a sales history, planning on the past alone."
EXAMPLE = "sppy-cash backtest sales.csv --products costs.csv --out backtest"


def add_options(parser: ArgumentParser) -> None:
    options.add_output(parser, "DIR", "write the tables and the chart here")
    fit.add_history_options(parser, "periods to replay (default 6)")
    options.add_time_limit(parser)


def run(args: Namespace) -> None:
    from sppy_cash.backtesting.backtest import backtest
    from sppy_cash.report.backtest import write_backtest

    options.check_output(args, folder=True)
    with LiveLine() as live:
        arguments = fit.history_arguments(args) | {"time_limit": args.clock.left}
        result = backtest(args.sales, **arguments, progress=partial(live.bar, "periods"))
    saved = options.save_output(args, partial(write_backtest, result))
    if args.json:
        say_json(result.to_dict())
        return
    _show(result)
    if saved:
        say(f"Saved the tables and the chart in {args.out}.")


def _show(result: "Backtest") -> None:
    from sppy_cash.backtesting.result import TITLES

    case, bands, start = result.case, result.bands, result.by_period["start"].iloc[0]
    say(
        f"{case.name}: {counted(len(case.products), 'product')} over the last "
        f"{counted(case.periods, 'period')}{f', from {start}' if start else ''}, starting with "
        f"{money(case.cash.initial)} in cash"
    )
    say()
    say_table(
        [
            "",
            "margin",
            "of hindsight",
            "fill rate",
            "stock",
            "interest",
            "shortfalls",
            "final cash",
        ],
        (
            [
                TITLES[row.Index],
                money(row.margin),
                _share(row.share_of_hindsight),
                _share(row.fill_rate),
                money(row.stock),
                money(row.interest),
                str(row.shortfalls),
                money(row.final_cash),
            ]
            for row in result.summary.itertuples()
        ),
    )
    say()
    say(result.verdict)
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
