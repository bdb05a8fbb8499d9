"""The flags about a sales history, which `fit` and `backtest` share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sppy_cash.cli.flag_types import count, count_or_all, months
from sppy_cash.cli.reading_flags import add_reading_flags

_HISTORY_FLAGS = "period top booming regimes products on_order review_rate review_lag periods"


def add_history_flags(parser: ArgumentParser, periods: str) -> None:
    parser.add_argument(
        "sales", type=Path, nargs="+", metavar="SALES", help="CSV, TSV, xlsx, xls or ods files"
    )
    add = parser.add_argument_group("demand").add_argument
    add("--period", metavar="LENGTH", help="such as 7d, 2w or 1m (default 2w)")
    add(
        "--top",
        type=count_or_all,
        metavar="N",
        help="the N that sell best now, or all (default: 20 and those in --products)",
    )
    add("--regimes", action="store_true", help="the paper's log-normal regimes, and no forecast")
    add("--booming", type=months, metavar="MONTHS", help="of the regimes: 9,10,11 or none")
    add("--review-rate", type=float, metavar="SHARE", help="rows are reviews, by this share")
    add("--review-lag", default="0d", metavar="LENGTH", help="from purchase to review, such as 7d")

    add = parser.add_argument_group("money and horizon (what is not given is assumed)").add_argument
    add("--products", type=Path, metavar="TABLE", help="product, cost, stock, lead_time, like, ...")
    add("--on-order", type=Path, metavar="TABLE", help="open orders: product, quantity, arrives")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="cash.initial, cash.overhead, cash.receipt_delay, loan.limit, loan.rate, "
        "products.NAME.cost or any other key (repeatable)",
    )
    add("--periods", type=count, metavar="T", help=periods)
    add("--no-loan", action="store_true", help="the shop cannot borrow")
    add_reading_flags(parser)


def history_arguments(args: Namespace) -> dict[str, Any]:
    """Return the flags about a history as keyword arguments of `fit` and `backtest`."""
    from sppy_cash.cli import options
    from sppy_cash.history.files.reading import Reading

    return {
        **{key: getattr(args, key) for key in _HISTORY_FLAGS.split()},
        "reading": {key: getattr(args, key) for key in Reading.model_fields},
        "loan": not args.no_loan,
        "changes": options.read_changes(args),
    }
