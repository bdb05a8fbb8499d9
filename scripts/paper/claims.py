"""The paper's claims, each decided from the measured tables."""

import numpy as np
from printed import FIGURE_3

HOLDS, OVERALL, FAILS = "holds", "overall", "**no**"
SIDES = {"no loan": "no_loan_", "loan": ""}
CENT = 0.005
STABLE = 0.001


def trend(series, sign, noise=CENT):
    """Whether a series rises (sign 1) or falls (-1): at every step, from end to end, or not."""
    steps = sign * np.diff(series.dropna())
    if steps.sum() <= noise:
        return FAILS
    return HOLDS if steps.min() >= -noise else OVERALL


def weakest(found):
    return max(found, key=[HOLDS, OVERALL, FAILS].index)


def plainly(true):
    return HOLDS if true else FAILS


def by_side(found):
    """One verdict if it is the same with the loan and without."""
    if len(set(found.values())) == 1:
        return found["loan"]
    return "; ".join(f"{side}: {verdict}" for side, verdict in found.items())


def _about_trees(by_size, cross):
    curves = [rows.set_index("scenarios")["value"] for _, rows in by_size.groupby(["loan", "tree"])]

    def falling(start):
        found = [trend(curve.loc[start:], -1) for curve in curves]
        return f"{weakest(found)} ({len(found) - found.count(FAILS)} of {len(found)} curves fall)"

    own = cross[(cross["plan"] == 1) & (cross["tree"] == 1)].set_index("loan")["value"]
    gain = own[True] / own[False] - 1
    drift = max(np.ptp(curve.loc[140:]) / curve.loc[140] for curve in curves)
    apart = max(np.ptp(rows) / rows.max() for _, rows in cross.groupby("loan")["value"])
    return {
        "Fig. 2: the value falls with K": falling(20),
        "Fig. 2: the same, leaving out K = 20": falling(40),
        "Fig. 2: it is stable from K = 140": f"{plainly(drift < STABLE)} (moves {drift:.2%})",
        "Table 5: all values lie within 5%": f"{plainly(apart < 0.05)} ({apart:.1%})",
        "Table 5: the loan adds about 0.3%": f"{plainly(round(gain, 3) == 0.003)} ({gain:.2%})",
    }


def _about_information(sweeps):
    def each_side(figure, swept, judge):
        rows = sweeps[sweeps["swept"] == swept]
        return by_side({side: judge(rows[prefix + figure]) for side, prefix in SIDES.items()})

    def rises(series):
        return trend(series, 1)

    def falls(series):
        return trend(series, -1)

    def turns(series):
        steps = np.diff(series.dropna())
        return plainly(steps.max() > CENT and steps.min() < -CENT)

    def larger(figure):
        rows = sweeps[sweeps["swept"].isin(FIGURE_3)]
        more = (rows[figure] - rows[f"no_loan_{figure}"]).dropna()
        less = (more < -CENT).sum()
        return (
            f"{plainly(not less and more.max() > CENT)} "
            f"(larger at {(more > CENT).sum()} of {len(more)} points, smaller at {less})"
        )

    return {
        "Fig. 3: VSS rises with cash": each_side("vss", "cash", rises),
        "Fig. 3: VSS falls with overhead": each_side("vss", "overhead", falls),
        "Fig. 3: VSS falls with delay": each_side("vss", "delay", falls),
        "Fig. 3: EVPI rises with cash": each_side("evpi", "cash", rises),
        "Fig. 3: EVPI falls with overhead": each_side("evpi", "overhead", falls),
        "Fig. 3: EVPI is not monotone in delay": each_side("evpi", "delay", turns),
        "Fig. 3: VSS is larger with the loan": larger("vss"),
        "Fig. 3: EVPI is larger with the loan": larger("evpi"),
    }


def _about_loan(sweeps):
    gains = {
        swept: rows.set_index("setting")["relative_loan_gain"].dropna()
        for swept, rows in sweeps.groupby("swept")
    }

    def helps(swept, sign):
        gain = gains[swept]
        return f"{trend(gain, sign, 1e-6)} ({gain.iloc[0]:.2%} to {gain.iloc[-1]:.2%})"

    return {
        "Fig. 4: the loan helps more with less cash": helps("cash", -1),
        "Fig. 4: it helps more with a longer delay": helps("delay", 1),
        "Fig. 4: it helps more with a higher, bearable overhead": helps("overhead", 1),
        "Fig. 4: it helps more with higher demand": (
            f"{plainly(gains['pattern'].idxmax() == '111111')} (most for "
            f"{gains['pattern'].idxmax()}, least for {gains['pattern'].idxmin()})"
        ),
    }


def verdicts(by_size, cross, sweeps):
    readings = {}
    for reading in sweeps["reading"].unique():
        sizes, plans, points = (t[t["reading"] == reading] for t in (by_size, cross, sweeps))
        readings[reading] = (
            _about_trees(sizes, plans) | _about_information(points) | _about_loan(points)
        )
    claims = next(iter(readings.values()))
    rows = [[claim, *(found[claim] for found in readings.values())] for claim in claims]
    return [["Claim", *(reading.capitalize() for reading in readings)], *rows]
