"""`sppy-cash forecast`: the demand that a case expects, as a table and a chart."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from sppy_cash.cli import options
from sppy_cash.cli.screen import say, say_json, say_table

if TYPE_CHECKING:
    from sppy_cash.case.schema import Case

SUMMARY = "Show the demand that a case expects."
EXAMPLE = "sppy-cash forecast shop.toml --set 'demand.forecast.promotions.Mug=[1,2]' --out forecast"

_MOST_PRODUCTS = 20
_MOST_PERIODS = 6


def add_options(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_output(parser, "DIR", "write forecast.csv and forecast.png here")


def run(args: Namespace) -> None:
    from sppy_cash.demand.forecast import forecast
    from sppy_cash.report.forecast import write_forecast

    case = options.read_case(args)
    options.check_output(args, folder=True)
    table = forecast(case)
    saved = options.save_output(args, lambda folder: write_forecast(case, table, folder))
    if args.json:
        say_json({"format": 1, "forecast": table.reset_index()})
        return
    show_forecast(case)
    if saved:
        say(f"Saved the table and the chart in {args.out}.")


def show_forecast(case: "Case") -> None:
    from sppy_cash.demand.forecast_model import ForecastModel

    model = ForecastModel.of(case)
    low, high = model.band()
    periods = range(min(case.periods, _MOST_PERIODS))
    say("Forecast: mean units by period, and the range of period 1 nine times in ten")
    say_table(
        ["product", "range", *(str(period + 1) for period in periods)],
        (
            [
                name,
                f"{low[0, column]:,.0f} to {high[0, column]:,.0f}",
                *(f"{model.mean[period, column]:,.1f}" for period in periods),
            ]
            for column, name in enumerate(case.product_names[:_MOST_PRODUCTS])
        ),
    )
    if len(case.products) > _MOST_PRODUCTS or case.periods > _MOST_PERIODS:
        say("`sppy-cash forecast CASE --out DIR` writes all products and periods.")
