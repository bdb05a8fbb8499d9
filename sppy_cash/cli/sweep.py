"""`sppy-cash sweep`: `value` over a grid of settings."""

import re
from argparse import Namespace
from functools import partial
from typing import Any

import pandas as pd

from sppy_cash import ranks
from sppy_cash.analysis.sweep import run_sweep
from sppy_cash.case.keys import split_setting
from sppy_cash.case.loading import parse_value
from sppy_cash.cli import options
from sppy_cash.cli.screen import LiveLine, amount, say, say_table
from sppy_cash.errors import InputError
from sppy_cash.report.sweep import SweepFiles, setting_text, sweep_dict
from sppy_cash.results import plain
from sppy_cash.words import counted

_COLUMNS = {"sv": "SV", "change": "Over row 1", "vss": "VSS", "evpi": "EVPI"}
_RISK_COLUMNS = {"sv": "Objective", "expected_final_cash": "Expected final cash", "cvar": "CVaR"}
_MOST_SHOWN = 200
_NESTING = {"[": 1, "{": 1, "]": -1, "}": -1}
_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|.', re.DOTALL)


def run(args: Namespace) -> None:
    grid = _grid(args.grid)
    try:
        case = options.read_case(args)
    except InputError:
        # `--set` may begin a table that the grid completes.
        case = options.read_case(args, {key: values[0] for key, values in grid.items()})
    files = ranks.current().once(lambda: args.out and SweepFiles(args.out))
    with LiveLine() as live, options.until_signal():
        keep = files.keep if files else None
        table = run_sweep(case, grid, args.gap, args.clock.left, partial(live.bar, "sweep"), keep)
    if_saved = f"\nSaved {files.csv} and {files.chart}" if files else ""
    options.deliver(args, table, lambda rows, _: files.write(rows), _show, if_saved, sweep_dict)


def _grid(settings: list[str]) -> dict[str, list[Any]]:
    grid = {}
    for setting in settings:
        key, text = split_setting(setting) or ("", "")
        values = _split(text)
        if not key or not all(values):
            raise InputError(f"{setting}: write KEY=V1,V2,..., as in cash.initial=10000,20000.")
        if key in grid:
            raise InputError(f"{key}: is swept twice. Give all its values at once.")
        grid[key] = [parse_value(key, each) for each in values]
    return grid


def _split(text: str) -> list[str]:
    """Split at the commas outside brackets and quotes, so that a value can be a list."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += _NESTING.get(token, 0)
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [each.strip() for each in values]


def _show(table: pd.DataFrame) -> None:
    keys = table.attrs["keys"]
    rows = plain(table.assign(change=table["sv"] - table["sv"][0])[:_MOST_SHOWN])
    columns = _RISK_COLUMNS if table.attrs["cautious"] else _COLUMNS
    if (table["loan_gain"] != 0).any():
        columns = columns | {"loan_gain": "Loan's gain"}
    say(f"{table.attrs['name']}: {len(table):,} of {counted(table.attrs['points'], 'point')}\n")
    remarks = [_remark(row, "vss" in columns) for row in rows]
    marks = {text: f"({n})" for n, text in enumerate(dict.fromkeys(filter(None, remarks)), 1)}
    lines = [
        [
            *(setting_text(row[key]) for key in keys),
            *(amount(row[column]) for column in columns),
            marks.get(remark, ""),
        ]
        for row, remark in zip(rows, remarks, strict=True)
    ]
    say_table([*keys, *columns.values(), ""], lines, left=len(keys))
    if len(table) > _MOST_SHOWN:
        say(f"  These are the first {_MOST_SHOWN} rows. --out and --json have them all.")
    if marks:
        say()
    for text, mark in marks.items():
        say(f"  {mark} {text}")


def _remark(row: dict[str, Any], shows_vss: bool) -> str:
    if row["status"] == "insolvent":
        return f"insolvent: {row['note']}; initial cash of {amount(row['cash_needed'])} cures it"
    parts = [row["note"] if row["status"] == "optimal" else f"{row['status']}: {row['note']}"]
    if shows_vss and (chance := row["dv_shortfall_probability"]):
        parts.append(f"the mean-demand plan runs out of cash with probability {100 * chance:.3g}%")
    return "; ".join(filter(None, parts))
