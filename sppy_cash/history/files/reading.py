"""The user's options for reading a file, where detection is not enough."""

import codecs
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ValidationError

from sppy_cash.case.fields import Table
from sppy_cash.case.messages import explain
from sppy_cash.errors import InputError


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is unknown. Try utf-8, cp1252 or gbk") from None
    return codecs.lookup(name).name


class Reading(Table):
    """Options for reading a file, each also a flag of `sppy-cash fit`. None means detect."""

    layout: Literal["lines", "product-columns", "period-columns"] | None = None
    date_column: str | None = None
    product_column: str | None = None
    quantity_column: str | None = None
    price_column: str | None = None
    total_column: str | None = None
    year_column: str | None = None
    month_column: str | None = None
    status_column: str | None = None
    variant_column: tuple[str, ...] = ()
    sale: tuple[str, ...] = ()
    not_sale: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    as_sold: tuple[str, ...] = ()
    set_apart: tuple[str, ...] = ()
    overlap: Literal["once", "add"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None


def parse_reading(given: Mapping[str, Any] | None) -> Reading:
    try:
        return Reading.model_validate(dict(given or {}))
    except ValidationError as error:
        raise InputError(explain(error, Reading)) from None
