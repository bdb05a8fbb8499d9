"""Does setting accidents apart help? The forecast's error by rolling origin, with and without.

On the two public data sets, which have few accidents, setting them apart moves the absolute error
of three periods' demand by under 0.5%.
"""

from dataclasses import replace

import numpy as np
from real_sales import DATA, as_rows, gift_shop, vn2

from sppy_cash.history.accidents.overrules import KINDS, Overrules
from sppy_cash.history.forecasts import fit_forecast
from sppy_cash.history.past import read_history
from sppy_cash.history.table import only

AHEAD, LEAST_PAST, TOP = 3, 6, 600


def error(forecast, names, sold):
    """The error of each product's units over the next periods."""
    rows = [forecast["products"][name] for name in names]
    level, settles = (np.array([row[key] for row in rows]) for key in ("level", "settles"))
    season = np.resize(forecast.get("season", [1]), AHEAD)[:, None]
    own = np.array([np.resize(forecast.get("seasons", {}).get(n, [1]), AHEAD) for n in names]).T
    mean = (settles + (level - settles) * 0.5 ** np.arange(AHEAD)[:, None]) * season * own
    return np.nansum(mean - sold, axis=0)


def compare(title, history, stride=1):
    plain = replace(history, overrules=Overrules(frozenset(KINDS)))
    settings = {"as sold": KINDS, **{k: set(KINDS) - {k} for k in KINDS}, "all": ()}
    errors, whole = {name: [] for name in settings}, plain.table()
    for cut in range(LEAST_PAST, history.calendar.periods - AHEAD + 1, stride):
        past = plain.before(cut).table()
        names = past.names[: min(past.selling, TOP)]
        later = only(whole, names, others=False)
        sold = np.where(later.availability == 1, later.units, np.nan)[cut : cut + AHEAD]
        for name, kinds in settings.items():
            table = replace(history, overrules=Overrules(frozenset(kinds))).before(cut).table()
            forecast = fit_forecast(only(table, names, others=True), len(names), [])
            errors[name].append(error(forecast, names, sold))
    base = np.concatenate(errors.pop("as sold"))
    found = [accident.kind for accident in history.table().accidents if accident.kind in KINDS]
    print(f"{title}: {len(whole.names)} products")
    for name, parts in errors.items():
        own = np.concatenate(parts)
        print(
            f"  {name:<11}{len(found) if name == 'all' else found.count(name):>5} found"
            f"  absolute error {np.abs(own).sum() / np.abs(base).sum() - 1:+.2%}"
            f"  root mean square {np.linalg.norm(own) / np.linalg.norm(base) - 1:+.2%}"
        )


if __name__ == "__main__":
    compare("Invoice lines", read_history(DATA.parents[2] / "scenarios/data/online-retail.csv"))
    compare("Gift shop", read_history(as_rows(*gift_shop())))
    compare("VN2", read_history(as_rows(vn2(), {}).drop(columns="price")), stride=4)
