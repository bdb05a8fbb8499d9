"""The reasons that several methods share for refusing a shop. Each names the rule."""

from sppy_cash.case.rules import rules_in_use
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables

# The rules that need binaries once demand is seen, by the names of those.
_AFTER_DEMAND = {"short": "substitutes", "cleared": "cash_advance"}


def hindsight_refusal(shop: Shop) -> str | None:
    if shop.case.conventions.orders_see_demand:
        return (
            "conventions.orders_see_demand: only the extensive form supports it. Use --method ef."
        )
    return None


def integer_rules(shop: Shop) -> str:
    """Name the rules that need whole numbers, by their keys where those are known."""
    names = (name for name in integer_variables(shop) if name not in shop.lots.variables)
    others = [_AFTER_DEMAND.get(name, name) for name in names]
    used = {rule.rpartition(".")[2] for rule in rules_in_use(shop.case)} if shop.lots else set()
    lots = ["min_order, pack and order_cost"] if used & {"min_order", "pack", "order_cost"} else []
    lots += [key for key in ("price_breaks", "min_value", "free_over") if key in used]
    return ", ".join([*lots, *others])


def selling_refusal(shop: Shop, method: str) -> str | None:
    """Refuse for a method that keeps whole numbers in its orders only."""
    if rules := [key for name, key in _AFTER_DEMAND.items() if name in integer_variables(shop)]:
        return (
            f"{', '.join(rules)}: {method} cannot keep this rule. Use --method ph or --method ef."
        )
    return None


def integer_refusal(shop: Shop, method: str) -> str | None:
    if rules := integer_rules(shop):
        return f"{rules}: {method} does not take whole numbers. Use --method ph or --method ef."
    return None
