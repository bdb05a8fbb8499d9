"""Fit every sales file of a folder, and compare the results with the folder's `expected.json`.

    python scripts/checks/exports.py FOLDER [FILE ...]

`expected.json` has an entry for each file. A figure is exact, `[low, high]`, or null for none.

    products_table, on_order, options    further arguments of `fit`
    totals         the sums of the columns of `Fit.demand`, sorted
    products       by product, its `demand` in all and its `price`
    in_case        products that are planned; `case` has their keys, by product
    forecast       by product, the mean of the forecast over the periods `ahead`, by default 1 to 3
    flat           the share by which a period of `ahead` may depart from its product's mean
    takings        by product, both ends of period 1's band times the price
    ordered        products whose first order is above 0
    warns          a pattern that a note of `fit` and the stderr of `solve` both match
    uncut          the least cost of the first order, as a share of that with 100 times the cash,
                   unless the stderr of `solve` matches the pattern `or_warns`
    or_refused_naming    a column. A refusal that names it is right too
"""

import argparse
import json
import logging
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import sppy_cash as sc

_INPUTS = {"products_table": "products", "on_order": "on_order"}
_OTHER_KEYS = {"fault", "options", "ahead", "or_warns", "or_refused_naming", *_INPUTS}


def _agrees(found: Any, wanted: Any) -> bool:
    if found is None or math.isnan(found):
        return wanted is None
    if isinstance(wanted, list):
        return wanted[0] <= found <= wanted[1]
    return wanted is not None and math.isclose(found, wanted, abs_tol=1e-6)


def _product(fitted: sc.Fit, name: str) -> Any:
    for product in fitted.case.products:
        if name in (product.name, product.label, product.code):
            return product
    raise LookupError(f"{name} is not planned")


def _solve_says(fitted: sc.Fit) -> str:
    with tempfile.TemporaryDirectory() as folder:
        fitted.save(path := Path(folder) / "shop.toml")
        command = [sys.executable, "-m", "sppy_cash", "solve", str(path)]
        return subprocess.run(command, capture_output=True, text=True, check=True).stderr.lower()


def _first_cost(case: sc.Case) -> float:
    units = sc.solve(case).first_orders
    return sum(units[product.name] * product.cost for product in case.products)


def _figures(fitted: sc.Fit, key: str, entry: dict[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """Yield what each figure of a key is, what was found, and what is wanted."""
    case, wanted, (first, last) = fitted.case, entry[key], entry.get("ahead", (1, 3))
    if key == "totals":
        totals = sorted(fitted.demand.sum())
        yield "count", len(totals), len(wanted)
        yield from (("total", *pair) for pair in zip(totals, wanted, strict=False))
    elif key == "products":
        for name, figures in wanted.items():
            own = _product(fitted, name).name
            found = {"demand": fitted.demand[own].sum(), "price": fitted.products["price"][own]}
            yield from ((f"{name} {k}", found[k], figure) for k, figure in figures.items())
    elif key == "in_case":
        yield "count", len([_product(fitted, name) for name in wanted]), len(wanted)
    elif key == "case":
        for name, figures in wanted.items():
            for field, figure in figures.items():
                value = getattr(_product(fitted, name), field)
                if field == "on_order":
                    value, figure = np.trim_zeros(list(value), "b") == figure, True
                yield f"{name} {field}", value, figure
    elif key == "forecast":
        for name, figure in wanted.items():
            means = sc.forecast(case)["mean"][_product(fitted, name).name]
            yield name, means.loc[first:last].mean(), figure
    elif key == "flat":
        for name in case.product_names:
            means = sc.forecast(case)["mean"][name].loc[first:last]
            yield name, (means / means.mean() - 1).abs().max(), [0, wanted]
    elif key == "takings":
        for name, figure in wanted.items():
            product = _product(fitted, name)
            band = sc.forecast(case).loc[(product.name, 1), ["low", "high"]]
            yield from ((name, units * product.price, figure) for units in band)
    elif key == "ordered":
        units = sc.round_order(sc.solve(case)).units
        yield from ((name, units[_product(fitted, name).name] > 0, True) for name in wanted)
    elif key == "warns":
        yield "fit", bool(re.search(wanted, " ".join(fitted.notes).lower())), True
        yield "solve", bool(re.search(wanted, _solve_says(fitted))), True
    elif key == "uncut":
        rich = sc.load_case(case, changes={"cash.initial": 100 * case.cash.initial})
        share = _first_cost(case) / _first_cost(rich)
        warned = share < wanted and re.search(entry.get("or_warns", "(?!)"), _solve_says(fitted))
        yield "share", wanted if warned else share, [wanted, math.inf]
    else:
        raise LookupError(f"the key {key} is unknown")


def faults(path: Path, entry: dict[str, Any]) -> list[str]:
    tables = {name: path.parent / entry[key] for key, name in _INPUTS.items() if key in entry}
    try:
        fitted = sc.fit(path, **tables, **entry.get("options", {}))
        return [
            f"{key}: {what} is {found}, not {wanted}"
            for key in sorted(entry.keys() - _OTHER_KEYS)
            for what, found, wanted in _figures(fitted, key, entry)
            if not _agrees(found, wanted)
        ]
    except sc.InputError as error:
        column = entry.get("or_refused_naming")
        return [] if column and column in str(error) else [f"refused: {error}"]
    except LookupError as error:
        return [str(error)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("files", nargs="*", help="check only these")
    args = parser.parse_args()
    logging.getLogger("sppy_cash").setLevel(logging.ERROR)
    expected = json.loads((args.folder / "expected.json").read_text(encoding="utf-8"))
    names, wrong = args.files or list(expected), 0
    for name in names:
        found = faults(args.folder / name, expected[name])
        wrong += bool(found)
        print(f"{name}: {'; '.join(found) or 'right'}", flush=True)
    print(f"{len(names) - wrong} of {len(names)} files are right.")
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
