"""The sheets of an xlsx, xls or ods workbook."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import listed, quoted
from sppy_cash.history.files.extents import XLS_MARK, ZIP_MARK, check_extent
from sppy_cash.history.files.headings import HEADER_ROWS, find_header


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MARK, XLS_MARK))


def read_sheet(data: bytes, origin: str, wanted: str | None, notes: list[str]) -> list[list[Any]]:
    """Return the rows of the wanted sheet, or of the one that looks most like a table of sales."""
    with _as_damaged(origin):
        check_extent(data, origin)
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
                confidence = find_header(list(islice(sheet.iter_rows(), HEADER_ROWS)))[1]
                score = (round(confidence) if sheet.height > 3 else 0, sheet.height)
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
            f"{origin}: is damaged, has a password, or is no xlsx, xls or ods workbook. Save it "
            "again as xlsx or CSV."
        ) from None
