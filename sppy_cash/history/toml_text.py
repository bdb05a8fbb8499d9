"""Keys, values and comments of TOML, laid out for a person to read."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit

from sppy_cash.history.files.cells import text

_WIDTH = 100


def entries(path: str, table: Mapping[str, Any], remarks: Mapping[str, str]) -> Iterator[str]:
    """Yield the TOML lines of the table at `path`, with each remark beside the key it names."""
    for key, value in table.items():
        remark = remarks.get(f"{path}.{key}")
        if value not in ([], {}):
            line = f"{toml_key(key)} = {toml_value(value)}"
            yield f"{line} # {text(remark)}" if remark else line


def comment(paragraph: str) -> list[str]:
    indent = "#   " if paragraph.startswith("- ") else "# "
    wrapped = textwrap.wrap(
        text(paragraph),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent=indent,
        break_on_hyphens=False,
    )
    return wrapped or ["#"]


def toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, dict) and value:
        return "{ " + ", ".join(f"{toml_key(k)} = {toml_value(v)}" for k, v in value.items()) + " }"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value)
    if not isinstance(value, list) or not value:
        return tomlkit.item(value).as_string()
    if isinstance(value[0], list):
        width = max(len(toml_value(number)) for row in value for number in row)
        rows = [", ".join(toml_value(number).rjust(width) for number in row) for row in value]
        return "[\n" + "".join(f"    [{row}],\n" for row in rows) + "]"
    items = [toml_value(item) for item in value]
    if len(", ".join(items)) < _WIDTH - 40:
        return f"[{', '.join(items)}]"
    each = max(1, (_WIDTH - 4) // (max(map(len, items)) + 2))
    rows = [", ".join(items[start : start + each]) for start in range(0, len(items), each)]
    return "[\n" + "".join(f"    {row},\n" for row in rows) + "]"
