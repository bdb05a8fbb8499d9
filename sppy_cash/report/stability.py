"""A stability test as files."""

from pathlib import Path
from typing import Any

import pandas as pd

from sppy_cash.analysis.stability import Stability
from sppy_cash.files import together
from sppy_cash.report.drawing import chart, with_commas
from sppy_cash.results import write_json
from sppy_cash.tables import write_csv
from sppy_cash.words import objective_title


@together()
def write_stability(result: Stability, folder: Path) -> None:
    write_csv(result.by_size, folder / "by-size.csv")
    write_csv(result.cross, folder / "cross.csv")
    write_json(folder / "stability.json", result.to_dict())
    with chart(folder / "stability.png", 8, 4.5) as figure:
        axes = figure.subplots()
        plot_by_size(axes, result.by_size)
        aim = objective_title(result.case.risk.weight)
        axes.set(title=result.case.name[:70], ylabel=f"{aim}, on its own tree")
        figure.legend(loc="outside right center")


def plot_by_size(axes: Any, by_size: pd.DataFrame) -> None:
    for tree, rows in by_size.groupby("tree"):
        axes.plot(rows["scenarios"], rows["value"], "o-", label=f"tree {tree}")
    if by_size["scenarios"].max() >= 10 * by_size["scenarios"].min():
        axes.set_xscale("log", subs=[])
        axes.set_xticks(by_size["scenarios"].unique())
    axes.set_xlabel("Scenarios kept")
    with_commas(axes.xaxis)
    with_commas(axes.yaxis)
