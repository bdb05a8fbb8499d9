"""The columns' roles are chosen together, and the figures must bear the choice out."""

import re

import pytest
from exports import PRICES, read, refusal, sales, units_of, write

LINES = sales()
ALL = units_of(LINES)
STOCK = {"Oak Tray": 64, "Linen Cap": 23, "Clay Pot": 140}


@pytest.fixture
def save(tmp_path):
    return lambda header, row: write(tmp_path / "sales.csv", header, map(row, LINES))


def cents(amount):
    return f"{amount:.2f}"


def sticker(s):
    """The list price, at which only the pots sell."""
    return cents(s.price * (1 if s.name == "Clay Pot" else 1.25))


def fee(s):
    return round(0.3 + 0.12 * s.total, 2)


@pytest.mark.parametrize(
    ("header", "money"),
    [
        ("RRP,Sold at", lambda s: [cents(s.price * 1.4), s.price]),
        ("Price,Price after discount", lambda s: [cents(s.price * 1.2), s.price]),
        ("Listenpreis,Bezahlt", lambda s: [cents(s.price * 1.3), s.price]),
        ("Prix catalogue,Prix remisé", lambda s: [sticker(s), s.price]),
        ("Cena katalogowa,Cena zakupu,Cena", lambda s: [sticker(s), s.price / 2, s.price]),
        ("Ovh,Toteutunut", lambda s: [sticker(s), s.price]),
        ("Unit price,Line total", lambda s: [sticker(s), s.total]),
        ("Price,Discount,Total", lambda s: [s.price + 2, 2 * s.units, s.total]),
        ("Price,Discount %", lambda s: [s.price / 0.8, 20]),
        ("Preis,Rabatt", lambda s: [s.price * 1.25, s.total / 4]),
        ("Price,Discount,Total", lambda s: [s.price, "10%", s.total]),
        ("Price,Total", lambda s: [s.price, s.total + 3.5 * (s.order % 2)]),
        ("Unit cost,Unit price,Profit", lambda s: [s.price * 0.7, s.price, s.total * 0.3]),
        ("Gross,Fee,Total", lambda s: [s.total, fee(s), s.total - fee(s)]),
        ("Payout,Item revenue", lambda s: [s.total * 0.85, s.total]),
        ("Warenwert,Provision,Summe", lambda s: [s.total, -fee(s), s.total - fee(s)]),
        ("Myynti,Kulut,Tilitys", lambda s: [s.total, fee(s), s.total - fee(s)]),
        ("Myynti,Vero,Kulut,Total",
         lambda s: [s.total, cents(s.total / 5), -fee(s), cents(s.total * 1.2 - fee(s))]),
        ("Hylly,Á", lambda s: [STOCK[s.name], cents(s.price)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
def test_the_price_is_what_the_buyer_paid(save, header, money):
    found = read(save(f"Date,Item,Qty,{header}", lambda s: [s.day, s.name, s.units, *money(s)]))
    assert found.demand == ALL
    assert found.prices == pytest.approx(PRICES)


@pytest.mark.parametrize(
    ("heading", "figure"),
    [
        ("Lagerbestand", lambda s: STOCK[s.name]),
        ("Qty available", lambda s: 900 - s.order),
        ("Hylly", lambda s: STOCK[s.name]),
        ("Hylly", lambda s: STOCK[s.name] + 200 - s.order),
        ("Peso unitario", lambda s: cents(s.price / 10)),
        ("Stock value", lambda s: cents(s.price * STOCK[s.name])),
    ],
    ids=range(6),
)
def test_a_stock_level_or_a_weight_is_no_price(save, heading, figure):
    found = read(save(f"Date,Item,{heading},Sold", lambda s: [s.day, s.name, figure(s), s.units]))
    assert found.demand == ALL
    assert found.table.products["price"].isna().all()


def test_two_prices_that_nothing_tells_apart_are_refused(save):
    path = save(
        "Date,Item,Qty,Alku,Loppu", lambda s: [s.day, s.name, s.units, s.price + 3, s.price]
    )
    assert "--price-column 'Alku' or --price-column 'Loppu'" in refusal(path)
    assert read(path, price_column="Loppu").prices == PRICES


@pytest.mark.parametrize(
    ("header", "code"),
    [
        ("Date,Register name,Scan,Qty,Price", "4011{}".format),
        ("Datum,Kasse,Taste,Anzahl,Preis", "10{}".format),
        ("Päivä,Pääte,Tunnus,Kpl,Hinta", "7350{}".format),
        ("Date,Name,Key,Qty,Price", "KT-{}".format),
        ("Date,Description,Button no,Qty,Price", "{}1".format),
        ("Date,Location name,POS code,Qty,Price", "X{}".format),
        ("", "4011{}".format),
    ],
    ids=range(7),
)
def test_a_till_is_no_product(save, header, code):
    def row(s):
        till = ["Front", "Market"][s.order % 5 < 2]
        return [s.day, till, code(int(s.code[-1]) + 1), s.units, cents(s.price)]

    found = read(save(header, row))
    assert found.prices == {code(i + 1): price for i, price in enumerate(PRICES.values())}
    assert sorted(found.demand.values()) == sorted(ALL.values())


def test_without_prices_a_till_and_a_code_are_refused(save):
    path = save(
        "Päivä,Pääte,Tunnus,Qty",
        lambda s: [s.day, "AB"[s.order % 2] + "x", 40111 + s.order % 7, s.units],
    )
    assert "--product-column" in refusal(path)
    assert len(read(path, product_column="Tunnus").demand) == 7


@pytest.mark.parametrize(
    ("heading", "new", "again"),
    [
        ("Type", "First-time", "Returning"),
        ("Segment", "New customer", "Returning customer"),
        ("Type de client", "Nouveau", "Retour"),
        ("Kundenstatus", "neu", "gesperrt"),
        ("Klanttype", "nieuw", "retour"),
        ("New or returning", "New", "Returning"),
    ],
)
def test_a_kind_of_customer_is_no_status(save, heading, new, again):
    def row(s):
        return [s.day, again if s.order % 2 else new, s.name, s.units, ["paid", "void"][s.void]]

    found = read(save(f"Date,{heading},Item,Qty,Status", row))
    assert found.demand == units_of(s for s in LINES if not s.void)


@pytest.mark.parametrize(
    ("header", "listing"),
    [
        ("Item ID,Title,Your reference", "{}".format),
        ("Artikelnummer,Artikelbezeichnung,Bestandseinheit", "{}".format),
        ("Numéro de l'objet,Titre,Libellé personnalisé", "{}".format),
        ("ASIN,Product name,Seller SKU", lambda n: f"B0{n % 10**8:08}"),
        ("Product ID,Product,Oma tunnus", "{}".format),
    ],
    ids=range(5),
)
def test_the_sellers_code_outlasts_a_relisting(save, header, listing):
    def row(s):
        number = 115800400000 + int(s.code[-1]) + 70 * (s.order > 40)
        return [s.day, listing(number), s.name, s.code, s.units]

    path = save(f"Date,{header},Qty", row)
    assert read(path).demand == {s.code: ALL[s.name] for s in LINES}
    if header.startswith(("Item", "Artikel")):
        assert read(path, ignore=[header.rpartition(",")[2]]).demand == ALL


@pytest.mark.parametrize(
    ("header", "options", "dearer"),
    [
        ("Größe", ["38", "40"], 0),
        ("Option1 Value", ["Oak", "Ash"], 0),
        ("Valinta", ["S", "XL"], 0),
        ("Valinta", ["250 g", "1 kg"], 9),
        ("Valinta", ["Pieni", "Iso"], 4),
        ("Variations", ["Size:S,Personalization:Ann", "Size:L"], 0),
    ],
    ids=range(6),
)
def test_variants_without_a_sku_are_products(save, header, options, dearer):
    def row(s):
        large = s.name == "Linen Cap" and s.order % 3 == 0
        option = options[large] if s.name == "Linen Cap" else ""
        return [s.day, s.name, option, s.units, cents(s.price + dearer * large)]

    path = save(f"Date,Item,{header},Qty,Price", row)
    large = sum(s.units for s in LINES if s.name == "Linen Cap" and s.order % 3 == 0)
    small, big = (re.sub("Size:|,.*", "", option) for option in options)
    assert read(path).demand == {
        "Oak Tray": ALL["Oak Tray"],
        "Clay Pot": ALL["Clay Pot"],
        f"Linen Cap - {small}": ALL["Linen Cap"] - large,
        f"Linen Cap - {big}": large,
    }
    assert read(path, variant_column=["none"]).demand == ALL


def test_size_and_colour_tell_variants_apart_unless_a_sku_does(save):
    def row(s):
        return [
            s.day,
            s.code,
            s.name,
            "SM"[s.order % 2],
            ["Ecru", "Moss"][s.order % 3 > 0],
            s.units,
        ]

    assert len(read(save("Date,Product ID,Item,Size,Colour,Qty", row)).demand) == 12
    assert len(read(save("Date,SKU,Item,Size,Colour,Qty", row)).demand) == 3


@pytest.mark.parametrize(("heading", "cells"), [("Gender", "M F"), ("Deal size", "Small Large")])
def test_what_only_looks_like_a_size(save, heading, cells):
    path = save(
        f"Date,Item,{heading},Qty", lambda s: [s.day, s.name, cells.split()[s.void], s.units]
    )
    assert read(path).demand == ALL


def test_the_number_of_an_orders_line_is_no_product(save):
    path = save(
        "Date,Item ID,Product ID,Qty,Price",
        lambda s: [s.day, 2 - s.first, s.code, s.units, s.price],
    )
    assert read(path).prices == {s.code: s.price for s in LINES}


def test_a_price_list_is_no_variant_unless_it_is_named(save):
    def row(s):
        trade = s.order % 3 == 0
        return [s.day, s.name, ["Retail", "Trade"][trade], s.units, s.price - 2 * trade]

    found = read(path := save("Date,Item,Tier,Qty,Price", row))
    assert found.demand == ALL
    assert "--variant-column 'Tier'" in found.notes
    assert len(read(path, variant_column=["Tier"]).demand) == 6


@pytest.mark.parametrize("layout", ["lines", "product-columns", "period-columns"])
@pytest.mark.parametrize("total", [True, False])
def test_a_total_is_one_only_if_it_is_the_sum(tmp_path, layout, total):
    days = sorted({s.day for s in LINES})
    names = dict(zip(PRICES, ["Mug", "Sum (A1)", "Total Care"], strict=True))
    table = {
        new: [sum(s.units for s in LINES if (s.day, s.name) == (day, old)) for day in days]
        for old, new in names.items()
    }
    if total:
        table["Total"] = list(map(sum, zip(*table.values(), strict=True)))
    rows = {
        "lines": [["Date", "Item", "Qty"]]
        + [[day, name, own[i]] for i, day in enumerate(days) for name, own in table.items()],
        "product-columns": [["Date", *table], *zip(days, *table.values(), strict=True)],
        "period-columns": [["Item", *days], *([name, *own] for name, own in table.items())],
    }
    found = read(write(tmp_path / "sales.csv", "", rows[layout]))
    assert found.demand == {new: ALL[old] for old, new in names.items()}


@pytest.mark.parametrize(
    ("heading", "follows", "is_product"),
    [("Total Care", False, True), ("Kasse total", True, False), ("Total (EUR)", False, False)],
)
def test_a_best_seller_is_told_from_takings(tmp_path, heading, follows, is_product):
    rows = [["Date", "Mug", "Jug", heading]]
    for day in range(1, 29):
        mugs, jugs, rest = day * 7 % 11, day * 5 % 13, day * day % 17
        last = 9 * mugs + 14 * jugs + rest if follows else 200 + rest
        rows.append([f"2024-01-{day:02}", mugs, jugs, last])
    rows.append(["Total", *(sum(row[column] for row in rows[1:]) for column in (1, 2, 3))])
    assert (heading in read(write(tmp_path / "sales.csv", "", rows)).demand) == is_product
