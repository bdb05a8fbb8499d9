"""`sppy-cash tree`: the scenario tree, and how well it matches."""

from argparse import Namespace

import pandas as pd

from sppy_cash import ranks
from sppy_cash.cli import options
from sppy_cash.cli.screen import say, say_columns, say_table, working
from sppy_cash.demand.summary import TreeSummary, describe_tree
from sppy_cash.errors import notices
from sppy_cash.words import count_text

_MAX_PRODUCTS = 20
_MAX_BRANCHES = 10
_METHODS = {
    "full": "the full tree, with nothing reduced",
    "forward": "fast forward selection",
    "sampled-forward": "fast forward selection, choosing from a sample",
    "backward": "backward reduction",
    "stagewise": "sampled stage by stage",
    "coarse": "fewer strata at each node",
    "bundled": "sample paths, bundled period by period",
}


def run(args: Namespace) -> None:
    options.check_output(args, folder=False)
    case = options.read_case(args)
    with working("building the tree"):
        tree = ranks.current().once(lambda: describe_tree(case))
    for warning in tree.warnings:
        notices.warning(warning)
    options.deliver(args, tree, TreeSummary.save, _show, f"\nSaved {args.out}")


def _show(tree: TreeSummary) -> None:
    _say_shape(tree)
    for regime, branches in tree.branches.groupby("regime", sort=False):
        say(f"\nDemand in {'' if str(regime).startswith('period ') else 'a period of '}{regime}")
        _say_branches(branches)
        if regime in set(tree.moments["regime"]):
            _say_match(tree, regime)


def _say_shape(tree: TreeSummary) -> None:
    say(f"{tree.name}\n")
    say(f"  Method      {_METHODS[tree.method]}")
    say(f"  Scenarios   {count_text(tree.scenarios)} of {count_text(tree.full_scenarios)}")
    say(f"  Nodes       {count_text(tree.nodes)}")
    if tree.method == "full":
        return
    measure = "Kantorovich, over every scenario of the full tree"
    if tree.method == "bundled":
        measure = "from each path to the scenario that it is bundled into"
    if tree.distance_paths:
        measure = (
            f"from {tree.distance_paths:,} fresh paths to their nearest scenario;\n"
            f"{'':14}the Kantorovich distance from the full tree is larger"
        )
    say(f"  Distance    {_figure(tree.distance, 6)}: {measure}")
    say(f"  Foresight   {tree.foresight:.0%} of orders see the future, at nodes with one child")
    if tree.foresight >= 0.005:
        say(f"{'':14}That flatters a plan's value. `sppy-cash simulate` tells what it earns.")
    say()
    table = tree.by_period
    columns = {
        "Period": table["period"].map(str),
        "Regime": table["regime"],
        "Nodes": map(count_text, table["nodes"]),
        "Foresight": table["foresight"].map("{:.0%}".format),
        "Worst mean": table["mean_error"].map("{:+z.1%}".format),
        "Spread kept": table["spread"].map("{:.0%}".format),
    }
    say_columns(columns, left=2)


def _say_branches(branches: pd.DataFrame) -> None:
    count, products = branches["branch"].nunique(), branches["product"].nunique()
    shown = branches[branches["branch"] <= _MAX_BRANCHES]
    chances = shown.drop_duplicates("branch")["probability"]
    rows = [
        [product, *(_figure(demand, 3) for demand in group["demand"])]
        for product, group in shown.groupby("product", sort=False)
    ]
    say_table(["Probability", *(f"{chance:.3f}" for chance in chances)], rows[:_MAX_PRODUCTS])
    if count > _MAX_BRANCHES or products > _MAX_PRODUCTS:
        say(f"  This is a part of {count} branches and {products} products. --json has them all.")


def _say_match(tree: TreeSummary, regime: str) -> None:
    moments, pairs, low = (
        table[table["regime"] == regime]
        for table in (tree.moments, tree.correlations, tree.low_side)
    )
    rows = [
        [product, *(f"{_figure(m.target)} / {_figure(m.achieved)}" for m in group.itertuples())]
        for product, group in moments.groupby("product", sort=False)
    ]
    say()
    say_table(["Target / achieved", *moments["moment"].unique()], rows[:_MAX_PRODUCTS])
    say(f"  Largest error of {len(moments)} moments: {moments['error'].abs().max():.2%}.")
    if len(pairs):
        worst = pairs.loc[(pairs["achieved"] - pairs["target"]).abs().idxmax()]
        say(
            f"  Worst correlation: {worst['target']:z.2f} / {worst['achieved']:z.2f}, "
            f"between {worst['product']} and {worst['other']}."
        )
    worst = low.loc[low["chance_below"].idxmax()]
    if worst["chance_below"] > 0:
        say(
            f"  Demand for {worst['product']} falls below its lowest branch, "
            f"{_figure(worst['lowest'], 3)}, in {worst['chance_below']:.0%} of periods."
        )


def _figure(value: float, digits: int = 4) -> str:
    """Format a value to `digits` significant digits or more, with no exponent at usual sizes."""
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{round(value, 6) + 0.0:.{digits}g}"
