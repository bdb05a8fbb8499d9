"""Exports of many platforms and languages give the sales that were written into them."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from exports import PRICES, START, read, sales, units_of, write
from hypothesis import given
from hypothesis import strategies as st

from sppy_cash.errors import InputError
from sppy_cash.history.account import account_for
from sppy_cash.history.exports.services import is_service
from sppy_cash.history.fitting import fit

LINES = sales()
ALL = units_of(LINES)
STANDING = units_of(line for line in LINES if not line.void)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sales.csv"


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("amazon-order-id,purchase-date,order-status,product-name,quantity,item-price",
         "Shipped|Shipped - Delivered to Buyer|Pending", "Cancelled|Shipped - Returned to Seller"),
        ("Order Number,Order Date,Order Status,Item Name,Quantity (- Refund),Item Cost",
         "wc-completed|wc-processing|partially_refunded", "wc-on-hold|wc-failed|Refunded"),
        ("Bestellnummer,Bestelldatum,Status,Artikelbezeichnung,Menge,Einzelpreis",
         "Versandt|Teilweise erstattet", "Storniert|Rückerstattet|In Wartestellung|Retoure"),
        ("N° de commande,Date de commande,État,Nom du produit,Qté,Prix unitaire TTC",
         "Livrée|Terminée", "Annulée|Remboursé|Échouée"),
        ("Nº de pedido,Fecha de venta,Estado,Título de la publicación,Unidades,Precio unitario",
         "Entregado|En camino", "Cancelada por el comprador|Devuelto|Reembolsado|En espera"),
        ("ID do pedido,Data de criação do pedido,Status do pedido,Nome do Produto,Qtde,Preço",
         "Concluído|A Enviar", "Cancelado|Não pago|Devolvido"),
        ("Numero ordine,Data ordine,Stato,Prodotto,Quantità,Prezzo",
         "Completato|Spedito", "Annullato|Rimborsato|In sospeso"),
        ("Bestelnummer,Besteldatum,Bestelstatus,Productnaam,Aantal,Stukprijs",
         "Afgerond|Verzonden", "Geannuleerd|Mislukt|Terugbetaald"),
        ("订单编号,订单创建时间,订单状态,宝贝标题,购买数量,单价",
         "交易成功|卖家已发货，等待买家确认", "交易关闭|已取消|退款成功|等待买家付款"),  # noqa: RUF001
        ("訂單編號,訂單成立日期,訂單狀態,商品名稱,數量,商品活動價格",
         "完成|待出貨", "不成立|已取消"),
        ("注文番号,注文日時,注文ステータス,商品名,個数,単価",
         "発送済み|完了", "キャンセル|返品済み|保留"),
        ("No. Pesanan,Waktu Pesanan Dibuat,Status Pesanan,Nama Produk,Jumlah,Harga Awal",
         "Selesai|Sedang Dikirim", "Dibatalkan|Belum Bayar|Pengembalian"),
        ("หมายเลขคำสั่งซื้อ,วันที่ทำการสั่งซื้อ,สถานะการสั่งซื้อ,ชื่อสินค้า,จำนวน,ราคาขาย",
         "สำเร็จแล้ว|การจัดส่ง", "ยกเลิกแล้ว|จัดส่งไม่สำเร็จ"),
        ("Mã đơn hàng,Ngày đặt hàng,Trạng Thái Đơn Hàng,Tên sản phẩm,Số lượng,Giá ưu đãi",
         "Hoàn thành|Đang giao", "Đã hủy|Đã huỷ|Trả hàng/Hoàn tiền"),
        ("주문번호,주문일시,주문상태,상품명,수량,판매가", "구매확정|배송완료", "취소완료|반품완료"),
        # No heading is known here, so the cells tell everything.
        ("Číslo,Vytvořeno,Stav,Zboží,Kusů,Za kus", "Vyřízeno", "Stornováno"),
    ],
    ids=range(16),
)  # fmt: skip
def test_statuses(path, header, good, bad):
    def status(line):
        words = (bad if line.void else good).split("|")
        return words[line.order % len(words)]

    rows = ([f"X{s.order:04}", s.day, status(s), s.name, s.units, s.price] for s in LINES)
    found = read(write(path, header, rows))
    assert (found.demand, found.prices) == (STANDING, PRICES)
    assert ("not known" in found.notes) == (good == "Vyřízeno")


def test_unknown_statuses_are_shown_with_the_flag_that_settles_them(path):
    rows = ([s.day, s.name, s.units, "Peruttu" if s.void else "Valmis"] for s in LINES)
    found = read(write(path, "date,product,qty,status", rows))
    assert found.demand == ALL
    assert all(word in found.notes for word in ("'Peruttu'", "'Valmis'", "--not-sale"))
    settled = read(path, not_sale=["peruttu"], sale=["Valmis"])
    assert (settled.demand, "not known" in settled.notes) == (STANDING, False)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Type", lambda s: {"Oak Tray": "Shipping", "Linen Cap": "Hats"}.get(s.name, "Pots")),
        ("Order type", lambda s: "Shipping" if s.void else "Pickup"),
        ("Status", lambda s: "Shipping" if s.void else "Completed"),
        ("Refund status", lambda s: "Not refunded" if s.void else "None"),
        ("Cancelled", lambda s: "No" if s.void else "0"),
        ("Cancelled at", lambda s: "0000-00-00 00:00:00"),
        ("Email status", lambda s: "failed" if s.void else "sent"),
        ("Return by", lambda s: s.day + timedelta(30)),
        ("Refunded", lambda s: 5.5 * s.void),
    ],
    ids=range(9),
)
def test_columns_that_only_look_like_cancellations(path, heading, cells):
    rows = ([s.day, s.name, s.units, cells(s)] for s in LINES)
    assert read(write(path, f"date,product,qty,{heading}", rows)).demand == ALL


@pytest.mark.parametrize(
    ("heading", "mark"),
    [
        ("Cancelled at", "2024-03-05 10:00:00 -0500"),
        ("Storniert am", "15.03.2024"),
        ("Date d'annulation", "15/03/2024"),
        ("is_cancelled", "TRUE"),
        ("Alasan Pembatalan", "Stok habis"),
        ("Return / Refund Status", "Request Approved"),
    ],
)
@pytest.mark.parametrize("once", [False, True])
def test_a_mark_cancels_its_whole_order(path, heading, mark, once):
    rows = (
        [f"#{s.order}", s.day, s.name, s.units, mark * (s.void and (s.first or not once))]
        for s in LINES
    )
    write(path, f"Name,Created at,Lineitem name,Lineitem quantity,{heading}", rows)
    assert read(path).demand == STANDING
    assert read(path, status_column="none").demand == ALL


def test_a_mark_on_single_lines_spares_the_rest_of_their_orders(path):
    gone = [s for s in LINES if s.void and s.name == "Clay Pot"]
    rows = ([s.order, s.day, s.name, s.units, "2024-03-01" * (s in gone)] for s in LINES)
    found = read(write(path, "order id,date,product,qty,cancel date", rows))
    assert found.demand == units_of(s for s in LINES if s not in gone)


def test_what_stands_on_an_orders_first_line_holds_for_the_rest(path):
    rows = (
        [
            s.order,
            *([s.day, "voided" if s.void else "paid"] if s.first else ["", ""]),
            s.name,
            s.units,
        ]
        for s in LINES
    )
    assert read(write(path, "Order,Date,Payment status,Item,Qty", rows)).demand == STANDING


def test_a_column_of_returned_units(path):
    rows = ([s.day, s.name, s.units + s.void, int(s.void)] for s in LINES)
    assert read(write(path, "date,product,quantity,Returned quantity", rows)).demand == ALL


@pytest.mark.parametrize(
    ("header", "sale", "refund", "others"),
    [
        ("Type,Order number", "Order", "Refund", ["Hold", "Shipping label", "Other fee", "Claim"]),
        ("Typ,Bestellnummer", "Bestellung", "Rückerstattung", ["Einbehalten", "Auszahlung"]),
        ("Event Type,Transaction ID", "Payment", "Refund", ["Transfer"]),
        ("Movement,Receipt", "Sale", "Return", ["Purchase", "Write-off"]),
        ("Transaction Type,Invoice No", "Invoice", "Credit Memo", ["Payment", "Estimate"]),
        ("取引区分,伝票番号", "売上", "返品", ["仕入"]),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("sign", [1, -1, None])
def test_ledgers(path, header, sale, refund, others, sign):
    rows = [[s.day, sale, s.order, s.name, s.units, s.total] for s in LINES]
    for s in LINES:
        later = min(s.day + timedelta(20), LINES[-1].day)
        if s.void:
            rows.append(
                [later, refund, s.order, s.name, sign * s.units if sign else "--", -s.total]
            )
        elif s.order % 4 == 0:
            rows.append(
                [later, others[s.order // 4 % len(others)], s.order, s.name, s.units, s.total]
            )
    found = read(write(path, f"Date,{header},Item title,Quantity,Item subtotal", rows))
    assert (found.demand, found.prices) == (STANDING, PRICES)
    assert np.array_equal(found.table.units, by_period(found, [s for s in LINES if not s.void]))


def by_period(found, lines):
    table = np.zeros(found.table.units.shape)
    for s in lines:
        table[(s.day - START).days // 14, found.table.names.index(s.name)] += s.units
    return table


@pytest.mark.parametrize("orders", [True, False])
def test_a_refund_that_is_both_marked_and_booked_counts_once(path, orders):
    rows = [[s.order, s.day, s.name, s.units, "refunded" if s.void else "paid"] for s in LINES]
    rows += [[s.order, s.day, s.name, -s.units, "refunded"] for s in LINES if s.void]
    write(path, "order,date,product,qty,status", rows)
    assert read(path, ignore=[] if orders else ["order"]).demand == STANDING


@pytest.mark.parametrize("cancelled", [[700], [650], [300, 400]])
def test_a_late_cancellation_takes_back_its_order_but_not_before_it_is_known(path, cancelled):
    rows = [[s.day, s.name, s.units] for s in LINES] + [["2024-01-05", "Oak Tray", 700]]
    rows += [["2024-02-20", "Oak Tray", -units] for units in cancelled]
    found = read(write(path, "date,product,qty", rows))
    expected = by_period(found, LINES)
    expected[0, found.table.names.index("Oak Tray")] += 700 - sum(cancelled)
    assert np.array_equal(found.table.units, expected)
    then = found.history.before(3).table()
    assert then.units[0, then.names.index("Oak Tray")] > 700


def test_a_cut_knows_nothing_of_what_came_later(path):
    def table(future):
        rows = [
            [s.day, s.name, s.units, s.price, ""] for s in LINES if s.day < START + timedelta(28)
        ]
        rows[0][-1] = "2024-02-10" * future
        rows += [["2024-02-25", "Clay Pot", 1, 7.25, ""]]
        rows += (
            [["2024-02-20", name, units, 99, ""] for name in PRICES for units in (-3, 50)]
            * 40
            * future
        )
        return (
            read(write(path, "date,product,qty,price,cancelled at", rows)).history.before(2).table()
        )

    one, other = table(False), table(True)
    assert (one.names, one.units.tolist()) == (other.names, other.units.tolist())
    assert one.prices.tolist() == other.prices.tolist()


def test_services():
    names = (
        "POSTAGE|DOTCOM POSTAGE|Next Day Carriage|Shipping (Royal Mail 2nd Class)|"
        "Shipping to Canada|Standard Shipping|Delivery charge|P&P|Tip|Tips|Gratuity|"
        "Discount: SUMMER10|10% Discount|Manual|Gift Card - $25.00|Acme eGift Card|"
        "Dotcomgiftshop Gift Voucher £20.00|AMAZON FEE|Bank Charges|Custom Amount|"
        "Versandkosten DHL|Trinkgeld|Geschenkgutschein 50 €|Frais de port|Carte cadeau|"
        "Gastos de envío|Propina|Frete|Spese di spedizione|Buono regalo|Verzendkosten|"
        "Cadeaubon|运费|邮费补差价专拍|送料|代引き手数料|Ongkos Kirim|"
        "ค่าจัดส่ง|Phí vận chuyển|배송비|POST"
    )
    assert [name for name in names.split("|") if not is_service(name)] == []


def test_goods_that_sound_like_services():
    names = (
        "Tip-top lamp|Postage stamp album|Gift card holder|Shipping box|Delivery van toy|"
        "Q-tips|Filter tips|Coffee|Toffee|Poster|Post-it notes|Polka dot|Soap with gift card|"
        "Soap - free shipping|Manual coffee grinder|Discount sign|Carriage clock|"
        "Freight train set|Felt tip|TIP-01|Kleine Fee|Versandkarton|Gutscheinbox|"
        "Porte carte cadeau|Vinho do Porto|Fromage frais|礼品卡套|Birthday card|"
        "ポテトチップ|送料無料 タオル|Deposit box|Courier bag|M|Card|Standard|"
        "Tax guide 2024|Tip jar"
    )
    assert [name for name in names.split("|") if is_service(name)] == []
    assert not is_service("POST", "Fence post, oak")


def test_services_are_left_out_unless_kept(path):
    rows = [[s.day, s.code, s.name, s.units] for s in LINES]
    rows += [[s.day, "900", "Express delivery", 1] for s in LINES]
    found = read(write(path, "date,sku,description,qty", rows))
    assert sorted(found.demand) == ["A-0", "A-1", "A-2"]
    assert "'900 (Express delivery)'" in found.notes
    assert read(path, keep=["express delivery"]).demand["900"] == len(LINES)


@pytest.mark.parametrize("ids", ["Listing ID", "Angebotsnummer", "ID de l'annonce", "商品ID"])
def test_an_id_joins_edited_titles_under_the_newest(path, ids):
    def title(s):
        return s.name + " | new" * (s.name == "Oak Tray" and s.order > 70)

    rows = ([s.day, title(s), s.units, 7000 + int(s.code[-1]), ""] for s in LINES)
    fitted = fit(write(path, f"Sale Date,Item Name,Quantity,{ids},SKU", rows))
    assert fitted.products["units"]["Oak Tray | new"] == ALL["Oak Tray"]
    codes = {p.name: p.code for p in fitted.case.products}
    assert codes == {"Oak Tray | new": "7000", "Linen Cap": "7001", "Clay Pot": "7002"}


def test_a_code_keeps_its_newest_title_as_a_label(path):
    rows = ([s.day, s.code, s.name + "!" * (s.order > 70), s.units] for s in LINES)
    case = fit(write(path, "Date,SKU,Title,Qty", rows)).case
    assert {p.name: p.label for p in case.products} == {s.code: s.name + "!" for s in LINES}


def test_an_id_of_each_line_or_order_is_no_product(path):
    rows = ([s.day, f"R{s.order}", s.name, s.units, "Used" if s.void else "New"] for s in LINES)
    found = read(write(path, "Date,Reference,Item,Qty,Condition", rows))
    assert (found.demand, found.notes) == (ALL, "")
    rows = ([s.day, 900 + row, s.name, s.units] for row, s in enumerate(LINES))
    assert read(write(path, "Date,Item ID,Item name,Qty", rows)).demand == ALL


@pytest.mark.parametrize(
    ("months", "sold", "stopped"),
    [
        (12, range(8), True),
        (12, range(11), False),
        (12, range(4, 8), False),
        (24, [*range(4, 8), *range(16, 20)], False),
        (24, [*range(9), *range(12, 21)], False),
        (18, [10, 11], False),
        (24, range(20), True),
        (24, range(13, 17), True),
        (36, range(4, 8), True),
    ],
)
def test_a_product_that_stopped_and_one_that_is_out_of_season(months, sold, stopped):
    days = pd.date_range("2021-01-01", periods=months * 30 + 4)
    month = (days.year - 2021) * 12 + days.month - 1
    frame = pd.DataFrame({"steady": 1, "other": np.isin(month, sold) * (days.day % 3)}, days)
    assert ("other" not in read(frame).demand) == stopped
    assert "other" in read(frame, keep=["other"]).demand


def test_sold_out_is_not_stopped_and_a_slow_seller_is_not_either():
    days = pd.date_range("2021-01-04", periods=52, freq="7D")
    week = np.arange(52)
    rows = [
        pd.DataFrame({"date": days, "product": name, "quantity": units, "in_stock": there})
        for name, units, there in [
            ("gone", 5 * (week < 30), True),
            ("sold out", 5 * (week < 30), week < 31),
            ("slow", 1 * np.isin(week, [2, 9, 25, 33]), True),
        ]
    ]
    found = read(pd.concat(rows))
    assert list(found.demand) == ["sold out", "slow"]
    assert found.table.availability[14:17, 0].tolist() == [1, 0.5, 0]
    assert (found.table.availability == 1).sum(axis=0).tolist() == [15, 26, 26]


@pytest.mark.parametrize(
    ("header", "row", "priced"),
    [
        ("Tilaus,Päivä,Tuote,Hinta,Kpl,Toimitus,Palautettu",
         lambda s: [f"T{s.order}", s.day, s.name, s.price, s.units, s.fee, 0], True),
        ("Kelt,Vevő,Termék,Db,Összeg",
         lambda s: [s.day, f"Vevő {s.order % 9}", s.name, s.units, s.total], True),
        ("Kelt,Azonosító,Termék,Db", lambda s: [s.day, s.order, s.name, s.units], False),
        ("Date,Item,Qty,Net,Subtotal,Shipping",
         lambda s: [s.day, s.name, s.units, s.total * 0.87, s.total, 3], True),
        ("Date,Item,Qty,Total,Gross Sales",
         lambda s: [s.day, s.name, s.units, s.total + s.fee, f"${s.total:.2f}"], True),
        ("Datum,Artikel,Anzahl,Preis", lambda s: [s.day, s.name, s.units, s.total], True),
        ("Date,Item,Qty,Amount", lambda s: [s.day, s.name, s.units, s.price], True),
        ("Tanggal,Barang,Jumlah,Qty", lambda s: [s.day, s.name, s.total * 1000, s.units], False),
        ("", lambda s: [s.day, s.name, s.units], False),
        ("", lambda s: [s.order, s.day, "09:30", s.name, s.units, s.price, s.total], True),
        ("",
         lambda s: [f"{s.day:%d/%m/%Y}", s.units, s.name, "Cash", s.price, 7000 + s.order], True),
        ("",
         lambda s: [f"R{s.order:03}", s.name, s.total, s.units, s.day, s.day, s.day], True),
    ],
    ids=range(12),
)  # fmt: skip
def test_columns_are_told_by_what_they_hold(path, header, row, priced):
    found = read(write(path, header, map(row, LINES)))
    assert found.demand == ALL
    assert found.prices == PRICES or not priced


@pytest.mark.parametrize("header", ["", "Date,Time,Transaction,Item,Price"])
@pytest.mark.parametrize("daily", [False, True])
def test_a_till_with_a_row_for_each_unit(path, header, daily):
    def receipt(s):
        return s.order - daily * min(t.order for t in LINES if t.day == s.day) + 1

    rows = ([s.day, "10:15", receipt(s), s.name, s.price] for s in LINES for _ in range(s.units))
    found = read(write(path, header, rows))
    assert (found.demand, found.prices) == (ALL, PRICES)


def test_a_column_of_remarks_does_not_make_daily_totals_order_lines(path):
    units = np.random.default_rng(0).poisson([30, 1, 0.5], (56, 3))
    rows = (
        [START + timedelta(day), ["Sade", "Pouta"][day % 3 > 0], *own]
        for day, own in enumerate(units)
    )
    found = read(write(path, "Päivä,Sää,Leipä,Kakku,Pulla", rows))
    assert list(found.demand.values()) == units.sum(axis=0).tolist()


def test_two_plausible_readings_are_refused(path):
    rows = [[s.day, s.name, s.units, 1 + s.order % 4] for s in LINES]
    with pytest.raises(InputError, match="may be order lines, or 'Kpl', 'Laatikot' may each be"):
        read(write(path, "Päivä,Tuote,Kpl,Laatikot", rows))
    write(path, "", rows)
    assert read(path, product_column="2", quantity_column="3").demand == ALL


MONTHS = {
    "Year,Month": " ".join(map(str, range(1, 13))),
    "Jahr,Monat": "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "Année,Mois": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Tahun,Bulan": "Januari Februari Maret April Mei Juni Juli Agustus Sep Okt Nov Desember",
    "年,月": " ".join(f"{month}月" for month in range(1, 13)),
    "Năm,Tháng": " ".join(f"Tháng{month}" for month in range(1, 13)),
    "ปี,เดือน": "ม.ค. ก.พ. มี.ค. เม.ย. พ.ค. มิ.ย. ก.ค. ส.ค. ก.ย. ต.ค. พ.ย. ธ.ค.",
    "Vuosi,Kuukausi": " ".join(f"{month:02}" for month in range(1, 13)),
}
MONTHLY = np.random.default_rng(0).integers(20, 90, (2, 12, 2))


def check_monthly(found):
    assert found.table.index[0] == pd.Timestamp("2022-01-01")
    order = [found.table.names.index(name) for name in ("mug", "pen")]
    assert np.array_equal(found.table.units[:, order], MONTHLY.reshape(24, 2))


@pytest.mark.parametrize("heads", MONTHS, ids=range(len(MONTHS)))
def test_year_and_month_in_two_columns(path, heads):
    first = 2565 if heads.startswith("ปี") else 2022
    months = [
        (first + y, month, MONTHLY[y, m])
        for y in (1, 0)
        for m, month in enumerate(MONTHS[heads].split())
    ]
    rows = (
        [y, m, name, n]
        for y, m, units in months
        for name, n in zip(["mug", "pen"], units, strict=True)
    )
    check_monthly(read(write(path, f"{heads},Product,Sales", rows)))
    check_monthly(read(write(path, f"{heads},mug,pen", ([y, m, *units] for y, m, units in months))))


def test_a_year_beside_a_column_for_each_month(path):
    rows = (
        [2022 + y, name, *MONTHLY[y, :, p]] for y in (0, 1) for p, name in enumerate(["mug", "pen"])
    )
    check_monthly(read(write(path, "Jahr,Artikel," + MONTHS["Jahr,Monat"].replace(" ", ","), rows)))


def test_a_date_in_three_columns_or_as_a_week(path):
    rows = ([s.day.day, s.day.month, s.day.year, s.name, s.units] for s in LINES)
    found = read(write(path, "Día,Mes,Año,Producto,Cantidad", rows))
    assert np.array_equal(found.table.units, by_period(found, LINES))
    rows = ([*s.day.isocalendar()[:2], s.name, s.units] for s in LINES)
    assert np.array_equal(
        read(write(path, "Jahr,KW,Artikel,Menge", rows)).table.units, found.table.units
    )


def test_rupiah_have_no_cents(path):
    rows = ([s.day, s.name, s.units, f"{s.price:.3f}"] for s in LINES)
    found = read(write(path, "Tanggal,Produk,Jumlah,Harga", rows))
    assert found.prices == {name: 1000 * price for name, price in PRICES.items()}


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "毛巾 茶杯 雨伞"),
        ("gbk", "保温杯 笔记本 充电宝"),
        ("gbk", "T恤 USB数据线 蓝牙耳机"),
        ("gbk", "红茶 绿茶 咖啡"),
        ("cp950", "陶瓷茶杯 保溫瓶 雨傘"),
        ("cp932", "タオル 湯呑み 傘"),
        ("cp932", "緑茶 紅茶 抹茶"),
        ("cp949", "수건 머그컵 우산"),
        ("cp1251", "Чашка Зонт Полотенце"),
        ("cp874", "ผ้าขนหนู แก้วน้ำ ร่มกันแดด"),
        ("cp1252", "Größe Crème Añejo"),
    ],
    ids=range(11),
)
def test_code_pages(path, encoding, names):
    names = dict(zip(PRICES, names.split(), strict=True))
    write(path, "date,product,qty", ([s.day, names[s.name], s.units] for s in LINES), encoding)
    assert read(path).demand == {names[name]: units for name, units in ALL.items()}


@pytest.mark.parametrize(("end", "start"), [(80, 80), (80, 79), (100, 50), (None, 0), (None, 60)])
@pytest.mark.parametrize("orders", [True, False])
def test_lines_that_parts_share_count_once(tmp_path, end, start, orders):
    # Twice the same line within one part is two sales.
    lines = [*LINES[:70], LINES[69], *LINES[70:]]
    header = "Order,Date,Item,Qty" if orders else "Till,Date,Item,Qty"
    old = ([s.order * orders, s.day, s.name, s.units] for s in lines[:end])
    new = ([s.units, s.name, f"{s.day:%d.%m.%Y}", s.order * orders] for s in lines[start:][::-1])
    parts = [
        write(tmp_path / "new.csv", ",".join(header.split(",")[::-1]), new, delimiter=";"),
        write(tmp_path / "old.csv", header, old),
    ]
    assert read(parts).demand == units_of(lines)
    assert read(parts, overlap="add").demand == units_of(lines[:end] + lines[start:])


def test_parts_settle_each_other(tmp_path):
    """The later status wins, and a part whose dates could be read two ways follows the others."""

    def rows(lines, final):
        for s in lines:
            yield [
                s.order,
                f"{s.day:%m/%d/%Y}",
                s.name,
                s.units,
                "void" if final and s.void else "paid",
            ]

    header = "order,date,item,qty,status"
    old = write(tmp_path / "old.csv", header, rows([s for s in LINES if s.order < 14], False))
    new = write(tmp_path / "new.csv", header, rows([s for s in LINES if s.order > 2], True))
    assert read([old, new]).demand == STANDING


def test_two_channels_over_the_same_days_add_up(tmp_path):
    other = sales(seed=1)
    parts = [
        write(tmp_path / f"{i}.csv", "date,item,qty", ([s.day, s.name, s.units] for s in lines))
        for i, lines in enumerate([LINES, other])
    ]
    assert read(parts).demand == units_of(LINES + other)


def test_the_account_adds_up_on_screen(cli, path):
    rows = [[s.day, s.name, s.units, s.price, "cancelled" if s.void else "paid"] for s in LINES]
    rows += [
        ["2024-01-03", "Postage", 11, 3, "paid"],
        ["", "Oak Tray", 13, 14.5, "paid"],
        ["2024-01-03", "Oak Tray", 17, 0, "paid"],
        ["2023-12-29", "Oak Tray", 19, 14.5, "paid"],
        ["2024-01-03", "Old stock", -23, 1, "paid"],
    ]
    write(path, "date,product,qty,price,status", rows)
    account = cli("fit", path, "--top", 1, "--ignore", "clay pot", "--json").json["account"]
    assert account == {
        "in_file": sum(row[2] for row in rows),
        "undated": 13,
        "cancelled": sum(ALL.values()) - sum(STANDING.values()),
        "price_zero": 17,
        "returns": -23,
        "cut_short": 19,
        "not_goods": 11,
        "ignored": STANDING["Clay Pot"],
        "beyond_top": STANDING["Oak Tray"],
        "planned": STANDING["Linen Cap"],
    }
    assert "less postage, fees and the like" in cli("fit", path).out


def test_notes_tell_long_names_apart(path):
    names = ["Handmade linen apron with pockets, for cooks, " + size for size in ("S", "M")]
    rows = [[s.day, s.name, s.units] for s in LINES] + [["2024-01-09", n, -1] for n in names]
    notes = read(write(path, "date,product,qty", rows)).notes
    assert all(name in notes for name in names)


EXTRA_LINES = st.lists(
    st.tuples(
        st.integers(0, 60),
        st.sampled_from([*PRICES, "Postage", "Rare"]),
        st.integers(-40, 40),
        st.sampled_from([0, 5, 9]),
        st.sampled_from(["paid", "paid", "cancelled", "refund", "on hold"]),
        st.integers(1, 90),
    ),
    max_size=25,
)


@given(EXTRA_LINES, st.randoms(use_true_random=False), st.integers(20, 40), st.integers(0, 15))
def test_any_lines_add_up_in_any_order_and_in_any_parts(extra, random, cut, overlap):
    rows = [
        ((s.day - START).days, s.name, s.units, s.price, "paid", s.order) for s in LINES
    ] + extra
    frame = pd.DataFrame(rows, columns=["day", "product", "qty", "price", "status", "order id"])
    days = frame.pop("day")
    frame["date"] = pd.Timestamp(START) + pd.to_timedelta(days, "D")
    table = read(frame).table
    total, *left_out, planned = account_for(table, 2).values()
    assert total == frame["qty"].sum() == pytest.approx(sum(left_out) + planned)
    assert not (table.units < 0).any()
    shuffled = frame.sample(frac=1, random_state=random.randrange(99))
    parts = [frame[days >= cut - overlap], frame[days < cut]]
    for other in (read(shuffled).table, read(parts).table):
        assert other.names == table.names
        assert np.array_equal(other.units, table.units, equal_nan=True)
