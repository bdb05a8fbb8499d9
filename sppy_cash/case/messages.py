"""A validation failure as one sentence that names the key and the cure."""

import difflib
import re
from collections.abc import Iterable
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

_EXPECTED = {
    "float_type": "a number, without quotes or separators",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "tuple_type": "a list in square brackets",
    "dict_type": "a table",
    "model_type": "a table",
    "greater_than_equal": "at least {ge:g}",
    "less_than_equal": "at most {le:g}",
    "literal_error": "{expected}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
    "string_too_long": "at most {max_length} characters",
}


def suggestion(word: str, known: Iterable[str]) -> str:
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(choices[:12])}." if choices else "Add it there."


def explain(failure: ValidationError, root: type[BaseModel]) -> str:
    # A misspelt key is also a missing one, and the misspelling is the better news. Of a union's
    # complaints, the one that got deepest is about the form that the writer meant.
    errors = failure.errors()
    error = next((e for e in errors if e["type"] == "extra_forbidden"), None) or max(
        (e for e in errors if e["loc"][:2] == errors[0]["loc"][:2]),
        key=lambda e: len(e["loc"]) if e["loc"][:2] == ("cash", "overhead") else 0,
    )
    key, siblings = _locate(root, error["loc"])
    if error["type"] == "extra_forbidden":
        return f"{key}: unknown key. {suggestion(str(error['loc'][-1]), siblings)}"
    if error["type"] == "missing":
        return f"{key}: is missing. Add it."
    if error["type"] not in _EXPECTED:
        return f"{key}: {error['msg'].removeprefix('Value error, ')}."
    expected = _EXPECTED[error["type"]].format(**error.get("ctx", {}))
    if key == "tree.scenarios":
        expected = 'a whole number from 1, or "all"'
    found = repr(error["input"])
    shown = found if len(found) < 40 else found[:36] + " ..."
    if error["type"] == "tuple_type" and key.endswith(("on_order", "payables", "receivables")):
        expected = "a list in square brackets, with a figure for each period from the first"
    return f"{key}: must be {expected}, not {shown}.{_as_share(error)}"


def _as_share(error: Any) -> str:
    """Return the cure for a percentage where a share belongs."""
    typed = error["input"]
    if isinstance(typed, str) and re.fullmatch(r"\d{1,3}(\.\d{1,9})? ?%", typed):
        typed = float(typed.rstrip("% "))
    elif error.get("ctx", {}).get("le") != 1 or not 1 < typed <= 100:
        return ""
    return f" Write {typed:g}% as {typed / 100:g}."


def _locate(root: type[BaseModel], place: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """Return the key as a person writes it, and the keys allowed beside its last part."""
    key, siblings = "", []
    kind: Any = root
    for part in place:
        inner = _tables_in(kind)
        if isinstance(part, int):
            key += f"[{part}]"
        elif inner and part != "[key]":
            key += f".{part}" if part.isprintable() else f".{part!r}"
            if get_origin(inner[0]) is dict:
                kind = get_args(inner[0])[1]
            else:
                siblings = list(inner[0].model_fields)
                kind = inner[0].model_fields[part].annotation if part in siblings else None
    return key.lstrip("."), siblings


def _tables_in(kind: Any) -> list[Any]:
    """Return the outermost tables and dictionaries in a type, however it wraps them."""
    is_table = get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
    if is_table or get_origin(kind) is dict:
        return [kind]
    return [table for part in get_args(kind) for table in _tables_in(part)]
