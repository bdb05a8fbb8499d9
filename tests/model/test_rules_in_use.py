"""A real shop's rules in all that is built on the solvers, and their bad values."""

import numpy as np
import pytest
from audit import Books, check_plan, mean, objective, outcomes
from optimum import optimum
from pytest import approx
from shops import RULES, each, real_shop, seen
from test_interchange import read_back, stock_extensive_form

import sppy_cash as sc
from sppy_cash.demand.kinds import full_tree
from sppy_cash.model.shop import Shop
from sppy_cash.simulation.baselines import baselines
from sppy_cash.simulation.paths import follow, fresh_demand
from sppy_cash.trees.tree import listed

SHORT = {"demand.pattern": "001", "tree.scenarios": "all"}


def paper(rule, **changes):
    return sc.load_case("paper", changes=RULES[rule] | SHORT | changes)


@pytest.fixture(scope="module")
def plan():
    return sc.solve(paper("all"), "sddp", gap=1e-6)


def run_by_hand(plan, demands):
    """The policy, through its public names alone, on books that are kept apart from it."""
    case, books = plan.case, Books(plan.case, slack=1e-3)
    for t, demand in enumerate(demands, 1):
        state = sc.State(
            cash=books.cash,
            stock=dict(books.stock),
            due=[books.payouts[t], books.payouts[t + 1]],
            on_order={name: [due[t], due[t + 1]] for name, due in books.arrivals.items()},
            payables=[books.bills[t], books.bills[t + 1]],
            open_loans=books.loans[::-1],
            drawn=books.credit,
            term_loan=books.term_loan,
        )
        order, others = plan.policy.order(t, state), plan.policy.decisions(t, state)
        books.finance(others["credit"], others["term_loan"])
        books.order(order)
        sold = books.sell(dict(zip(case.product_names, demand, strict=True)))
        books.settle(plan.policy.borrow(t, state, order, sold))
    return books.final_cash()


def test_a_saved_plan_keeps_its_rules_and_its_policy_earns_its_value(plan, tmp_path):
    plan.save(tmp_path)
    saved, tree = sc.load_plan(tmp_path), listed(full_tree(plan.case))
    assert saved.case == plan.case and saved.to_dict() == plan.to_dict()
    check_plan(saved)
    finals = [run_by_hand(saved, path) for path in tree.paths()]
    ends = list(zip(tree.levels[-1].probability, finals, strict=True))
    assert objective(plan.case, ends) == approx(optimum(plan.case), rel=1e-4)


def test_the_simulation_keeps_the_same_books(plan):
    run = sc.simulate(plan, paths=5)
    paths = np.stack([draw.demand for draw in fresh_demand(plan.case, 0, range(5))], axis=1)
    finals = [run_by_hand(plan, path) for path in paths]
    assert run.by_path["final_cash"].tolist() == approx(finals, rel=1e-4)
    assert run.objective == approx(objective(plan.case, [(1 / 5, x) for x in finals]), rel=1e-4)
    assert (run.baselines["objective"] < run.baselines["mean"]).all()


def test_a_whole_number_plan_is_simulated_as_it_was_planned():
    plan = sc.solve(paper("lots", **{"demand.pattern": "00"}), "ef")
    ends = outcomes(plan.case, plan.orders, plan.cash)
    finals = sc.simulate(plan, paths=400).by_path["final_cash"]
    assert set(finals.round(4)) == {round(final, 4) for _, final in ends}


def test_a_star_sets_a_key_of_every_product():
    case = sc.load_case("tea-shop", changes={"products.*.pack": 6, "products.matcha.pack": 2})
    assert [product.pack for product in case.products] == [6, 2, 6]


def certain(rule, **changes):
    regimes = {"normal": [45, 75, 38], "booming": [330, 390, 145]}
    sure = {name: {"probabilities": [1], "branches": [d]} for name, d in regimes.items()}
    return paper(rule, **{"demand.regimes": sure, "demand.pattern": "001"} | changes)


@pytest.mark.parametrize("rule", RULES)
def test_with_certain_demand_solving_again_and_the_simple_rules_reach_the_optimum(rule):
    case = certain(rule)
    best, run = optimum(case), sc.simulate(case, paths=2, method="ef", gap=1e-6)
    assert run.mean == approx(best, rel=1e-5)
    shares = run.baselines.set_index("baseline")["mean"] / best
    assert shares["mean_demand"] > 0.98 and shares["newsvendor"] > 0.7
    assert shares.max() < 1 + 1e-6 and not run.baselines["shortfall_probability"].any()


def test_a_simple_rule_orders_less_often_where_each_order_is_dear():
    dear = {"suppliers.a.order_cost": 4000, "cash.initial": 2 * 10**5} | each("pack", 1, 1, 1)
    case = certain("lots", **dear | each("min_order", 0, 0, 0))
    paths = seen(listed(full_tree(case)).paths().swapaxes(0, 1))
    books = follow(baselines(Shop(case))["newsvendor"], paths)
    assert books.final_cash[0] == approx(optimum(case), rel=1e-3)


@pytest.mark.parametrize("rule", ["all", "lots"])
def test_value_matches_the_exact_optima(rule):
    case = paper(rule, **{"demand.pattern": "01"} | each("lead_time", 1, 0, 1))
    tree, steps = listed(full_tree(case)), []

    def known(path):
        regimes = {str(t): {"probabilities": [1], "branches": [d]} for t, d in enumerate(path)}
        demand = {"pattern": list(regimes), "regimes": regimes}
        return optimum(sc.load_case(case, changes={"demand": demand}))

    found = sc.value(case, progress=lambda *step: steps.append(step))
    ends = list(zip(tree.levels[-1].probability, map(known, tree.paths().tolist()), strict=True))
    assert (found.sv, found.pv) == approx((optimum(case), objective(case, ends)), rel=1e-5)
    assert found.without_loan.sv == approx(optimum(sc.load_case(case, loan=False)), rel=1e-5)
    assert found.dv < found.sv or found.dv_shortfall_probability
    assert steps == [(done, 6) for done in range(7)]


def test_a_sweep_of_caution_shows_what_it_costs_and_what_it_buys(cli, tmp_path):
    args = ["sweep", "tea-shop", "--periods", 2, "risk.weight=0,0.9"]
    bold, wary = cli(*args, "--json", "--out", tmp_path).json["rows"]
    assert wary["expected_final_cash"] < bold["expected_final_cash"] == approx(bold["sv"])
    assert wary["cvar"] > bold["cvar"]
    assert wary["sv"] == approx(0.1 * wary["expected_final_cash"] + 0.9 * wary["cvar"])
    plan = sc.solve(sc.load_case("tea-shop", periods=2), "ef", gap=1e-6)
    assert bold["sv"] == approx(mean(outcomes(plan.case, plan.orders, plan.cash)))
    assert f"{wary['expected_final_cash']:,.2f}" in cli(*args).out


@pytest.mark.parametrize(
    "options",
    [
        ["--set", "credit_line.rate=0.01", "credit_line.limit=0,5000"],
        [
            "--set",
            "products.mouse.supplier=7",
            "suppliers.7.pay_after=2",
            "suppliers.7.deposit=1,0",
        ],
    ],
)
def test_a_sweep_may_begin_a_table_that_the_case_lacks(cli, options):
    less, more = cli("sweep", "paper", "--periods", 3, *options, "--json").json["rows"]
    assert more["sv"] > less["sv"] == approx(optimum(sc.load_case("paper", periods=3)))


@pytest.mark.parametrize("rule", ["all", "lots"])
def test_a_plan_that_is_carried_to_its_own_tree_earns_its_value(rule):
    case = paper(rule, **{"demand.pattern": "001" if rule == "all" else "01"})
    cross = sc.stability(case, sizes=[], against=[case]).cross
    assert cross[["value", "first_order_value"]].to_numpy() == approx(optimum(case), rel=1e-5)


@pytest.mark.parametrize(("seed", "whole"), [(5, False), (8, True)])
def test_other_tools_get_the_same_model(tmp_path, seed, whole):
    case = real_shop(seed, whole=whole, most_scenarios=12)
    best = optimum(case)
    for ending in ("mps", "lp"):
        sc.export(case, tmp_path / f"shop.{ending}", big_m=True)
        assert read_back(tmp_path / f"shop.{ending}")[0] == approx(best, rel=2e-4)
    assert stock_extensive_form(case, big_m=True) == approx(best, rel=2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_order_in_whole_units_obeys_the_rules_with_its_financing(seed):
    case = real_shop(seed, whole=seed % 2 == 1, most_scenarios=12)
    whole, books = sc.round_order(sc.solve(case, "ef")), Books(case, slack=1e-2)
    books.finance(whole.decisions.get("credit", 0), whole.decisions.get("term_loan", 0))
    books.order(whole.units)
    assert whole.solvent


def test_a_checkpoint_refuses_a_case_that_differs_in_any_rule(tmp_path):
    case, options = paper("all"), sc.MethodOptions(checkpoint=tmp_path)
    sc.solve(case, "ph", gap=0.05, options=options)
    product = {"lead_time": 2, "on_order": [41], "holding_cost": 4, "salvage": 1, "supplier": None}
    for key, setting in {
        **{f"products.0.{key}": v for key, v in (product | {"min_order": 9, "pack": 2}).items()},
        **{f"suppliers.a.{key}": 0 for key in ("deposit", "pay_after")},
        **{f"credit_line.{key}": 0 for key in ("rate", "drawn")},
        **{f"{table}.limit": 9000 for table in ("credit_line", "term_loan")},
        **dict.fromkeys(("cash.fee", "term_loan.rate", "risk.weight", "risk.tail"), 0.2),
        **{"suppliers.a.order_cost": 1, "term_loan.term": 11},
        **{"cash.payables": [1000, 501], "loan.renews": False},
    }.items():
        with pytest.raises(sc.InputError, match=r"another case|whole numbers"):
            sc.solve(sc.load_case(case, changes={key: setting}), "ph", options=options)


@pytest.mark.parametrize(
    ("case", "setting", "words"),
    [
        ("tea-shop", "products.teapot.salvage=27", "products[2].salvage: 27 is above the cost"),
        ("tea-shop", "products.0.supplier=Stoke Potery", "Did you mean 'Stoke Pottery'?"),
        ("tea-shop", "credit_line.drawn=5001", "credit_line.drawn: 5,001.00 is more than"),
        ("tea-shop", "cash.fee=15", "cash.fee: must be at most 1, not 15. Write 15% as 0.15."),
        ("tea-shop", "suppliers.0.deposit=30%", "Write 30% as 0.3."),
        ("tea-shop", "risk.tail=10", "Write 10% as 0.1."),
        ("tea-shop", "term_loan.term=0", "term_loan.term: must be at least 1"),
        ("tea-shop", "products.0.lead_time=1.5", "lead_time: must be a whole number"),
        ("tea-shop", "products.0.on_order=40", "a figure for each period"),
        ("tea-shop", "products.0.pack=0", "pack: must be at least 1"),
        ("paper", "credit_line.limit=5000", "credit_line.rate: is missing"),
        ("paper", "suppliers.mill.deposit=0.3", "as in products.0.supplier=mill"),
    ],
)
def test_a_bad_value_gets_one_message_with_its_key_and_cure(cli, case, setting, words):
    for run in (cli("solve", case, "--set", setting), cli("sweep", case, setting)):
        assert run.status == 2 and words in " ".join(run.err.split()) and not run.out


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("products.matcha.lead_time=2", "too short for the lead time of matcha"),
        ("suppliers.Stoke Pottery.pay_after=1", "pay_after changes nothing for Stoke Pottery"),
    ],
)
def test_a_setting_that_cannot_work_gets_a_notice(cli, setting, words):
    short = ["tea-shop", "--periods", 2]
    assert words not in cli("solve", *short).err
    for run in (cli("solve", *short, "--set", setting), cli("sweep", *short, setting)):
        assert run.status == 0 and words in " ".join(run.err.split())
