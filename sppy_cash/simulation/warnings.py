"""Warnings that real demand is wider than a plan's branches.

Their thresholds come from scripts/benchmarks/shortfall.py.
"""

from sppy_cash.case.schema import Case
from sppy_cash.demand.branches import regime_branches
from sppy_cash.demand.kinds import demand_of, full_tree
from sppy_cash.errors import notices
from sppy_cash.plans.plan import Plan
from sppy_cash.solvers.registry import METHODS

NOTABLE_RISK = 0.01
_NOTABLE_OPTIMISM = 0.02
# Twice as many add under 0.1% to what the studied plans earn, and remove no more risk.
_AMPLE_BRANCHES = 16
_RESERVE = "--set conventions.reserve_overhead=true"
_MORE_BRANCHES = f"--set tree.matching=strata --set tree.branches={_AMPLE_BRANCHES}"


def warn_of_tails(case: Case) -> None:
    """Warn of demand below the branches. In the study, only shops with no reserve ran out."""
    fitted = case.periods > 1 and demand_of(case).wider_than_tree
    if fitted and case.demand.forecast is None and lacks_reserve(case):
        notices.warning(
            "The plan is solvent on its branches, but demand can fall below them. See how often "
            f"cash runs out with `sppy-cash simulate`, or guard against it with {_RESERVE}."
        )


def is_riskier(plan: Plan, chance: float) -> bool:
    """Say whether a simulated chance of a shortfall is well above the one that the plan states."""
    return chance > 1.5 * (plan.shortfall.chance if plan.shortfall else 0.0) + NOTABLE_RISK


def is_optimistic(plan: Plan, highest_likely: float) -> bool:
    planned = plan.expected_final_cash
    return planned - highest_likely > _NOTABLE_OPTIMISM * abs(planned)


def warn_of_shortfalls(plan: Plan, chance: float) -> None:
    case = plan.case
    if is_riskier(plan, chance):
        cures = [_RESERVE] if lacks_reserve(case) else []
        cures += [_MORE_BRANCHES] if _few_branches(case) else []
        notices.warning(
            f"Cash runs out on {chance:.1%} of the paths: a plan is solvent only for the demand "
            f"that it was made for. Try {' or '.join(cures) or 'more initial cash'}."
        )


def warn_of_optimism(plan: Plan, highest_likely: float) -> None:
    if not is_optimistic(plan, highest_likely):
        return
    start = f"The plan expects over {_NOTABLE_OPTIMISM:.0%} more than it earns."
    if is_reduced(plan):
        notices.warning(f"{start} A reduced tree flatters its plan: go by the simulated figure.")
    elif _few_branches(plan.case):
        notices.warning(f"{start} More branches usually narrow that: try {_MORE_BRANCHES}.")


def is_reduced(plan: Plan) -> bool:
    return (
        METHODS[plan.method].plans_on == "tree" and plan.scenarios < full_tree(plan.case).widths[-1]
    )


def lacks_reserve(case: Case) -> bool:
    return any(case.overheads) and not case.conventions.reserve_overhead


def _few_branches(case: Case) -> bool:
    regimes = demand_of(case).regimes
    matched = {name for name in regimes if case.demand.regimes[name].branches is None}
    counts = (case.tree.branches or len(regime_branches(case, n).probability) for n in matched)
    return any(count < _AMPLE_BRANCHES for count in counts)
