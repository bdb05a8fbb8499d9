"""Keys such as `products.Oil 0.5l.cost`, and the places in a case's tables that they lead to.

A name is written as it is, or in quotes as in TOML. A number is a place in a list unless a row has
it as its name; one in square brackets always is. `*` is every product, or every supplier.
"""

import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from sppy_cash.case.messages import suggestion
from sppy_cash.errors import InputError

_ROWS = ("products", "suppliers")
_BY_PRODUCT = ("products", "substitutes", "promotions", "seasons", "history", "order", "stock")
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*')(?=$|[.[]|\s*=)""")
_PLACE = re.compile(r"\[([0-9]+)\]")
_PART_END = re.compile(r"$|\.|\[[0-9]+\]")
_FIELD = re.compile(rf".*?(?={_PART_END.pattern})", re.DOTALL)
_UNKNOWN_NAME = re.compile(r".*?(?=$|\.[a-z_]+(?:$|[.[])|\[[0-9]+\])", re.DOTALL)
_HOLDS_NAME = re.compile(r"\s*(products|suppliers|constraints|demand\.(forecast|regimes|transit))")
_ENDS_IN_NAME = re.compile(r"demand\.|products\W.+\.substitutes\.|constraints\W.+\.(order|stock)\.")
_TEXT_FIELDS = ("name", "supplier", "label", "code", "currency")


def field_of(key: str) -> str:
    """Return the key's last part, or "" where that may be a product's or a regime's name."""
    return "" if _ENDS_IN_NAME.match(key) else key.rpartition(".")[2]


def takes_text(key: str) -> bool:
    return field_of(key) in _TEXT_FIELDS


def split_setting(setting: str) -> tuple[str, str] | None:
    """Split `KEY=VALUE`, where a name in the key, and the value too, may hold an equals sign."""
    found = None
    for sign in re.finditer(rf"(?<=\.){_QUOTED.pattern}|=", setting):
        if sign[0] == "=":
            found = key, value = setting[: sign.start()].strip(), setting[sign.end() :].strip()
            if not _HOLDS_NAME.match(key) or takes_text(key) or value.startswith(("[", "{")):
                break
    return found


def names_row(key: str, table: str, name: str) -> bool:
    """Say whether the key leads into the row `name` of a table, which need not have it yet."""
    rest = key.removeprefix(f"{table}.")
    return rest != key and (_name(rest, [name]) or ("", ""))[0] == name


def set_key(tables: dict[str, Any], key: str, value: Any) -> list[str]:
    """Set a value, and return the keys that it went to, with each row spelt by its name."""
    done: list[str] = []

    def follow(table: Any, path: tuple[str, ...], rest: str) -> None:
        places, rest = _next_places(tables, table, path, rest, key)
        for place in places:
            if not rest:
                table[place] = _copied(value)
            inner = table.setdefault(place, {}) if isinstance(table, dict) else table[place]
            named = len(path) == 1 and path[0] in _ROWS and isinstance(inner, dict)
            own = (*path, str(inner.get("name", place) if named else place))
            if rest:
                follow(inner, own, rest.removeprefix("."))
            else:
                done.append(".".join(own))

    follow(tables, (), key)
    return done


def _next_places(
    tables: dict[str, Any], table: Any, path: tuple[str, ...], text: str, key: str
) -> tuple[Iterable[Any], str]:
    """Return the places in `table` that the start of `text` means, and the rest of the text."""
    if isinstance(table, list):
        return _rows(table, path, text, key)
    if not isinstance(table, dict):
        part = _until(_FIELD, text)[0] or text
        raise InputError(f"{key}: there is no {part!r} inside a single value. Shorten the key.")
    names, unknown = list(table), _FIELD
    if len(path) > 2 and path[-1] in _BY_PRODUCT:
        names, unknown = names + _names(tables.get("products")), _UNKNOWN_NAME
    elif path == ("demand", "regimes"):
        unknown = _UNKNOWN_NAME
    elif path[:2] == ("demand", "transitions"):
        names += tables["demand"].get("regimes", ())
    if place := _PLACE.match(text):
        return [place[1]], text[place.end() :]
    part, rest = _name(text, names) or _until(unknown, text)
    return [part], rest


def _rows(
    table: list[Any], path: tuple[str, ...], text: str, key: str
) -> tuple[Iterable[int], str]:
    if table and len(path) == 1 and path[0] in _ROWS and text.startswith("*."):
        return range(len(table)), text[1:]
    names = _names(table)
    # Beside a product "Oil.cost", the key products.Oil.cost is still the cost of Oil.
    if named := _name(text, [name for name in names if name != text]) or _name(text, names):
        part, rest = named
        for row, own in enumerate(table):
            if isinstance(own, dict) and own.get("name") == part:
                return [row], rest
    elif place := _PLACE.match(text) or re.match(r"(0|[1-9][0-9]*)(?=$|[.[])", text):
        part = place[1]
        if len(part) < 10 and int(part) < len(table):
            return [int(part)], text[place.end() :]
    else:
        part = _until(_UNKNOWN_NAME, text)[0]
    cure = suggestion(part, names) if names else f"Count from 0 to {len(table) - 1}."
    if path == ("suppliers",) and not table:
        cure = f"Give a product that supplier too, as in products.0.supplier={part}."
    elif not table:
        cure = "Give the entire list, as in [0, 500]."
    raise InputError(f"{key}: there is no entry {part!r}. {cure}")


def _name(text: str, names: list[str]) -> tuple[str, str] | None:
    """Return the name that starts the text, and the rest. Of bare names the longest counts."""
    quoted = None
    if match := _QUOTED.match(text):
        quoted = match[0][1:-1], text[match.end() :]
        with suppress(ValueError):
            quoted = tomllib.loads(f"name = {match[0]}")["name"], quoted[1]
    bare = [end.start() for end in _PART_END.finditer(text) if text[: end.start()] in names]
    if not bare or (quoted and quoted[0] in names):
        return quoted
    return text[: bare[-1]], text[bare[-1] :]


def _until(pattern: re.Pattern[str], text: str) -> tuple[str, str]:
    end = match.end() if (match := pattern.match(text)) else len(text)
    return text[:end], text[end:]


def _names(rows: Any) -> list[str]:
    rows = rows if isinstance(rows, list) else ()
    return [str(row["name"]) for row in rows if isinstance(row, dict) and "name" in row]


def _copied(value: Any) -> Any:
    """Copy the tables and lists in a value, which a later key may change in one place alone."""
    if isinstance(value, dict):
        return {key: _copied(own) for key, own in value.items()}
    return list(map(_copied, value)) if isinstance(value, list) else value
