"""The owner's tables are read as they are written: by hand, or by a platform, in any language."""

from functools import cache

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sppy_cash.errors import InputError
from sppy_cash.history.owner.figures import read_figures
from sppy_cash.history.past import read_history

TITLES = {"J-1": "Jam", "M-S": "Mug - Small", "M-L": "Mug - Large"}


@cache
def history(by="sku", order=None):
    """Eight weeks of sales, after which the plan begins on 26 February 2024."""
    days = pd.date_range("2024-01-01", periods=56).strftime("%Y-%m-%d")
    rows = [(day, code, title, 2, 9.5, "GBP") for day in days for code, title in TITLES.items()]
    sales = pd.DataFrame(rows, columns=["date", "sku", "product", "qty", "price", "currency"])
    sales = sales if by == "sku" else sales.drop(columns="sku")
    return read_history(sales, reading={"date_order": order})


@pytest.fixture
def read(tmp_path):
    def run(products=None, orders=None, **how):
        paths = [
            text and tmp_path / name for text, name in ((products, "p.csv"), (orders, "o.csv"))
        ]
        for path, text in zip(paths, (products, orders), strict=True):
            if path:
                path.write_text(text, encoding="utf-8")
        return read_figures(history(**how), *paths)

    return run


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        # Shopify's inventory, by location
        ("Handle,Title,Option1 Name,Option1 Value,SKU,Location,Incoming (not editable),Committed "
         "(not editable),Available (not editable),On hand (current),On hand (new)\n"
         "jam,Jam,Title,Default Title,J-1,Shop,0,2,8,10,\n"
         "jam,Jam,Title,Default Title,J-1,Barn,24,0,30,30,\n"
         "jam,Jam,Title,Default Title,J-1,Van,not stocked,not stocked,not stocked,not stocked,",
         {"stock": 38, "on_order": [24]}),
        # Amazon
        ("sku\tasin\tproduct-name\tyour-price\tmfn-fulfillable-quantity\tafn-warehouse-quantity\t"
         "afn-fulfillable-quantity\tafn-total-quantity\tafn-inbound-working-quantity\t"
         "afn-inbound-shipped-quantity\nJ-1\tB01\tJam\t6.5\t3\t14\t11\t44\t10\t20",
         {"price": 6.5, "stock": 14, "on_order": [30]}),
        ("item-name\tseller-sku\tprice\tquantity\tpending-quantity\nJam\tJ-1\t6\t7\t1",
         {"price": 6, "stock": 7}),
        ("seller-sku,Warehouse-Condition-code,Quantity Available\nJ-1,SELLABLE,9\nJ-1,UNSELLABLE,2",
         {"stock": 9}),
        # WooCommerce, Square, Etsy and eBay
        ("ID,Type,SKU,Name,In stock?,Stock,Low stock amount,Sale price,Regular price\n"
         "7,simple,J-1,Jam,1,42,5,5,6", {"stock": 42, "price": 6}),
        ("SKU,In stock?,Stock,Regular price\nJ-1,1,,6", {"price": 6}),
        ("Token,Item Name,Variation Name,SKU,Price,Default Unit Cost,Default Vendor Name,Current "
         "Quantity Shop,New Quantity Shop,Stock Alert Count Shop,Current Quantity Stall\n"
         "X,Jam,Regular,J-1,variable,2.5,Farm,12,,3,4",
         {"cost": 2.5, "supplier": "Farm", "stock": 16}),
        ("TITLE,DESCRIPTION,PRICE,CURRENCY_CODE,QUANTITY,TAGS,SKU\nJam,Nice,6,GBP,19,fig,",
         {"price": 6, "stock": 19}),
        ("Item number,Title,Custom label (SKU),Available quantity,Start price,Current price,Sold "
         "quantity\n1234,Jam 200g,J-1,5,7,6,80", {"stock": 5, "price": 6}),
        # Other languages, and units in headings
        ("Artikel;EK netto (€);Lagerbestand;Lieferzeit (Wochen);Mindestbestellmenge (Kartons);VPE\n"
         "Jam;2,60;1.200;4;2;6",
         {"cost": 2.6, "stock": 1200, "lead_time": 2, "min_order": 12, "pack": 6}),
        ("Produit;Prix d'achat HT;Qté en stock;Délai d'approvisionnement (semaines);Colisage\n"
         "Jam;3,10 €;épuisé;6;12", {"cost": 3.1, "stock": 0, "lead_time": 3, "pack": 12}),
        ("Producto,Coste por caja,Existencias (cajas),Plazo de entrega en días,Unidades por caja\n"
         "Jam,30,2,15,12", {"cost": 2.5, "stock": 24, "lead_time": 2, "pack": 12}),
        ("Prodotto,Costo unitario,Giacenza,Tempi di consegna (gg),"
         "Ordine minimo (pz)\nJam,2,5,28,10",
         {"cost": 2, "stock": 5, "lead_time": 2, "min_order": 10}),
        ("Artikel,Inkoopprijs,Voorraad,Levertijd (werkdagen),"
         "Minimale afname (dozen),Stuks per doos\n"
         "Jam,2,5,15,3,8", {"cost": 2, "stock": 5, "lead_time": 2, "min_order": 24, "pack": 8}),
        ("商品,进价(元),库存数量,交期(天),起订量(箱),装箱数\nJam,2,5,30,2,20",
         {"cost": 2, "stock": 5, "lead_time": 3, "min_order": 40, "pack": 20}),
        ("item,lead_time_days,Cost per case,Units per case,Stock on hand\nJam,14,18,6,3",
         {"lead_time": 1, "cost": 3, "pack": 6, "stock": 3}),
        ("item,Case cost,Unit cost,Pack,MOQ (dozen),Stock value,Days of stock,Stock (£)\n"
         "Jam,18,3.1,6,2,50,9,50", {"cost": 3.1, "pack": 6, "min_order": 24}),
        ("item,Stock (reserved),Min stock,Stock at 1 May,Price (trade),Total cost\nJam,1,2,3,4,5",
         {"stock": 3, "cost": 4}),
        ("item,Cost per 100,Lead time,Lead time unit\nJam,45,3,weeks",
         {"cost": 0.45, "lead_time": 2}),
        ("item,Weeks to deliver,on order,ETA\nJam,2,5,2024-03-12",
         {"lead_time": 1, "on_order": [0, 5]}),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)  # fmt: skip
def test_headings(read, table, keys):
    assert read(table).products == {"J-1": keys}


def test_variants_are_found_by_title_and_option(read):
    table = (
        "Handle,Title,Option1 Value,Variant SKU,Variant Inventory Qty,Image Src\n"
        "mug,Mug,Small,,4,a.jpg\nmug,,Large,,-2,\nmug,,,,,b.jpg\njam,Jam,Default Title,,7,\n"
    )
    found = read(table, by="title")
    stock = {name: keys["stock"] for name, keys in found.products.items()}
    assert stock == {"Mug - Small": 4, "Mug - Large": 0, "Jam": 7}
    assert not any("left out" in note for note in found.notes)


@pytest.mark.parametrize(
    ("heading", "cell", "value", "noted"),
    [
        ("cost", "£9.20 + 20% VAT", 9.2, False),
        ("cost", "9,20 € zzgl. MwSt.", 9.2, True),
        ("cost", "9.20 inc VAT", 9.2, True),
        ("cost", "$9.20", 9.2, True),
        ("cost", "£2.40-£2.60", 2.6, True),
        ("cost", "£24/case", 4, True),
        ("cost", "£24 (box of 12)", 2, True),
        ("cost", "26 per 10", 2.6, True),
        ("cost", "2.60 (was 2.40)", 2.6, True),
        ("cost", "0.00", None, True),
        ("cost", "TBC", None, False),
        ("stock", "Out of stock", 0, False),
        ("stock", "1,200", 1200, False),
        ("stock", "approx. 40", 40, False),
        ("stock", "40+", 40, True),
        ("stock", "12 jars", 12, True),
        ("stock", "10-15", 10, True),
        ("stock", "plenty", None, True),
        ("stock", "3 x 12", 36, True),
        ("min_order", "min.6", 6, False),
        ("min_order", "2 cases", 12, True),
        ("min_order", "2 boxes of 10", 20, True),
        ("min_order", "no minimum", None, False),
        ("min_order", "£150", None, True),
        ("lead_time", "2 bis 3 Wochen", 2, True),
        ("lead_time", "10 days \u2013 5 wks", 3, True),
        ("lead_time", "4 weeks + 2 weeks shipping", 3, True),
        ("lead_time", "ca. 11 Werktage", 2, True),
        ("lead_time", "a month", 3, True),
        ("lead_time", "48h", 1, True),
        ("lead_time", "same day", 0, False),
        ("Lead time", "2", 2, True),
        ("Lead time", "21", 2, True),
        ("lead_time", "21", 21, False),
        ("on_order", "1,200", [1200], True),
        ("on_order", "1,200.00", [1200], True),
        ("on_order", "10,20,300", [10, 20, 300], False),
        ("on_order", "0,48", [0, 48], False),
        ("on_order", "[100,200]", [100, 200], False),
        ("on_order", "1,200; 50", [1200, 50], False),
    ],
)
def test_cells(read, heading, cell, value, noted):
    found = read(f'product,pack,{heading}\nJam,6,"{cell}"')
    assert found.products["J-1"].get(heading.lower().replace(" ", "_")) == value
    assert any(f"column '{heading}'" in note for note in found.notes) == noted


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("MOQ (cases)", "2", "goes by the case, whose size is not given"),
        ("stock", "3k", "not a number"),
        ("stock", "2 pallets", "not a number"),
        ("lead_time", "3 moons", "is no wait"),
        ("on_order", '"100,200"', "one number or a list"),
        ("on_order", '"1,20,000"', "one number or a list"),
        ("on_order", "1 200 000", "one number or a list"),
        ("supplier,pay_after", "Farm,Net 30 end of month", "is no wait"),
        ("supplier,pay_after", "Farm,10th of next month", "is no wait"),
        ("like", "Marmalade", "names none of the products sold"),
        ("like", "0% of Jam", "a factor above 0"),
    ],
)
def test_a_cell_that_cannot_be_known_is_refused(read, columns, cells, message):
    with pytest.raises(InputError, match=f"p.csv, column .* in row 2 .*{message}"):
        read(f"product,{columns}\nJam,{cells}")


def test_units_on_order_beside_a_decimal_comma(read):
    for cell, units in (("1.200", [1200]), ("1.200,00", [1200]), ("0,48", [0, 48])):
        assert read(f"product;cost;on_order\nJam;2,5;{cell}").products["J-1"]["on_order"] == units
    for cell in ("12,5", "0 | 1.200"):
        with pytest.raises(InputError, match="one number or a list"):
            read(f"product;cost;on_order\nJam;2,5;{cell}")


def test_the_end_of_the_month_is_no_unit(read):
    for terms in ("30 days end of month", "30 jours fin de mois", "1 calendar month"):
        found = read(f"product,supplier,pay_after\nJam,Farm,{terms}")
        assert found.suppliers["Farm"]["pay_after"] == 2


@settings(max_examples=15)
@given(st.integers(1, 200))
def test_goods_never_count_early_and_a_bill_is_paid_in_the_period_of_its_day(days):
    cells = {"product": ["Jam"], "supplier": "Farm", "lead_time": f"{days} days"}
    found = read_figures(history(), pd.DataFrame(cells | {"Terms": f"Net {days}"}))
    lead, after = found.products["J-1"]["lead_time"], found.suppliers["Farm"]["pay_after"]
    assert 14 * (lead - 1) < days <= 14 * lead
    assert 14 * after < days <= 14 * (after + 1)
    tables = {"products": [{"name": "J-1"}], "assumed": {}}
    found.put_into(tables, [])
    assert tables["suppliers"][0]["deposit"] == 0


def test_a_column_that_may_matter_is_named_before_the_rest(read):
    others = ",".join(f"Image {number}" for number in range(40))
    (note,) = read(f"product,cost,{others},Shelf qty today\nJam,2,{'a,' * 40}5").notes
    assert "p.csv: 'Shelf qty today', 'Image 0'" in note


@pytest.mark.parametrize(
    ("orders", "arrivals"),
    [
        ("Item,Ordered,Received,Due,State\nJam,60,20,2024-03-01,Partially received\n"
         "Jam,7,0,2024-03-12,Not yet received\nJam,9,,,Draft\nJam,9,8,2022-01-05,Closed\n"
         "Jam,9,,2024-02-01,Delivered not paid", [40, 7]),
        ("Artikel;Bestellt am;Menge;Liefertermin;Status\nJam;01.02.2024;5;01.03.2024;unterwegs\n"
         "Jam;01.02.2024;9;01.03.2024;Geliefert\nJam;01.02.2024;9;01.03.2024;storniert", [5]),
        ("Produit,Qté commandée,Reste à livrer,Livraison prévue,Statut\n"
         "Jam,10,4,2024-03-01,Partiellement reçue\nJam,9,9,2024-03-01,Annulée", [4]),
        ("Producto,Cantidad,Fecha de entrega,¿Recibido?\nJam,5,2024-03-01,No\nJam,9,2024-03-01,Sí",
         [5]),
        ("sku,Qty,Ordered,ETA,Date received\nJ-1,9,2024-01-02,2024-02-01,2024-02-02\n"
         "J-1,5,2024-02-02,12 March,", [0, 5]),
        ("sku,Qty,ETA,Payment,Where\nJ-1,9,2024-03-01,Complete,arrived\n"
         "J-1,5,2024-03-01,Complete,awaiting delivery", [5]),
        ("PO,sku,Qty,ETA,Status\n1,M-S,9,2024-03-01,Cancelled\n,J-1,9,,\n2,M-S,0,2024-03-12,Sent\n"
         "2,J-1,5,,", [0, 5]),
        ("sku,Qty (cases),Received,ETA\nJ-1,3,1,2024-03-01", [12]),
        ("sku,Qty,Unit,Case size,ETA\nJ-1,3,case,10,2024-03-01\nJ-1,3,each,,2024-03-01", [33]),
        ("sku,Qty,Order date,ETA\nJ-1,5,2024-02-10,TBC", [0, 0, 5]),
        ("商品,数量,预计到货日期,状态\nJam,5,2024-03-01,待收货\nJam,9,2024-03-01,已收货", [5]),
    ],
    ids=range(11),
)  # fmt: skip
def test_only_what_is_still_to_come_is_on_order(read, orders, arrivals):
    assert read("product,pack,lead_time\nJam,6,3", orders).on_order == {"J-1": arrivals}


def test_a_status_that_leaves_the_units_open_is_said(read):
    found = read(None, "sku,qty,eta,status\nJ-1,5,2024-03-01,Part delivered\nJ-1,2,2024-03-01,Odd")
    assert found.on_order == {"J-1": [7]}
    assert all(word in " ".join(found.notes) for word in ("'Odd'", "'Part delivered' in row 2"))


def test_open_orders_follow_the_date_order(read):
    orders = "product,quantity,arrives\nJam,5,03/04/2024"
    assert read(None, orders, order="dmy").on_order == {"J-1": [0, 0, 5]}
    assert read(None, orders, order="mdy").on_order == {"J-1": [5]}
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        read(None, orders)
