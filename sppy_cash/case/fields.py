"""The kinds of value that a case holds, their limits, and how a bad one is refused."""

import unicodedata
from typing import Annotated, Any, NoReturn

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from sppy_cash.errors import InputError

MAX_PRODUCTS = 10_000
MAX_PERIODS = 520
MAX_AMOUNT = 1e15


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError("must be text on one line, and not empty")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=MAX_AMOUNT)]
Price = Annotated[float, Field(strict=True, ge=1e-6, le=MAX_AMOUNT)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def refuse(key: str, problem: str) -> NoReturn:
    raise InputError(f"{key}: {problem}")


def check_length(key: str, row: tuple[Any, ...], length: int, each: str) -> None:
    if len(row) != length:
        refuse(key, f"has {len(row)} entries and needs {length}, one for each {each}.")
