import csv
import json
import re

import pytest
import tomlkit
from forecasts import small_shop, with_forecast

import sppy_cash as sc

MUG = {"name": "mug", "price": 20, "cost": 8}
SALES = {"level": 150, "spread": 0.4, "smoothing": 0.1}


def solved(cli, case, folder, *flags):
    """Run `solve` on a case, and return the run with the plan that it saved."""
    path = folder / "shop.toml"
    path.write_text(tomlkit.dumps(case.model_dump(mode="json", exclude_none=True)))
    return cli("solve", path, "--out", folder / "plan", *flags), sc.load_plan(folder / "plan")


def test_a_shortfall_is_stated_with_its_date_and_cure_and_is_stored(cli, tmp_path):
    cash = {"initial": 3000, "receipt_delay": 1, "payables": [0, 0, 4000]}
    calendar = {"period": "2w", "start": "2027-03-01"}
    case = with_forecast({"cash": cash, "products": [MUG], "history": calendar}, 4, [SALES])
    run, plan = solved(cli, case, tmp_path)
    risk, stored = plan.shortfall, json.loads((tmp_path / "plan" / "result.json").read_text())
    assert isinstance(risk, sc.Shortfall) and plan.solvent_on == "most paths"
    # The bill is paid at the close of the third fortnight.
    assert (risk.period, stored["shortfall"]["date"]) == (4, "2027-04-12")
    assert stored["whole_order"]["solvent"] is False
    for told in ("2027-04-12", f"{risk.size:,.2f}", f"{risk.cure:,.2f}", "risk.shortfall"):
        assert told in run.out and told in run.err
    assert f"at most {plan.upper_bound - plan.ci95[0]:,.2f} more, on average" in run.out
    seen = sc.write_report(plan, page := tmp_path / "page.html", paths=1000)
    assert seen.shortfall_ci95[0] < risk.chance < seen.shortfall_ci95[1]
    text = page.read_text(encoding="utf-8")
    assert f"most likely on 12\xa0Apr, and then by {risk.size:,.2f}" in text


def test_known_demand_is_not_called_sampled_and_the_total_has_the_order_cost(cli, tmp_path):
    tables = {"cash": {"initial": 9000, "receipt_delay": 0}, "products": [MUG | {"supplier": "s"}]}
    tables["suppliers"] = [{"name": "s", "order_cost": 150}]
    run, plan = solved(cli, with_forecast(tables, 1, [{"level": 100, "spread": 0}]), tmp_path)
    assert "known demand" in run.out and "sampl" not in run.out and "statistical" not in run.out
    assert plan.to_dict()["gap_kind"] == "proven" and sc.round_order(plan).solvent
    assert ["total", "950.00"] in [line.split() for line in run.out.splitlines()]


def test_an_owner_is_told_what_to_order_pay_and_borrow_and_the_next_step(cli, tmp_path):
    idle = [MUG | {"name": "jug", "stock": 99}, MUG | {"name": "cup", "supplier": "shut"}]
    tables = {
        "cash": {"initial": 300, "receipt_delay": 1, "overhead": [250, 0]},
        "credit_line": {"limit": 100, "rate": 0.001},
        "loan": {"limit": 900, "rate": 0.01},
        "suppliers": [{"name": "Kiln", "deposit": 0.5}, {"name": "shut", "closed": [1, 2]}],
        "products": [MUG | {"supplier": "Kiln", "pack": 50}, *idle],
        "history": {"period": "1w", "start": "2027-03-01"},
    }
    case = with_forecast(tables, 2, [{"level": x, "spread": 0} for x in (100, 1, 10)])
    run = solved(cli, case, tmp_path, "--set=suppliers.Kiln.pay_after=1")[0]
    told = " ".join(run.out.split())
    for words in (
        "Order from Kiln units packs each cost arrives",
        "mug 100 2 8.00 800.00 2027-03-01",
        "Pay 400.00 today, and 400.00 by 2027-03-14.",
        "None of cup: the supplier is closed.",
        "Draw on the credit line 100.00 Pay suppliers -400.00 Cash after that 0.00",
        # For the overhead, the credit's interest and the next deposit.
        "borrow about 650.10 against your sales by 2027-03-07.",
        "lowest cash is 0.00, today (2027-03-01), after the order.",
        f"sppy-cash place {tmp_path / 'shop.toml'} {tmp_path / 'plan' / 'order-now.csv'}",
    ):
        assert words in told
    assert not re.search("jug|bound|gap|rank|sampl|method|proof", (told + run.err).lower())


@pytest.mark.parametrize(
    ("cash", "guess", "warned"), [(300, 300, True), (300, 299, False), (9000, 9000, False)]
)
def test_assumed_cash_that_limits_the_order_is_named(caplog, cash, guess, warned):
    sc.solve(small_shop(cash, periods=2, assumed={"cash.initial": guess}))
    assert ("The assumed cash limits today's order" in caplog.text) == warned


@pytest.mark.parametrize("method", ["catalogue", "ef", "benders"])
def test_cash_and_stock_at_the_horizon_are_told_apart(cli, tmp_path, method):
    tables = {"cash": {"initial": 500, "receipt_delay": 0}, "products": [MUG | {"stock": 30}]}
    case = with_forecast(tables, 2, [{"level": 10, "spread": 0}])
    case = sc.load_case(case, changes={"demand.goes_on": True})
    run, plan = solved(cli, case, tmp_path, "--method", method)
    # Twenty mugs are sold, none is bought, and ten are left.
    assert plan.expected_final_cash - plan.final_stock == pytest.approx(900)
    assert 75 < plan.final_stock < 80 and f"{plan.final_stock:.2f}" in run.out
    assert sc.simulate(plan, paths=2).final_stock == pytest.approx(plan.final_stock)


@pytest.mark.parametrize("method", ["catalogue", "ef"])
def test_goods_that_are_weighed_are_ordered_in_their_steps(cli, tmp_path, method):
    products = [MUG, {"name": "saffron", "price": 900, "cost": 400, "step": 0.01}]
    rows = [{"level": 12, "spread": 0}, {"level": 0.37, "spread": 0.2}]
    case = with_forecast(
        {"cash": {"initial": 900, "receipt_delay": 0}, "products": products}, 1, rows
    )
    run, plan = solved(cli, case, tmp_path, "--method", method)
    units = sc.round_order(plan).units
    mugs, saffron = map(repr, units.values())
    assert mugs.isdecimal() and re.fullmatch(r"0\.[34]\d?", saffron) and f" {saffron} " in run.out
    sheet = (tmp_path / "plan" / "order-now.csv").read_text(encoding="utf-8-sig").splitlines()
    assert [row["units"] for row in csv.DictReader(sheet)] == [mugs, saffron]
