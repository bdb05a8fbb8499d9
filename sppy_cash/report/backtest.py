"""A backtest as files."""

from pathlib import Path

from sppy_cash.backtesting.result import TITLES, Backtest
from sppy_cash.files import together
from sppy_cash.report.drawing import chart, with_commas
from sppy_cash.results import write_json
from sppy_cash.tables import write_csv

_PANELS = {
    "margin": "Margin so far, with surplus stock written down at the end",
    "stock": "Stock at cost",
    "cash": "Cash",
}


@together()
def write_backtest(result: Backtest, folder: Path) -> None:
    write_csv(result.summary.reset_index(), folder / "summary.csv")
    write_csv(result.by_period, folder / "by-period.csv")
    write_csv(result.orders, folder / "orders.csv")
    write_json(folder / "backtest.json", result.to_dict())
    with chart(folder / "backtest.png", 12, 4.2) as figure:
        panels = figure.subplots(1, 3, width_ratios=[3, 2, 2])
        for axes, (column, title) in zip(panels, _PANELS.items(), strict=True):
            for name, rows in result.by_period.groupby("strategy", sort=False):
                style = {"color": "#444444", "linestyle": ":"} if name == "hindsight" else {}
                axes.plot(rows["period"], rows[column], marker="o", label=TITLES[name], **style)
            axes.set(title=title, xlabel="End of period")
            axes.locator_params(axis="x", integer=True)
            with_commas(axes.yaxis)
        figure.suptitle(result.verdict, fontsize=11, wrap=True)
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(TITLES)
        )
