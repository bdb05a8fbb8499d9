"""Which method suits a case, and which cannot take it."""

from collections.abc import Sequence

from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case, check_case
from sppy_cash.demand.branches import with_fewer_strata
from sppy_cash.demand.building import choose_method, fits_unreduced
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InputError
from sppy_cash.model.lots import has_lots
from sppy_cash.solvers.controls import MethodOptions
from sppy_cash.trees.tree import ordering_nodes
from sppy_cash.words import count_text

TITLES = {
    "ph": "progressive hedging",
    "benders": "Benders decomposition",
    "ef": "the extensive form",
    "sddp": "SDDP",
    "catalogue": "the catalogue method",
}
# In cells: nodes times the variables of a node.
MOST_CELLS = {"ef": 1_500_000, "ph": 40_000_000, "benders": 40_000_000}
# Past this many orders, nodes times products, HiGHS seldom closes a MILP in whole numbers.
_MOST_MILP_ORDERS = 40
MOST_PRODUCT_PERIODS = 520_000
# Where Benders on one rank overtakes the extensive form. See docs/performance.md.
_BENDERS_FROM_CELLS = 40_000


class TooLarge(InputError):
    """For the method that was asked for."""


def choose(case: Case, method: str, options: MethodOptions) -> str:
    """Resolve `auto`, and refuse what the method cannot do before any tree is built."""
    if method == "auto":
        method = _fastest(case, options)
    if method not in TITLES:
        raise InputError(f"method: {method!r} is unknown. {suggestion(method, [*TITLES, 'auto'])}")
    if case.conventions.orders_see_demand and method != "ef":
        raise InputError(
            f"conventions.orders_see_demand: {TITLES[method]} does not support it. Use --method ef."
        )
    if method == "catalogue":
        _check_catalogue(case)
        return method
    if has_lots(case) and (method == "benders" or options.plain):
        raise InputError(
            f"min_order, pack and order_cost: {'--plain' if options.plain else TITLES[method]} "
            "does not take whole numbers. Use --method ph or --method ef."
        )
    if method == "sddp" and case.demand.files:
        raise InputError(
            f"demand.{next(iter(case.demand.files))}: SDDP needs periods that are independent, or "
            "linked by demand.transitions alone. Use --method ph or --method ef."
        )
    if not _holds(case, method):
        instead = "--method ph, " if _holds(case, "ph") else ""
        instead += "--method sddp, which needs no tree, " * (not case.demand.files)
        raise TooLarge(
            f"A tree of {count_text(choose_method(case)[1])} scenarios over {case.periods} "
            f"periods is too large for {TITLES[method]}. Use {instead}{'or ' * bool(instead)}"
            "fewer scenarios, as in --scenarios 1000."
        )
    return method


def listable(case: Case, methods: Sequence[str]) -> Case:
    """The case to solve, which may have fewer strata than the default."""
    check_case(case)
    return with_fewer_strata(case, lambda each: all(_holds(each, method) for method in methods))


def unread(options: MethodOptions, methods: list[str]) -> str:
    """The first option that is set although none of these methods reads it."""
    both = {"ph", "benders"}
    readers = {"depth": both, "rho": {"ph"}, "checkpoint": both, "big_m": {"ef"}, "plain": {"ph"}}
    unused = (name for name, own in readers.items() if own.isdisjoint(methods))
    return next((name for name in unused if getattr(options, name)), "")


def _check_catalogue(case: Case) -> None:
    if case.demand.forecast is None:
        raise InputError(
            "method: catalogue plans on demand.forecast, which this case lacks. Make the case with "
            "`sppy-cash fit`, or use another method."
        )
    if len(case.products) * case.periods > MOST_PRODUCT_PERIODS:
        raise InputError(
            f"{len(case.products):,} products over {case.periods} periods are too many to plan. "
            f"Give --periods {MOST_PRODUCT_PERIODS // len(case.products)} or fewer."
        )


def _fastest(case: Case, options: MethodOptions) -> str:
    plain = options == MethodOptions() and case.tree.scenarios is None
    if case.demand.forecast is not None and plain and not case.conventions.orders_see_demand:
        return "catalogue"
    if case.conventions.orders_see_demand or options.big_m:
        return "ef"
    if has_lots(case):
        orders = ordering_nodes(full_tree(case)) * len(case.products)
        return "ef" if orders <= _MOST_MILP_ORDERS and options == MethodOptions() else "ph"
    if options != MethodOptions():
        return "benders" if options == MethodOptions(checkpoint=options.checkpoint) else "ph"
    # Which tree is solved must follow from the case alone, and not from the number of ranks.
    reduced = case.tree.scenarios is not None and choose_method(case)[0] != "full"
    if reduced or fits_unreduced(case) or case.demand.files:
        return _on_tree(case)
    return "sddp"


def _on_tree(case: Case) -> str:
    """The fastest of the methods that solve the case's tree as it is. Both of these give the same
    plan on any number of ranks."""
    return "benders" if decomposes_well(case) else "ef"


def decomposes_well(case: Case) -> bool:
    """Whether the tree is solved sooner by subtrees than as one LP."""
    # A reduced tree has about half the cells that it might.
    cells = _cells(case) // (1 if choose_method(case)[0] == "full" else 2)
    return case.periods > 1 and cells >= _BENDERS_FROM_CELLS


def _holds(case: Case, method: str) -> bool:
    return (
        method not in MOST_CELLS or _cells(case) <= MOST_CELLS["ef" if has_lots(case) else method]
    )


def _cells(case: Case) -> int:
    """Exact for a full tree, and an upper limit for a reduced one."""
    kept = choose_method(case)[1]
    nodes = sum(min(width, kept) for width in full_tree(case).widths)
    return nodes * (len(case.products) + 2 + case.cash.receipt_delay // 8)
