"""xlsx, xls and ods give the same sales, and a stray far cell is refused before it is opened."""

import struct
import zipfile

import openpyxl
import pytest
from exports import read, sales, units_of

from sppy_cash.errors import InputError
from sppy_cash.history.files import workbooks

LINES = sales()
ROWS = [["Date", "Item", "Qty"], *([str(s.day), s.name, s.units] for s in LINES)]


def xlsx(path, extra=""):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml.replace(b"</sheetData>", f"{extra}</sheetData>".encode()))
    return path


def ods(path, extra=""):
    def cell(value):
        if isinstance(value, int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        opening = '<table:table-cell office:value-type="string">'
        return f"{opening}<text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="S">'
            f"{rows}{extra}</table:table></office:spreadsheet></office:body>"
            "</office:document-content>",
        )
    return path


def ods_rows(rows, columns, last=""):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}">'
        f'<table:table-cell table:number-columns-repeated="{columns}"/>{last}</table:table-row>'
    )


ODS_ONE = '<table:table-cell office:value-type="float" office:value="1"/>'


def record(kind, layout="", *values, rest=b""):
    body = struct.pack(f"<{layout}", *values) + rest
    return struct.pack("<2H", kind, len(body)) + body


def number(row, column, value=1):
    return record(0x203, "3Hd", row, column, 0, value)


def xls(path, extra=b""):
    """The least that the format allows: one stream of records in a compound file."""
    cells = b"".join(
        number(r, c, value)
        if isinstance(value, int)
        else record(0x204, "4HB", r, c, 0, len(value), 1, rest=value.encode("utf-16-le"))
        for r, row in enumerate(ROWS)
        for c, value in enumerate(row)
    )
    begin, end = (lambda kind: record(0x809, "2H12x", 0x600, kind)), record(0xA)
    stream = begin(5) + record(0x85, "IHBB", 37, 0, 1, 0, rest=b"S") + end
    stream += begin(0x10) + cells + extra + end
    sectors, last = -(-len(stream) // 512), 0xFFFFFFFE
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H10x9I", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, last, 0, last, 0, 0
    )
    chain = struct.pack(f"<{sectors + 2}I", last - 1, last, *range(3, sectors + 2), last)

    def entry(name, kind, child, start, size):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xIQ", name, len(name), kind, 1, -1, -1, child, start, size)

    folder = entry("Root Entry", 5, 1, last, 0) + entry("Workbook", 2, -1, 2, len(stream))
    blocks = [header.ljust(512, b"\xff"), chain.ljust(512, b"\xff"), folder.ljust(512, b"\0")]
    path.write_bytes(b"".join(blocks) + stream.ljust(512 * sectors, b"\0"))
    return path


@pytest.mark.parametrize(
    ("kind", "styled"),
    [
        (xlsx, '<row r="1048576"><c r="XFD1048576" s="0"/></row>'),
        (ods, ods_rows(1_048_000, 16384)),
        (xls, record(0x201, "3H", 65535, 255, 0)),
    ],
    ids=["xlsx", "ods", "xls"],
)
def test_each_format_is_read_and_far_cells_that_are_only_styled_do_no_harm(tmp_path, kind, styled):
    assert read(kind(tmp_path / "sales", styled)).demand == units_of(LINES)


@pytest.mark.parametrize(
    ("kind", "stray"),
    [
        (xlsx, '<row spans="1:16384" r="1048576"><c r="XFD1048576"><v>1</v></c></row>'),
        (xlsx, "<row><c t='n'\nr = 'xfd1048576' ><v>1</v></c></row>"),
        (xlsx, '<row r="1048576"><c r="Z1048576"><v>1</v></c></row>'),
        (xlsx, '<row r="1048576">' + "<c/>" * 9000 + "<c><v>1</v></c></row>"),
        (xlsx, "<row/>" * 20_000 + '<row><c r="XFD1"><v>1</v></c><c><v>1</v></c></row>'),
        (ods, ods_rows(1_000_000, 1) + ods_rows(1, 16000, ODS_ONE)),
        (ods, ods_rows(1_000_000, 20, ODS_ONE)),
        (xls, number(65535, 255)),
        (xls, number(65535, 65535)),
        (xls, record(0x200, "2I3H", 0, 2**31, 0, 256, 0)),
    ],
    ids=range(10),
)
def test_a_far_cell_is_refused_unopened(tmp_path, monkeypatch, kind, stray):
    monkeypatch.setattr(workbooks, "CalamineWorkbook", None)
    with pytest.raises(InputError, match=r"sales: a sheet reaches row .* Delete stray cells"):
        read(kind(tmp_path / "sales", stray))


@pytest.mark.parametrize("kind", [xlsx, ods, xls])
def test_a_workbook_that_is_cut_off(tmp_path, kind):
    path = kind(tmp_path / "sales")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="is damaged"):
        read(path)
