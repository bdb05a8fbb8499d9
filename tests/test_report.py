import html
import os
import re
import shutil

import pytest

from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.plans.solving import solve
from sppy_cash.report.page import write_report
from sppy_cash.rounding.whole_order import round_order
from sppy_cash.simulation.simulation import simulate

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
NAMES = ["<script>alert(1)</script> & co", "=SUM(A1)", "茶碗 {{ 7*7 }}", "قهوة", "W" * 200]

# Text that is too small, leaves the screen, or lies on another label of its chart.
FAULTS = """() => {
  const faults = [], box = e => e.getBoundingClientRect();
  for (const e of document.querySelectorAll('main *')) {
    if (!e.textContent.trim() || !box(e).width || e.closest('svg, details')) continue;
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


def odd_shop():
    return Case(
        name="</title><b>Tom & Co",
        cash={"initial": 500, "receipt_delay": 1},
        products=[{"name": name, "price": 3, "cost": 1} for name in NAMES],
        demand={
            "pattern": ["<i>"] * 2,
            "regimes": {"<i>": {"probabilities": [1], "branches": [[5] * len(NAMES)]}},
        },
    )


def words(path):
    text = path.read_text(encoding="utf-8").split("<body>")[1]
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", text)).split())


def amount(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d,]+)"), text)[1].replace(",", ""))


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    cases = {name: load_case(name) for name in ("paper", "gift-shop")} | {"odd": odd_shop()}
    made = {}
    for name, case in cases.items():
        path = folder / f"{name}.html"
        paths, gap = (400, 1e-3) if name == "paper" else (30, 1e-2)
        made[name] = path, write_report(case, path, paths=paths, gap=gap)
    return made


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("there is no chromium on the PATH, so the page was not tested in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("name", ["paper", "gift-shop", "odd"])
def test_the_page_is_legible_and_silent_in_a_browser(browser, pages, name, width):
    path, result = pages[name]
    # Without its policy, which would hide a request by blocking it.
    page = browser.new_page(viewport={"width": width, "height": 800}, bypass_csp=True, offline=True)
    noise = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: noise.append(str(what)))
    page.on("request", lambda request: noise.append(request.url))
    page.goto(path.as_uri())
    assert noise == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(FAULTS) == []
    sections = [section.get_attribute("id") for section in page.locator("section").all()]
    assert sections == ["order", "loan", "cash", "earnings", "assumptions"]
    assert page.locator("script").count() == 0
    assert page.locator("h1").inner_text() == result.case.name
    assert page.locator("#order tbody th").all_inner_texts() == list(result.first_orders)
    shown = page.locator("#order tbody b").all_inner_texts()
    assert shown == [f"{units:,.0f}" for units in result.first_orders.values()]
    page.close()


def test_the_page_shows_the_order_of_solve_and_simulates_that_order(pages):
    path, result = pages["paper"]
    plan = solve(load_case("paper"))
    whole = round_order(plan)
    assert result.first_orders == whole.units != plan.first_orders
    mean = simulate(plan, paths=400, first_orders=whole.units).mean
    assert f"for {whole.cost:,.2f}," in words(path)
    assert f"Planned {plan.expected_final_cash:,.0f}, simulated {mean:,.0f}." in words(path)


def test_the_gains_match_the_optima_of_the_changed_shops(pages):
    text = words(pages["paper"][0])
    gain = amount("The loan is worth it. It adds about #", text)
    assert gain == pytest.approx(61474.90 - 49669.07, rel=0.02)
    for pattern, change in (
        ("1,000 itself #", {"cash.initial": 21000}),
        ("loan limit after interest #", {"loan.limit": 11000}),
    ):
        richer = solve(load_case("paper", scenarios="all", changes=change), "ef")
        assert amount(pattern, text) == pytest.approx(richer.upper_bound - 61474.90, rel=0.02)


@pytest.mark.parametrize(
    ("options", "sentence"),
    [
        (["--set", "cash.initial=4000"], "You need the loan."),
        (["--set", "cash.initial=1e6"], "You do not need the loan."),
        (["--no-loan", "--periods", 1], "This plan has no loan."),
    ],
)
def test_the_loan_gets_the_verdict_that_fits(cli, tmp_path, options, sentence):
    path = tmp_path / "plan.html"
    done = cli("report", "paper", *options, "--paths", 20, "--out", path, "--json")
    assert done.json["page"] == str(path)
    assert sentence in words(path)


def test_a_risky_plan_says_so_beside_the_order(tmp_path):
    case = load_case("paper-lognormal", changes={"cash.initial": 8000})
    result = write_report(solve(case, "sddp"), tmp_path / "plan.html", paths=100)
    chance = re.search(r"cash runs out in ([\d.]+)%.* The loan", words(tmp_path / "plan.html"))[1]
    assert float(chance) == pytest.approx(100 * result.shortfall_probability)


def test_names_stay_text_on_screen_and_in_tables(cli, tmp_path):
    options = ["paper", "--periods", 2, "--set", "products.0.name==[b]1+1 <茶>"]
    assert "=[b]1+1 <茶>" in cli("solve", *options).out
    assert "=[b]1+1 <茶>" in cli("simulate", *options, "--paths", 5, "--out", tmp_path).out
    assert "\n'=[b]1+1 <茶>," in (tmp_path / "by_product.csv").read_text(encoding="utf-8")


def test_two_ranks_write_one_page(mpiexec, tmp_path):
    path = tmp_path / "plan.html"
    done = mpiexec(2, "report", "paper", "--periods", 3, "--paths", 210, "--out", path, "--json")
    assert f"about {done.json['mean']:,.0f}." in words(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_bad_request_writes_nothing(cli, tmp_path):
    (tmp_path / "taken.html").mkdir()
    for name, options, status in (
        ("taken.html", [], 2),
        ("shop.toml", [], 2),
        ("plan.html", ["--paths", 10**9], 2),
        ("plan.html", ["--set", "conventions.orders_see_demand=true"], 2),
        ("plan.html", ["--no-loan", "--set", "cash.initial=4000"], 3),
    ):
        assert cli("report", "paper", *options, "--out", tmp_path / name).status == status
    assert [path.name for path in tmp_path.iterdir()] == ["taken.html"]
