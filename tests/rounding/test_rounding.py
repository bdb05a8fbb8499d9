import json
import os
import signal
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import random_shop

from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.model.program import build_program
from sppy_cash.plans.solving import problem_for, solve
from sppy_cash.rounding import whole_order as rounding
from sppy_cash.rounding.whole_order import round_order
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.highs import Lp


def gallery(initial, overhead=0.0):
    """Units so dear that rounding matters."""
    return Case(
        cash={"initial": initial, "overhead": overhead, "receipt_delay": 0},
        products=[
            {"name": "painting", "price": 250, "cost": 100},
            {"name": "print", "price": 45, "cost": 30},
        ],
        demand={
            "pattern": ["day", "day"],
            "regimes": {"day": {"probabilities": [0.5, 0.5], "branches": [[2, 4], [3, 6]]}},
        },
    )


def pinned_value(case, units):
    """By a solve of its own, from cold. -inf if no plan is solvent."""
    problem = replace(problem_for(case, "ef"), pinned={"order": np.array(list(units), float)})
    if not Lp(build_program(problem)).solve():
        return -np.inf
    return solve_problem(problem, "ef", 1e-9).value


@pytest.mark.parametrize(("initial", "overhead"), [(95, 0), (170, 0), (265, 0), (170, 330)])
def test_dear_units_get_the_order_that_brute_force_finds(initial, overhead):
    case = gallery(initial, overhead)
    plan = solve(case, "ef")
    whole = round_order(plan)
    orders = [(a, b) for a, b in product(range(3), range(9)) if 100 * a + 30 * b <= initial]
    values = {order: pinned_value(case, order) for order in orders}
    assert tuple(whole.units.values()) == max(values, key=values.get)
    assert whole.gives_up == pytest.approx(plan.expected_final_cash - max(values.values()))
    assert (whole.solvent, whole.gives_up_kind) == (True, "exact")


def test_the_only_solvent_order_is_found_far_from_the_exact_one():
    case = gallery(170, overhead=345)
    plan = solve(case, "ef")
    assert plan.first_orders == {"painting": 1.7, "print": 0}
    assert pinned_value(case, [1, 1]) == -np.inf
    assert round_order(plan).units == {"painting": 1, "print": 2}


def test_where_no_whole_order_is_solvent_it_says_so(caplog):
    whole = round_order(solve(gallery(170, overhead=400), "ef"))
    assert (whole.solvent, whole.gives_up, whole.cost) == (False, None, 100)
    assert "No order in whole units" in caplog.text


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_whole_units_are_covered_and_their_loss_is_that_of_a_cold_solve(seed):
    case = load_case(random_shop(seed, most_scenarios=40), changes={"cash.overhead": 0})
    plan = solve(case, "ef", gap=1e-9)
    whole = round_order(plan)
    assert whole.solvent
    assert whole.cost <= case.cash.initial * (1 + 1e-12)
    lost = plan.expected_final_cash - pinned_value(case, whole.units.values())
    noise = 1e-7 * plan.upper_bound
    assert whole.gives_up >= lost - noise
    assert whole.gives_up_kind == "at_most" or whole.gives_up <= lost + noise


@pytest.mark.parametrize("method", ["sddp", "ef"])
def test_on_a_large_tree_cuts_give_a_limit_that_holds(method):
    case = load_case("paper", periods=7, scenarios="all")
    whole = round_order(solve(case, method))
    lost = 66490.03 - pinned_value(case, whole.units.values())
    assert whole.gives_up_kind == "at_most"
    assert lost - 0.01 <= whole.gives_up <= 66.49


def test_solve_shows_whole_units_everywhere_or_nowhere(cli, tmp_path):
    whole = cli("solve", "paper", "--json", "--out", tmp_path).json["whole_order"]
    assert whole == round_order(solve(load_case("paper"))).to_dict()
    assert json.loads((tmp_path / "result.json").read_text())["whole_order"] == whole
    assert f"{whole['cost']:,.2f}" in cli("solve", "paper").out
    assert "hole units" not in cli("solve", "paper", "--no-rounding").out
    assert cli("solve", "paper", "--no-rounding", "--json").json["whole_order"] is None


def test_an_order_that_sees_demand_is_not_rounded(cli):
    peeking = ["paper", "--set", "conventions.orders_see_demand=true"]
    assert cli("solve", *peeking, "--json").json["whole_order"] is None
    with pytest.raises(InputError, match="no one order"):
        round_order(solve(load_case("paper", changes={"conventions.orders_see_demand": True})))


def test_without_time_the_order_is_rounded_down_and_unchecked(cli):
    result = cli("solve", "paper", "--time-limit", 0, "--json").json
    whole = result["whole_order"]
    assert (whole["solvent"], whole["gives_up"]) == (None, None)
    assert whole["units"] == {name: int(units) for name, units in result["first_orders"].items()}


def test_an_interrupt_ends_the_rounding_and_keeps_the_plan(cli, monkeypatch):
    build = rounding.problem_of

    def interrupted(plan):
        os.kill(os.getpid(), signal.SIGINT)
        return build(plan)

    monkeypatch.setattr(rounding, "problem_of", interrupted)
    result = cli("solve", "paper", "--json").json
    assert (result["status"], result["whole_order"]["solvent"]) == ("optimal", None)
