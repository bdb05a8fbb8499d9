import json
import pickle

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from shops import random_shop

from sppy_cash.analysis import foresight
from sppy_cash.analysis.value import value
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.demand.building import build_tree
from sppy_cash.errors import InputError, InsolventError
from sppy_cash.plans.solving import solve
from sppy_cash.solvers.options import MethodOptions
from sppy_cash.trees.tree import listed


def stall(periods=1, **tables):
    """Buys at 4 and sells at 10; demand is 10 or, half as often, 40. Its mean is 20."""
    regime = {"probabilities": [2 / 3, 1 / 3], "branches": [[10], [40]]}
    plain = {
        "cash": {"initial": 1000, "receipt_delay": 0},
        "products": [{"name": "cake", "price": 10, "cost": 4}],
        "demand": {"pattern": ["day"] * periods, "regimes": {"day": regime}},
    }
    return Case(**plain | tables)


def test_the_paper_case_gives_the_reference_values(cli):
    found = cli("value", "paper", "--scenarios", "all", "--json").json
    assert found["status"] == "optimal"
    assert found["sv"] == pytest.approx(61474.90, abs=0.02)
    assert found["pv"] == pytest.approx(63518.02, abs=0.02)
    assert found["loan_gain"] == pytest.approx(61474.90 - 49669.07, abs=0.02)
    assert found["without_loan"]["pv"] == pytest.approx(50116.97, abs=0.02)
    reference = {"SO-D": 52748.28, "OL-D": 64275.86, "SO-S": 49669.07, "OL-S": 61474.90}
    assert found["models"] == pytest.approx(reference, abs=0.02)


def test_the_newsvendor_by_hand():
    found = value(stall())
    # SV buys 10, PV buys the demand, and DV buys 20 and sells 40 / 3 of them.
    assert (found.sv, found.pv, found.dv) == pytest.approx((1060, 1120, 920 + 400 / 3))
    assert (found.vss, found.evpi) == pytest.approx((20 / 3, 60))
    assert found.models == pytest.approx({"SO-D": 1120, "OL-D": None, "SO-S": 1060, "OL-S": None})
    assert (found.loan_gain, found.without_loan) == (0, None)
    assert found.table[["loan", "sv"]].to_numpy().tolist() == [[False, pytest.approx(1060)]]
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_orders_that_see_demand_leave_nothing_to_learn_in_one_period():
    found = value(stall(conventions={"orders_see_demand": True}))
    assert (found.sv, found.evpi, found.dv) == pytest.approx((1120, 0, 920 + 400 / 3))


def test_the_mean_demand_plan_can_run_out_of_cash(cli):
    # It spends all 80, and low demand then brings in 100 against an overhead of 110.
    found = value(stall(2, cash={"initial": 80, "overhead": 110, "receipt_delay": 0}))
    assert found.dv_shortfall_probability == pytest.approx(2 / 3)
    assert "runs out of cash with" in cli("value", "paper", "--set", "cash.initial=10000").out


@given(seed=st.integers(0, 10**6), see=st.booleans())
def test_knowing_more_never_earns_less(seed, see):
    case = random_shop(seed, most_scenarios=30)
    try:
        found = value(load_case(case, changes={"conventions.orders_see_demand": see}))
    except InsolventError:
        assume(False)
    for side in filter(None, (found, found.without_loan)):
        slack = 3e-6 * abs(side.pv_bound) + 1e-6
        assert side.sv <= side.sv_bound <= side.pv_bound + slack
        assert side.sv <= side.pv + slack
        assert side.dv_shortfall_probability > 0 or side.dv <= side.sv + slack
    assert found.loan_gain is None or found.loan_gain >= -slack


def by_milp(case):
    """PV as the mean of the paper's MILP over the scenarios, each made a case of its own."""
    tree, total = listed(build_tree(case)), 0.0
    for chance, path in zip(tree.levels[-1].probability, tree.paths(), strict=True):
        regimes = {
            f"t{t}": {"probabilities": [1], "branches": [d.tolist()]} for t, d in enumerate(path)
        }
        sure = load_case(case, changes={"demand": {"pattern": list(regimes), "regimes": regimes}})
        plan = solve(sure, "ef", gap=0, options=MethodOptions(big_m=True))
        total += chance * plan.expected_final_cash
    return total


# In the last two, the LP of some scenarios gains by holding stock back.
@pytest.mark.parametrize("seed", [1, 56, 236])
def test_pv_is_the_mean_of_each_scenarios_milp(seed, monkeypatch):
    monkeypatch.setattr(foresight, "_DEMANDS_AT_ONCE", 20)
    case = random_shop(seed, most_scenarios=20)
    assert value(case).pv == pytest.approx(by_milp(case), rel=2e-6)


def test_a_shop_that_needs_the_loan_has_no_gain_in_money(cli):
    poor = ("value", "paper", "--scenarios", "all", "--set", "cash.initial=4000")
    found = cli(*poor, "--json").json
    assert found["sv"] == pytest.approx(6653.71, abs=0.02)
    assert found["loan_gain"] is found["without_loan"] is found["models"]["SO-S"] is None
    assert "no money value" in cli(*poor).out
    cured = f"cash.initial={found['cash_needed_without_loan']}"
    assert cli(*poor, "--set", cured, "--json").json["loan_gain"] > 0
    assert cli(*poor, "--no-loan").status == 3


def test_out_of_time_gives_bounds_and_no_pv(cli, tmp_path):
    run = cli("value", "paper", "--scenarios", "all", "--time-limit", 0, "--out", tmp_path / "v")
    found = json.loads((tmp_path / "v").read_text())
    assert "time limit" in run.out
    assert (found["status"], found["pv"], found["evpi"]) == ("stopped", None, None)
    assert found["sv"] < 61474.90 < found["sv_bound"]


@pytest.mark.parametrize("periods", [11, 40])
def test_a_huge_tree_is_refused(cli, periods):
    run = cli("value", "paper", "--periods", periods, "--scenarios", "all")
    assert run.status == 2
    assert "--scenarios 500" in run.err


@pytest.mark.parametrize("settings", [{"gap": 2}, {"time_limit": np.nan}, {"case": "paper"}])
def test_bad_arguments(settings):
    with pytest.raises(InputError):
        value(**{"case": stall()} | settings)


def test_two_ranks_give_the_same(cli, mpiexec):
    command = ("value", "paper", "--scenarios", 20, "--json")
    assert mpiexec(2, *command).json == cli(*command).json
