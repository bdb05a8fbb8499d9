"""The reasons that several methods share for refusing a shop. Each names the rule."""

from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables


def hindsight_refusal(shop: Shop) -> str | None:
    if shop.case.conventions.orders_see_demand:
        return (
            "conventions.orders_see_demand: only the extensive form supports it. Use --method ef."
        )
    return None


def integer_rules(shop: Shop) -> str:
    """Name the rules that need whole numbers, by their keys where those are known."""
    others = [name for name in integer_variables(shop) if name not in shop.lots.VARIABLES]
    return ", ".join(["min_order, pack and order_cost", *others] if shop.lots else others)


def integer_refusal(shop: Shop, method: str) -> str | None:
    if rules := integer_rules(shop):
        return f"{rules}: {method} does not take whole numbers. Use --method ph or --method ef."
    return None
