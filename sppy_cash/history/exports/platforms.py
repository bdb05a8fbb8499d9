"""Recognition of a selling platform's export, as `platforms.toml` describes them."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from sppy_cash.history.files.cells import text
from sppy_cash.history.files.vocabulary import all_words

RECOGNISED = "Recognised as "

_CELLS = ("principal", "sales", "refunds")


@dataclass(frozen=True)
class Platform:
    """A layout as it stands in one file. Without a `title`, none was recognised."""

    title: str = ""
    roles: dict[str, list[int]] = field(default_factory=dict)
    cells: dict[str, list[str]] = field(default_factory=dict)
    instead: str = ""

    def lists(self, cell: Any, key: str) -> bool:
        """Return whether a cell is one of the layout's `principal`, `sales` or `refunds`."""
        return _plain(cell) in self.cells.get(key, ())


def _plain(cell: Any) -> str:
    return all_words(text(cell)).replace(" ", "")


def _entries(value: str) -> list[str]:
    return [_plain(entry) for entry in value.replace("\n", "|").split("|") if entry]


@cache
def _layouts() -> list[dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))["layout"]


def recognise(names: Sequence[str]) -> Platform:
    places = {_plain(name): index for index, name in reversed(list(enumerate(names)))}

    def columns(value: str) -> list[int]:
        return [places[entry] for entry in dict.fromkeys(_entries(value)) if entry in places]

    for layout in _layouts():
        if all(map(columns, layout["marks"])):
            keys = layout.keys() - {"title", "marks", "instead", *_CELLS}
            return Platform(
                title=layout["title"],
                roles={k: columns(layout[k]) for k in keys if columns(layout[k]) or not layout[k]},
                cells={key: _entries(layout[key]) for key in _CELLS if key in layout},
                instead=layout.get("instead", ""),
            )
    return Platform()
