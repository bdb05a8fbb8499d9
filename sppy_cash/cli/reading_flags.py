"""The flags that override what is detected in a sales file."""

from argparse import ArgumentParser

LAYOUTS = {
    "lines": "a row per sale or review",
    "product-columns": "a column per product",
    "period-columns": "a column per period",
}


def add_reading_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file (what is not given is detected)").add_argument
    add("--layout", choices=LAYOUTS, help="say how the file is laid out")
    for role, meaning in (
        ("date", "the column of dates. Without headings, give a column's number"),
        ("product", "the column of products"),
        ("quantity", "the column of quantities, or none if each row is one unit"),
        ("price", "the column of unit prices, or none"),
        ("total", "the column of line totals, or none"),
        ("year", "the column of years, in a file without dates"),
        ("month", "the column of months, in such a file"),
        ("status", "the column that says which rows are sales, or none"),
    ):
        add(f"--{role}-column", metavar="NAME", help=meaning)
    for flag, metavar, meaning in (
        ("--variant-column", "NAME", "a column of sizes or colours, or none"),
        ("--sale", "WORD", "count this status as a sale"),
        ("--not-sale", "WORD", "do not count this status as a sale"),
        ("--ignore", "NAME", "leave out this column or product"),
        ("--keep", "NAME", "plan this product, or all, though it looks stopped or like a fee"),
        (
            "--as-sold",
            "WHAT",
            "keep unusual sales as demand: bulk, closures, stock-outs, price-cuts, "
            "all, or a product",
        ),
        ("--set-apart", "[PRODUCT:]FROM..TO", "leave these days out of the forecast"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{meaning} (repeatable)")
    add(
        "--overlap",
        choices=("once", "add"),
        help="count lines that several files share once, or add them",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="say how dates are written")
    add("--decimal", choices=("point", "comma"), help="say how numbers are written")
    add("--encoding", metavar="NAME", help="read the text in this encoding, such as cp1252")
    add("--sheet", metavar="NAME", help="read this sheet of a workbook")
