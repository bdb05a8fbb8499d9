"""A made-up shop whose sales are known, and ways to write them down."""

import csv
from collections import Counter
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from sppy_cash.errors import InputError
from sppy_cash.history.past import read_history

START = date(2024, 1, 1)
PRICES = {"Oak Tray": 14.5, "Linen Cap": 22.0, "Clay Pot": 7.25}


def sales(days=56, seed=0, prices=PRICES):
    """Order lines. Each day has an order, of one to three products."""
    random, lines = np.random.default_rng(seed), []
    for order in range(days * 3 // 2):
        for name in random.permutation(list(prices))[: random.integers(1, 4)].tolist():
            units = int(random.integers(1, 6))
            lines.append(
                SimpleNamespace(
                    day=START + timedelta(order * 2 // 3),
                    order=order + 1,
                    first=not lines or lines[-1].order != order + 1,
                    name=name,
                    code=f"A-{list(prices).index(name)}",
                    units=units,
                    price=prices[name],
                    total=round(units * prices[name], 2),
                    fee=int(random.choice([0, 4000, 9000, 12000])),
                    # Every seventh order comes to nothing, where a test says so.
                    void=order % 7 == 3,
                )
            )
    return lines


def units_of(lines):
    total = Counter()
    for line in lines:
        total[line.name] += line.units
    return dict(total)


def write(path, header, rows, encoding="utf-8", **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **dialect).writerows(([header.split(",")] if header else []) + list(rows))
    return path


def read(files, **reading):
    """What `fit` would plan on, without the cost of fitting it."""
    history = read_history(files, reading=reading)
    table = history.table()
    names = table.names[: table.selling]
    return SimpleNamespace(
        demand=dict(zip(names, np.nansum(table.units, axis=0).tolist(), strict=False)),
        prices=dict(zip(names, table.prices.round(6).tolist(), strict=False)),
        notes=" ".join([*history.notes, *table.notes]),
        history=history,
        table=table,
    )


def orders_of(lines):
    orders = {}
    for line in lines:
        orders.setdefault(line.order, []).append(line)
    return list(orders.values())


def refusal(files, **reading):
    with pytest.raises(InputError) as error:
        read(files, **reading)
    return str(error.value)
