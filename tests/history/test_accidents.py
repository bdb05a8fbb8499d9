"""What is set apart between a file's lines and the forecast, and what is left as it was sold."""

import numpy as np
import pandas as pd

from sppy_cash.history.past import read_history

NAMES = ["Jam", "Jug", "Apron", "Spoon"]


def grid(units, step=1):
    """A file with a column a product, and a row every `step` days from Monday 5 January 2026."""
    dates = pd.date_range("2026-01-05", periods=len(units), freq=f"{step}D", name="Date")
    return pd.DataFrame(units, dates, NAMES[: units.shape[1]]).reset_index()


def test_an_empty_shelf_is_a_stock_out_and_not_a_stop():
    units = np.random.default_rng(0).poisson([30, 10, 9, 14], (30, 4))
    units[-7:, 0] = 0
    history = read_history(grid(units, 7))
    assert history.table().products["standing"]["Jam"] == "stopped"
    table = history.table(empty=["Jam"])
    assert table.products["standing"]["Jam"] == "selling"
    assert table.availability[-5:, table.names.index("Jam")].tolist() == [1, 0.5, 0, 0, 0]
