"""Detection of a text file's encoding."""

import codecs
import re
from itertools import islice

from sppy_cash.files import marked_encoding
from sppy_cash.history.files.cells import quoted

# What spreadsheets write in the larger markets. Rarer ones only make the guess worse.
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "cp932", "big5"]
# Each of these standards keeps its punctuation and its everyday characters in blocks of their own.
_EVERYDAY = {
    "gb18030": re.compile(rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]"),
    "cp932": re.compile(rb"[\x81-\x83\x88-\x98].", re.DOTALL),
    "cp950": re.compile(rb"[\xa1\xa4-\xc6].", re.DOTALL),
}
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_HIGH = re.compile(rb"[\x80-\xff]+")
_FOREIGN_CELL = re.compile(rb"[\x80-\xff][^,;\t\r\n\"]{0,200}")


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text as UTF-8. Raise UnicodeError if it is not in the given or marked encoding."""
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
    """Return the offset of the first byte that is not UTF-8, decoding in pieces to save memory."""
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
    if _is_korean(sample):
        return "cp949"
    shares = {encoding: _everyday_share(sample, encoding) for encoding in _EVERYDAY}
    if max(shares.values()) >= 0.75:
        return max(shares, key=shares.__getitem__)
    runs = [len(run) for run in _HIGH.findall(sample)]
    # Western languages have an accent here and there; other scripts fill entire words.
    if sum(runs) < 1.8 * len(runs):
        return "cp1252"
    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


def _letters(sample: bytes, encoding: str) -> str:
    """Return the non-ASCII characters, if they form words and nearly all of them decode."""
    runs = re.findall(r"[^\x00-\x7f]+", sample.decode(encoding, "replace"))
    letters = "".join(runs)
    sound = len(letters) >= 1.5 * len(runs) and letters.count("\ufffd") <= 0.02 * len(letters)
    return letters if sound else ""


def _everyday_share(sample: bytes, encoding: str) -> float:
    letters = _letters(sample, encoding)
    everyday = (_EVERYDAY[encoding].fullmatch(c.encode(encoding, "replace")) for c in letters)
    return sum(map(bool, everyday)) / max(len(letters), 1)


def _is_korean(sample: bytes) -> bool:
    """Tell Korean from Chinese, which decodes as Korean too, but to hanja and rare syllables."""
    letters = _letters(sample, "euc_kr")
    syllables = [ord(letter) - 0xAC00 for letter in letters if "\uac00" <= letter <= "\ud7a3"]
    # Unicode numbers a syllable by its consonant, its vowel (of 21) and its ending (of 28).
    usual = sum(
        s // 588 not in (1, 4, 8, 10, 13)
        and s // 28 % 21 not in (3, 10, 15)
        and s % 28 in (0, 1, 4, 8, 16, 17, 19, 21)
        for s in syllables
    )
    spaced = re.search(rb"[\xb0-\xfe] [\xb0-\xc8]", sample)
    return len(syllables) > 0.9 * len(letters) and bool(spaced or usual > 0.8 * len(syllables))
