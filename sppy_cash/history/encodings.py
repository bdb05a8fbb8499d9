"""Which encoding a text file is in."""

import codecs
import re
from itertools import islice

from sppy_cash.files import marked_encoding
from sppy_cash.history.cells import quoted

# What spreadsheets write in the larger markets. Rarer ones only make the guess worse.
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "big5", "cp1253", "cp1255", "cp1256", "cp874"]
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_HIGH = re.compile(rb"[\x80-\xff]+")
_FOREIGN_CELL = re.compile(rb"[\x80-\xff][^,;\t\r\n\"]{0,200}")


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8. Raises UnicodeError where it is not in the given or marked encoding."""
    encoding = encoding or marked_encoding(data)
    if encoding not in (None, "utf-8-sig"):
        return data.decode(encoding).encode()
    bad = _first_bad_byte(data)
    if bad is None:
        return data
    cells = [found[0] for found in islice(_FOREIGN_CELL.finditer(data), 2000)]
    runs = _HIGH.findall(b" ".join(cells))
    if encoding or 2 * sum(_first_bad_byte(run) is None for run in runs) >= len(runs):
        line = data.count(b"\n", 0, bad) + 1
        notes.append(f"Line {line} has a byte that is not UTF-8. Such bytes are read as cp1252.")
        return data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES).encode()
    encoding = _code_page(cells)
    notes.append(
        f"The file is not UTF-8 and is read as {encoding}, which gives "
        f"{quoted(cells[0].decode(encoding, 'replace'))}. If that is garbled, give --encoding."
    )
    return data.decode(encoding, "replace").encode()


def _first_bad_byte(data: bytes) -> int | None:
    """Checked piece by piece, so that a large file is not held twice."""
    start = 0
    while start < len(data):
        end = start + 2**22
        try:
            start += codecs.utf_8_decode(data[start:end], "strict", end >= len(data))[1]
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _code_page(cells: list[bytes]) -> str:
    from charset_normalizer import from_bytes

    sample = b"\n".join(dict.fromkeys(cells))
    runs = [len(run) for run in _HIGH.findall(sample)]
    # Western languages have an accent here and there; other scripts fill whole words.
    if sum(runs) < 1.8 * len(runs):
        return "cp1252"
    # Chinese also decodes as Korean, and the other way round, but not to Hangul alone.
    foreign = re.findall(r"[^\x00-\x7f]", sample.decode("euc_kr", "replace"))
    if sum("\uac00" <= letter <= "\ud7a3" for letter in foreign) > 0.9 * len(foreign):
        return "cp949"
    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"
