"""The sheets of an xlsx file, refused before they are unpacked if they would not fit in memory."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sppy_cash.errors import InputError
from sppy_cash.history.cells import listed, quoted
from sppy_cash.history.headings import HEADER_ROWS, find_header

MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_CELLS = 50_000_000

# Rows, and cells beyond column Z, that hold something: those that are only styled end in "/>".
_ROW = re.compile(rb'row r="([0-9]{1,12})"[^>/]{0,300}>')
_FAR_CELL = re.compile(rb' r="([A-Z]{2,7})[0-9]+"[^>/]{0,300}>')


def read_sheet(data: bytes, origin: str, wanted: str | None, notes: list[str]) -> list[list[Any]]:
    """The rows of the wanted sheet, or of the one that looks most like a table of sales."""
    with _as_damaged(origin):
        _check_size(data, origin)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        else:
            names = [sheet.name for sheet in sheets if sheet.name.casefold() == wanted.casefold()]
            if not names:
                raise InputError(
                    f"{origin}: has no sheet {quoted(wanted)}. Give --sheet one of "
                    f"{listed(sheet.name for sheet in sheets)}."
                )
        best, best_score, filled = None, (-1.0, 0), []
        for name in names:
            sheet = book.get_sheet_by_name(name)
            if sheet.height:
                filled.append(name)
                sureness = find_header(list(islice(sheet.iter_rows(), HEADER_ROWS)))[1]
                score = (round(sureness) * (sheet.height > 3), sheet.height)
                if score > best_score:
                    best, best_score = sheet, score
        if best is None:
            return []
        if len(filled) > 1:
            others = listed(name for name in filled if name != best.name)
            notes.append(f"Sheet {quoted(best.name)} is read, and not {others}. See --sheet.")
        return best.to_python(skip_empty_area=False)


@contextmanager
def _as_damaged(origin: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in calamine's Rust is no Exception.
        raise InputError(
            f"{origin}: is damaged, or is no xlsx workbook. Save it again as xlsx or CSV."
        ) from None


def _check_size(data: bytes, origin: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        archive.getinfo("xl/workbook.xml")
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{origin}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB. "
                "Save the sheet as CSV."
            )
        for part in archive.infolist():
            if not part.filename.endswith(".xml"):
                continue
            # calamine fills the whole rectangle, so one stray far cell can take all memory.
            height, width, tail = 0, 26, b""
            with archive.open(part) as xml:
                while chunk := xml.read(2**22):
                    chunk, tail = tail + chunk, chunk[-400:]
                    height = max([height, *map(int, _ROW.findall(chunk))])
                    width = max([width, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
                    if height * width > MAX_SHEET_CELLS:
                        raise InputError(
                            f"{origin}: a sheet reaches row {height:,} and column {width:,}, over "
                            f"the limit of {MAX_SHEET_CELLS:,} cells. Delete stray cells far from "
                            "the table, or save the sheet as CSV."
                        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
