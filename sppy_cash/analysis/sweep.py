"""`value` at each point of a grid of case keys."""

import json
import os
import time
from collections.abc import Callable, Iterable, Mapping
from itertools import islice, product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sppy_cash import ranks
from sppy_cash.analysis.jobs import TIGHT_GAP, check_size, finished, valued, why_stopped
from sppy_cash.analysis.value import FIGURES, LOAN_GAINS, OUTCOMES, value_on_clock
from sppy_cash.case.loading import load_case, oddities
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock
from sppy_cash.errors import InputError, InsolventError, SolverError, notices
from sppy_cash.files import check_writable
from sppy_cash.solvers.options import check_gap
from sppy_cash.tables import write_csv

MAX_POINTS = 10_000

_NO_LOAN = {f"no_loan_{name}": name for name in FIGURES}
_NUMBERS = (*FIGURES, *LOAN_GAINS, *_NO_LOAN, "cash_needed", *OUTCOMES)
_SECONDS_BETWEEN_SAVES = 1.0
_MOST_NOTICES = 3


def sweep(
    case: Case,
    grid: Mapping[str, Iterable[Any]],
    *,
    gap: float = TIGHT_GAP,
    time_limit: float | None = None,
    csv: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> pd.DataFrame:
    """Run `value` at every combination of `grid`, such as `{"cash.initial": [10000, 20000]}`.

    Returns a row per point: the keys, `status` (`optimal`, `stopped`, `insolvent` or `failed`),
    the figures of `Valuation`, the same without the loan as `no_loan_sv` and so on, `cash_needed`
    to cure an insolvent point, and a `note`. What has no value is NaN.

    Every point is checked before the first is solved. After `time_limit` seconds the finished rows
    are returned, and `attrs["stopped"]` says why. Under `mpiexec`, call it on every rank:
    they share the points.

    csv: a file that is kept up to date as rows finish.
    progress: called with the number of points that are done, and of all.
    """
    if not csv:
        return run_sweep(case, grid, gap, time_limit, progress, None)
    path = Path(csv)
    ranks.current().once(lambda: check_writable(path))
    table = run_sweep(case, grid, gap, time_limit, progress, lambda rows: write_csv(rows, path))
    ranks.current().once(lambda: write_csv(table, path))
    return table


def run_sweep(
    case: Case,
    grid: Mapping[str, Iterable[Any]],
    gap: float,
    time_limit: float | None,
    progress: Callable[[int, int], object] | None,
    keep: Callable[[pd.DataFrame], object] | None,
) -> pd.DataFrame:
    """Run `sweep`. The first rank gives `keep` the rows so far now and then, and on a failure."""
    case = valued(case)
    check_gap(gap)
    group, clock, points = ranks.current(), Clock(time_limit), _points(grid)
    risk_averse = group.once(lambda: _check(case, points))

    rows: list[dict[str, Any]] = []

    def table(stopped: str = "") -> pd.DataFrame:
        columns = [*grid, "status", *_NUMBERS, "note"]
        result = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_NUMBERS, float))
        result.attrs.update(name=case.name, keys=list(grid), points=len(points), stopped=stopped)
        result.attrs["cautious"] = risk_averse
        return result

    def save() -> None:
        if keep and group.first and rows:
            keep(table())

    save_at = 0.0
    with clock.catching_signals():
        if progress:
            progress(0, len(points))
        try:
            for row in finished(lambda point: _row(case, point, gap, clock), points, clock):
                rows.append(row)
                # A scheduler's last signal cannot be caught, so the file must not wait for the end.
                if time.monotonic() >= save_at and len(rows) < len(points):
                    save()
                    save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
                if progress:
                    progress(len(rows), len(points))
        finally:
            if len(rows) < len(points):
                save()
        stopped = why_stopped(clock) if len(rows) < len(points) else ""
    if not rows:
        raise SolverError(f"The sweep stopped before any point was begun: {stopped}.")
    if stopped:
        notices.warning(f"The sweep stopped after {len(rows)} of {len(points)} points: {stopped}.")
    return table(stopped)


def _points(grid: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    example = 'as in {"cash.initial": [10000, 20000]}'
    if not isinstance(grid, Mapping) or not grid or not all(isinstance(key, str) for key in grid):
        raise InputError(f"grid: give the values of at least one key, {example}.")
    axes = {}
    for key, given in grid.items():
        listable = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        axes[key] = [
            each.tolist() if isinstance(each, np.generic | np.ndarray) else each
            for each in islice(given if listable else (), MAX_POINTS + 1)
        ]
        if not axes[key]:
            raise InputError(f"{key}: give a list of values, {example}.")
    if prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"The grid has over {MAX_POINTS:,} points. Use fewer keys or values.")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _check(case: Case, points: list[dict[str, Any]]) -> bool:
    """Check every point's case, and say whether any has a risk weight."""
    risk_averse, known, odd = False, oddities(case), []
    for point in points:
        try:
            check_size(changed := load_case(case, changes=point))
        except InputError as error:
            where = ", ".join(f"{key}={_cell(setting)}" for key, setting in point.items())
            problem = str(error).removeprefix(f"{case.name}, as changed: ")
            raise InputError(f"{case.name}, at {where}: {problem}") from None
        risk_averse |= changed.risk.weight > 0
        odd += [text for text in oddities(changed) if text not in known]
    for text in list(dict.fromkeys(odd))[:_MOST_NOTICES]:
        notices.warning(f"At some points: {text}")
    return risk_averse


def _cell(setting: Any) -> Any:
    """Return a setting for one cell of the table: a list or a table becomes JSON text."""
    if isinstance(setting, list | tuple | Mapping):
        return json.dumps(setting, ensure_ascii=False, default=str)
    return setting


def _row(case: Case, point: dict[str, Any], gap: float, clock: Clock) -> dict[str, Any]:
    row = {key: _cell(setting) for key, setting in point.items()}
    try:
        found = value_on_clock(load_case(case, changes=point), gap, clock)
    except InsolventError as error:
        note = f"cash runs out in period {error.period}"
        return row | {"status": "insolvent", "cash_needed": error.cash_needed, "note": note}
    except SolverError as error:
        return row | {"status": "failed", "note": str(error)}
    no_loan = found.without_loan if found.case.loan else found
    notes = ["insolvent without the loan" if no_loan is None else "", found.reason]
    return row | {
        "status": found.status,
        **{name: getattr(found, name) for name in (*FIGURES, *LOAN_GAINS, *OUTCOMES)},
        **{column: getattr(no_loan, name, None) for column, name in _NO_LOAN.items()},
        "note": "; ".join(filter(None, notes)),
    }
