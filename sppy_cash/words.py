"""Counts as they are written in messages."""

from decimal import Decimal


def count_text(count: int) -> str:
    """Format a count that may be beyond any float, as a tree's scenarios are."""
    return f"{count:,}" if count < 10**12 else f"{Decimal(int(count)):.1e}".replace("+", "")


def quantity(units: float) -> str:
    """Format an order with the decimals that it has: none, unless it is weighed."""
    return f"{units:z,.6f}".rstrip("0").rstrip(".")


def typed(units: float) -> str:
    """Format an order as it is typed into a flag or a cell, without separators."""
    return quantity(units).replace(",", "")


def objective_title(risk_weight: float) -> str:
    return "Objective" if risk_weight else "Expected final cash"


def counted(count: int, noun: str) -> str:
    return f"{count_text(count)} {noun}{'' if count == 1 else 's'}"
