"""`sppy-cash fit`: a sales history to a case file."""

import shlex
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sppy_cash import ranks
from sppy_cash.cli import options
from sppy_cash.cli.forecast import show_forecast
from sppy_cash.cli.screen import money, say, say_json, say_table, working
from sppy_cash.errors import InputError

if TYPE_CHECKING:
    from sppy_cash.history.result import Fit

SUMMARY = "Turn a sales history into a case file."
EXAMPLE = "sppy-cash fit sales.csv --top 10 --set cash.initial=8000 --out shop.toml"

_SHOWN = 40
_LAYOUTS = {
    "lines": "a row per sale or review",
    "product-columns": "a column per product",
    "period-columns": "a column per period",
}


def _top(text: str) -> int | str:
    return "all" if text.lower() == "all" else options.count(text)


def _months(text: str) -> list[int]:
    parts = [] if text.lower() == "none" else [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts):
        raise ArgumentTypeError(f"{text!r} is not a list of months such as 9,10,11, or none")
    return [int(part) for part in parts]


def add_options(parser: ArgumentParser) -> None:
    options.add_output(parser, "CASE.toml", "write the case")
    parser.add_argument("--force", action="store_true", help="replace files that exist")
    parser.add_argument(
        "--update",
        type=Path,
        metavar="CASE.toml",
        help="fit again into a case, keeping its figures",
    )
    parser.add_argument(
        "--write-products", type=Path, metavar="TABLE.csv", help="write a table for --products"
    )
    add_history_options(parser, "periods to plan (default 6)")


def add_history_options(parser: ArgumentParser, periods: str) -> None:
    parser.add_argument(
        "sales", type=Path, nargs="+", metavar="SALES", help="CSV, TSV, xlsx, xls or ods files"
    )
    add = parser.add_argument_group("demand").add_argument
    add("--period", metavar="LENGTH", help="such as 7d, 2w or 1m (default 2w)")
    add("--top", type=_top, metavar="N", help="the best N products, or all (default 20)")
    add("--regimes", action="store_true", help="the paper's log-normal regimes, and no forecast")
    add("--booming", type=_months, metavar="MONTHS", help="of the regimes: 9,10,11 or none")
    add("--review-rate", type=float, metavar="SHARE", help="rows are reviews, by this share")
    add("--review-lag", default="0d", metavar="LENGTH", help="from purchase to review, such as 7d")

    add = parser.add_argument_group("money and horizon (what is not given is assumed)").add_argument
    add("--products", type=Path, metavar="TABLE", help="product, cost, stock, lead_time, ...")
    add("--on-order", type=Path, metavar="TABLE", help="open orders: product, quantity, arrives")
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
    """Return the flags of `add_history_options` as keyword arguments of `fit` and `backtest`."""
    from sppy_cash.history.files.reading import Reading

    return {
        "period": args.period,
        "top": args.top,
        "booming": args.booming,
        "regimes": args.regimes,
        "products": args.products,
        "on_order": args.on_order,
        "review_rate": args.review_rate,
        "review_lag": args.review_lag,
        "reading": {key: getattr(args, key) for key in Reading.model_fields},
        "periods": args.periods,
        "loan": not args.no_loan,
        "changes": options.read_changes(args),
    }


def run(args: Namespace) -> None:
    from sppy_cash.files import together
    from sppy_cash.history.fitting import fit
    from sppy_cash.history.owner.figures import write_figures

    args.out = args.out or args.update
    in_place = args.update is not None and args.out.resolve() == args.update.resolve()
    _check_outputs(args, in_place)
    arguments = history_arguments(args)
    with working("reading and fitting"):
        fitted = ranks.current().once(lambda: fit(args.sales, update=args.update, **arguments))

    def write(_: Path) -> None:
        with together():
            if args.out:
                fitted.save(args.out, overwrite=args.force or in_place)
            if args.write_products:
                write_figures(fitted.case, args.write_products)

    saved = options.save_output(Namespace(out=args.out or args.write_products), write)
    if args.json:
        say_json(fitted.to_dict())
        return
    _show_products(fitted)
    _show_account(fitted)
    if args.update:
        say()
        say("What changed:")
        for change in fitted.changes:
            say(f"  {change}")
    elif fitted.case.demand.forecast is None:
        _show_regimes(fitted)
    else:
        say()
        show_forecast(fitted.case)
    _show_assumptions(fitted)
    say()
    if saved and args.write_products:
        say(f"Wrote {args.write_products}. Fill it in, and give it to --products.")
    if args.out is None:
        say("No case is saved. Add --out shop.toml to write it.")
    elif saved:
        done = "Updated" if in_place else "Wrote"
        say(f"{done} {args.out}. Next: sppy-cash solve {shlex.quote(str(args.out))}")


def _check_outputs(args: Namespace, in_place: bool) -> None:
    from sppy_cash.history.result import check_new

    taken = [path.resolve() for path in (*args.sales, args.products, args.on_order) if path]
    for flag, path, replace in (
        ("--out", args.out, args.force or in_place),
        ("--write-products", args.write_products, args.force),
    ):
        if path is not None:
            if path.resolve() in taken:
                raise InputError(f"{path}: is also an input. Give {flag} another path.")
            ranks.current().once(partial(check_new, path, replace))
            taken += [own.resolve() for own in (path, args.update) if own]
    if args.write_products and args.write_products.suffix.lower() != ".csv":
        raise InputError(f"{args.write_products}: the table is CSV. Give it a name ending in .csv.")


def _show_products(fitted: "Fit") -> None:
    say(f"{fitted.case.name}: {len(fitted.demand)} whole periods of {fitted.period}")
    chosen = "; ".join(f"{role}: {name}" for role, name in fitted.columns.items())
    say(f"Read as {_LAYOUTS[fitted.layout]} ({chosen})")
    say()
    products = fitted.case.products
    labelled = any(product.label for product in products[:_SHOWN])
    header, rows = ["product", "name"] if labelled else ["product"], []
    for p, units in zip(products[:_SHOWN], fitted.products["units"], strict=False):
        names = [p.name, p.label or ""] if labelled else [p.name]
        rows.append([*names, f"{units:,.10g}", money(p.price), money(p.cost)])
    say_table([*header, "units in file", "price", "cost"], rows, left=len(header))
    if len(products) > _SHOWN:
        say(f"  and {len(products) - _SHOWN:,} more")


def _show_account(fitted: "Fit") -> None:
    from sppy_cash.history.account import ACCOUNT_LABELS

    rows = []
    for key, units in fitted.account.items():
        sign = "" if key in ("in_file", "planned") else "less " if units > 0 else "plus "
        rows.append([sign + ACCOUNT_LABELS[key], f"{abs(units) if sign else units:,.12g}"])
    say()
    say_table(rows[0], rows[1:])


def _show_regimes(fitted: "Fit") -> None:
    for regime in fitted.case.demand.regimes:
        months = f" (months {','.join(map(str, fitted.booming))})" if regime == "booming" else ""
        say()
        say(f"Demand in a {regime} period{months}")
        say_table(
            ["product", "distribution", "periods", "mean", "mu", "sigma", "KS p-value"],
            (
                [
                    row.Index,
                    f"observed ({row.reason})" if row.reason else "log-normal",
                    str(row.periods),
                    f"{row.mean:z,.1f}",
                    *("" if row.reason else f"{value:z.2f}" for value in (row.mu, row.sigma)),
                    f"{row.p_value:.3f}" if row.p_value > 0 else "",
                ]
                for row in fitted.distributions.loc[regime].itertuples()
            ),
            left=2,
        )


def _show_assumptions(fitted: "Fit") -> None:
    case = fitted.case
    rows, grouped = [], Counter[tuple[str, str, str]]()
    for key, rule in fitted.assumed.items():
        table, field = key.partition(".")[0], key.rpartition(".")[2]
        if table in ("products", "suppliers"):
            grouped[table, field, rule] += 1
        else:
            rows.append([key, f"{case.assumed[key]:,.10g}", rule])
    rows[:0] = [
        [field, f"{count:,} of {len(getattr(case, table)):,} {table}", rule]
        for (table, field, rule), count in grouped.items()
    ]
    if rows:
        say()
        say("Assumed. Give your own with --products and --set, or edit the case:")
        say_table(["what", "value", "rule"], rows, left=3)
    none = [k for k in ("stock", "lead_time") if not any(getattr(p, k) for p in case.products)]
    if not case.cash.fee:
        none.append("cash.fee")
    if none:
        say(f"The case has 0 for: {', '.join(none)}.")
