"""The flags of `fit` that shape the demand, and the fitted demand on screen."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import TYPE_CHECKING

from sppy_cash.cli.forecast import show_forecast
from sppy_cash.cli.screen import say, say_table

if TYPE_CHECKING:
    from sppy_cash.history.result import Fit


def _months(text: str) -> list[int]:
    parts = [] if text.lower() == "none" else [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() for part in parts):
        raise ArgumentTypeError(f"{text!r} is not a list of months such as 9,10,11, or none")
    return [int(part) for part in parts]


def add_options(add: Callable[..., object]) -> None:
    add("--regimes", action="store_true", help="the paper's log-normal regimes, and no forecast")
    add("--booming", type=_months, metavar="MONTHS", help="of the regimes: 9,10,11 or none")


def show(fitted: "Fit") -> None:
    if fitted.case.demand.forecast is None:
        _show_regimes(fitted)
    else:
        say()
        show_forecast(fitted.case)


def _show_regimes(fitted: "Fit") -> None:
    for regime in fitted.case.demand.regimes:
        months = f" (months {','.join(map(str, fitted.booming))})" if regime == "booming" else ""
        say()
        say(f"Demand in a {regime} period{months}")
        say_table(
            ["product", "distribution", "periods", "mean", "mu", "sigma", "KS p-value"],
            (
                [
                    row.Index,
                    f"observed ({row.reason})" if row.reason else "log-normal",
                    str(row.periods),
                    f"{row.mean:z,.1f}",
                    *("" if row.reason else f"{value:z.2f}" for value in (row.mu, row.sigma)),
                    f"{row.p_value:.3f}" if row.p_value > 0 else "",
                ]
                for row in fitted.distributions.loc[regime].itertuples()
            ),
            left=2,
        )
