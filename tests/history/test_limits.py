"""Files that cannot be used end in one message, never in a traceback."""

import contextlib
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sppy_cash.case.loading import load_case
from sppy_cash.errors import InputError
from sppy_cash.history.files import sheets, workbooks
from sppy_cash.history.fitting import fit

DAYS = [f"2024-01-{day:02}" for day in range(10, 18)]
TABLES = [
    [["date", "sku", "name", "qty", "price"]]
    + [[day, f"A{i % 2}", "mug", str(i + 1), "2.5"] for i, day in enumerate(DAYS)],
    [["date", "mug", "pen", "total"]] + [[day, str(i), "3", "9.5"] for i, day in enumerate(DAYS)],
    [["product", "D1", "D2", "D3", "D4"], ["mug", "1", "2", "3", "4"], ["pen", "", "5", "1", "2"]],
    [["week", "product", "rating"]] + [[str(i), "mug", "5"] for i in range(8)],
    [["order", "date", "type", "listing id", "item", "qty", "subtotal", "cancelled at", "in_stock"]]
    + [
        [str(i // 2), day, ["sale", "refund"][i == 3], "7", "mug", "2", "5", "", "1"]
        for i, day in enumerate(DAYS)
    ],
    [["year", "month", "product", "sales"]] + [["2023", str(i + 1), "mug", "4"] for i in range(8)],
    [[day, "9:30", str(i), "mug", "2.5"] for i, day in enumerate(DAYS)],
]
AWKWARD = ["", " ", "0", "-7", "1e400", "1e-300", "nan", "inf", "1,234", "1.234", "²", "٣", '"']
AWKWARD += ["Total", "date", "qty", "W1", "Jan", "0001-01-01", "3/4/11", "45301", "9999", "a.b"]
AWKWARD += ["\0", "\n", "\\", "#", ";", "999999999999", "x" * 300, "2024-W99", "2024-02-30"]
CELLS = st.sampled_from(AWKWARD) | st.text(max_size=6)
OBJECTS = st.sampled_from([None, pd.NaT, pd.NA, True, 1j, [1], b"x", 10**400, float("inf"), 1e300])


def csv_text(table):
    return "\n".join(",".join(row) for row in table)


@st.composite
def damaged(draw, cells):
    table = [list(row) for row in draw(st.sampled_from(TABLES))]
    for _ in range(draw(st.integers(1, 4))):
        column, cell = draw(st.integers(0, len(table[0]) - 1)), draw(cells)
        rows = st.sampled_from([[row] for row in table] + [table[1:]])
        for row in draw(rows):
            row[column] = cell
    return table


def fits_or_refuses(sales, folder, **options):
    with contextlib.suppress(InputError):
        fitted = fit(sales, **options)
        fitted.save(folder / "case.toml", overwrite=True)
        assert not (fitted.demand < 0).any(axis=None)
        assert fitted.to_dict()["periods"] >= 2
        try:
            assert load_case(folder / "case.toml") == fitted.case
        except InputError as error:
            pytest.fail(f"the written case does not open: {error}")


OPTIONS = st.fixed_dictionaries(
    {"period": st.sampled_from(["2d", "1d", "1w"]), "review_rate": st.sampled_from([None, 0.1])}
)


@settings(max_examples=150)
@given(damaged(CELLS), OPTIONS)
def test_damaged_cells(tmp_path, table, options):
    (tmp_path / "sales.csv").write_bytes(csv_text(table).encode())
    fits_or_refuses(tmp_path / "sales.csv", tmp_path, **options)


@settings(max_examples=100)
@given(st.sampled_from(TABLES), st.integers(0, 200), st.integers(0, 300), st.binary(max_size=30))
def test_damaged_bytes(tmp_path, table, start, length, noise):
    data = csv_text(table).encode()
    (tmp_path / "sales.csv").write_bytes(data[:start] + noise + data[start + length :])
    fits_or_refuses(tmp_path / "sales.csv", tmp_path, period="2d")


@settings(max_examples=75)
@given(damaged(CELLS | OBJECTS), OPTIONS)
def test_damaged_frames(tmp_path, table, options):
    frame = pd.DataFrame(table[1:], columns=map(str, table[0]), dtype=object)
    fits_or_refuses(frame, tmp_path, **options)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n,,\r\n", "is empty"),
        (b"date,sku,qty\n", "no rows"),
        (b"name,town\nAda,Leeds\nBo,York\n", "no column of dates"),
        (b"date,product\n2024-01-01,mug\n2024-03-01,mug\n", "--quantity-column"),
        (b"date,product,stars\n2024-01-01,mug,5\n2024-03-01,mug,4\n", "--review-rate"),
        (b"date,sku,qty\n2024-01-01,a,1\n2024-01-20,a,1\n", "two whole periods"),
        (b'date,sku,qty\n2024-01-01,a,1\n2024-01-02,"a,1\n2024-03-20,a,1\n', "never closed"),
        (b"PK\x03\x04 cut off", "damaged"),
        (b"%PDF-1.7", "PDF"),
        (b"a," * 20_000, "limit of 16,384"),
    ],
    ids=range(11),
)
def test_unusable_files(cli, tmp_path, content, cause):
    (tmp_path / "sales.csv").write_bytes(content)
    run = cli("fit", tmp_path / "sales.csv", "--out", tmp_path / "shop.toml")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err
    assert "sales.csv" in run.err
    assert not (tmp_path / "shop.toml").exists()


def test_a_file_past_the_size_limit(cli, tmp_path):
    with (tmp_path / "sales.csv").open("wb") as file:
        file.truncate(sheets.MAX_FILE_BYTES + 1)
    run = cli("fit", tmp_path / "sales.csv")
    assert run.status == 2
    assert "limit of 1024 MB" in run.err


def test_too_many_rows(tmp_path):
    (tmp_path / "sales.csv").write_bytes(b"1\n" * (sheets.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 20,000,000"):
        fit(tmp_path / "sales.csv")


def test_too_many_years():
    days = pd.date_range("1900-01-01", "2000-01-01", freq="YS")
    with pytest.raises(InputError, match="limit is 50 years"):
        fit(pd.DataFrame({"date": days, "sku": "a", "qty": 1}))


def workbook(path, far_cell=None):
    book = openpyxl.Workbook()
    for row in TABLES[0]:
        book.active.append(row)
    if far_cell:
        book.active[far_cell] = "stray"
    book.save(path)
    return path


def test_a_workbook_with_a_stray_far_cell(tmp_path):
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        fit(workbook(tmp_path / "sales.xlsx", "XFD1048576"))


def test_a_workbook_that_unpacks_too_large(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 2**20)
    path = workbook(tmp_path / "sales.xlsx")
    assert len(fit(path, period="2d").demand) == 4
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b" " * 2**21)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        fit(path)
