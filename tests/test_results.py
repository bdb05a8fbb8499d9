"""Results pass between processes and threads, and show no negative zero."""

import multiprocessing
import pickle
import re
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sppy_cash as sc
from sppy_cash.results import json_text
from sppy_cash.tables import write_csv

CASE = sc.load_case("paper", periods=2)
MAKERS = {
    "ef": lambda: sc.solve(CASE, "ef"),
    "ph": lambda: sc.solve(CASE, "ph"),
    "sddp": lambda: sc.solve(CASE, "sddp"),
    "loaded": lambda: sc.load_plan(Path(__file__).parent / "stored" / "plan-1"),
    "whole order": lambda: sc.round_order(sc.solve(CASE)),
    "simulation": lambda: sc.simulate(CASE, paths=20),
    "valuation": lambda: sc.value(CASE),
    "stability": lambda: sc.stability(CASE, sizes=[4], trees=2),
    "tree": lambda: sc.describe_tree(CASE),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_result_can_be_pickled(name):
    result = MAKERS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert json_text(copy.to_dict()) == json_text(result.to_dict())
    assert {k: type(x) for k, x in vars(copy).items()} == {
        k: type(x) for k, x in vars(result).items()
    }
    if isinstance(result, sc.Plan):
        assert copy.orders.equals(result.orders) and copy.case == result.case
    if name in ("sddp", "loaded"):
        state = sc.State(cash=9000)
        assert copy.policy.order(2, state) == result.policy.order(2, state)


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_process_pool_returns_plans_and_errors(start):
    poor = sc.load_case("paper", periods=3, loan=False, changes={"cash.initial": 2500})
    with pytest.raises(sc.InsolventError) as here:
        sc.solve(poor)
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        plan, error = pool.submit(sc.solve, CASE).result(60), pool.submit(sc.solve, poor)
        assert vars(error.exception(60)) == vars(here.value) and here.value.cash_needed > 2500
    assert plan.cash.equals(sc.solve(CASE).cash)


def test_threads_print_what_their_owner_prints_and_nothing_else(capfd):
    stdout = sys.stdout

    def solve(_):
        return sc.solve(
            CASE, "ph", progress=lambda _: sys.stdout.write(f"{sys.stdout is stdout}\n")
        )

    with ThreadPoolExecutor(3) as pool:
        plans = list(pool.map(solve, range(6)))
    assert capfd.readouterr() == ("True\n" * sum(len(plan.log) for plan in plans), "")
    assert len({plan.expected_final_cash for plan in plans}) == 1


def test_files_hold_no_negative_zero(tmp_path):
    table = pd.DataFrame({"cash": [-0.0, np.nan], "node": [0, 1]})
    write_csv(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "cash,node\n0.0,0\n,1\n"
    assert json_text({"rows": table[["cash"]], "gap": np.float64(-0.0)}, compact=True) == (
        '{"rows": [{"cash": 0.0}, {"cash": null}], "gap": 0.0}'
    )


@pytest.mark.parametrize("command", ["solve", "compare", "value"])
def test_an_order_of_nothing_has_no_sign(cli, command):
    run = cli(command, "paper", "--periods", 2, "--set", "products.2.cost=500")
    assert run.status == 0 and not re.search(r"-0\.0+\b", run.out + run.err)
