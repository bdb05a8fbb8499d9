"""`sppy-cash fit`: a sales history to a case file."""

import shlex
from argparse import Namespace
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from sppy_cash import ranks
from sppy_cash.case.books import still_estimated
from sppy_cash.case.schema import Case
from sppy_cash.cli import options
from sppy_cash.cli.forecast import show_forecast
from sppy_cash.cli.history_flags import history_arguments
from sppy_cash.cli.reading_flags import LAYOUTS
from sppy_cash.cli.screen import money, product_title, say, say_json, say_table, working
from sppy_cash.errors import InputError
from sppy_cash.files import locked, together
from sppy_cash.history.account import ACCOUNT_LABELS
from sppy_cash.history.exports.platforms import RECOGNISED
from sppy_cash.history.fitting import fit
from sppy_cash.history.owner.figures import write_figures
from sppy_cash.history.result import Fit, check_new
from sppy_cash.words import quantity

_SHOWN = 40


def run(args: Namespace) -> None:
    args.out = args.out or args.update
    in_place = args.update is not None and args.out.resolve() == args.update.resolve()
    _check_outputs(args, in_place)
    arguments = history_arguments(args)

    @together(in_place=True)
    def write(_: Path) -> None:
        if args.out:
            fitted.save(args.out, overwrite=args.force or in_place)
        if args.write_products:
            write_figures(fitted.case, args.write_products)

    with ExitStack() as turn:
        if args.update:
            # A second update waits for this one, and then starts from its result.
            ranks.current().once(lambda: turn.enter_context(locked(args.update)))
        with working("reading and fitting"):
            fitted = ranks.current().once(lambda: fit(args.sales, update=args.update, **arguments))
        saved = options.save_output(Namespace(out=args.out or args.write_products), write)
    if args.json:
        say_json(fitted.to_dict())
        return
    _show_reading(fitted)
    routine = bool(fitted.case.books and fitted.case.books.placed)
    if routine:
        _show_shelves(fitted.case)
    else:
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
    if not routine:
        _show_zeros(fitted.case)
    say()
    if saved and args.write_products:
        say(f"Wrote {args.write_products}. Fill it in, and give it to --products.")
    if args.out is None:
        say("No case is saved. Add --out shop.toml to write it.")
    elif saved:
        done = "Updated" if in_place else "Wrote"
        say(f"{done} {args.out}. Next: sppy-cash solve {shlex.quote(str(args.out))} --out plan")


def _check_outputs(args: Namespace, in_place: bool) -> None:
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


def _show_reading(fitted: Fit) -> None:
    say(f"{fitted.case.name}: {len(fitted.demand)} whole periods of {fitted.period}")
    chosen = "; ".join(f"{role}: {name}" for role, name in fitted.columns.items())
    for note in fitted.notes:
        if RECOGNISED in note:
            say(note)
    say(f"Read as {LAYOUTS[fitted.layout]} ({chosen})")
    say()


def _show_shelves(case: Case) -> None:
    """Show the stock that the plan will start from, so that the owner can glance at the shelves."""
    estimated, products = still_estimated(case), case.products
    rows = [
        [
            product_title(p),
            quantity(p.stock),
            "estimated" if f"products.{p.name}.stock" in estimated else "given",
            quantity(sum(p.on_order)),
        ]
        for p in products[:_SHOWN]
    ]
    say_table(["product", "in stock", "", "on its way"], rows)
    if len(products) > _SHOWN:
        say(f"  and {len(products) - _SHOWN:,} more")


def _show_products(fitted: Fit) -> None:
    products = fitted.case.products
    labelled = any(product.label for product in products[:_SHOWN])
    header, rows = ["product", "name"] if labelled else ["product"], []
    for p, units in zip(products[:_SHOWN], fitted.products["units"], strict=False):
        names = [p.name, p.label or ""] if labelled else [p.name]
        rows.append([*names, f"{units:,.10g}", money(p.price), money(p.cost)])
    say_table([*header, "units in file", "price", "cost"], rows, left=len(header))
    if len(products) > _SHOWN:
        say(f"  and {len(products) - _SHOWN:,} more")


def _show_account(fitted: Fit) -> None:
    rows = []
    for key, units in fitted.account.items():
        sign = "" if key in ("in_file", "planned") else "less " if units > 0 else "plus "
        rows.append([sign + ACCOUNT_LABELS[key], f"{abs(units) if sign else units:,.12g}"])
    say()
    say_table(rows[0], rows[1:])


def _show_regimes(fitted: Fit) -> None:
    for regime in fitted.case.demand.regimes:
        months = f" (months {','.join(map(str, fitted.booming))})" if regime == "booming" else ""
        say()
        say(f"Demand in a {regime} period{months}")
        rows = [
            [
                row.Index,
                f"observed ({row.reason})" if row.reason else "log-normal",
                str(row.periods),
                f"{row.mean:z,.1f}",
                *("" if row.reason else f"{value:z.2f}" for value in (row.mu, row.sigma)),
                f"{row.p_value:.3f}" if row.p_value > 0 else "",
            ]
            for row in fitted.distributions.loc[regime].itertuples()
        ]
        header = ["product", "distribution", "periods", "mean", "mu", "sigma", "KS p-value"]
        say_table(header, rows, left=2)


def _show_assumptions(fitted: Fit) -> None:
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


def _show_zeros(case: Case) -> None:
    none = [k for k in ("stock", "lead_time") if not any(getattr(p, k) for p in case.products)]
    if not case.cash.fee:
        none.append("cash.fee")
    if none:
        say(f"The case has 0 for: {', '.join(none)}.")
