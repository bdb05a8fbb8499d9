"""The tables of docs/paper.md, as rows of text with the heading first."""

import numpy as np
from printed import FIGURE_2_AXES, FIGURE_3, FIGURE_3_AXES, FIGURE_4_AXES, TABLE_5

LOAN = {False: "no loan", True: "loan"}


def markdown(rows):
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|" + "---|" * len(rows[0]), *body])


def _amounts(amounts, form=",.0f"):
    return " / ".join(format(amount, form) for amount in amounts)


def table_5(reweighted):
    rows = [["Plan of", "Printed", "Ours", "Printed less ours"]]
    for loan, name in LOAN.items():
        for plan, (printed, ours) in enumerate(zip(TABLE_5[loan], reweighted[loan], strict=True)):
            cells = map(_amounts, (printed, ours, np.subtract(printed, ours)))
            rows.append([f"Tree {plan + 1}, {name}", *cells])
    return rows


def adapting(cross):
    """The same table on the reduced trees, where a plan meets the other tree's own demand."""
    readings = cross["reading"].unique()
    rows = [["Plan of", *(reading.capitalize() for reading in readings)]]
    for (loan, plan), table in cross.groupby(["loan", "plan"]):
        cells = (_amounts(table.loc[table["reading"] == name, "value"]) for name in readings)
        rows.append([f"Tree {plan}, {LOAN[loan]}", *cells])
    return rows


def carrying(cross):
    rows = [
        ["", "Worst loss", "Worst chance of running out of cash", "Worst loss, first order only"]
    ]
    for (reading, loan), table in cross.groupby(["reading", "loan"], sort=False):
        own = table[table["plan"] == table["tree"]].set_index("tree")["value"]
        first = 1 - table["first_order_value"] / table["tree"].map(own)
        rows.append(
            [
                f"{reading.capitalize()}, {LOAN[loan]}",
                f"{table['loss'].max():.2%}",
                f"{table['shortfall_probability'].max():.1%}",
                f"{first.max(skipna=False):.2%}",
            ]
        )
    return rows


def ranges(by_size, sweeps):
    readings = sweeps["reading"].unique()

    def spans(table, columns, form):
        found = (table.loc[table["reading"] == name, columns].to_numpy() for name in readings)
        return [f"{np.nanmin(x):{form}} to {np.nanmax(x):{form}}" for x in found]

    rows = [["", "Printed axis", *(reading.capitalize() for reading in readings)]]
    for loan, axis in FIGURE_2_AXES.items():
        table = by_size[by_size["loan"] == loan]
        rows.append([f"Fig. 2, {LOAN[loan]}", axis, *spans(table, ["value"], ",.0f")])
    for name, axis in FIGURE_3_AXES.items():
        table, columns = sweeps[sweeps["swept"].isin(FIGURE_3)], [name, f"no_loan_{name}"]
        rows.append([f"Fig. 3, {name.upper()}", axis, *spans(table, columns, "z,.0f")])
    for swept, axis in FIGURE_4_AXES.items():
        table = sweeps[sweeps["swept"] == swept]
        rows.append([f"Fig. 4, {swept}", axis, *spans(table, ["relative_loan_gain"], "z.2%")])
    return rows


def remarks(sweeps):
    """The points that are insolvent or not proven, or whose mean-demand plan is unsafe."""
    rows = [["Reading", "Point", "Remark"]]
    for row in sweeps.itertuples():
        notes = [row.note if row.status == "optimal" else f"{row.status}: {row.note}"]
        chances = {
            "loan": row.dv_shortfall_probability,
            "no loan": row.no_loan_dv_shortfall_probability,
        }
        if risky := [f"{chance:.0%} ({side})" for side, chance in chances.items() if chance > 0]:
            notes.append(f"the mean-demand plan runs out of cash in {' and '.join(risky)}")
        if any(notes):
            point = f"{row.swept} {row.setting}"
            rows.append([row.reading, point, "; ".join(filter(None, notes))])
    return rows


def switches(valuations):
    def row(name, plain, loan):
        amounts = (f"{amount:,.0f}" for amount in (plain, loan, loan - plain))
        return [name, *amounts, f"{loan / plain - 1:.2%}"]

    return [
        ["Switches on", "No loan", "Loan", "Gain", "Relative"],
        *(row(name, v.models["SO-S"], v.models["OL-S"]) for name, v in valuations.items()),
        row("*printed*", TABLE_5[False][0][0], TABLE_5[True][0][0]),
    ]


def moments(table):
    """The range over the products of each moment's error, relative to the log-normal's."""
    error = table["achieved"] / table["target"] - 1
    rows = [["Tree", "Regime", *(name.capitalize() for name in table["moment"].unique())]]
    for names, group in table.assign(error=error).groupby(["tree", "regime"], sort=False):
        errors = group.groupby("moment", sort=False)["error"]
        rows.append([*names, *(f"{e.min():+z.1%} to {e.max():+z.1%}" for _, e in errors)])
    return rows
