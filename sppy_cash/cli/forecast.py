"""`sppy-cash forecast`: the demand that a case expects, as a table and a chart."""

from argparse import Namespace
from functools import partial

from sppy_cash.case.schema import Case
from sppy_cash.cli import options
from sppy_cash.cli.screen import say, say_table
from sppy_cash.demand.forecast import forecast
from sppy_cash.demand.forecast_model import ForecastModel
from sppy_cash.report.forecast import write_forecast

_MOST_PRODUCTS = 20
_MOST_PERIODS = 6


def run(args: Namespace) -> None:
    case = options.read_case(args)
    options.check_output(args, folder=True)
    table = forecast(case)
    as_json = {"format": 1, "forecast": table.reset_index()}
    write, if_saved = (
        partial(write_forecast, table),
        f"Saved the table and the chart in {args.out}.",
    )
    options.deliver(args, case, write, show_forecast, if_saved, lambda _: as_json)


def show_forecast(case: Case) -> None:
    model = ForecastModel.of(case)
    low, high = model.band()
    periods = range(min(case.periods, _MOST_PERIODS))
    say("Forecast: mean units by period, and the range of period 1 nine times in ten")
    rows = []
    for column, name in enumerate(case.product_names[:_MOST_PRODUCTS]):
        places = 0 if model.step[column] >= 1 else 2  # for goods sold by weight
        means = (f"{model.mean[period, column]:,.{places or 1}f}" for period in periods)
        band = " to ".join(f"{end[0, column]:,.{places}f}" for end in (low, high))
        rows.append([name, band, *means])
    say_table(["product", "range", *(str(period + 1) for period in periods)], rows)
    if len(case.products) > _MOST_PRODUCTS or case.periods > _MOST_PERIODS:
        say("`sppy-cash forecast CASE --out DIR` writes all products and periods.")
