"""What a result records of how it was made: its `run`."""

import hashlib
import json
import os
import platform
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from types import MappingProxyType
from typing import Any

import numpy as np

from sppy_cash import __version__, ranks
from sppy_cash.case.demand import FILE_KEYS
from sppy_cash.case.demand_files import PathRows
from sppy_cash.case.rules import rule_tables
from sppy_cash.case.schema import Case
from sppy_cash.plans.memory import PeakMemory
from sppy_cash.results import plain
from sppy_cash.solvers.options import MethodOptions

_DISTRIBUTIONS = {"highs": "highspy", "mpi-sppy": "mpi-sppy", "pyomo": "pyomo", "numpy": "numpy"}


class Provenance:
    """Collects a solve's `run`. Make it on every rank, before the solve."""

    def __init__(
        self, case: Case, method: str, gap: float, time_limit: float | None, options: MethodOptions
    ) -> None:
        self.memory = PeakMemory()
        self._setup = run_setup(case, method, gap, time_limit, options)

    def record(self) -> Mapping[str, Any]:
        """Return the `run` so far. Call it on all current ranks, or on one that is `alone`."""
        group = ranks.current()
        peak = round(max(group.share(self.memory.megabytes)), 1) or None
        return MappingProxyType({"versions": group.once(_versions), **self._setup, "peak_mb": peak})


def run_setup(
    case: Case, method: str, gap: float, time_limit: float | None, options: MethodOptions
) -> dict[str, Any]:
    """Return the part of `run` that is known before the solve. Call it on every rank."""
    group = ranks.current()
    own = {field.name: _as_json(getattr(options, field.name)) for field in fields(options)}
    return {
        "options": plain({"method": method, "gap": gap, "time_limit": time_limit, **own}),
        "seed": case.tree.seed,
        "ranks": group.size,
        "fingerprint": group.once(lambda: fingerprint(case)),
    }


def fingerprint(case: Case) -> str:
    """Hash the case's figures and demand. Its title, paths and keys at defaults are left out."""
    tables = rule_tables(case) | {
        "names": case.product_names,
        "periods": case.periods,
        "tree": case.tree.model_dump(mode="json", exclude_defaults=True),
        "demand": case.demand.model_dump(
            mode="json", exclude_defaults=True, exclude={"periods", *FILE_KEYS}
        ),
    }
    digest = hashlib.sha256(json.dumps(tables, sort_keys=True).encode())
    for array in _demand_in_files(case):
        digest.update(np.ascontiguousarray(array, "<f8").data)
    return digest.hexdigest()


def _demand_in_files(case: Case) -> Iterator[np.ndarray]:
    for key, file in case.demand.files.items():
        rows = file.rows(key, case.product_names)
        if isinstance(rows, PathRows):
            yield from (rows.demand, rows.probability)
        else:
            yield from (array for level in rows.levels for array in level)


def _as_json(option: Any) -> Any:
    if isinstance(option, list | tuple):
        return [_as_json(item) for item in option]
    if isinstance(option, type):
        return f"{option.__module__}.{option.__qualname__}"
    return os.fspath(option) if isinstance(option, os.PathLike) else option


def _versions() -> dict[str, str | None]:
    found = {"sppy-cash": __version__, "python": platform.python_version()}
    mpi = {"mpi": ranks.library()} if "mpi4py.MPI" in sys.modules else {}
    return {**found, **{key: _installed(name) for key, name in _DISTRIBUTIONS.items()}, **mpi}


@cache
def _installed(distribution: str) -> str | None:
    """Read a version from the metadata, in a millisecond. Importing mpi-sppy would start MPI."""
    try:
        return version(distribution)
    except PackageNotFoundError:
        return None
