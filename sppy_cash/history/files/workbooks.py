"""The sheets of an xlsx, xls or ods workbook, which are measured before it is opened.

The reader fills the entire rectangle of a sheet, so one stray far cell could take all memory.
"""

import io
import re
import struct
import zipfile
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sppy_cash.errors import InputError
from sppy_cash.history.files.cells import listed, quoted
from sppy_cash.history.files.headings import HEADER_ROWS, find_header

_ZIP_MARK = b"PK\x03\x04"
_XLS_MARK = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_CELLS = 50_000_000
# A larger rectangle must have one cell in a hundred filled.
MAX_EMPTY_CELLS = 2_000_000

# A row or cell with a place and with content: those that are only styled end in "/>".
_PLACE = re.compile(rb"""r(?<=\sr)\s*=\s*["']([A-Za-z]*)([0-9]+)["'][^<>]*+(?<!/)>(?!\s*</)""")
_UNPLACED = re.compile(rb"[<:](c|row)(?=[\s>/])(?![^<>]*\sr\s*=)")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_VALUE_END = re.compile(rb"</(?:\w+:)?(?:v|is)>")
# Records of an xls sheet. Those of cells begin with the row and the column.
_BEGIN, _DIMENSIONS, _NUMBERS = 0x809, 0x200, 0xBD
_CELLS = {0x6, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E, _NUMBERS}


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_MARK, _XLS_MARK))


def read_sheet(data: bytes, origin: str, wanted: str | None, notes: list[str]) -> list[list[Any]]:
    """Return the rows of the wanted sheet, or of the one that looks most like a table of sales."""
    try:
        _check_extent(data, origin)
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
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # A panic in calamine's Rust is no Exception.
        raise InputError(
            f"{origin}: is damaged, has a password, or is no xlsx, xls or ods workbook. Save it "
            "again as xlsx or CSV."
        ) from None


@dataclass
class _Extent:
    """The sheet that is being measured, and the cells that earlier ones span."""

    origin: str
    height: int = 0
    width: int = 0
    filled: int = 0
    earlier: int = 0

    def reach(self, row: int, column: int) -> None:
        if row > self.height or column > self.width:
            self.height, self.width = max(self.height, row), max(self.width, column)
            if self.earlier + self.height * self.width > MAX_SHEET_CELLS:
                self._refuse(f"over the limit of {MAX_SHEET_CELLS:,} cells")

    def close(self) -> None:
        cells = self.height * self.width
        if cells > max(MAX_EMPTY_CELLS, 100 * self.filled):
            self._refuse(f"but fills only {self.filled:,} cells")
        self.height, self.width, self.filled, self.earlier = 0, 0, 0, self.earlier + cells

    def _refuse(self, problem: str) -> None:
        raise InputError(
            f"{self.origin}: a sheet reaches row {self.height:,} and column {self.width:,}, "
            f"{problem}. Delete stray cells far from the table, or save the sheet as CSV."
        )


def _check_extent(data: bytes, origin: str) -> None:
    """Raise InputError for a workbook that is too large, and other errors for a damaged one."""
    if data.startswith(_XLS_MARK):
        _measure_xls(data, _Extent(origin))
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{origin}: unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MB. "
                "Save the sheet as CSV."
            )
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as xml:
                _measure_ods(xml, _Extent(origin))
            return
        archive.getinfo("xl/workbook.xml")
        for part in archive.infolist():
            with archive.open(part) as xml:
                _measure_xlsx(xml, _Extent(origin))


def _measure_xlsx(xml: IO[bytes], extent: _Extent) -> None:
    tail, last_row, unplaced_rows = b"", 0, 0
    while more := xml.read(2**22):
        chunk = tail + more
        end = chunk.rfind(b">") + 1
        chunk, tail = chunk[:end], chunk[end:][-(2**16) :]
        places = _PLACE.findall(chunk)
        last_row = max(last_row, _highest({row for letters, row in places if not letters}))
        width = max(map(_column_number, {letters for letters, _ in places}), default=0)
        extent.reach(_highest({row for letters, row in places if letters}), width)
        # A cell or row without a place follows the one before it.
        if _UNPLACED.search(chunk):
            found = [_UNPLACED.findall(row) for row in _ROW_END.split(chunk)]
            unplaced_rows += sum(row.count(b"row") for row in found)
            extent.reach(last_row + unplaced_rows, width + max(row.count(b"c") for row in found))
        extent.filled += len(_VALUE_END.findall(chunk))
    extent.close()


def _highest(rows: set[bytes]) -> int:
    return max((int(row[-18:]) for row in rows), default=0)


def _column_number(letters: bytes) -> int:
    last = reversed(letters[-9:].upper())
    return sum((letter - 64) * 26**place for place, letter in enumerate(last))


def _measure_ods(xml: IO[bytes], extent: _Extent) -> None:
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith(("office:", "table:formula")) for key in attributes):
                extent.filled += 1
                extent.reach(row, column)
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag == "table:table":
            extent.close()
            row = 0

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(xml)
    extent.close()


def _measure_xls(data: bytes, extent: _Extent) -> None:
    from olefile import OleFileIO

    with OleFileIO(io.BytesIO(data)) as container:
        stream = "Workbook" if container.exists("Workbook") else "Book"
        records = container.openstream(stream).read()
    at = 0
    while at + 8 <= len(records):
        kind, size, row, column = struct.unpack_from("<4H", records, at)
        if kind in _CELLS:
            cells = (size - 6) // 6 if kind == _NUMBERS else 1
            extent.filled += cells
            extent.reach(row + 1, column + cells)
        elif kind == _BEGIN:
            extent.close()
        elif kind == _DIMENSIONS:
            # Memory is set aside for the size that a sheet claims, filled or not.
            layout = "<2I2H" if size >= 14 else "<4H"
            _, rows, _, columns = struct.unpack_from(layout, records, at + 4)
            _Extent(extent.origin).reach(rows, columns)
        at += 4 + size
    extent.close()
