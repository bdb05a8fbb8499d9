"""Conversion to JSON and pickling, which all results share."""

import json
import math
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from types import MappingProxyType
from typing import Any

from sppy_cash.files import write_text


class Result:
    """Lets a frozen dataclass with read-only mappings pass between processes."""

    def __getstate__(self) -> tuple[dict[str, Any], list[str]]:
        views = [name for name, x in vars(self).items() if isinstance(x, MappingProxyType)]
        return vars(self) | {name: dict(vars(self)[name]) for name in views}, views

    def __setstate__(self, state: tuple[dict[str, Any], list[str]]) -> None:
        fields, views = state
        vars(self).update(fields, **{name: MappingProxyType(fields[name]) for name in views})


def plain(thing: Any) -> Any:
    """Convert to JSON's types: a table to a list of rows, NaN and infinity to None, -0.0 to 0."""
    if isinstance(thing, float):
        return float(thing) + 0.0 if math.isfinite(thing) else None
    if thing is None or isinstance(thing, str | int):
        return thing
    if isinstance(thing, list | tuple):
        return [plain(item) for item in thing]
    if isinstance(thing, Mapping):
        return {key: plain(item) for key, item in thing.items()}
    if isinstance(thing, date):
        return thing.isoformat()
    # Known by their methods, so that numpy and pandas need not be imported.
    if hasattr(thing, "columns"):
        return plain(thing.to_dict("records"))
    return plain(thing.tolist()) if hasattr(thing, "tolist") else thing


def json_text(result: Mapping[str, Any], *, compact: bool = False, ascii: bool = False) -> str:
    return json.dumps(plain(result), indent=None if compact else 2, ensure_ascii=ascii)


def write_json(path: Path, result: Mapping[str, Any], *, compact: bool = False) -> None:
    write_text(path, json_text(result, compact=compact) + "\n")
