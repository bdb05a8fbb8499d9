"""A forecast as files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash.case.schema import Case
from sppy_cash.files import together
from sppy_cash.report.drawing import chart, with_commas
from sppy_cash.tables import write_csv

_MOST_PANELS = 12
_ACROSS = 3


@together()
def write_forecast(table: pd.DataFrame, case: Case, folder: Path) -> None:
    write_csv(table.reset_index(), folder / "forecast.csv")
    shown = case.products[:_MOST_PANELS]
    across, down = min(len(shown), _ACROSS), -(-len(shown) // _ACROSS)
    with chart(folder / "forecast.png", 1.2 + 3.2 * across, 0.9 + 2.1 * down) as figure:
        for place, product in enumerate(shown, 1):
            axes = figure.add_subplot(down, across, place)
            plot_forecast(axes, table.loc[product.name], recent_sales(case, product.name))
            axes.set_title((product.label or product.name)[:34])
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.supxlabel("Period, where 1 is the next", fontsize=10)
        figure.supylabel("Units", fontsize=10)


def recent_sales(case: Case, name: str) -> tuple[float, ...]:
    assert case.demand.forecast is not None
    return case.demand.forecast.history.get(name, ())


def plot_forecast(axes: Any, rows: pd.DataFrame, recent: tuple[float, ...]) -> None:
    """`rows` are one product's, from `forecast`."""
    axes.plot(np.arange(1 - len(recent), 1), recent, ".-", color="#444444", label="sold")
    axes.plot(rows.index, rows["mean"], ".-", label="forecast")
    axes.fill_between(rows.index, rows["low"], rows["high"], alpha=0.2, label="nine times in ten")
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", integer=True)
    with_commas(axes.yaxis)
