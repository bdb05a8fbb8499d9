"""The paper's Figures 2, 3 and 4, drawn from our results."""

from itertools import product

from PIL import Image
from printed import FIGURE_3, SIZES, SWEEPS

from sppy_cash.files import replacing
from sppy_cash.report.drawing import chart, with_commas
from sppy_cash.report.stability import plot_by_size

LABELS = {
    "cash": "Initial cash",
    "delay": "Receipt delay (periods)",
    "overhead": "Overhead a period",
    "pattern": "Pattern (1 is booming)",
}


def draw_all(by_size, sweeps, folder):
    figures = {2: (_figure_2, by_size), 3: (_figure_3, sweeps), 4: (_figure_4, sweeps)}
    for number, (draw, table) in figures.items():
        path = folder / f"paper-figure-{number}.png"
        draw(table, path)
        # A palette makes the file a third the size, and these are kept in the repository.
        with replacing(path) as scratch, Image.open(path) as image:
            image.convert("RGB").quantize(256).save(scratch, optimize=True)


def _figure_2(by_size, path):
    with chart(path, 10, 6.5) as figure:
        panels = figure.subplots(2, 2)
        groups = by_size.groupby(["reading", "loan"], sort=False)
        for axes, ((reading, loan), rows) in zip(panels.ravel(), groups, strict=True):
            plot_by_size(axes, rows)
            title = f"{reading.capitalize()}, {'with the' if loan else 'no'} loan"
            axes.set(title=title, xticks=SIZES, ylabel="" if loan else "Expected final cash")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _figure_3(sweeps, path):
    lines = product(("vss", "evpi"), enumerate(sweeps.groupby("reading", sort=False)))
    with chart(path, 10, 9.5) as figure:
        panels = figure.subplots(4, len(FIGURE_3), sharex="col")
        for row, (name, (index, (reading, table))) in zip(panels, lines, strict=True):
            for axes, swept in zip(row, FIGURE_3, strict=True):
                rows = table[table["swept"] == swept]
                x, colour = rows["setting"].astype(float), f"C{index}"
                axes.plot(x, rows[name], "o-", c=colour)
                axes.plot(x, rows[f"no_loan_{name}"], "o--", c=colour, markerfacecolor="white")
                with_commas(axes.yaxis)
                with_commas(axes.xaxis)
            row[0].set_ylabel(f"{name.upper()}, {reading}")
        for axes, swept in zip(panels[-1], FIGURE_3, strict=True):
            axes.set_xlabel(LABELS[swept])
            axes.locator_params(axis="x", nbins=5, integer=True, steps=[1, 10])
        axes.plot([], "o-", c="#666666", label="with the loan")
        axes.plot([], "o--", c="#666666", markerfacecolor="white", label="no loan")
        figure.legend(loc="outside lower center", ncols=2)


def _figure_4(sweeps, path):
    with chart(path, 12, 6) as figure:
        panels = figure.subplots(2, len(SWEEPS))
        for index, (reading, table) in enumerate(sweeps.groupby("reading", sort=False)):
            for axes, swept in zip(panels[index], SWEEPS, strict=True):
                rows = table[table["swept"] == swept]
                gains = 100 * rows["relative_loan_gain"]
                names = [s if swept == "pattern" else f"{s:,}" for s in rows["setting"]]
                bars = axes.bar(names, gains, color=f"C{index}", width=0.65)
                axes.bar_label(bars, fmt="%.2f", fontsize=9)
                axes.tick_params(axis="x", labelsize=8.5)
                axes.margins(y=0.1)
                axes.set_xlabel(LABELS[swept])
            panels[index, 0].set_ylabel(f"The loan's gain (%), {reading}")
