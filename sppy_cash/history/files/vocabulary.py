"""The words of platforms and languages, as `vocabulary.toml` lists them."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from sppy_cash.history.files.cells import text

_LONGEST = 200
# Letters whose stroke or missing dot is no accent to Unicode.
_PLAIN = str.maketrans("đłø\u0131", "dloi")
# Thai writes vowels as marks.
_THAI = re.compile("[\u0e31-\u0e4e]")
_WORD = re.compile(rf"(?:[^\W_]|{_THAI.pattern})+")


def _folded(written: str) -> str:
    if written.isascii():
        return written.lower()
    letters = unicodedata.normalize("NFKD", written.casefold().replace("º", "o"))
    bare = "".join(c for c in letters if unicodedata.category(c)[0] != "M" or _THAI.match(c))
    return unicodedata.normalize("NFC", bare.lower().translate(_PLAIN))


@lru_cache(maxsize=2**15)
def words(name: str) -> str:
    """Split a name into lower-case words: `OrderDate (UTC)` becomes `order date`."""
    return all_words(re.sub(r"(?<=\S) ?[(\[\uff08].*", "", name[:_LONGEST]))


@lru_cache(maxsize=2**12)
def all_words(name: str) -> str:
    """Return `words`, and those in brackets too."""
    return " ".join(_WORD.findall(_folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:_LONGEST]))))


@cache
def _languages() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def _phrases(key: str, language: str | None = None) -> str:
    tables = [_languages()[language]] if language else _languages().values()
    return _folded("|".join(table[key] for table in tables if key in table)).replace("\n", "|")


@cache
def _pattern(key: str, language: str | None = None) -> re.Pattern[str]:
    return re.compile(_phrases(key, language).replace(" ", "") or "(?!)")


def means(cell: Any, *keys: str) -> bool:
    """Return whether an entire heading or cell is listed under one of `keys`."""
    joined = words(text(cell)).replace(" ", "")
    return bool(joined) and any(_pattern(key).fullmatch(joined) for key in keys)


@cache
def anywhere(key: str) -> re.Pattern[str]:
    """Return a pattern that finds the phrases of `key` in `words`, but not inside a Latin word."""
    return re.compile(f"(?<![a-z])(?:{_phrases(key).replace(' ', ' ?')})(?![a-z])")


@lru_cache(maxsize=2**12)
def says(name: str, *keys: str) -> bool:
    """Return whether a phrase of one of `keys` stands anywhere in a heading."""
    return any(anywhere(key).search(all_words(name)) for key in keys)


def usual_decimal(heading: str) -> str | None:
    """Return the decimal mark of the language in which a heading of money is written, if any."""
    joined = words(heading).replace(" ", "")
    for language, table in _languages().items():
        keys = ("unit_price", "price", "subtotal", "amount")
        if "decimal" in table and any(_pattern(key, language).fullmatch(joined) for key in keys):
            return table["decimal"]
    return None


@cache
def _months() -> dict[str, int]:
    found: dict[str, int] = {}
    for table in _languages().values():
        for number, names in enumerate(table.get("months", "").split("|"), start=1):
            for name in _folded(names).split():
                for length in (3, 4, None):
                    found.setdefault(name[:length], number)
    return found


def month_number(word: str) -> int | None:
    """Return the number of a month from its name, or from its first three or four letters."""
    return _months().get(_folded(word).replace(".", ""))
