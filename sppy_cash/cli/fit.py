"""`sppy-cash fit`: a sales history to a case file."""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sppy_cash import ranks
from sppy_cash.cli import fit_demand, options
from sppy_cash.cli.screen import money, say, say_json, say_table
from sppy_cash.errors import InputError

if TYPE_CHECKING:
    from sppy_cash.history.result import Fit

SUMMARY = "Turn a sales history into a case file."
EXAMPLE = "sppy-cash fit sales.csv --top 10 --set cash.initial=8000 --out shop.toml"

_LAYOUTS = {
    "lines": "a row per sale or review",
    "product-columns": "a column per product",
    "period-columns": "a column per period",
}


def _top(text: str) -> int | str:
    return "all" if text.lower() == "all" else options.count(text)


def add_options(parser: ArgumentParser) -> None:
    options.add_output(parser, "CASE.toml", "write the case")
    parser.add_argument("--force", action="store_true", help="replace the case if it exists")
    add_history_options(parser, "periods to plan (default 6)")


def add_history_options(parser: ArgumentParser, periods: str) -> None:
    parser.add_argument(
        "sales", type=Path, nargs="+", metavar="SALES", help="CSV, TSV, xlsx, xls or ods files"
    )
    add = parser.add_argument_group("demand").add_argument
    add("--period", metavar="LENGTH", help="such as 7d, 2w or 1m (default 2w)")
    add("--top", type=_top, metavar="N", help="the best N products, or all (default 20)")
    fit_demand.add_options(add)
    add("--review-rate", type=float, metavar="SHARE", help="rows are reviews, by this share")
    add("--review-lag", default="0d", metavar="LENGTH", help="from purchase to review, such as 7d")

    add = parser.add_argument_group("money and horizon (what is not given is assumed)").add_argument
    add("--products", type=Path, metavar="TABLE", help="columns: product, cost, price, stock")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="cash.initial, cash.overhead, cash.receipt_delay, loan.limit, loan.rate, "
        "products.NAME.cost or any other key (repeatable)",
    )
    add("--periods", type=options.count, metavar="T", help=periods)
    add("--no-loan", action="store_true", help="the shop cannot borrow")

    add = parser.add_argument_group("reading the file (what is not given is detected)").add_argument
    add("--layout", choices=_LAYOUTS)
    add("--date-column", metavar="NAME")
    add("--product-column", metavar="NAME")
    add("--quantity-column", metavar="NAME", help="or none, if each row is one unit")
    add("--price-column", metavar="NAME", help="the price of one unit, or none")
    add("--total-column", metavar="NAME", help="the price of the whole line")
    add("--year-column", metavar="NAME", help="with --month-column, in place of a date")
    add("--month-column", metavar="NAME")
    add("--status-column", metavar="NAME", help="says which rows are sales, or none")
    for flag, metavar, meaning in (
        ("--sale", "WORD", "a status that is a sale"),
        ("--not-sale", "WORD", "a status that is no sale"),
        ("--ignore", "NAME", "a column or product to leave out"),
        ("--keep", "NAME", "a product to plan though it looks stopped or like a fee, or all"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{meaning} (repeatable)")
    add("--overlap", choices=("once", "add"), help="lines that several files share")
    add("--date-order", choices=("dmy", "mdy", "ymd"))
    add("--decimal", choices=("point", "comma"))
    add("--encoding", metavar="NAME", help="such as cp1252 or gbk")
    add("--sheet", metavar="NAME", help="of a workbook")


def history_arguments(args: Namespace) -> dict[str, Any]:
    """What `add_history_options` read, as keyword arguments of `fit` and `backtest`."""
    from sppy_cash.history.reading import Reading

    return {
        "period": args.period,
        "top": args.top,
        "booming": args.booming,
        "regimes": args.regimes,
        "products": args.products,
        "review_rate": args.review_rate,
        "review_lag": args.review_lag,
        "reading": {key: getattr(args, key) for key in Reading.model_fields},
        "periods": args.periods,
        "loan": not args.no_loan,
        "changes": options.read_changes(args),
    }


def run(args: Namespace) -> None:
    from sppy_cash.history.fitting import fit
    from sppy_cash.history.result import check_new

    if args.out is not None:
        if args.out.resolve() in [path.resolve() for path in (*args.sales, args.products) if path]:
            raise InputError(f"{args.out}: is also an input. Give --out another path.")
        ranks.current().once(lambda: check_new(args.out, args.force))
    arguments = history_arguments(args)
    fitted = ranks.current().once(lambda: fit(args.sales, **arguments))
    saved = options.save_output(args, lambda path: fitted.save(path, overwrite=args.force))
    if args.json:
        say_json(fitted.to_dict())
        return
    _show_products(fitted)
    _show_account(fitted)
    fit_demand.show(fitted)
    _show_assumptions(fitted)
    say()
    if args.out is None:
        say("Nothing is saved. Add --out shop.toml to write the case.")
    elif saved:
        say(f"Wrote {args.out}. Next: sppy-cash solve {shlex.quote(str(args.out))}")


def _show_products(fitted: "Fit") -> None:
    say(f"{fitted.case.name}: {len(fitted.demand)} whole periods of {fitted.period}")
    chosen = "; ".join(f"{role}: {name}" for role, name in fitted.columns.items())
    say(f"Read as {_LAYOUTS[fitted.layout]} ({chosen})")
    say()
    say_table(
        ["product", "units in file", "price", "cost"],
        (
            [product.name, f"{units:,.10g}", money(product.price), money(product.cost)]
            for product, units in zip(fitted.case.products, fitted.products["units"], strict=False)
        ),
    )


def _show_account(fitted: "Fit") -> None:
    from sppy_cash.history.account import WORDING

    rows = []
    for key, units in fitted.account.items():
        sign = "" if key in ("in_file", "planned") else "less " if units > 0 else "plus "
        rows.append([sign + WORDING[key], f"{abs(units) if sign else units:,.12g}"])
    say()
    say_table(rows[0], rows[1:])


def _show_assumptions(fitted: "Fit") -> None:
    rows = []
    for field in ("price", "cost"):
        rules = [rule for key, rule in fitted.assumed.items() if key.endswith(f".{field}")]
        if rules:
            rows.append([field, f"{len(rules)} of {len(fitted.case.products)} products", rules[0]])
    for key, rule in fitted.assumed.items():
        table, _, field = key.partition(".")
        if table != "products":
            rows.append([key, f"{getattr(getattr(fitted.case, table), field):,.10g}", rule])
    if rows:
        say()
        say("Assumed. Give your own with --products and --set, or edit the case:")
        say_table(["what", "value", "rule"], rows, left=3)
