"""A case file's text brought into line with a new case, with the owner's comments left standing."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit

from sppy_cash.case.schema import Case
from sppy_cash.history.owner.writing import (
    ABOUT_BOOKS,
    books_lines,
    comment,
    marks_of,
    outside_demand,
    toml_value,
)

_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_KEY = rf"(?:[\w-]+|{_QUOTED})(?:\s*\.\s*(?:[\w-]+|{_QUOTED}))*"
_HEADER = re.compile(rf"\s*\[\[?\s*(?![0-9])({_KEY})\s*\]\]?\s*(?:#.*)?")
_ENTRY = re.compile(rf"\s*({_KEY})\s*=")
_REMARK = re.compile(rf"""(?:[^"'#]|{_QUOTED})*+#(.*)""")
# What `fit` writes beside the demand, and words differently each time.
_FITTED = re.compile(
    r"Periods of \w+ from .*|.*pattern repeats\. Booming.*"
    r"|(months: )?([A-Z][a-z]{2}(, |\.$)|none\.$)+"
    r"|mean [\d,.]+ in [\d,]+ periods?; (p = [\d.]+|no log-normal: [a-z ]+)"
)
_PREFACE = re.compile(r"#$|# - |#   |# Replace each figure marked|# Demand is estimated from rev")
_MARK = re.compile(r"\s*(ASSUMED: |ESTIMATE for )[^#]*")
_PLACE = "[demand]"

_Table = Mapping[str, Any]


def edit_text(
    text: str, old: Case, new: Case, preface: list[str] | None, demand: list[str] | None
) -> str:
    """Return `text` changed from the `old` case to the `new`, with any new preface and demand."""
    was, now, lines = outside_demand(old), outside_demand(new), _without_books(text.split("\n"))
    if not (preface or demand) and was == now and marks_of(old) == marks_of(new):
        return _with_books("\n".join(lines), new)  # Parsing a large file takes seconds.
    rest, old_demand = _split(_with_preface(lines, preface) if preface else lines)
    document = tomlkit.parse("\n".join(rest))
    former = dict.fromkeys([*old.assumed, *(old.books.balances if old.books else ())], "")
    _edit(document, was, now, "", former | marks_of(new))
    fresh = "\n".join(_with_comments(demand, old_demand) if demand else old_demand).strip("\n")
    # Tables that were added get a blank line above them, as the others have.
    headings = {f"[{name}]" for name in now.keys() - was.keys()} | {"[[suppliers]]", "[[products]]"}
    lines = tomlkit.dumps(document).split("\n")
    for index in range(1, len(lines)):
        if lines[index] in headings and _ENTRY.match(lines[index - 1]):
            lines[index] = f"\n{lines[index]}"
    before, _, after = "\n".join(["", *lines, ""]).partition(f"\n{_PLACE}\n")
    return _with_books(f"{before}\n{fresh}\n{after}", new)


def _with_books(text: str, case: Case) -> str:
    return "\n".join([text.strip("\n"), *books_lines(case), ""])


def _without_books(lines: list[str]) -> list[str]:
    """Return the lines outside the books, which are written afresh. The owner's comments stay."""
    return [
        line
        for (table, _), line in _anchored(lines)
        if not re.match(r"books\s*(\.|$)", table)
        or (line.lstrip().startswith("#") and ABOUT_BOOKS not in line)
    ]


def _with_preface(lines: list[str], preface: Sequence[str]) -> list[str]:
    fresh = [line for paragraph in preface for line in comment(paragraph)]
    start = next((i for i, line in enumerate(lines) if line.startswith("# Made by `sppy")), None)
    if start is None:
        return [*fresh, "", *lines]
    end = start + 1
    # The first sentence may run over several lines.
    while end < len(lines) and lines[end][:1] == "#" and not lines[end - 1].endswith("."):
        end += 1
    own = []
    while end < len(lines) and lines[end].startswith("#"):
        own += [] if _PREFACE.match(lines[end]) else [lines[end]]
        end += 1
    return [*lines[:start], *own, *fresh, *lines[end:]]


def _split(lines: list[str]) -> tuple[list[str], list[str]]:
    """Return the lines outside the demand, with a placeholder for it, and the demand's lines."""
    rest: list[str] = []
    demand: list[str] = []
    current = rest
    for line in lines:
        if header := _HEADER.fullmatch(line):
            following = demand if re.match(r"demand\s*(\.|$)", header[1]) else rest
            # Comments right above a heading go with it.
            above: list[str] = []
            while current and current[-1].lstrip().startswith("#"):
                above.insert(0, current.pop())
            if following is demand and not demand:
                rest += [_PLACE, ""]
            current = following
            current += above
        current.append(line)
    return rest, demand


def _anchored(lines: Sequence[str]) -> Iterator[tuple[tuple[str, str], str]]:
    """Yield each line with the table and the key that it belongs to."""
    table = key = ""
    for line in lines:
        if header := _HEADER.fullmatch(line):
            table, key = header[1], ""
        elif entry := _ENTRY.match(line):
            key = entry[1]
        yield (table, key), line


def _with_comments(new: Sequence[str], old: Sequence[str]) -> list[str]:
    """Return the new lines, with the owner's comments above the keys that they stood by."""
    new = "\n".join(new).split("\n")
    standard = {found[1].strip() for line in new if "#" in line and (found := _REMARK.match(line))}
    places = {place for place, _ in _anchored(new)}
    own: dict[tuple[str, str], list[str]] = defaultdict(list)
    waiting: list[str] = []
    for place, line in _anchored(old):
        if "#" in line and (found := _REMARK.match(line)):
            parts = (part.strip() for part in found[1].split(" # "))
            parts = (part for part in parts if part not in standard and not _FITTED.fullmatch(part))
            waiting += [f"# {part}" for part in parts if part]
        if waiting and line.strip() and not line.lstrip().startswith("#"):
            nearest = (place, (place[0], ""), ("demand", ""))
            own[next(found for found in nearest if found in places)] += waiting
            waiting = []
    lines = []
    for place, line in _anchored(new):
        lines += [*own.pop(place, []), line]
    return lines + waiting


def _edit(table: Any, old: _Table, new: _Table, path: str, marks: Mapping[str, str]) -> None:
    """Change only the keys that differ. `marks` has each key's mark, empty for a former one."""
    for key in old.keys() - new.keys():
        if key in table:
            del table[key]
    for key, value in new.items():
        full = f"{path}{key}"
        if isinstance(value, dict):
            if key not in table:
                table[key] = tomlkit.inline_table() if path else tomlkit.table()
            _edit(table[key], old.get(key, {}), value, f"{full}.", marks)
        elif full in ("products", "suppliers"):
            if key not in table:
                table[key] = tomlkit.aot()
            _edit_rows(table[key], old.get(key, []), value, full, marks)
        elif full == "cash.one_off" and len(old.get(key, ())) == len(value):
            for index, (was, now) in enumerate(zip(old.get(key, ()), value, strict=True)):
                if isinstance(table[key], tomlkit.items.AoT):
                    _edit(table[key][index], was, now, f"{full}.", {})
                elif was != now:
                    table[key][index] = tomlkit.value(toml_value(now))
        elif key not in old or old[key] != value or full in marks:
            _put(table, key, value, marks.get(full))


def _edit_rows(
    rows: Any, old: Sequence[_Table], new: Sequence[_Table], path: str, marks: Mapping[str, str]
) -> None:
    while len(rows) > len(new):
        rows.pop()
    for index, row in enumerate(new):
        added = index >= len(rows)
        inline = isinstance(rows, tomlkit.items.Array)
        table = (tomlkit.inline_table() if inline else tomlkit.table()) if added else rows[index]
        _edit(table, {} if added else old[index], row, f"{path}.{row['name']}.", marks)
        if added:
            rows.append(table if inline else table.add(tomlkit.nl()))


def _put(table: Any, key: str, value: Any, remark: str | None) -> None:
    """Set a key and keep its comment, with its mark replaced."""
    before = getattr(table.get(key), "trivia", None)
    written = before.comment[1:] if before else ""
    if key not in table or table[key] != value:
        headed = key == "constraints" or isinstance(table.get(key), tomlkit.items.AoT)
        table[key] = value if headed else tomlkit.value(toml_value(value))
    if isinstance(table, tomlkit.items.InlineTable) or not (remark or _MARK.match(written)):
        return
    kept = _MARK.sub("", written, count=1).lstrip("# ")
    said = " # ".join(filter(None, (remark, kept)))
    trivia = table[key].trivia
    trivia.comment_ws, trivia.comment = (" ", f"# {said}") if said else ("", "")
