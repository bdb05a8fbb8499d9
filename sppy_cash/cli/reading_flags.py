"""The flags that override what is detected in a sales file."""

from argparse import ArgumentParser

LAYOUTS = {
    "lines": "a row per sale or review",
    "product-columns": "a column per product",
    "period-columns": "a column per period",
}


def add_reading_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file (what is not given is detected)").add_argument
    add("--layout", choices=LAYOUTS)
    add("--date-column", metavar="NAME")
    add("--product-column", metavar="NAME")
    add("--quantity-column", metavar="NAME", help="or none, if each row is one unit")
    add("--price-column", metavar="NAME", help="the price of one unit, or none")
    add("--total-column", metavar="NAME", help="the price of the whole line")
    add("--year-column", metavar="NAME", help="with --month-column, in place of a date")
    add("--month-column", metavar="NAME")
    add("--status-column", metavar="NAME", help="says which rows are sales, or none")
    for flag, metavar, meaning in (
        ("--variant-column", "NAME", "a size or colour that tells products apart, or none"),
        ("--sale", "WORD", "a status that is a sale"),
        ("--not-sale", "WORD", "a status that is no sale"),
        ("--ignore", "NAME", "a column or product to leave out"),
        ("--keep", "NAME", "a product to plan though it looks stopped or like a fee, or all"),
        ("--as-sold", "WHAT", "bulk, closures, stock-outs, price-cuts, all, or a product: keep it"),
        ("--set-apart", "[PRODUCT:]FROM..TO", "days whose sales say nothing of demand"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{meaning} (repeatable)")
    add("--overlap", choices=("once", "add"), help="lines that several files share")
    add("--date-order", choices=("dmy", "mdy", "ymd"))
    add("--decimal", choices=("point", "comma"))
    add("--encoding", metavar="NAME", help="such as cp1252 or gbk")
    add("--sheet", metavar="NAME", help="of a workbook")
