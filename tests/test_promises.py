"""What a release promises: its names and flags keep working, and its files keep opening.

`public.txt` may gain lines. The files in `stored/` are never rewritten: a new format adds its own.
"""

import dataclasses
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from audit import check_brackets, check_plan

import sppy_cash as sc
from sppy_cash.cli import build_parser

HERE = Path(__file__).parent
STORED = HERE / "stored"


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    yield name
    for place, p in enumerate(parameters):
        position = "keyword" if p.kind is p.KEYWORD_ONLY else place
        default = "" if p.default is p.empty else f" = {p.default!r}"
        yield f"{name}({position}: {p.name}{default})"


def surface():
    for name in sc.__all__:
        thing = getattr(sc, name)
        assert inspect.getdoc(thing), name
        if not inspect.isclass(thing):
            yield from arguments(name, thing)
            continue
        yield name
        members = {*vars(thing), *getattr(thing, "model_fields", ())}
        if dataclasses.is_dataclass(thing):
            assert thing.__dataclass_params__.frozen, name
            members |= {field.name for field in dataclasses.fields(thing)}
        for member in sorted(m for m in members if not m.startswith(("_", "model_"))):
            value = vars(thing).get(member)
            label = f"{name}.{member}"
            yield from arguments(label, value) if inspect.isfunction(value) else [label]
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            yield f"sppy-cash {command} {(action.option_strings or [action.metavar])[-1]}"


def test_the_public_names_and_flags_are_pinned():
    assert sorted(surface()) == (HERE / "public.txt").read_text().splitlines()


def test_a_stored_case_opens():
    case = sc.load_case(STORED / "case-1.toml")
    assert case.overheads == (100, 100, 250) and case.products[1].stock == 4
    assert sc.solve(case).status == "optimal"


def test_a_stored_case_rolls_on_from_its_stored_orders(tmp_path):
    shutil.copytree(STORED / "placed-1", tmp_path, dirs_exist_ok=True)
    days = pd.date_range("2025-01-06", "2025-03-16")
    sales = pd.DataFrame({"date": days, "mug": 2, "jug": 1})
    case = sc.fit(sales, update=tmp_path / "shop.toml").case
    # A week takes half the overhead, half the interest on 30, and the term loan's first part.
    assert case.cash.initial == pytest.approx(1189.7 - 35 - 0.3 - 55)
    assert [(p.stock, p.on_order) for p in case.products] == [(12, (40,)), (34, ())]
    assert case.cash.payables == (194.5,) and case.cash.receivables == (155 + 210 - 101,)
    assert case.demand.forecast.promotions == {"mug": (1, 3)} and case.loan.open == (100,)


def test_an_update_tells_an_older_cases_own_season_from_a_fitted_one():
    wave = np.round(60 + 50 * np.cos(2 * np.pi * np.arange(124) / 52))
    days = pd.date_range("2022-01-03", periods=124, freq="7D")
    sales = pd.DataFrame({"date": days, "mug": wave, "jug": 120 - wave})
    seasons = sc.fit(sales, update=STORED / "case-1-fitted.toml").case.demand.forecast.seasons
    assert seasons == sc.fit(sales).case.demand.forecast.seasons | {"jug": (1, 2, 2, 1, 1, 1)}


def test_a_stored_tree_opens():
    tree = sc.load_tree(STORED / "tree-1.json")
    assert tree.scenarios == 5 and len(tree.node_table()) > 0 and tree.distance > 0


def test_a_stored_plan_opens_with_its_tables_and_policy():
    plan = sc.load_plan(STORED / "plan-1")
    check_plan(plan)
    assert len(plan.log) > 1
    assert plan.policy.order(1, sc.State(cash=20000)) == pytest.approx(dict(plan.first_orders))


@pytest.mark.parametrize("name", ["policy-2", "policy-2-catalogue", "policy-3-catalogue"])
def test_a_stored_policy_still_earns_its_value(name):
    plan = sc.load_plan(STORED / name)
    low, high = sc.simulate(plan, paths=300).ci95
    assert 0.99 * low < plan.expected_final_cash < 1.01 * high


def test_a_stored_plan_keeps_its_fixed_lines():
    plan, fixed = sc.load_plan(STORED / "plan-1-fixed"), {"mug": 40, "jug": 10}
    assert plan.fix_cost.units == plan.policy.order(1, sc.State(cash=10**5)) == fixed


def test_a_stored_checkpoint_in_whole_numbers_resumes(tmp_path):
    shutil.copytree(STORED / "checkpoint-2-lots", tmp_path, dirs_exist_ok=True)
    lots = {"products.*.pack": 10, "products.*.min_order": 60}
    case, options = (
        sc.load_case("paper", periods=3, changes=lots),
        sc.MethodOptions(checkpoint=tmp_path),
    )
    plan = sc.solve(case, options=options, gap=0.01)
    assert (plan.plan_from, plan.status) == ("checkpoint", "optimal")
    check_plan(plan)


def test_a_stored_plan_keeps_its_constraints():
    plan = sc.load_plan(STORED / "plan-1-constraints")
    assert plan.to_dict()["constraints"] == 1
    assert sum(plan.policy.order(2, sc.State(cash=10**5)).values()) == pytest.approx(100)


@pytest.mark.parametrize(("version", "name"), [(1, "paper"), (2, "tea-shop")])
def test_a_stored_checkpoint_resumes(tmp_path, version, name):
    shutil.copytree(STORED / f"checkpoint-{version}", tmp_path, dirs_exist_ok=True)
    case = sc.load_case(name, periods=3)
    plan = sc.solve(case, options=sc.MethodOptions(checkpoint=tmp_path))
    assert plan.log["iteration"][0] > 0 and plan.status == "optimal"
    check_brackets(plan, sc.solve(case, "ef"))


@pytest.mark.parametrize(
    ("name", "opener"),
    [
        ("tree-1.json", sc.load_tree),
        ("plan-1/result.json", lambda path: sc.load_plan(path.parent)),
        ("plan-1/policy.npz", lambda path: sc.load_plan(path.parent)),
        (
            "checkpoint-1/checkpoint.npz",
            lambda path: sc.solve(
                sc.load_case("paper", periods=3), options=sc.MethodOptions(checkpoint=path.parent)
            ),
        ),
    ],
)
def test_a_newer_format_is_refused_by_name(tmp_path, name, opener):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    path = tmp_path / name
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    else:
        np.savez(path, header=np.frombuffer(b'{"format": 99}', np.uint8))
    with pytest.raises(sc.InputError, match=f"{path.name}: format 99 is newer"):
        opener(path)
