"""Which method suits a case, and which cannot take it."""

from collections.abc import Sequence
from dataclasses import fields

from sppy_cash import ranks
from sppy_cash.case.messages import suggestion
from sppy_cash.case.schema import Case, check_case
from sppy_cash.demand.branches import with_fewer_strata
from sppy_cash.demand.building import choose_method, fits_unreduced
from sppy_cash.demand.kinds import full_tree
from sppy_cash.errors import InputError
from sppy_cash.model.lots import has_lots
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.solvers.checkpoint import checkpoint_file
from sppy_cash.solvers.extensive import MOST_MILP_ORDERS
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.solvers.registry import METHODS, Method
from sppy_cash.trees.tree import ordering_nodes
from sppy_cash.words import count_text

# Where Benders on one rank overtakes the extensive form. See docs/performance.md.
_BENDERS_FROM_CELLS = 40_000


class TooLarge(InputError):
    """The tree is too large for the method that was asked for."""


def choose(case: Case, name: str, options: MethodOptions | None = None) -> Method:
    """Resolve `auto`, and refuse what the method cannot do before any tree is built."""
    shop, options = Shop(case), options or MethodOptions()
    if name != "auto" and name not in METHODS:
        raise InputError(f"method: {name!r} is unknown. {suggestion(name, [*METHODS, 'auto'])}")
    method = METHODS[name] if name in METHODS else _automatic(shop, options)
    if not _holds(case, method):
        instead = ["--method ph"] if _holds(case, METHODS["ph"]) else []
        if not METHODS["sddp"].refuses(shop, options):
            instead.append("--method sddp, which needs no tree")
        raise TooLarge(
            f"A tree of {count_text(choose_method(case)[1])} scenarios over {case.periods} "
            f"periods is too large for {method.title}. Use {', '.join(instead)}"
            f"{', or ' if instead else ''}fewer scenarios, as in --scenarios 1000."
        )
    if reason := method.refuses(shop, options):
        raise InputError(reason)
    return method


def listable(case: Case, names: Sequence[str]) -> Case:
    """Return the case to solve, which may have fewer strata than the default."""
    check_case(case)
    methods = [METHODS[name] for name in names if name in METHODS]
    return with_fewer_strata(case, lambda each: all(_holds(each, method) for method in methods))


def unread(options: MethodOptions, methods: Sequence[Method]) -> str:
    """Return the first option that is set although none of these methods reads it."""
    read = {name for method in methods for name in method.options}
    given = (field.name for field in fields(options) if getattr(options, field.name))
    return next((name for name in given if name not in read), "")


def _automatic(shop: Shop, options: MethodOptions) -> Method:
    """Return the fastest method that reads the options and keeps the rules."""
    ranked = [METHODS[name] for name in _ranked(shop, options)]
    reading = [method for method in ranked if not unread(options, [method])]
    if not reading and ranked[0].plans_on != "tree":
        raise InputError(
            f"{unread(options, ranked[:1])}: is no option of {ranked[0].title}, which this case "
            "calls for, and the other methods would solve a smaller tree in its place. Leave it "
            "out, or ask for such a tree, as in --scenarios 500."
        )
    able = (method for method in reading if not method.refuses(shop, options))
    return next(able, (reading or ranked)[0])


def _ranked(shop: Shop, options: MethodOptions) -> list[str]:
    """Name the methods for the case's own problem, the fastest first. That problem must follow
    from the case alone, and not from a checkpoint or the number of ranks."""
    case, file = shop.case, checkpoint_file(options)
    resuming = file is not None and ranks.current().once(file.is_file)
    if case.conventions.orders_see_demand:
        return ["ef"]
    if case.demand.forecast is not None and case.tree.scenarios is None and not resuming:
        return ["catalogue"]
    if shop.lots or integer_variables(shop):
        small = ordering_nodes(full_tree(case)) * len(case.products) <= MOST_MILP_ORDERS
        return ["ef", "ph"] if small else ["ph", "ef"]
    on_tree = ["benders", "ef", "ph"] if decomposes_well(case) else ["ef", "benders", "ph"]
    if options.depth:
        on_tree.remove("benders")
    full = choose_method(case)[0] == "full"
    if (case.tree.scenarios is not None and not full) or fits_unreduced(case) or case.demand.listed:
        return on_tree
    # Every other option is one method's own, and so asks for that method.
    named = options != MethodOptions(checkpoint=options.checkpoint)
    return ["sddp", *on_tree] if full or named or resuming else ["sddp"]


def decomposes_well(case: Case) -> bool:
    """Say whether the tree is solved sooner by subtrees than as one LP."""
    # A reduced tree has about half the cells that it might.
    cells = _cells(case) // (1 if choose_method(case)[0] == "full" else 2)
    return case.periods > 1 and cells >= _BENDERS_FROM_CELLS


def _holds(case: Case, method: Method) -> bool:
    if method.most_cells is None:
        return True
    # In whole numbers every method solves the LP of the entire tree.
    integer = has_lots(case) or case.cash_advance or any(p.substitutes for p in case.products)
    return _cells(case) <= ((METHODS["ef"] if integer else method).most_cells or 0)


def _cells(case: Case) -> int:
    """Return nodes times variables: exact for a full tree, and an upper limit for a reduced one."""
    kept = choose_method(case)[1]
    nodes = sum(min(width, kept) for width in full_tree(case).widths)
    return nodes * (len(case.products) + 2 + case.cash.receipt_delay // 8)
