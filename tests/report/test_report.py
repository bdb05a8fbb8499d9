import csv
import html
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import tomlkit
from forecasts import with_forecast
from optimum import optimum
from shops import RULES

from sppy_cash.backtesting.backtest import backtest
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.cli.screen import Stages
from sppy_cash.history.fitting import fit
from sppy_cash.plans.solving import solve
from sppy_cash.plans.stored import load_plan
from sppy_cash.report.page import write_report
from sppy_cash.rounding.whole_order import round_order
from sppy_cash.simulation.simulation import simulate

DATA = Path(__file__).parents[2] / "scenarios" / "data"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
NAMES = ["<script>alert(1)</script> & co", "=SUM(A1)", "茶碗 {{ 7*7 }}", "قهوة", "W" * 200]

# Text that is too small, leaves the screen, or lies on another label of its chart.
FAULTS = """() => {
  const faults = [], box = e => e.getBoundingClientRect();
  for (const e of document.querySelectorAll('section *')) {
    if (!e.textContent.trim() || !box(e).width || e.closest('svg, .fixed')) continue;
    if (parseFloat(getComputedStyle(e).fontSize) < 12) faults.push('small: ' + e.textContent);
    if (box(e).left < 0 || box(e).right > box(e.closest('section')).right)
      faults.push('cut: ' + e.textContent);
  }
  for (const plot of document.querySelectorAll('.plot')) {
    const labels = [...plot.querySelectorAll('span')];
    for (const [i, a] of labels.entries()) for (const b of labels.slice(0, i)) {
      const p = box(a), q = box(b);
      if (Math.min(p.right, q.right) - Math.max(p.left, q.left) > 0
          && Math.min(p.bottom, q.bottom) - Math.max(p.top, q.top) > 7)
        faults.push(`overlap: ${a.textContent}, ${b.textContent}`);
    }
  }
  return faults;
}"""


OWN_FIGURES = {"currency": "GBP", "cash.initial": 30000, "cash.overhead": 0, "loan.limit": 0}
TIGHT = {"cash.initial": 2000, "credit_line.drawn": 500, "credit_line.limit": 2000}
TIGHT |= {"term_loan.limit": 1000, "loan.limit": 1500}


def odd_shop():
    return Case(
        name="</title><b>Tom & Co",
        currency="<i>",
        cash={"initial": 500, "receipt_delay": 1},
        suppliers=[{"name": '"><img src=x>'}],
        products=[{"name": n, "price": 3, "cost": 1, "supplier": '"><img src=x>'} for n in NAMES],
        demand={
            "pattern": ["<i>"] * 2,
            "regimes": {"<i>": {"probabilities": [1], "branches": [[5] * len(NAMES)]}},
        },
    )


def wide_shop():
    """150 products of 8 suppliers, with guesses, a short history, and an order placed today."""
    products = [
        {"name": f"Item {i:03}", "price": 9, "cost": 2 + i % 5, "supplier": f"Mill {i % 8}"}
        for i in range(150)
    ]
    counted = {"products.Item 001.stock": {"value": 0, "since": "2027-02-01"}}
    last_plan = {"date": "2027-02-15", "orders": {"Item 000": 900}}
    tables = {
        "currency": "£",
        "cash": {"initial": 10**6, "receipt_delay": 0},
        "suppliers": [{"name": f"Mill {i}", "deposit": 0.3, "pay_after": 1} for i in range(8)],
        "products": products,
        "history": {"start": "2027-03-01", "since": "2026-09-01", "period": "2w"},
        "assumed": {"cash.initial": 10**6, "products.Item 000.cost": 2},
        "books": {"placed": "2027-03-01", "plans": [last_plan], "balances": counted},
    }
    return with_forecast(tables, 2, [{"level": 20 + i, "spread": 0.2} for i in range(150)])


def words(path):
    text = path.read_text(encoding="utf-8").split("<body>")[1].split("<script>")[0]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", text)).split())


def amount(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d,]+)"), text)[1].replace(",", ""))


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    fitted = fit(DATA / "online-retail.csv", periods=3, changes=OWN_FIGURES).case
    cases = {"paper": load_case("paper"), "fitted": fitted, "odd": odd_shop()}
    cases["wide"] = wide_shop()
    cases["tea"] = load_case("tea-shop", periods=3, changes=TIGHT)
    made = {}
    for name, case in cases.items():
        path = folder / f"{name}.html"
        paths, gap = (400, 1e-3) if name == "paper" else (30, 1e-5)
        made[name] = path, write_report(case, path, paths=paths, gap=gap, what_ifs=name == "fitted")
    return made


@pytest.fixture
def no_extras(monkeypatch):
    """Treat every shop as a large one, which gets no what-ifs and few paths."""
    monkeypatch.setattr("sppy_cash.report.briefing._MOST_FOR_RULES", 0)
    monkeypatch.setattr("sppy_cash.report.briefing._MOST_FOR_REPLANS", 0)
    monkeypatch.setattr("sppy_cash.solvers.catalogue.evaluation._FRESH_CELLS", 1000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("there is no chromium on the PATH, so the page was not tested in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.mark.parametrize(
    ("name", "width"), [("fitted", 1280), ("odd", 1280), ("tea", 375), ("odd", 375), ("wide", 375)]
)
def test_the_page_is_legible_and_silent_in_a_browser(browser, pages, name, width):
    path, result = pages[name]
    # Without its policy, which would hide a request by blocking it.
    page = browser.new_page(viewport={"width": width, "height": 667}, bypass_csp=True, offline=True)
    noise = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: noise.append(str(what)))
    page.on("request", lambda request: noise.append(request.url))
    page.goto(path.as_uri())
    assert noise == [path.as_uri()]
    # The order, the loan, the lowest cash and the cautions all fit the first screen.
    assert page.locator("#headlines").evaluate("e => e.getBoundingClientRect().bottom") <= 667
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(FAULTS) == []
    shown = page.locator("main > :not(#solver)").all_inner_texts()
    assert not re.findall(r"(?i)\b(?:bound|gap|solver|method|newsvendor|sddp|lp)\b", str(shown))
    assert page.locator("script").count() == 1 and page.locator("img").count() == 0
    assert page.locator("h1").inner_text() == result.case.name
    ordered = {p.label or p.name: result.first_orders[p.name] for p in result.case.products}
    names = page.locator("#order tbody th > bdi").all_inner_texts()
    shown = dict(zip(names, page.locator("#order tbody b").all_inner_texts(), strict=True))
    assert shown == {name: f"{units:,.0f}" for name, units in ordered.items() if units}
    page.close()


def test_the_products_can_be_searched_and_sorted_and_are_all_printed(browser, pages):
    path, result = pages["wide"]
    page = browser.new_page(offline=True, viewport={"width": 688, "height": 900})  # as on A4
    page.goto(path.as_uri())
    rows, lines = (
        page.locator(f"{part} tbody th > bdi:visible") for part in ("#products", "#order")
    )
    costs = {p.name: p.cost * result.first_orders[p.name] for p in result.case.products}
    for title, figures, falling in (
        ("Order", result.first_orders, True),
        ("Cost", costs, True),
        ("Cost", costs, False),
    ):
        page.locator("#products button", has_text=title).dispatch_event("click")
        shown = [figures[name] for name in rows.all_inner_texts()]
        assert shown == sorted(figures.values(), reverse=falling)
    page.locator("#products input").fill("mill 099")
    page.locator("#order input").fill("ITEM 14")
    assert rows.all_inner_texts() == ["Item 099"]
    assert sorted(lines.all_inner_texts()) == [name for name in costs if "14" in name]

    folded = page.locator("#solver table"), page.locator("#calendar table").last
    assert not any(part.is_visible() for part in folded)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert rows.count() == lines.count() == 150 and all(part.is_visible() for part in folded)
    cut = "e => e.scrollHeight > e.clientHeight + 1 || e.scrollWidth > e.clientWidth + 1"
    assert page.locator(".long, .scroll").evaluate_all(f"all => all.filter({cut}).length") == 0
    page.close()


def test_a_large_shop_is_planned_once_and_told_what_to_check(pages):
    path, result = pages["wide"]
    text = words(path)
    assert result.baselines.empty and "more would add" not in text and "--what-ifs" in text
    top = text.split("What is assumed or risky")[0]
    assert "order is placed already" in top and "Assumed: your cash and costs." in top
    assert "You have already placed an order on" in text and "figures are estimates" in top
    assert "Item 001 £9.00 £3.00 0 estimate" in text
    assert re.search(r"Since the last plan .* Item 000: \d+ today, where about 900 were", text)
    rows = re.findall(r"(?:Mill \d|3 others|Total) [^£]*£(\S+) [^£]*£(\S+)", top)
    *parts, total = ([float(x.replace(",", "")) for x in row] for row in rows)
    goods = sum(p.cost * result.first_orders[p.name] for p in result.case.products)
    assert len(parts) == 6 and total == pytest.approx([0.3 * goods, 0.7 * goods])
    assert [sum(column) for column in zip(*parts, strict=True)] == pytest.approx(total)


def test_the_bar_moves_between_reports_and_never_goes_back(monkeypatch):
    now = 0
    monkeypatch.setattr("sppy_cash.cli.screen.time", SimpleNamespace(monotonic=lambda: now))
    stages, shown = Stages({"plan": 6, "skipped": 0, "paths": 4}), []
    reports = {13: ("plan", 1, 100), 1000: ("paths", 0, 4), 2000: ("paths", 3, 4)}
    for now in (0, 3, 6, 12, 13, 999, 1000, 1999, 2000, 9999):
        if now in reports:
            stages.advance(*reports[now])
        shown.append(int(re.search(r"(\d+)%", stages.line(now))[1]))
    assert shown == [0, 20, 30, 40, 40, 60, 60, 70, 90, 99]


def test_the_page_gives_the_payments_with_their_dates(pages):
    path, result = pages["tea"]
    text, units, money = words(path), result.first_orders, result.first_decisions
    tea, pots = 7.5 * units["sencha"] + 15 * units["matcha"], 26 * units["teapot"]
    assert f"Take £{money['term_loan']:,.2f} as a term loan" in text
    assert f"Draw £{money['credit'] - 500:,.2f} on the credit line" in text
    assert f"Total £{0.3 * tea + pots:,.2f} £{0.7 * tea:,.2f}" in text
    assert f"£{0.3 * tea:,.2f} with the order, and £{0.7 * tea:,.2f} by 31 Oct." in text
    assert re.search(r"Sencha, 100 g tin sencha [^A-Z]* each 1 Oct", text)
    assert "want about 792 by 31 Oct. You have 120 in stock and 400 on the way." in text
    assert f"31 Oct Shizuoka Leaf Rest of today's order \N{MINUS SIGN}£{0.7 * tea:,.2f}" in text
    assert "repaying frees the limit" in text and "Assumed" not in text


def test_each_kind_of_financing_adds_what_the_exact_optima_say(pages):
    path, result = pages["tea"]
    text, best = words(path), optimum(result.case)
    repaid = {"credit_line": None, "cash.initial": 1500}
    for pattern, changes in (
        (r"in all \d+% [^£]*£#", {"loan": None}),
        (r"at its highest \d+% [^£]*£#", repaid),
        (r"Term loan up to [^N]*? now \d+% [^£]*£#", {"term_loan": None}),
    ):
        without = optimum(load_case(result.case, changes=changes))
        assert amount(pattern, text) == pytest.approx(best - without, abs=1.5)
    ample = optimum(load_case(result.case, changes={"cash.initial": 102_000})) - 100_000
    assert "The cash did not stretch" in text
    assert amount("it would earn about £# more", text) == pytest.approx(ample - best, abs=1.5)


def test_a_fitted_shop_is_told_what_is_assumed_and_how_its_backtest_went(pages):
    path, result = pages["fitted"]
    text = words(path)
    assumed = text.split("not yours:")[1].split(".")[0]
    assert "the cost of 8 products" in assumed and "your cash" not in assumed
    past = backtest(DATA / "online-retail.csv", periods=3, changes=OWN_FIGURES).summary
    shown = amount("Times short of cash The plan GBP #", text)
    assert shown == pytest.approx(past["final_cash"]["plan"], rel=0.01)
    assert path.read_text().count("Demand over time") == len(result.case.products)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("paper", RULES["all"] | RULES["lots"]),
        ("drifting", {}),
        ("sample-paths", {}),
        ("markov", {}),
    ],
)
def test_every_kind_of_shop_gets_a_page(tmp_path, name, changes):
    case = load_case(name, periods=2, changes=changes)
    result = write_report(case, tmp_path / "plan.html", paths=5, gap=1e-2)
    text = words(tmp_path / "plan.html")
    assert f"Order {sum(result.first_orders.values()):,.0f} units" in text
    assert ("says nothing about the next" in text) == (name == "paper")


def test_an_importer_is_told_the_same_costs_and_reasons_everywhere(cli, tmp_path, no_extras):
    goods = {"price": 10, "cost": 5, "holding_cost": 0.1}
    tables = {
        "cash": {"initial": -100, "receipt_delay": 0, "one_off": [{"period": 1, "amount": -30}]},
        "cash_advance": {"limit": 5000, "fee": 0.02, "share": 0.1},
        "suppliers": [{"name": "mill", "closed": [2], "order_cost": 20, "free_over": 100}],
        "products": [
            goods | {"name": "tea", "supplier": "mill"},
            goods | {"name": "pot", "price_breaks": [[100, 4]]},
        ],
    }
    case = with_forecast(tables, 2, [{"level": 60, "spread": 0}, {"level": 50, "spread": 0}])
    (path := tmp_path / "shop.toml").write_text(
        tomlkit.dumps(tables | {"demand": case.demand.model_dump(mode="json", exclude_none=True)})
    )
    shown, plan = cli("solve", path, "--out", tmp_path).out, load_plan(tmp_path)
    write_report(plan, tmp_path / "plan.html", paths=2)
    page, sheet = words(tmp_path / "plan.html"), (tmp_path / "order-now.csv").read_text("utf-8")
    for told in (shown, page, sheet, (tmp_path / "result.json").read_text()):
        assert "50 more reach the price break" in told
    # 120 of tea at 5 ship free, and 100 pots cost 4 each. The advance also covers the overdraft.
    assert "pot,pot,,100,,4.0,400.0" in sheet and "come to 1,000.00" in shown
    assert re.search(r"Take a cash advance, for a fee of 22.00 +1,100.00", shown)
    assert "for 1,000.00." in page and "Take 1,100.00 as a cash advance" in page
    assert "flat fee of 2% comes to" in page and "--what-ifs" in page
    assert "Lowest cash 0.00 today, after the order." in page


def test_a_page_without_time_says_what_it_could_not_do(pages, tmp_path, caplog):
    plan = solve(pages["fitted"][1].case, gap=0.05)
    sales = DATA / "online-retail.csv"
    result = write_report(plan, tmp_path / "plan.html", time_limit=0, sales=sales)
    text = words(tmp_path / "plan.html")
    assert result.paths == 2 and "The time limit allowed 2 of the 2,000 paths." in caplog.text
    assert "no backtest on real sales. The time limit" in text and "could use" not in text


def test_a_time_limit_that_is_not_reached_changes_no_path(pages):
    plan = solve(pages["fitted"][1].case, gap=0.05)
    free, limited = (simulate(plan, paths=230, time_limit=t).by_path for t in (None, 1000))
    assert limited.to_numpy() == pytest.approx(free.to_numpy())


@pytest.mark.parametrize(
    ("columns", "currency"),
    [
        ({"Price": 2.5, "Currency": "USD"}, "USD"),
        ({"Price": "£2.50"}, "£"),
        ({"Price (EUR)": 2.5}, "EUR"),
        ({"Price (VAT)": 2.5}, None),
        ({"Price": 2.5, "Currency": ["USD", "CAD"] * 60}, None),
    ],
)
def test_fit_takes_the_currency_from_the_export(columns, currency):
    days = pd.date_range("2024-01-01", periods=120)
    sales = pd.DataFrame({"Date": days, "Product": "tea", "Quantity": 3} | columns)
    assert fit(sales).case.currency == currency


def test_solve_shows_the_largest_orders_of_a_large_shop_by_name(cli, monkeypatch):
    monkeypatch.setattr("sppy_cash.cli.solve._MOST_SHOWN", 1)
    shown = cli("solve", "tea-shop", "--periods", 1).out
    assert "teapot  Stoneware teapot" in shown and "sencha" not in shown
    assert "all 3 products" in shown


def test_solve_writes_the_order_for_a_spreadsheet(cli, tmp_path):
    settings = ["products.0.code=00731", "products.1.label==1+1 茶", "products.2.pack=12"]
    args = ["solve", "tea-shop", "--periods", 2, *(f"--set={each}" for each in settings)]
    units = cli(*args, "--out", tmp_path, "--json").json["whole_order"]["units"]
    text = (tmp_path / "order-now.csv").read_text(encoding="utf-8")
    assert text[0] == "\ufeff"
    sencha, matcha, teapot = csv.DictReader(text[1:].splitlines())
    assert (sencha["code"], matcha["name"], teapot["code"]) == ("'00731", "'=1+1 茶", "teapot")
    assert [int(row["units"]) for row in (sencha, matcha, teapot)] == list(units.values())
    assert (sencha["packs"], int(teapot["packs"])) == ("", units["teapot"] / 12)
    assert (float(teapot["cost"]), teapot["supplier"]) == (26 * units["teapot"], "Stoke Pottery")
    assert (sencha["arrives"], teapot["arrives"]) == ("2027-10-01", "2027-09-01")
    assert cli(*args, "--out", tmp_path, "--no-rounding").status == 0
    assert not (tmp_path / "order-now.csv").exists()


BILL = {
    "cash": {"initial": 1000, "receipt_delay": 1, "payables": [0, 1800]},
    "credit_line": {"limit": 200, "rate": 0.02},
    "suppliers": [{"name": "mill", "deposit": 0.5, "pay_after": 1}],
    "products": [{"name": "mug", "price": 20, "cost": 8, "supplier": "mill"}],
    "history": {"start": "2027-03-01", "period": "2w"},
    "demand": {"periods": 3, "forecast": {"products": {"mug": {"level": 100, "spread": 0.4}}}},
}


@pytest.mark.parametrize("name", ["tea-shop", "bill"])
def test_the_page_has_the_figures_of_solve(cli, tmp_path, no_extras, name):
    shop = [name, "--periods", 3, *(f"--set={key}={x}" for key, x in TIGHT.items())]
    shop += ["--fix", "Stoneware teapot=17"]
    if name == "bill":
        shop = [tmp_path / "bill.toml"]
        shop[0].write_text(tomlkit.dumps(BILL))
    solved = cli("solve", *shop, "--out", tmp_path, "--json").json
    page = cli("report", *shop, "--paths", 20, "--out", tmp_path / "plan.html", "--json").json
    text = words(tmp_path / "plan.html").replace("£", "").replace("\N{MINUS SIGN}", "-")
    order, lowest, risk = solved["whole_order"], solved["lowest_cash"], solved["shortfall"]
    assert page["first_orders"] == order["units"] and page["lowest_cash"] == lowest
    sheets = [pd.read_csv(path).iloc[0] for path in (tmp_path / "purchase-orders").iterdir()]
    assert f"for {sum(sheet['total'] for sheet in sheets):,.2f}" in text.split("Pay now")[0]
    for sheet in sheets:
        assert re.search(f"{sheet['supplier']} .*? {sheet['pay_with_order']:,.2f} ", text)
    day = pd.Timestamp(lowest["date"])
    assert re.search(f"Lowest cash {lowest['cash']:,.2f} [a-z, ]+ {day.day} {day:%b}", text)
    assert f"Expected final cash {solved['expected_final_cash']:,.2f} 9 times" in text
    if name == "bill":
        chance = float(re.search(r"Chance that cash falls short ([\d.]+)%", text)[1])
        assert chance == pytest.approx(100 * risk["chance"], rel=0.005)
        assert f"by {risk['size']:,.2f} on average. Another {risk['cure']:,.2f} in cash" in text
    else:
        assert f"Take {order['decisions']['term_loan']:,.2f} as a term loan" in text
        assert f"for a balance of {order['decisions']['credit']:,.2f}" in text
        assert order["units"]["teapot"] == 17 and page["fix_cost"] == solved["fix_cost"]
        assert re.search(f"teapot at 17 .* costs {solved['fix_cost']['cost']:,.2f}. ", text)


def test_a_plan_without_tables_gets_a_page_and_can_be_overruled(tmp_path, no_extras):
    plan = replace(solve(load_case("paper", periods=2)), _make_tables=None)
    whole, result = round_order(plan), write_report(plan, tmp_path / "plan.html", paths=50)
    assert result.first_orders == whole.units != plan.first_orders
    mean = simulate(plan, paths=50, first_orders=whole.units).mean
    text = words(tmp_path / "plan.html")
    assert f"Planned {plan.expected_final_cash:,.0f}, simulated {mean:,.0f} " in text
    assert f"You keep {20_000 - whole.cost:,.2f} today" in text and "Calendar" not in text
    fixed = write_report(plan, tmp_path / "plan.html", paths=2, fix={"mouse": 0})
    assert fixed.first_orders["mouse"] == 0 < whole.units["mouse"]


def test_the_gains_match_the_optima_of_the_changed_shops(pages):
    text = words(pages["paper"][0])
    gain = amount("The loan is worth it. It adds about #", text)
    assert gain == pytest.approx(61474.90 - 49669.07, rel=0.02)
    for pattern, change in (
        ("1,000 itself #", {"cash.initial": 21000}),
        ("loan against sales after interest #", {"loan.limit": 11000}),
    ):
        richer = solve(load_case("paper", scenarios="all", changes=change), "ef")
        assert amount(pattern, text) == pytest.approx(richer.upper_bound - 61474.90, rel=0.02)


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        (["--set", "cash.initial=3000", "--periods", 3], "You need the loan."),
        (["--set", "cash.initial=1e6", "--periods", 2], "You do not need the loan."),
        (["--no-loan", "--periods", 1], "This plan has no loan."),
    ],
)
def test_the_loan_gets_the_verdict_that_fits(cli, tmp_path, options, sentence):
    path = tmp_path / "plan.html"
    done = cli("report", "paper", *options, "--paths", 20, "--out", path, "--json")
    assert done.json["page"] == str(path)
    assert sentence in words(path)


def test_a_risky_plan_says_so_beside_the_order(tmp_path, no_extras):
    case = load_case("paper-lognormal", periods=4, changes={"cash.initial": 8000})
    result = write_report(solve(case, "sddp"), tmp_path / "plan.html", paths=100)
    chance = re.search(r"cash ran out in ([\d.]+)%.* line by", words(tmp_path / "plan.html"))[1]
    assert float(chance) == pytest.approx(100 * result.shortfall_probability)


def test_names_stay_text_on_screen_and_in_tables(cli, tmp_path):
    options = ["paper", "--periods", 2, "--set", "products.0.name==[b]1+1 <茶>"]
    assert "=[b]1+1 <茶>" in cli("solve", *options).out
    assert "=[b]1+1 <茶>" in cli("simulate", *options, "--paths", 5, "--out", tmp_path).out
    assert "\n'=[b]1+1 <茶>," in (tmp_path / "by_product.csv").read_text(encoding="utf-8")


def test_two_ranks_write_one_page(mpiexec, tmp_path):
    path = tmp_path / "plan.html"
    done = mpiexec(2, "report", "paper", "--periods", 3, "--paths", 210, "--out", path, "--json")
    assert f"simulated {done.json['mean']:,.0f} " in words(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_bad_request_writes_nothing(cli, tmp_path):
    (tmp_path / "taken.html").mkdir()
    for name, options, status in (
        ("taken.html", [], 2),
        ("shop.toml", [], 2),
        ("plan.html", ["--sales", tmp_path / "absent.csv"], 2),
        ("plan.html", ["--paths", 10**9], 2),
        ("plan.html", ["--set", "conventions.orders_see_demand=true"], 2),
        ("plan.html", ["--no-loan", "--set", "cash.initial=4000"], 3),
    ):
        assert cli("report", "paper", *options, "--out", tmp_path / name).status == status
    assert [path.name for path in tmp_path.iterdir()] == ["taken.html"]
