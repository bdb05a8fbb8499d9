"""The kinds of value that a case holds, their limits, and how a bad one is refused."""

import unicodedata
from typing import Annotated, NoReturn

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from sppy_cash.errors import InputError

MAX_PRODUCTS = 10_000
MAX_PERIODS = 520
MAX_AMOUNT = 1e15
YEAR = 365.25  # days


def _printable(name: str) -> str:
    if not name.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise ValueError("must be text on one line, and not empty")
    return name


Name = Annotated[str, Field(max_length=200), AfterValidator(_printable)]
Amount = Annotated[float, Field(strict=True, ge=0, le=MAX_AMOUNT)]
Price = Annotated[float, Field(strict=True, ge=1e-6, le=MAX_AMOUNT)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def sum_slack(shares: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return how far each group's shares may miss 1: half a unit each of the last decimal typed."""
    decimals = np.full(group.max() + 1, 6)
    for places in range(5, 1, -1):
        decimals[np.bincount(group, shares.round(places) != shares) == 0] = places
    return np.minimum(np.bincount(group) * 0.5 * 10.0**-decimals, 0.025) + 1e-12


def refuse(key: str, problem: str) -> NoReturn:
    raise InputError(f"{key}: {problem}")
