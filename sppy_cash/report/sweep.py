"""A sweep as JSON and as a chart."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from sppy_cash.analysis.value import FORMAT
from sppy_cash.errors import DiskError
from sppy_cash.files import check_writable, together
from sppy_cash.report.drawing import MOST_LINES, chart, with_commas
from sppy_cash.results import plain
from sppy_cash.tables import write_csv

_PANELS = {
    "sv": "Expected final cash (SV)",
    "loan_gain": "The loan's gain",
    "vss": "Gain over the mean-demand plan (VSS)",
    "evpi": "Worth of knowing the future (EVPI)",
}
_RISK_PANELS = {
    "expected_final_cash": "Expected final cash",
    "cvar": "Mean of the worst outcomes (CVaR)",
    "sv": "Objective (SV)",
    "loan_gain": "The loan's gain",
}


class SweepFiles:
    """The table and its chart, in the folder `out`, or named as `out` if it has their ending."""

    def __init__(self, out: Path) -> None:
        named = out.suffix.lower() in (".csv", ".png")
        self.csv = out.with_suffix(".csv") if named else out / "sweep.csv"
        self.chart = self.csv.with_suffix(".png")
        self._begun = False
        check_writable(self.csv)
        check_writable(self.chart)

    def write(self, table: pd.DataFrame) -> None:
        with together():
            write_csv(table, self.csv)
            draw_sweep(table, self.chart)
        self._begun = True

    def keep(self, rows: pd.DataFrame) -> None:
        """Save an unfinished sweep if the disk allows. Drawing is slow, so the chart is drawn
        only where an earlier sweep's would be left beside the new rows."""
        with suppress(DiskError):
            if self.chart.exists() and not self._begun:
                self.write(rows)
            else:
                write_csv(rows, self.csv)
                self._begun = True


def sweep_dict(table: pd.DataFrame) -> dict[str, Any]:
    about = {name: table.attrs[name] for name in ("keys", "points", "stopped")}
    return {"format": FORMAT, **about, "rows": plain(table)}


def setting_text(setting: Any) -> str:
    """Format a swept value as it would be typed."""
    if isinstance(setting, bool):
        return str(setting).lower()
    return f"{setting:.12g}" if isinstance(setting, float) else str(setting)


def draw_sweep(table: pd.DataFrame, path: Path) -> None:
    """Chart a sweep, with the first key along the bottom and a line per setting of the others."""
    first, *others = table.attrs["keys"]
    numeric = table[first].dtype.kind in "iuf"
    places, labels = pd.factorize(table[first].map(setting_text))
    table = table.assign(
        place=table[first] if numeric else places,
        line=[
            ", ".join(f"{key}={_short(setting_text(row[key]))}" for key in others)
            for row in plain(table)
        ],
    )
    lines = list(table.groupby("line", sort=False))
    # A line between two patterns would suggest that something lies between them.
    own, no_loan = ("o-", "o--") if numeric else ("o", "s")
    has_loan = not table["sv"].equals(table["no_loan_sv"])
    titles = _RISK_PANELS if table.attrs.get("cautious") else _PANELS

    with chart(path, 10, 7.5) as figure:
        panels = figure.subplots(2, 2, sharex=True).ravel()
        for axes, (column, title) in zip(panels, titles.items(), strict=True):
            for index, (name, rows) in enumerate(lines[:MOST_LINES]):
                rows, colour = rows.sort_values("place"), f"C{index}"
                label = name or ("with the loan" if has_loan else "solved")
                axes.plot(rows["place"], rows[column], own, color=colour, label=label)
                if has_loan and f"no_loan_{column}" in rows:
                    without = rows[f"no_loan_{column}"]
                    axes.plot(
                        rows["place"], without, no_loan, color=colour, markerfacecolor="white"
                    )
                insolvent = rows.loc[rows["status"] == "insolvent", "place"]
                foot, heights = axes.get_xaxis_transform(), [0.03 + 0.04 * index] * len(insolvent)
                axes.plot(insolvent, heights, "x", c=colour, transform=foot)
            axes.set_title(title)
            with_commas(axes.yaxis)
        for axes in panels[2:]:
            axes.set_xlabel(first)
            if numeric:
                with_commas(axes.xaxis)
                axes.locator_params(axis="x", nbins=6, integer=table[first].dtype.kind != "f")
            else:
                every = -(-len(labels) // 12)
                shown = [_short(label) for label in labels[::every]]
                axes.set_xticks(range(0, len(labels), every), shown, rotation=25, ha="right")
                axes.set_xlim(-0.5, len(labels) - 0.5)
        grey = "#666666" if others else "C0"
        if has_loan:
            panels[0].plot([], no_loan, c=grey, markerfacecolor="white", label="without the loan")
        if (table["status"] == "insolvent").any():
            panels[0].plot([], "x", c=grey, label="insolvent")
        entries = panels[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=3 if len(others) < 2 else 1)
        part = f" (the first {MOST_LINES} of {len(lines)} lines)" if len(lines) > MOST_LINES else ""
        figure.suptitle(table.attrs["name"][:80] + part)


def _short(text: str) -> str:
    return text if len(text) <= 30 else f"{text[:14]}...{text[-13:]}"
