"""The flags about a sales history, which `fit` and `backtest` share."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sppy_cash.cli.flag_types import count, count_or_all, months
from sppy_cash.cli.reading_flags import add_reading_flags

_HISTORY_FLAGS = "period top booming regimes products on_order review_rate review_lag periods"


def add_history_flags(parser: ArgumentParser, periods: str) -> None:
    parser.add_argument(
        "sales",
        type=Path,
        nargs="+",
        metavar="SALES",
        help="the whole sales history, in CSV, TSV, xlsx, xls or ods files",
    )
    add = parser.add_argument_group("demand").add_argument
    add(
        "--period",
        metavar="LENGTH",
        help="use periods of this length, such as 7d or 1m (default 2w)",
    )
    add(
        "--top",
        type=count_or_all,
        metavar="N",
        help="plan the N products that sell best now (default: 20, and those in --products)",
    )
    add(
        "--regimes",
        action="store_true",
        help="fit the paper's normal and booming regimes in place of a forecast",
    )
    add(
        "--booming",
        type=months,
        metavar="MONTHS",
        help="name the booming months, as 9,10,11 or none",
    )
    add(
        "--review-rate",
        type=float,
        metavar="SHARE",
        help="read the rows as reviews, left by this share of buyers",
    )
    add(
        "--review-lag",
        default="0d",
        metavar="LENGTH",
        help="date each purchase this long before its review",
    )

    add = parser.add_argument_group("money and horizon (what is not given is assumed)").add_argument
    add(
        "--products",
        type=Path,
        metavar="TABLE",
        help="read costs, stock and suppliers' terms from this table",
    )
    add(
        "--on-order",
        type=Path,
        metavar="TABLE",
        help="read open orders, with the columns product, quantity and arrives",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set any key, as in cash.initial=10000 (repeatable)",
    )
    add("--periods", type=count, metavar="T", help=periods)
    add("--no-loan", action="store_true", help="plan without the loan")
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
