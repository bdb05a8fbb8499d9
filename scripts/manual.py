"""Write the manual's tables of commands, flags and case keys from the code.

    python scripts/manual.py

A table stands between the lines `<!--NAME-->` and `<!--end-->` of its page. A flag is described by
its help text, and a key by the docstring under its field.
"""

import ast
import inspect
import re
import textwrap
from argparse import Action, ArgumentParser
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sppy_cash import Case
from sppy_cash.cli import COMMANDS

DOCS = Path(__file__).resolve().parents[1] / "docs"
_BLOCK = re.compile(r"^<!--(?!end)(\w+)-->\n.*?^<!--end-->$", re.M | re.S)
# The tables of a case under each heading of the page. All others are listed as `other`.
_KEY_GROUPS = {
    "money": ("cash", "loan", "credit_line", "term_loan", "cash_advance", "risk"),
    "products": ("products", "suppliers"),
    "demand": ("demand", "tree"),
}
Row = tuple[str, str]


def table(heading: str, rows: Iterable[Row]) -> str:
    lines = (f"| `{name}` | {text} |" for name, text in rows)
    return "\n".join([f"| {heading} | Meaning |", "|---|---|", *lines])


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[Row]:
    """Yield a row for each described key. A table without a description is listed key by key."""
    body = ast.parse(textwrap.dedent(inspect.getsource(model))).body[0].body
    described = {
        field.target.id: " ".join(after.value.value.split())
        for field, after in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
    for name, field in model.model_fields.items():
        if text := described.get(name, field.description):
            yield prefix + name, text + _default(field)
        elif inner := _inner_table(field.annotation):
            yield from keys(inner[0], f"{prefix}{name}{inner[1]}.")
        else:
            raise ValueError(f"{prefix}{name} has no description. Put a docstring under its field.")


def _inner_table(kind: Any) -> tuple[type[BaseModel], str] | None:
    """Return the table within a type, and how a key reaches one of several."""
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind, ""
    for model, step in filter(None, map(_inner_table, get_args(kind))):
        return model, {tuple: "[]", dict: ".NAME"}.get(get_origin(kind), step)
    return None


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return " Required."
    default = field.get_default(call_default_factory=True)
    if isinstance(default, tuple):
        default = list(default)
    return f" Default `{default}`." if default else ""


def flag(action: Action) -> Row:
    value = action.metavar or "|".join(action.choices or ())
    if not value and action.nargs != 0:
        value = action.dest.upper()
    name = " ".join(filter(None, [*action.option_strings, value]))
    if not action.help:
        raise ValueError(f"{name or action.dest} has no description. Give it a help text.")
    text = re.sub(r"--[a-z-]+", r"`\g<0>`", action.help % vars(action))
    return name.replace("|", r"\|"), f"{text[0].upper()}{text[1:]}."


def command_tables() -> dict[str, str]:
    usages, users = [], {}
    for command, (summary, _, add_flags) in COMMANDS.items():
        add_flags(parser := ArgumentParser(add_help=False))
        needed = [each for each in parser._actions if not each.option_strings]
        words = (f"[{each.metavar}]" if each.nargs == "*" else each.metavar for each in needed)
        usages.append((" ".join([command, *words]), summary))
        for action in parser._actions:
            users.setdefault(flag(action), []).append(command)
    shared: dict[tuple[str, ...], list[Row]] = {}
    own = []
    for (name, text), commands in users.items():
        if len(commands) == 1:
            own.append((f"{commands[0]} {name}", text))
        else:
            shared.setdefault(tuple(commands), []).append((name, text))
    groups = sorted(shared.items(), key=lambda group: -len(group[0]))
    return {
        "commands": table("Command", usages),
        "shared": "\n\n".join(table(_audience(commands), rows) for commands, rows in groups),
        "own": table("Flag", own),
    }


def _audience(commands: tuple[str, ...]) -> str:
    others = [name for name in COMMANDS if name not in commands]
    if not others:
        return "For all commands"
    fewer = min(commands, others, key=len)
    return ("For all but " if fewer is others else "For ") + ", ".join(
        f"`{name}`" for name in fewer
    )


def key_tables() -> dict[str, str]:
    group_of = {name: group for group, names in _KEY_GROUPS.items() for name in names}
    rows: dict[str, list[Row]] = {}
    for row in keys(Case):
        rows.setdefault(group_of.get(re.split(r"\W", row[0])[0], "other"), []).append(row)
    return {group: table("Key", own) for group, own in rows.items()}


def filled(page: str, tables: dict[str, str]) -> str:
    if (found := sorted(_BLOCK.findall(page))) != sorted(tables):
        raise ValueError(f"The page has markers for {found}, and needs {sorted(tables)}.")
    return _BLOCK.sub(lambda block: f"<!--{block[1]}-->\n\n{tables[block[1]]}\n\n<!--end-->", page)


def pages() -> dict[Path, str]:
    """Return each page that has generated tables, as it should read."""
    tables = {DOCS / "commands.md": command_tables(), DOCS / "case.md": key_tables()}
    return {path: filled(path.read_text("utf-8"), own) for path, own in tables.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
