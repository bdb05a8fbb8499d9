"""Each platform's export is recognised, and gives the sales that were written into it."""

import pytest
from exports import PRICES, orders_of, read, refusal, sales, units_of, write

from sppy_cash.history.files.vocabulary import month_number

LINES = sales()
ALL = units_of(LINES)
STANDING = units_of(line for line in LINES if not line.void)
NAMES = {s.code: s.name for s in LINES}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sales.csv"


def check(found, title, demand=STANDING):
    assert {NAMES.get(name, name): units for name, units in found.demand.items()} == demand
    assert {NAMES.get(name, name): price for name, price in found.prices.items()} == PRICES
    assert [title in own for own in found.history.sales.platforms] == ([True] if title else [])
    assert ("Recognised as" in found.notes) == bool(title)


def comma(amount):
    return f"{amount:.2f}".replace(".", ",")


@pytest.mark.parametrize(
    ("header", "types", "months"),
    [
        ("date/time,settlement id,type,order id,sku,description,quantity,order state,"
         "product sales,selling fees,total", "Order,Refund,Liquidations", "Jan Feb"),
        ("Datum/Uhrzeit,Abrechnungsnummer,Typ,Bestellnummer,SKU,Beschreibung,Menge,Bundesland,"
         "Umsätze,Verkaufsgebühren,Gesamt", "Bestellung,Erstattung,Anpassung", "Jan Feb"),
        ("date/heure,numéro de versement,type,numéro de la commande,sku,description,quantité,"
         "État de la commande,ventes de produits,frais de vente,total",
         "Commande,Remboursement,Ajustement", "janv. févr."),
        ("Data/Ora:,Numero pagamento,Tipo,Numero ordine,SKU,Descrizione,Quantità,Provincia,"
         "Vendite,Commissioni di vendita,totale", "Ordine,Rimborso,Modifica", "gen feb"),
        ("fecha y hora,identificador de pago,tipo,número de pedido,sku,descripción,cantidad,"
         "estado del pedido,ventas de productos,tarifas de venta,total",
         "Pedido,Reembolso,Liquidaciones", "ene feb"),
        ("datum/tijd,schikkings-ID,type,bestelnummer,sku,beschrijving,aantal,status bestelling,"
         "verkoop van producten,verkoopkosten,totaal", "Bestelling,Terugbetaling,Aanpassing",
         "jan. feb."),
        ("datum/tid,reglerings-id,typ,beställnings-id,sku,beskrivning,antal,delstat,"
         "försäljning av produkter,försäljningsavgifter,totalt",
         "Beställning,Återbetalning,Justering", "jan. feb."),
        ("data/godzina,identyfikator rozliczenia,typ,identyfikator zamówienia,sku,opis,ilość,"
         "stan zamówienia,sprzedaż produktów,opłaty za sprzedaż,suma",
         "Zamówienie,Zwrot kosztów,Korekta", "sty lut"),
    ],
    ids=["en", "de", "fr", "it", "es", "nl", "sv", "pl"],
)  # fmt: skip
def test_amazons_transactions(path, header, types, months):
    sale, refund, other = types.split(",")

    def row(s, kind, sign):
        day = f"{s.day.day} {months.split()[s.day.month - 1]} 2024 17.50.20 GMT+00:00"
        money = (comma(sign * s.total * share) for share in (1, -0.15, 0.85))
        return [day, 881, kind, f"305-{s.order}", s.code, s.name, s.units, "Test", *money]

    rows = [row(s, sale, 1) for s in LINES] + [row(s, refund, -1) for s in LINES if s.void]
    rows += [row(s, other, 0.1) for s in LINES[::9]]
    check(read(write(path, "", [["All amounts in EUR"], header.split(","), *rows])), "Amazon")


def test_months_that_begin_alike():
    assert list(map(month_number, ["juin", "juil.", "maj", "paź", "mrt.", "set"])) == [
        6,
        7,
        5,
        10,
        3,
        9,
    ]


def charges(s, words=("Principal", "Tax", "Commission")):
    return zip(words, (s.total, s.total / 5, -s.total / 8), strict=True)


def test_amazons_settlement_v2(path):
    rows = [["77", "2024-01-01", *[""] * 8]]
    for s in LINES:
        item = [f"111-{s.order}", f"{s.day:%d.%m.%Y}", s.code]
        sold = s.units + s.void
        rows += [
            ["77", "", "Order", *item, "ItemPrice", part, comma(amount * sold / s.units), sold]
            for part, amount in charges(s)
        ]
        # A refund has no quantity. These are of one unit.
        rows += [
            ["77", "", "Refund", *item, "ItemPrice", part, comma(-amount / s.units), ""]
            for part, amount in charges(s)
            if s.void
        ]
    header = (
        "settlement-id,settlement-start-date,transaction-type,order-id,posted-date,sku,"
        "amount-type,amount-description,amount,quantity-purchased"
    )
    write(path, header, rows, delimiter="\t")
    check(read(path), "V2", ALL)
    check(read(path, date_column="posted-date"), "V2", ALL)


def test_amazons_settlement_v1(path):
    rows = []
    for s in LINES:
        for kind, sign in [("Order", 1), ("Refund", -1)][: 1 + s.void]:
            item = [77, kind, f"111-{s.order}", f"{s.day}T22:58:20+00:00", s.code]
            rows += [[*item, s.units, "", "", "", ""]] * (sign > 0)
            rows += [[*item, "", part, sign * own, "", ""] for part, own in charges(s) if own > 0]
            rows.append([*item, "", "", "", "Commission", -sign * s.total / 8])
    header = (
        "settlement-id,transaction-type,order-id,posted-date,sku,quantity-purchased,price-type,"
        "price-amount,item-related-fee-type,item-related-fee-amount"
    )
    check(read(write(path, header, rows, delimiter="\t")), "V1")


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("Datum,Bestellung,Artikelnummer,Menge,Betragsart,Betrag", "Artikelpreis Steuer Provision"),
        ("Päivä,Tilaus,Tuote,Kpl,Laji,Euroa", "Tavara Vero Palkkio"),
    ],
)
def test_any_settlement_with_a_row_for_each_charge(path, header, words):
    rows = (
        [s.day, f"T{s.order:03}", s.code, s.units, part, f"{amount:.2f}"]
        for s in LINES
        for part, amount in charges(s, words.split())
    )
    check(read(write(path, header, rows)), "", ALL)


def status(s, good, bad):
    return bad if s.void else good


@pytest.mark.parametrize(
    ("title", "header", "row"),
    [
        ("Shopify's orders",
         "Name,Financial Status,Total,Discount Amount,Created at,Lineitem quantity,Lineitem name,"
         "Lineitem price,Lineitem compare at price,Lineitem sku",
         lambda s: [f"#{s.order}", status(s, "paid", "refunded") * s.first, 99, 5, s.day, s.units,
                    s.name, s.price, 40, ""]),
        ("Shopify's analytics", "day,product_id,product_title,variant_title,net_quantity,net_sales",
         lambda s: [s.day, s.code, s.name, "Default Title", s.units * (not s.void),
                    s.total * (not s.void)]),
        ("Amazon's order",
         "amazon-order-id,purchase-date,order-status,product-name,sku,asin,quantity,item-price",
         lambda s: [s.order, s.day, status(s, "Shipped", "Cancelled"), s.name, s.code,
                    f"B0{s.order // 30}", s.units, s.total]),
        ("eBay's transaction",
         "Transaction creation date,Type,Order number,Net amount,Payout status,Item ID,Item title,"
         "Custom label,Quantity,Item subtotal,Description",
         lambda s: [f"{s.day:%b %d, %Y}", status(s, "Order", "Shipping label"), s.order,
                    s.total - 3, "On hold", f"1158{s.code[-1]}", s.name, "--", s.units, s.total,
                    "--"]),
        ("eBay's orders",
         "Verkaufsprotokollnummer,Bestellnummer,Artikelnummer,Angebotstitel,Bestandseinheit,Anzahl,"
         "Verkauft für,Gesamtbetrag,Verkauft am",
         lambda s: [s.order, f"10-{s.order}", f"115{s.order // 30}{s.code[-1]}", s.name, s.code,
                    s.units * (not s.void), f"{comma(s.price)} €", "99,00 €", f"{s.day:%d-%b-%y}"]),
        ("Etsy's sold order items",
         "Sale Date,Item Name,Quantity,Price,Discount Amount,Item Total,Listing ID,Order ID,"
         "Variations,SKU",
         lambda s: [f"{s.day:%m/%d/%y}", s.name, s.units * (not s.void), s.price, 0, s.total,
                    s.code, s.order, f"Personalization:No. {s.order}, please", ""]),
        ("Advanced Order Export",
         "Order Number,Order Status,Order Date,SKU,Item #,Item Name,Quantity (- Refund),Item Cost",
         lambda s: [s.order, status(s, "Completed", "Failed"), s.day, s.code, 1, s.name, s.units,
                    s.price]),
        ("row for each item",
         "order_id,date,status,order_total,item_name,item_sku,item_quantity,item_total",
         lambda s: [s.order, s.day, status(s, "completed", "cancelled"), 99, s.name, "", s.units,
                    s.total]),
        ("Square's item",
         "Date,Category,Item,Qty,Price Point Name,SKU,Gross Sales,Discounts,Net Sales,"
         "Transaction ID,Device Name,Event Type,Unit,Count",
         lambda s: [s.day, "Home", s.name, s.units * (not s.void), "Regular", "",
                    f"${s.total + 1:.2f}", "-$1.00", f"${s.total:.2f}", f"t{s.order}", "iPad",
                    "Payment", "ea", 1]),
    ],
    ids=range(9),
)  # fmt: skip
def test_a_row_for_each_item(path, title, header, row):
    check(read(write(path, header, map(row, LINES))), title)


def fields(s):
    return f"name:{s.name}|product_id:7|sku:{s.code}|quantity:{s.units}|total:{s.total}|meta:"


@pytest.mark.parametrize(
    ("title", "header", "cells"),
    [
        ("WooCommerce's analytics", "Date,Order #,Status,Product(s),Items sold,N. Revenue",
         lambda own: [", ".join(f"{s.units}\u00d7 {s.name}" for s in own),
                      sum(s.units for s in own), sum(s.total for s in own)]),
        ("row for each order", "date,order_id,status,order_total,line_items",
         lambda own: [99, ";".join(map(fields, own))]),
        ("row for each order", "order_date,order_id,status,line_item_1,line_item_2,line_item_3",
         lambda own: [*map(fields, own), "", ""][:3]),
        ("Square's transactions",
         "Date,Transaction ID,Status,Net Sales,Total Collected,Description",
         lambda own: [sum(s.total for s in own), 99,
                      ", ".join(f"{s.units} x " * (s.units > 1) + s.name for s in own)]),
    ],
    ids=range(4),
)  # fmt: skip
def test_a_row_for_each_order(path, title, header, cells):
    rows = (
        [own[0].day, own[0].order, status(own[0], "completed", "cancelled"), *cells(own)]
        for own in orders_of(LINES)
    )
    check(read(write(path, header, rows)), title)


def test_etsys_orders_need_their_skus(cli, path):
    header = "Sale Date,Order ID,Full Name,Number of Items,Order Value,Order Net,SKU"
    rows = [[s.day, row, "Ann", s.units, s.total, 1, s.code] for row, s in enumerate(LINES)]
    check(read(write(path, header, rows)), "Etsy's sold orders", ALL)
    assert "Recognised as Etsy's sold orders." in cli("fit", path).out
    assert "Order Items" in refusal(write(path, header, ([*row[:-1], ""] for row in rows)))
