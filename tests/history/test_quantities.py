"""Baskets in one cell, mixed units and weights give the amounts that were sold."""

import json
from collections import Counter

import pytest
from exports import PRICES, orders_of, read, refusal, sales, units_of, write
from hypothesis import given
from hypothesis import strategies as st

from sppy_cash.history.exports.baskets import style_of

LINES = sales()
ALL = units_of(LINES)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sales.csv"


def joined(mark, form):
    return lambda own: mark.join(form.format(n=s.units, name=s.name) for s in own)


@pytest.mark.parametrize(
    ("header", "basket"),
    [
        ("Date,Items,Total", joined(", ", "{n}x {name}")),
        ("Datum,Artikel,Summe", joined("; ", "{name} x {n}")),
        ("Date,Panier,Montant", joined(" | ", "{name} ({n})")),
        ("Fecha,Productos,Importe", joined("\n", "{name} (Cantidad: {n})")),
        ("Päivä,Ostokset,Euroa", joined(" + ", "{n} {name}")),
        ("", joined(",", "{name}:{n}")),
        ("Date,Contents,Total", joined(" and ", "{name} x{n} = £9.99")),
        ("日付,商品名,合計", joined("、", "{name}\u00d7{n}")),
        ("Date,Items,Total", lambda own: ", ".join(s.name for s in own for _ in range(s.units))),
        ("Date,Cart,Total",
         lambda own: json.dumps([{"title": s.name, "qty": s.units} for s in own])),
    ],
    ids=range(10),
)  # fmt: skip
def test_baskets(path, header, basket):
    rows = (
        [own[0].day, basket(own), f"{sum(s.total for s in own):.2f}"] for own in orders_of(LINES)
    )
    found = read(write(path, header, rows))
    assert (found.demand, found.prices) == (ALL, PRICES)


def test_products_and_quantities_in_two_lists(path):
    def save(orders, more=()):
        rows = [
            [own[0].day, joined(", ", "{name}")(own), joined(",", "{n}")(own)] for own in orders
        ]
        return write(path, "Date,Products,Quantity", [*rows, *more])

    assert read(save(orders_of(LINES))).demand == ALL
    short = ["2024-02-20", "Oak Tray, Clay Pot", "2"]
    assert "'2' in row 338 does not give one" in refusal(save(orders_of(LINES) * 4, [short]))


def test_a_product_that_is_never_bought_alone_has_its_price_and_a_refund_takes_all_back(path):
    orders = [own for own in orders_of(LINES) if [s.name for s in own] != ["Clay Pot"]]
    rows = [
        [own[0].day, joined(", ", "{n} x {name}")(own), sign * sum(s.total for s in own)]
        for own in orders
        for sign in (1, -1)[: 1 + own[0].void]
    ]
    found = read(write(path, "Date,Products,Total", rows))
    assert found.demand == units_of(s for own in orders for s in own if not s.void)
    assert found.prices == PRICES


@pytest.mark.parametrize(
    "names",
    [
        ["Frame 5 x 7", "Frame 8 x 10", "Frame 4 x 6"],
        ["2x AA battery", "4x AA battery", "8x AA battery"],
        ["Apron, small", "Apron, large", "Jug, small"],
        ["Candle (2)", "Candle (6)", "Soap (3)"],
        ["Salt & Pepper", "Salt", "Pepper"],
    ],
    ids=range(5),
)
def test_names_that_look_like_baskets(path, names):
    names = dict(zip(PRICES, names, strict=True))
    found = read(write(path, "Date,Item,Qty", ([s.day, names[s.name], s.units] for s in LINES)))
    assert found.demand == {names[name]: units for name, units in ALL.items()}


NAMES = ["Fig Jam", "Jug, 0,5 l", "Box (oak)", "Salt & Pepper", "No. 5", "Print 5x7"]
BASKET = st.dictionaries(st.sampled_from(NAMES), st.integers(1, 120), min_size=2, max_size=4)


@given(
    st.lists(BASKET, min_size=5, max_size=8),
    st.sampled_from([", ", "; ", " | ", "\n"]),
    st.sampled_from(["{n}x {name}", "{n} \u00d7 {name}", "{name} x {n}", "{name} ({n})"]),
)
def test_any_baskets_are_read_back(baskets, mark, form):
    cells = [mark.join(form.format(n=n, name=name) for name, n in b.items()) for b in baskets]
    style = style_of(cells, None)
    assert [{i.mention.title: i.units for i in style.items(cell)} for cell in cells] == baskets


def size(s):
    return (1, 1, 12, 6)[s.order % 4]


def packed(words):
    return lambda s: words.split(",")[(0, 0, 1, 2)[s.order % 4]]


PIECES = Counter()
for line in LINES:
    PIECES[line.name] += line.units * size(line)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Menge,Einheit,Einzelpreis",
         lambda s: [s.units, packed("Stk.,Dutzend,6er-Karton")(s), s.price * size(s)]),
        ("Qté,Colisage,Prix unitaire",
         lambda s: [s.units, packed("pièce,douzaine,carton de 6")(s), s.price]),
        ("Cantidad,Unidad,Importe",
         lambda s: [s.units, packed("ud,docena,caja x6")(s), s.total * size(s)]),
        ("Quantity,Total",
         lambda s: [f"{s.units} {packed(',doz,packs of 6')(s)}", s.total * size(s)]),
        ("Qty,UOM,Pack size,Total",
         lambda s: [s.units, packed("EA,Case,Case")(s), size(s), s.total * size(s)]),
        ("Qty,Units per pack,Total", lambda s: [s.units, size(s), s.total * size(s)]),
        # The quantity is in pieces already.
        ("Qty,Packaging,Total",
         lambda s: [s.units * size(s), packed("single,dozen,6-pack")(s), s.total * size(s)]),
    ],
    ids=range(7),
)  # fmt: skip
def test_mixed_units_become_pieces(path, header, cells):
    found = read(write(path, f"Date,Item,{header}", ([s.day, s.name, *cells(s)] for s in LINES)))
    assert (found.demand, found.prices) == (PIECES, PRICES)


@pytest.mark.parametrize(
    ("heading", "words"), [("Unit", "each,box,tray"), ("Koko-osa", "yksi,nippu,rasia")]
)
def test_units_of_unknown_size_are_refused_until_they_have_one(path, heading, words):
    def save(unit):
        rows = ([s.day, s.name, s.units, unit(s), s.total * size(s)] for s in LINES)
        return write(path, f"Date,Item,Qty,{heading},Total", rows)

    said = refusal(save(packed(words)))
    assert f"column '{heading}'" in said
    assert "'box of 12'" in said
    assert read(save(packed("piece,box of 12,box of 6"))).demand == PIECES


def test_a_product_keeps_its_only_unit_and_files_share_one(tmp_path):
    def save(name, lines, unit):
        rows = ([s.day, s.name, s.units, unit if s.name == "Clay Pot" else "box"] for s in lines)
        return write(tmp_path / name, "Date,Item,Qty,Unit", rows)

    old, new = [s for s in LINES if s.order < 40], [s for s in LINES if s.order >= 40]
    found = read([save("old.csv", old, "dozen"), save("new.csv", new, "pcs")])
    assert found.demand == ALL | {"Clay Pot": ALL["Clay Pot"] + 11 * units_of(old)["Clay Pot"]}


def grams(s):
    return 40 * s.units + 4 * (s.order % 7)


def either(s):
    return (grams(s), "g") if s.order % 2 else (grams(s) / 1000, "kg")


def paid(s):
    return round(s.price * grams(s) / 100, 2)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Qty,Unit,Total", lambda s: [*either(s), paid(s)]),
        ("Qty,Unit,Unit price", lambda s: [*either(s), 10 * s.price]),
        ("Menge,Betrag", lambda s: ["{} {}".format(*either(s)).replace(".", ","), paid(s)]),
        ("Weight (g),Price per kg", lambda s: [grams(s), 10 * s.price]),
        ("Poids (kg),Montant", lambda s: [grams(s) / 1000, paid(s)]),
        ("Qty,Weight,Price,Total", lambda s: [1, grams(s) / 1000, 10 * s.price, paid(s)]),
        ("Määrä,Á,Euroa", lambda s: [grams(s) / 1000, f"{10 * s.price:.2f}", paid(s)]),
    ],
    ids=range(7),
)
def test_weights_stay_fractions_of_a_kilo(path, header, cells):
    found = read(write(path, f"Date,Item,{header}", ([s.day, s.name, *cells(s)] for s in LINES)))
    kilos = {name: sum(grams(s) for s in LINES if s.name == name) / 1000 for name in PRICES}
    assert found.demand == pytest.approx(kilos)
    assert found.prices == pytest.approx({name: 10 * own for name, own in PRICES.items()}, rel=1e-3)


def test_a_parcels_weight_is_no_quantity(path):
    rows = ([s.day, s.name, s.units, s.units * s.price / 20, s.total] for s in LINES)
    assert read(write(path, "Date,Item,Qty,Weight (kg),Total", rows)).demand == ALL
