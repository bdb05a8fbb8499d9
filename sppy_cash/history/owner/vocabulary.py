"""The words of the owner's tables, as `vocabulary.toml` lists them."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from sppy_cash.history.files.cells import text
from sppy_cash.history.files.vocabulary import words


def plain(cell: Any) -> str:
    """Return the lower-case words of a heading or cell, with those in brackets."""
    return words(re.sub(r"[(\[\uff08]", " ", text(cell)))


@cache
def _languages() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def _phrases(keys: tuple[str, ...], language: str | None = None) -> list[str]:
    tables = [_languages()[language]] if language else _languages().values()
    listed = (table[key].replace("\n", "|") for key in keys for table in tables if key in table)
    return [re.sub(r"[^\x00-\x7f]+", lambda letters: words(letters[0]), own) for own in listed]


@cache
def _whole(keys: tuple[str, ...], language: str | None = None) -> re.Pattern[str]:
    return re.compile(re.sub(r" \??", "", "|".join(_phrases(keys, language))) or "(?!)")


@cache
def _within(keys: tuple[str, ...]) -> re.Pattern[str]:
    phrases = re.sub(r" \??", " ?", "|".join(_phrases(keys)))
    return re.compile(f"(?<![a-z\u0430-\u044f])(?:{phrases})(?![a-z\u0430-\u044f])")


def says(written: str, *keys: str, language: str | None = None) -> bool:
    """Return whether all of some `plain` words are a phrase of one of `keys`."""
    joined = written.replace(" ", "")
    return bool(joined) and _whole(keys, language).fullmatch(joined) is not None


def mentions(written: str, *keys: str) -> bool:
    """Return whether some `plain` words hold a phrase of one of `keys`."""
    return _within(keys).search(written) is not None


def denies(written: str, *keys: str) -> bool:
    """Return whether a phrase of one of `keys` follows a negation, as in "not yet received"."""
    ends = (found.end() for found in _within(("negation",)).finditer(written))
    return any(_within(keys).match(written[end:].lstrip()) for end in ends)


def without(written: str, *keys: str) -> str:
    return " ".join(_within(keys).sub(" ", written).split())
