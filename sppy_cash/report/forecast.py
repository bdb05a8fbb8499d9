"""A forecast as files."""

from pathlib import Path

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
    assert case.demand.forecast is not None
    shown, history = case.products[:_MOST_PANELS], case.demand.forecast.history
    across, down = min(len(shown), _ACROSS), -(-len(shown) // _ACROSS)
    with chart(folder / "forecast.png", 1.2 + 3.2 * across, 0.9 + 2.1 * down) as figure:
        for place, product in enumerate(shown, 1):
            axes = figure.add_subplot(down, across, place)
            rows, recent = table.loc[product.name], history.get(product.name, ())
            axes.plot(np.arange(1 - len(recent), 1), recent, ".-", color="#444444", label="sold")
            axes.plot(rows.index, rows["mean"], ".-", label="forecast")
            axes.fill_between(
                rows.index, rows["low"], rows["high"], alpha=0.2, label="nine times in ten"
            )
            axes.set_ylim(bottom=0)
            axes.locator_params(axis="x", integer=True)
            with_commas(axes.yaxis)
            axes.set_title((product.label or product.name)[:34])
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.supxlabel("Period, where 1 is the next", fontsize=10)
        figure.supylabel("Units", fontsize=10)
