"""`sppy-cash report`: one page for the person who decides."""

from argparse import Namespace

from sppy_cash.cli import options, solving
from sppy_cash.cli.owner_summary import lowest_cash_text
from sppy_cash.cli.screen import money, say, say_json, staged_bar
from sppy_cash.plans.advice import fix_in_words, percent
from sppy_cash.report.briefing import Briefing, Extras, brief
from sppy_cash.report.page import check_page, write_page


def run(args: Namespace) -> None:
    case = solving.read_fixed_case(args)
    check_page(args.out)
    extras = Extras.of(case, args.what_ifs, args.sales)
    # Rough seconds, which only pace the bar.
    solve = 2 + len(case.products) * case.periods / 150
    stages = {
        "plan": solve * (2 if args.fix else 1),
        "paths": 1 + solve * (1 if extras.rules else 0.1),
    }
    stages |= {"what-ifs": 6 * solve * extras.replans, "backtest": 4 * solve * extras.backtest}
    with staged_bar(stages) as watch:
        accuracy, wanted = (args.gap, args.clock.left), (args.sales, args.what_ifs)
        briefing = brief(case, args.paths, args.seed, *accuracy, *wanted, watch)
        saved = options.save_output(args, lambda path: write_page(briefing, path))
    if args.json:
        figures = briefing.simulation.to_dict() | briefing.calendar.to_dict()
        figures["fix_cost"] = briefing.plan.to_dict()["fix_cost"]
        say_json(figures | {"page": str(args.out) if saved else None})
    else:
        _show(briefing)
        if saved:
            say(f"Wrote {args.out}. Open it in a browser.")


def _show(briefing: Briefing) -> None:
    plan = briefing.plan
    say(f"Expected final cash is {money(plan.expected_final_cash)}.")
    say(lowest_cash_text(briefing.calendar))
    if plan.shortfall:
        say(f"The chance that cash falls short is {percent(plan.shortfall.chance)}.")
    if fixed := fix_in_words(plan):
        say(fixed)
