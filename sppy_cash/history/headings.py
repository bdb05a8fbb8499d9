"""What a column's name says about it, and which row of a file holds the names."""

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from sppy_cash.history.cells import text
from sppy_cash.history.dates import looks_like_date, month_number
from sppy_cash.history.numbers import rough_number

HEADER_ROWS = 50

# For each role, its usual names from the likeliest down, without spaces, accents or capitals.
_NAMES = {
    "date": (
        "(order|sales?|sold|invoice|purchase|transaction|review|comment)(date|time|datetime|day)"
        "(utc)?|dateof(order|sale|purchase)|date(sold|ordered)|bestelldatum|rechnungsdatum",
        "date|datetime|timestamp|created(at|on|date)?|datecreated|datum|fecha|data|dato"
        "|日期|日付|날짜|дата",
        "(?!.*(ship|deliver|due|birth|cancel|refund|update|fulfil|expir|launch))"
        "(.*(date|datum|time)|(date|fecha).*|(paid|posted|ordered)(at|on))",
        "day|tag|jour|ds|week(ending|starting|beginning|no|number)?|wk|woche|month|monat|period",
        "(ship|deliver|fulfil).*(date|at)|date(shipped|delivered)",
    ),
    "code": (
        "(lineitem|product|item|variant|seller|merchant)?sku(id|code)?|stockcode"
        "|(product|item|article|part)(code|id|no|nr|number|ref)|artikel(nummer|nr)",
        "asin|ean|upc|gtin|isbn|barcode|code|codigo|артикул",
    ),
    "name": (
        "(lineitem|product|item|article|listing)(name|title|description)?|products"
        "|artikel(name)?|produkt|produit|producto|produto|prodotto|articulo|articolo"
        "|商品(名称?)?|产品|상품|товар",
        "description|bezeichnung|designation|descripcion",
    ),
    "label": ("name|title|model|items",),
    "quantity": (
        "(lineitem|item|order|net|product|sales?|transaction)?(quantity|qty)"
        "(sold|ordered|purchased)?|(net)?(units|items)sold|units|menge|anzahl|stuck(zahl)?|quantite"
        "|qte|cantidad|quantita|quantidade|aantal|antal|数量|销量|수량|количество",
        "(?!.*(return|refund|stock|hand|cancel|price)).*(quantity|qty|units).*"
        "|sold|demand|pieces|pcs|count|volume",
    ),
    "price": (
        "(lineitem|unit|selling|sales?)price|price(each|perunit|peritem)|einzelpreis|stuckpreis"
        "|prixunitaire|preciounitario|单价|単価",
        "(item|product|retail|list|net)?price(usd|eur|gbp)?|preis|prix|precio|preco|prezzo|prijs"
        "|pris|价格|가격|цена",
    ),
    "revenue": (
        "(line|item)total|netsales|revenue|turnover|umsatz",
        "(gross|total)?sales(amount|value)?|amount|total(price|amount)?|subtotal|betrag|montant"
        "|importe|金额",
    ),
    "cost": ("(unit|purchase|item|buying)?cost(price|peritem|perunit)?|purchaseprice|cogs|ek",),
    "stock": ("(initial|opening|current|in)?(stock|inventory)(qty|quantity)?|onhand|bestand",),
    "in_stock": ("(is|was)?instock",),
    "status": ("(order|financial|item)?status|orderstate",),
    "review": (".*(review|rating|stars).*|score|评论.*",),
}
_PATTERNS = {role: [re.compile(name) for name in names] for role, names in _NAMES.items()}

# Numbers that stand beside the products in a table with a column for each.
_NO_PRODUCT = re.compile(
    r".*\b(totals?|subtotal|sum|summe|gesamt|revenue|amount|price|cost|profit|tax|vat|discount"
    r"|shipping|fees?|takings|turnover|umsatz|average|avg|id|number|nr|zip|postcode|phone)\b.*"
    r"|(order|invoice|receipt|ticket|transaction|customer|store|shop|table|row|line)s?( no)?"
    r"|(net |gross )?sales|year|month|week|day|hour|quarter|weekday|day of week|time|index|no"
    r"|min|max|mean|median|paid|payment|cash|card|tips?|value|postage|delivery|temp(erature)?"
    r"|(is )?(holiday|promo(tion)?|weekend)|units|items|quantity|qty|unnamed \d+|合计|总计|"
)
_SUMMARY = re.compile(
    r"((grand|sub|daily|weekly|monthly) ?)?(totals?|sum|summe|gesamt(summe)?|totale|totaal"
    r"|average|mean|all products|合计|总计|合計|итого)"
)
_NUMBERED = re.compile(
    r"(?:(?:sales|units|qty) )?(w|wk|week|kw|cw|woche|m|month|d|day|q|quarter|period|t|) ?"
    r"([0-9]{1,4})"
)


@lru_cache(maxsize=2**15)
def words(name: str) -> str:
    """`OrderDate (UTC)` as `order date`."""
    name = re.sub(r"(?<=\S) ?[(\[].*", "", name[:200])
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    bare = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", bare)))


def named(names: Sequence[str], role: str) -> list[int]:
    """The columns whose names suggest `role`, the likeliest first."""
    keys = [words(name).replace(" ", "") for name in names]
    found = (i for name in _PATTERNS[role] for i, key in enumerate(keys) if name.fullmatch(key))
    return list(dict.fromkeys(found))


def is_no_product(name: str) -> bool:
    return _NO_PRODUCT.fullmatch(words(name)) is not None or bool(re.search(r"[$£€%]\)?$", name))


def is_summary(cell: Any) -> bool:
    """Whether a row with this label is a total or an average."""
    return _SUMMARY.fullmatch(words(text(cell))) is not None


def numbered(cell: Any) -> tuple[str, int] | None:
    """`W12` as ("w", 12), `Mar` as ("month name", 3), and `12` as ("", 12)."""
    label = words(text(cell))
    if label.isalpha() and (month := month_number(label)):
        return "month name", month
    match = _NUMBERED.fullmatch(label)
    return (match[1], int(match[2])) if match else None


def period_columns(names: Sequence[str], *, bare: bool) -> list[int]:
    """The columns that are named after periods. With `bare`, plain numbers count too."""
    kinds: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        if looks_like_date(name, bare=bare):
            kinds.setdefault("date", []).append(index)
        elif (label := numbered(name)) and (bare or label[0]):
            kinds.setdefault(label[0], []).append(index)
    return max(kinds.values(), key=len, default=[])


def find_header(rows: Sequence[Sequence[Any]]) -> tuple[int, float]:
    """The row of column names among titles and data, and a score for how sure that is."""
    # The first columns tell enough, and a sheet may have thousands.
    cells = [[text(cell) for cell in row[:60]] for row in rows[:HEADER_ROWS]]
    filled = [[cell for cell in row if cell] for row in cells]
    widest = max(map(len, filled), default=0)
    scores = []
    for row in filled:
        if len(row) < min(2, widest) or not row:
            scores.append(0.0)
            continue
        labels = [c for c in row if math.isnan(rough_number(c)) and not looks_like_date(c)]
        periods = len(period_columns(row, bare=False))
        wordy = min(1.0, (len(labels) + (periods if periods >= 3 else 0)) / len(row))
        short = [label for label in labels if len(label) < 30]
        roles = sum(bool(named(short, role)) for role in _NAMES if role != "review")
        scores.append(3 * len(row) / widest + wordy + roles * (0.5 + wordy / 2))
    return (scores.index(max(scores)), max(scores)) if scores else (0, 0.0)
