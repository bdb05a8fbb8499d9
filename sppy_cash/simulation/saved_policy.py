"""A saved policy, checked against the shop that it is to run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.model.fixed_order import without_fixed_order
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.stored import load_plan
from sppy_cash.solvers.registry import TITLES


def plan_with_policy(folder: Path, case: Case) -> Plan:
    cure = f"Make one with `sppy-cash solve CASE --method sddp --out {folder}`"
    if not (folder / "result.json").is_file():
        raise InputError(f"{folder}: is no folder with a saved plan. {cure}.")
    plan = load_plan(folder)
    if plan.policy is None:
        raise InputError(
            f"{folder}: holds a plan by {TITLES[plan.method]}, but no policy. {cure}, or leave "
            "out --policy to train one now."
        )
    # A plan that was saved with fixed lines keeps them, also where the case does not repeat them.
    own = plan.policy.case
    own = without_fixed_order(own) if without_fixed_order(case) is case else own
    for key, saved, given in _differences("", _shop(own), _shop(case)):
        raise InputError(
            f"{folder}: its policy is for another shop: {key} is {_shown(saved)} there, and "
            f"{_shown(given)} here. Give the case and the changes that it was solved with, or "
            "leave out --policy to train one now."
        )
    return plan


def _shown(setting: Any) -> str:
    return "absent" if setting is None else f"{setting!r:.40}"


def _shop(case: Case) -> dict[str, Any]:
    """Return the case's tables, less those that change neither the shop nor its demand."""
    tables = case.model_dump(
        mode="json", exclude={"name", "currency", "history", "assumed", "books", "tree"}
    )
    tables["demand"] |= {"pattern": list(case.pattern), "periods": None}
    tables["cash"]["overhead"] = list(case.overheads)
    return {"the number of periods": case.periods, **tables}


def _differences(key: str, saved: Any, given: Any) -> Iterator[tuple[str, Any, Any]]:
    if isinstance(saved, dict) and isinstance(given, dict):
        for name in saved | given:
            yield from _differences(f"{key}.{name}".lstrip("."), saved.get(name), given.get(name))
    elif isinstance(saved, list) and isinstance(given, list) and len(saved) == len(given):
        for index, pair in enumerate(zip(saved, given, strict=True)):
            yield from _differences(f"{key}[{index}]", *pair)
    elif saved != given:
        yield key, saved, given
