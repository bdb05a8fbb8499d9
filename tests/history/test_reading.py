"""Every layout and spelling of one history gives the demand that was written down."""

import csv
import io
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sppy_cash.errors import InputError
from sppy_cash.history.fitting import fit

START = date(2011, 1, 3)
CODES = ["007", "85123A", "Crème"]
PRICES = [2.55, 1250.5, 0.85]
UNITS = np.random.default_rng(1).integers(1, 1500, (56, 3))
DAYS = [START + timedelta(days) for days in range(56)]
DEMAND = pd.DataFrame(UNITS.reshape(4, 14, 3).sum(axis=1), columns=CODES)
HEADER = ["InvoiceNo", "StockCode", "Quantity", "InvoiceDate", "UnitPrice"]


def lines(day=date.isoformat, number=str):
    return [HEADER] + [
        [5000 + row, code, number(int(units)), day(when), number(price)]
        for row, when in enumerate(DAYS)
        for code, units, price in zip(CODES, UNITS[row], PRICES, strict=True)
    ]


@pytest.fixture
def save(tmp_path):
    def write(rows, encoding="utf-8", **dialect):
        out = io.StringIO()
        csv.writer(out, **dialect).writerows(rows)
        (tmp_path / "sales.csv").write_bytes(out.getvalue().encode(encoding))
        return tmp_path / "sales.csv"

    return write


def check(fitted, prices=True):
    assert np.array_equal(fitted.demand[CODES], DEMAND)
    assert fitted.products["units"].to_dict() == DEMAND.sum().to_dict()
    if prices:
        assert fitted.products["price"][CODES].tolist() == pytest.approx(PRICES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("delimiter", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_encodings_and_separators(save, encoding, delimiter, end):
    check(fit(save(lines(), encoding, delimiter=delimiter, lineterminator=end)))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Кружка большая"),
        ("gbk", "无线鼠标键盘"),
        ("cp949", "무선 마우스"),
        ("cp932", "青いマグカップ"),
    ],
)
def test_other_scripts(save, encoding, name):
    rows = [[name if cell == "Crème" else cell for cell in row] for row in lines()]
    assert name in fit(save(rows, encoding)).case.product_names


@pytest.mark.parametrize(
    "day",
    [
        "{:%d/%m/%Y}".format,
        "{:%m/%d/%y} 8:26 PM".format,
        "{0.month}/{0.day}/{0.year}".format,
        "{:%d.%m.%Y}".format,
        "{:%Y%m%d}".format,
        "{0.day}-{0:%b-%y}".format,
        "{:%A, %B %d, %Y}".format,
        "{:%Y-%m-%d}T23:30:00-05:00".format,
        "{0.year}年{0.month}月{0.day}日".format,
        lambda day: (day - date(1899, 12, 30)).days + 0.75,
    ],
)
def test_dates(save, day):
    fitted = fit(save(lines(day=day)))
    check(fitted)
    assert fitted.demand.index[0].date() == START


@pytest.mark.parametrize(
    ("number", "delimiter"),
    [
        ("{:,}".format, ","),
        (lambda n: f"{n:,}".translate(str.maketrans(",.", ".,")), ";"),
        (lambda n: f"{n:,}".translate(str.maketrans(",.", "\u202f,")), ";"),
        (lambda n: f"£{n:,}" if isinstance(n, float) else f"{n} pcs", ","),
    ],
)
def test_numbers(save, number, delimiter):
    check(fit(save(lines(number=number), delimiter=delimiter)))


def test_titles_gaps_totals_and_letter_case(save):
    rows = lines()
    rows[5][1] = " 85123a "
    rows = [["Sales report"], ["From", "2011-01-03"], [], [n.upper() for n in HEADER], *rows[1:]]
    rows[20:20] = [[], [""] * 5]
    fitted = fit(save([*rows, ["", "Total", UNITS.sum(), "", ""]]))
    check(fitted)
    assert fitted.left_out == {"totals": 1}


def test_shop_export_with_blank_skus_and_several_dates(save):
    header = ["Name", "Shipped date", "Paid at", "Created at", "Lineitem sku", "Lineitem name"]
    rows = [[*header, "Lineitem quantity", "Lineitem price", "Total"]] + [
        [f"#{no}", "2011-06-01", "", day, "", code, units, price, 99.5]
        for no, code, units, day, price in lines()[1:]
    ]
    fitted = fit(save(rows))
    check(fitted)
    assert fitted.columns["date"] == "Created at"
    assert fitted.columns["product"] == "Lineitem name"


def test_a_blank_code_is_found_by_the_name(save):
    rows = [[*row, f"the {row[1]}"] for row in lines()]
    rows[0][-1] = "Description"
    for row in rows[1::4]:
        row[1] = ""
    check(fit(save(rows)))


def test_columns_are_found_by_content_or_by_flag(save):
    rows = [["a", "b", "c", "d", "e"], *lines()[1:]]
    check(fit(save(rows)), prices=False)
    given = {"date": "d", "product": "B", "quantity": "c", "price": "e"}
    check(fit(save(rows), reading={f"{role}_column": name for role, name in given.items()}))


@pytest.mark.parametrize("money", ["total", "Kasse"])
@pytest.mark.parametrize("label", ["Total", ""])
def test_a_column_per_product(save, money, label):
    rows = [["datetime", "day of week", money, "Year", *CODES]]
    for day, units in zip(DAYS, UNITS, strict=True):
        rows += [[day, f"{day:%a}", units[0] * 300, 2011, units[0], "", ""]]
        rows += [[day, f"{day:%a}", units[1] * 200 + units[2] * 50, 2011, "", *units[1:]]]
    rows += [[label, "", UNITS.sum(axis=0) @ [300, 200, 50], "", *UNITS.sum(axis=0)]]
    fitted = fit(save(rows))
    check(fitted, prices=False)
    assert fitted.layout == "product-columns"


@pytest.mark.parametrize(
    "labels",
    [[f"W{n}" for n in range(8)], [f"Week {n + 1}" for n in range(8)], DAYS[::7]],
)
def test_a_column_per_period(save, labels):
    weeks = UNITS.reshape(8, 7, 3).sum(axis=1).T
    rows = [["Product_Code", *labels, "MIN", "Total", "Normalized 0"]]
    rows += [[code, *w, w.min(), w.sum(), 0.4] for code, w in zip(CODES, weeks, strict=True)]
    fitted = fit(save([*rows, ["", *weeks.sum(axis=0)]]))
    check(fitted, prices=False)
    assert fitted.layout == "period-columns"


def test_a_quantity_beside_other_figures_is_a_total_only_if_it_adds_up(save):
    rows = [[day, "Ada", *units, units.sum()] for day, units in zip(DAYS, UNITS, strict=True)]
    check(fit(save([["Date", "Name", *CODES, "Quantity"], *rows])), prices=False)
    fitted = fit(save([["Date", "Name", "Qty", "Weight", "Size", "Bin"], *rows]))
    assert fitted.products["units"].to_dict() == {"Ada": UNITS[:, 0].sum()}


def test_a_stray_byte_does_not_garble_utf8(save):
    path = save(lines())
    path.write_bytes(path.read_bytes().replace("è".encode(), b"\xe8", 1))
    check(fit(path))


def test_monthly_figures_stay_monthly(save):
    path = save([["Item", "Nov", "Dec", "Jan", "Feb", "Mar"], ["mug", 5, 9, 2, 3, ""]])
    fitted = fit(path, booming=[11, 12])
    assert (fitted.period, fitted.demand["mug"].tolist()) == ("1m", [5, 9, 2, 3])
    assert fitted.case.demand.pattern == ("normal",) * 8 + ("booming",) * 2 + ("normal",) * 2
    with pytest.raises(InputError, match="--period 1m"):
        fit(path, period="2w")


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported on", date(2012, 1, 1)])
    sheet = book.create_sheet("Sales")
    for row in [["Report"], [], *lines(lambda d: datetime(*d.timetuple()[:3], 9), lambda n: n)]:
        sheet.append(row)
    book.save(tmp_path / "sales.xlsx")
    check(fit(tmp_path / "sales.xlsx"))
    with pytest.raises(InputError, match="--sheet one of 'Sheet', 'Sales'"):
        fit(tmp_path / "sales.xlsx", reading={"sheet": "2010"})


def test_data_frames():
    frame = pd.DataFrame(lines(pd.Timestamp, lambda n: n)[1:], columns=HEADER)
    before = frame.copy()
    check(fit(frame))
    pd.testing.assert_frame_equal(frame, before)
    check(fit(frame.assign(InvoiceDate=frame.InvoiceDate.dt.tz_localize("Asia/Tokyo"))))
    check(fit(frame.convert_dtypes().astype({"StockCode": "category"}).set_index("StockCode")))
    wide = pd.DataFrame(UNITS, pd.DatetimeIndex(DAYS), CODES)
    check(fit(wide), prices=False)
    check(fit(wide.T), prices=False)


def test_every_row_left_out_is_counted(save):
    rows = [[*row, "paid"] for row in lines()]
    rows[0][-1] = "Status"
    rows += [
        [1, "007", 1000, "2011-01-04", 0],
        [2, "007", 200, "", 2.55],
        [3, "007", 30, "2011-01-01", 2.55],
        [4, "007", "(4)", "2011-01-04", 2.55],
        [5, "", 7, "2011-01-04", 2.55],
        [6, "007", "n/a", "2011-01-04", 2.55],
        [7, "007", 50000, "2011-01-04", 2.55, "Cancelled"],
        [8, "Crème", -90000, "2011-01-20", 0.85],
    ]
    fitted = fit(save(rows))
    reasons = ["price_zero", "undated", "cut_short", "no_product", "no_quantity", "cancelled"]
    assert fitted.left_out == dict.fromkeys(reasons, 1)
    assert fitted.products["units"]["007"] == DEMAND["007"].sum() + 1000 + 200 + 30 - 4 + 50000
    assert fitted.demand["007"].tolist() == (DEMAND["007"] - [4, 0, 0, 0]).tolist()
    assert any("2 returns" in note for note in fitted.notes)


def test_day_or_month_first_is_never_guessed(save):
    rows = [["date", "item", "qty"]] + [[f"0{d}/03/2011", "mug", d] for d in range(1, 9)]
    with pytest.raises(InputError, match=r"'01/03/2011' in row 2.*--date-order dmy"):
        fit(save(rows), period="2d")
    fitted = fit(save(rows), period="2d", reading={"date_order": "dmy"})
    assert fitted.demand["mug"].tolist() == [3, 7, 11, 15]


def test_a_doubtful_decimal_mark_is_never_guessed(save):
    path = save([["date", "item", "qty"]] + [[d, "tea", "1,250"] for d in DAYS], delimiter=";")
    with pytest.raises(InputError, match="--decimal"):
        fit(path)
    assert fit(path, reading={"decimal": "comma"}).products["units"]["tea"] == 70


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1, "007", "2 or so", "03/01/2011", 1], "'2 or so' in row 170 is not a number"),
        ([1, "007", 2, "01/23/2011", 1], "row 170 has day and month in another order"),
        ([1, "007", 2, "03/01/2011", "2,55"], "row 170 has another decimal mark"),
        ([1, "007", 2, "03/01/2011", 2, 55], "row 170 lies beyond the 5 columns"),
        ([1, "007", "1e30", "03/01/2011", 1], "above the limit"),
        ([1, "007", 2, "03/01/1911", 1], "'03/01/1911' in row 170 and .* days apart"),
        ([1, "007", 2, "31/12/9999", 1], "days apart"),
    ],
)
def test_a_bad_cell_is_named(save, row, message):
    with pytest.raises(InputError, match=message):
        fit(save([*lines(day="{:%d/%m/%Y}".format), row]))
