"""`place`, and what an update rolls forward from the placed orders."""

import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import sppy_cash as sc
from sppy_cash.case.books import estimates_in_words, since_last_plan
from sppy_cash.case.record import still_assumed
from sppy_cash.history.books.placing import Request, place
from sppy_cash.model.replay import step
from sppy_cash.model.rolling import rolled_case
from sppy_cash.model.shop import Shop

START = date(2025, 3, 3)
TERMS = {
    "cash.initial": 1000,
    "cash.overhead": 70,
    "cash.receipt_delay": 1,
    "products.*.supplier": "Lumo",
    "products.*.cost": 4,
    "products.*.stock": 100,
    "products.*.holding_cost": 0,
    "products.mug.lead_time": 1,
    "products.mug.pack": 10,
    "products.mug.price_breaks": [[100, 3]],
    "suppliers.Lumo.deposit": 0.25,
    "suppliers.Lumo.pay_after": 1,
}


def sales(days=0):
    """Two mugs and a jug a day at 10, until so many days after `START`."""
    dates = pd.date_range(START - timedelta(56), periods=56 + days)
    rows = [[day, name, units, 10] for day in dates for name, units in (("mug", 2), ("jug", 1))]
    return pd.DataFrame(rows, columns=["date", "product", "quantity", "price"])


def update(path, days, **arguments):
    fitted = sc.fit(sales(days) if isinstance(days, int) else days, update=path, **arguments)
    fitted.save(path, overwrite=True)
    return fitted


def figures(path):
    case = sc.load_case(path)
    mug, jug = case.products
    return case.cash.initial, case.cash.payables, mug.stock, mug.on_order, jug.stock


@pytest.fixture(scope="module")
def fresh():
    return sc.fit(sales(), period="1w", changes=TERMS)


@pytest.fixture
def shop(fresh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fresh.save("shop.toml")
    (tmp_path / "order.csv").write_text(f"code,units,order_date\nmug,40,{START}\njug,10,{START}\n")
    return tmp_path / "shop.toml"


# 200 is ordered, and 50 of it paid at once. A week takes 70, 14 mugs and 7 jugs.
AFTER_A_WEEK = (880, (150,), 86, (40,), 103)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_whole_periods_roll_as_the_model_replays_them(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("shop")
    changes = TERMS | {
        "cash.initial": 5000,
        "cash.fee": 0.1,
        "cash.overhead": rng.integers(0, 99, 6).tolist(),
        "cash.receipt_delay": int(rng.integers(3)),
        "cash.payables": rng.integers(0, 99, 4).tolist(),
        "cash.one_off": [{"period": 2, "amount": -33}],
        "cash_advance": {"limit": 0, "fee": 0.1, "share": 0.2, "owed": float(rng.integers(99))},
        "products.*.holding_cost": 0.03,
        "products.mug.lead_time": int(rng.integers(4)),
        "products.jug.on_order": [0, 0, 0, 5],
        "suppliers.Lumo.pay_after": int(rng.integers(3)),
        "suppliers.Lumo.order_cost": 9,
        "suppliers.Lumo.free_over": 300,
    }
    fitted = sc.fit(
        sales(), period=rng.choice(["1w", "10d"]), periods=6, changes=changes, loan=False
    )
    fitted.save(path := folder / "shop.toml")
    days, model = (7 if fitted.period == "1w" else 10), Shop(fitted.case)
    state, done = model.opening[None], 0
    for periods in rng.permutation([1, 2]).tolist():
        order = rng.integers(0, 15, 2) * [10, 1]
        (folder / "order.csv").write_text("code,units\nmug,{}\njug,{}\n".format(*order))
        place(str(path), Request(sheets=[folder / "order.csv"]))
        for period in range(done, done := done + periods):
            moves, order = model.decisions.write(1, order=order), 0 * order
            state = step(model, period, state, moves, days * np.array([[2.0, 1.0]])).state
        case, replayed = (
            update(path, days * done).case,
            rolled_case(model, state[0], done, fitted.case.demand),
        )
        for key in ("initial", "overhead", "payables", "receivables"):
            ours, theirs = (np.append(getattr(x.cash, key), [0] * 6)[:6] for x in (case, replayed))
            assert ours == approx(theirs), key
        assert case.cash_advance.owed == approx(replayed.cash_advance.owed)
        assert [(p.stock, p.on_order) for p in case.products] == [
            (p.stock, p.on_order) for p in replayed.products
        ]


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_figures_do_not_depend_on_how_often_the_case_is_updated(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("shop")
    changes = TERMS | {
        "cash.overhead": [9, 0, 80],
        "cash.receipt_delay": int(rng.integers(3)),
        "cash.payables": [7, 0, 11],
        "cash.one_off": [{"period": 2, "amount": -33}],
        "products.mug.on_order": [0, 20],
    }
    fitted = sc.fit(sales(), period=rng.choice(["5d", "2w"]), periods=3, changes=changes)
    (folder / "order.csv").write_text("code,units\nmug,30\njug,7\n")
    last, cases = int(rng.integers(3, 45)), []
    for name, days in (("once", [last]), ("often", [*np.sort(rng.integers(0, last, 2)), last])):
        fitted.save(path := folder / f"{name}.toml")
        place(str(path), Request(sheets=[folder / "order.csv"]))
        cases.append([update(path, int(day)).case for day in days][-1])
    assert (cases[0].cash, cases[0].products) == (cases[1].cash, cases[1].products)


def test_estimates_are_marked_and_a_new_figure_wins(cli, shop):
    shop.write_text(shop.read_text() + "# MINE\n")
    cli("place", shop, "order.csv")
    assert "already placed an order" in estimates_in_words(sc.load_case(shop))[0]
    fitted = update(shop, 7)
    assert figures(shop) == AFTER_A_WEEK and "# MINE" in shop.read_text()
    assert (
        f"initial = 880 # ESTIMATE for 2025-03-10, from the figure of {START}" in shop.read_text()
    )
    assert fitted.to_dict()["estimated"]["products.mug.stock"] == str(START)
    assert "sales of 210 from 2025-03-03 to 2025-03-09, and you sold 210" in fitted.changes[2]
    assert [str(START) in said for said in estimates_in_words(fitted.case)] == [True, True]

    # The same sales again, with the bank's figure and a count. Then an edit by hand.
    fitted = update(shop, 7, changes={"cash.initial": 900, "products.jug.stock": 99})
    said = " ".join(fitted.changes)
    assert "20.00 more than the estimate of 880.00" in said and "jug 99, where 103 were" in said
    assert "initial = 900 # cash in hand" in shop.read_text()
    assert "You counted 4 fewer" in since_last_plan(fitted.case)[-1]
    shop.write_text(shop.read_text().replace("stock = 86", "stock = 80"))
    update(shop, 14)
    assert figures(shop) == (900 + 210 - 150 - 70, (), 80 + 40 - 14, (), 92)


def test_a_table_with_its_old_counts_is_warned_of(cli, shop):
    cli("place", shop, "order.csv")
    update(shop, 7)
    for stock, stale in ((100, True), (90, False)):
        table = pd.DataFrame({"product": ["mug", "jug"], "stock": stock})
        notes = sc.fit(sales(14), update=shop, products=table).notes
        assert any("same as the last that you gave" in note for note in notes) == stale


def test_a_list_of_open_orders_takes_the_place_of_the_placed_ones(cli, shop):
    cli("place", shop, "order.csv")
    late = pd.DataFrame({"product": ["mug"], "quantity": 40, "arrives": "2025-03-20"})
    assert update(shop, 7, on_order=late).case.products[0].on_order == (0, 40)
    assert [update(shop, days).case.products[0].stock for days in (17, 18)] == [66, 104]


def test_a_list_that_is_edited_twice_counts_no_order_twice(cli, shop):
    cli("place", shop, "order.csv")
    update(shop, 7)
    shop.write_text(shop.read_text().replace("on_order = [40]", "on_order = [30, 10]"))
    update(shop, 14)
    shop.write_text(shop.read_text().replace("on_order = [10]", "on_order = [5]"))
    assert update(shop, 21).case.products[0].stock == 100 + 30 + 5 - 42


def test_a_new_case_mentions_the_orders_of_the_one_it_replaces(cli, shop, fresh, caplog):
    cli("place", shop, "order.csv")
    fresh.save(shop, overwrite=True)
    assert "shop.placed.csv lists the orders of an earlier case" in caplog.text


def test_a_guess_that_rolls_on_is_still_a_guess(cli, tmp_path):
    sc.fit(sales(), period="1w").save(path := tmp_path / "shop.toml")
    (tmp_path / "none.csv").write_text("code,units\nmug,0\n")
    assert "nothing ordered" in cli("place", path, tmp_path / "none.csv").out
    fitted = update(path, 7)
    assert "cash.initial" in still_assumed(fitted.case) and fitted.case.cash.receivables[-1] == 210
    assert any("more than the books had in stock: 14 of mug" in note for note in fitted.notes)


def test_a_sheet_counts_once_and_an_edited_one_replaces_it(cli, shop):
    sheet = shop.with_name("order.csv")
    first = sheet.read_text()
    sheet.write_text(first.replace("mug,40", "mug,100"))
    assert [x["unit_cost"] for x in cli("place", shop, sheet, "--json").json["lines"]] == [3, 4]
    sheet.write_text(first.replace("mug,40,", "mug,0,"))
    assert "replaces what was recorded for 2025-03-03: 100 of mug" in cli("place", shop, sheet).out
    shop.with_name("more.csv").write_text("Name,Quantity\nMUG,40\nTotal,40\n")
    cli("place", shop, "more.csv")
    update(shop, 7)
    sheet.write_text(first)
    before = {file: file.read_bytes() for file in shop.parent.glob("shop.*")}
    assert "already" in cli("place", shop, sheet).out and figures(shop) == AFTER_A_WEEK
    assert {file: file.read_bytes() for file in before} == before


def test_a_sheet_that_was_forgotten_until_after_the_update_keeps_its_day(cli, shop):
    shop.with_name("none.csv").write_text("code,units\nmug,0\n")
    cli("place", shop, "none.csv")
    update(shop, 7)
    assert "moved on" in cli("place", shop, "order.csv").err and figures(shop) == AFTER_A_WEEK


def test_a_solved_sheet_that_a_spreadsheet_has_saved(cli, shop):
    quick = "--set", "cash.initial=99999"
    assert cli("solve", shop, "--set", "products.*.stock=0", *quick, "--out", "plan").status == 0
    table = pd.read_csv(sheet := shop.parent / "plan" / "order-now.csv")
    advised = table["units"].tolist()
    table.loc[0, "packs"] += 1
    table.loc[1, "unit_cost"] = 3.5
    for key in ("arrives", "order_date"):
        table[key] = pd.to_datetime(table[key]).dt.strftime("%m/%d/%Y")
    table.to_csv(sheet, sep=";", decimal=",", index=False, encoding="utf-16")
    lines = cli("place", shop, sheet, "--json").json["lines"]
    assert [(x["units"], x["unit_cost"], x["due"]) for x in lines] == [
        (advised[0] + 10, 3, "2025-03-10"),
        (advised[1], 3.5, "2025-03-03"),
    ]
    assert "already" in cli("place", shop, sheet).out
    said = " ".join(since_last_plan(update(shop, 7).case, {"mug": 500, "jug": 0}))
    assert "The plan of 2025-03-03 expected" in said and "You ordered 10 more than advised" in said


@pytest.mark.parametrize(
    ("mark", "after"),
    [
        (["--late", "jug=2025-03-20"], (880, (150,), 86, (40,), 93)),
        (["--short", "mug=30"], (880, (110,), 86, (30,), 103)),
        (["--short", "jug=2"], (882, (120,), 86, (40,), 95)),
        (["--cancel", "lumo"], (930, (), 86, (), 93)),
        (["--undo"], (930, (), 86, (), 93)),
    ],
)
def test_a_mark_does_the_same_before_an_update_and_after_it(cli, shop, mark, after):
    text = shop.read_text()
    cli("place", shop, "order.csv")
    update(shop, 7)
    assert cli("place", shop, *mark).status == 0 and figures(shop) == after
    shop.write_text(text)
    shop.with_name("shop.placed.csv").unlink(missing_ok=True)
    cli("place", shop, "order.csv")
    cli("place", shop, *mark)
    if mark == ["--undo"]:
        assert shop.read_text() == text and not shop.with_name("shop.placed.csv").exists()
    else:
        update(shop, 7)
        assert figures(shop) == after


def test_a_count_already_holds_a_short_delivery(cli, shop):
    cli("place", shop, "order.csv")
    update(shop, 7, changes={"products.jug.stock": 95})
    cli("place", shop, "--short", "jug=2")
    assert figures(shop)[-1] == 95


def test_the_file_can_be_edited_in_a_spreadsheet(cli, shop):
    cli("place", shop, "order.csv")
    update(shop, 7)
    table = pd.read_csv(file := shop.with_name("shop.placed.csv"), dtype=object)
    table.loc[1, ["delivered", "My note"]] = "6", "=two broke"
    for key in ("placed", "due", "rest_due"):
        table[key] = pd.to_datetime(table[key]).dt.strftime("%d/%m/%Y")
    file.write_text(table[::-1].to_csv(index=False) + "Total,,,,,50,,,,,,,,,,,,2,\n")
    assert "the stock of jug from 103 to 99" in " ".join(update(shop, 7).changes)
    cli("place", shop, "--late", "mug=2025-03-17")
    assert figures(shop) == (880, (134,), 86, (0, 40), 99)
    assert pd.read_csv(file)[["status", "My note"]].iloc[0].tolist() == ["short", "'=two broke"]
    assert "2025-03-17" in cli("place", shop).out


def test_returns_and_the_rest_of_the_last_day_count_once(cli, shop):
    cli("place", shop, "order.csv")
    more = [[START - timedelta(1), "mug", 5, 10], [START + timedelta(2), "jug", -3, 10]]
    more = pd.DataFrame(more, columns=sales().columns).astype({"date": "M8[ns]"})
    for days, stock, payout in ((7, (81, 106), 230), (14, (107, 99), 210)):
        case = update(shop, pd.concat([sales(days), more])).case
        assert (tuple(p.stock for p in case.products), case.cash.receivables) == (stock, (payout,))


def test_a_term_loan_and_an_advance(cli, shop):
    offers = {
        "term_loan": {"limit": 900, "rate": 0.1, "term": 3},
        "cash_advance": {"limit": 500, "fee": 0.1, "share": 0.5},
        "cash.initial": 20,
    }
    update(shop, 0, changes=offers)
    # Without a plan beside the sheet, it borrows what the deposit and the reserve lack.
    assert "Taken as a term loan: 100.00" in cli("place", shop, "order.csv").out
    cli("place", shop, "--borrow", "term_loan=300", "--borrow", "cash_advance=200")
    case = update(shop, 7).case
    assert case.cash.initial == 20 + 500 - 50 - 70 - 130
    assert case.cash.payables == (150 + 120, 110) and case.cash.receivables == (105,)
    assert (case.term_loan.limit, case.cash_advance.limit, case.cash_advance.owed) == (
        600,
        300,
        115,
    )
    # The order goes, and the money that the owner has named stays.
    cli("place", shop, "--undo")
    assert figures(shop)[:2] == (20 + 500 - 70 - 130, (120, 110))


@pytest.mark.parametrize(
    ("sheet", "flags", "message"),
    [
        (
            "code,units\nmug,4\nmugg,5\n",
            [],
            "row 3: 'mugg' is no product of the case. Did you mean",
        ),
        ("code,units\nmug,lots\n", [], "'lots' in row 2 is not a number"),
        ("code,units\nmug,-10\n", [], "row 2: its units are below 0"),
        ("code,cost\nmug,4\n", [], "has no column `units`"),
        ("code,units,arrives\nmug,10,2024-01-01\n", [], "before the order"),
        ("code,units,arrives\nmug,10,04/05/2025\n", [], "can be read in two ways"),
        ("", ["--late", "mug=soon"], "write it like --late mug=2025-03-31"),
        ("", ["--late", "mug=9999-12-31"], "over 3 years from the plan's start"),
        ("", ["--short", "mug=50"], "only 40 were ordered"),
        ("", ["--cancel", "Lumi"], "Did you mean 'Lumo'"),
        ("", ["--cancel", "mug", "--on", "2025-03-04"], "Add --on 2025-03-03"),
        ("", ["--borrow", "loan=5"], "allow from 0.00 to 0.00"),
        ("", ["--borrow", "term_loan=5"], "has no [term_loan]"),
        ("", ["--undo", "--cancel", "mug"], "Give it alone"),
        ("", ["shop.placed.csv"], "shop.placed.csv: "),
    ],
)
def test_bad_input_changes_nothing(cli, shop, sheet, flags, message):
    cli("place", shop, "order.csv")
    shop.with_name("bad.csv").write_text(sheet)
    before = {file: file.read_bytes() for file in shop.parent.iterdir()}
    run = cli("place", shop, *(["bad.csv"] if sheet else []), *flags)
    assert (run.status, message in run.err) == (2, True), run.err
    assert {file: file.read_bytes() for file in shop.parent.iterdir()} == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("order.csv,1\n", "order.csv,2\n", "format 2 is newer"),
        ("2025-03-10,,", "2025-03-10,late,", "row 2: it is marked late. Put its new date"),
        (",0.25,", ",25,", "row 2: `deposit` is a share"),
        ("placed,", "when,", "has no column `placed`"),
        ("", None, "is missing, and shop.toml counts on"),
    ],
)
def test_a_damaged_file_of_orders_is_refused(cli, shop, old, new, message):
    cli("place", shop, "order.csv")
    file = shop.with_name("shop.placed.csv")
    file.unlink() if new is None else file.write_text(file.read_text().replace(old, new))
    with pytest.raises(sc.InputError, match=message):
        sc.fit(sales(7), update="shop.toml")


def test_an_update_that_is_saved_elsewhere_takes_the_orders_along(cli, shop):
    cli("place", shop, "order.csv")
    fitted = sc.fit(sales(7), update=shop)
    fitted.save(copy := shop.with_name("copy.toml"))
    assert update(copy, 14).case.products[0].stock == 100 + 40 - 28
    cli("place", shop, "--undo")
    with pytest.raises(sc.InputError, match="has changed since this update read it"):
        fitted.save(shop, overwrite=True)


def test_commands_at_once_all_count(shop):
    sales(7).to_csv("sales.csv", index=False)
    shop.chmod(0o640)
    fit = ["fit", "sales.csv", "--update", "shop.toml", "--set"]
    commands = [*fit, "cash.initial=1111"], [*fit, "cash.fee=0.11"], ["place", shop, "order.csv"]
    runs = [
        subprocess.Popen([sys.executable, "-m", "sppy_cash", *words], stdout=subprocess.DEVNULL)
        for words in commands
    ]
    assert [run.wait() for run in runs] == [0, 0, 0]
    case = sc.load_case(shop)
    assert (case.cash.initial, case.cash.fee, case.products[0].on_order) == (1111, 0.11, (40,))
    assert shop.stat().st_mode & 0o777 == 0o640


def test_lists_keep_their_days_however_often_the_case_is_updated(tmp_path):
    cap = {"order": {"mug": 1}, "at_most": 500}
    changes = {
        "cash.overhead": [100, 100, 900, 100, 100, 100],
        "cash.payables": [5, 0, 70],
        "products.jug.on_order": [0, 0, 9],
        "constraints": [cap | {"periods": [1]}, cap | {"periods": [2, 4]}],
        "demand.forecast.promotions.mug": [1, 1, 3],
        "demand.forecast.seasons.jug": [1, 1, 1, 2, 2, 1],
        "demand.forecast.season": [1, 4],
    }
    for steps in ([7, 14], [14], [3, 3, 9, 14]):
        sc.fit(sales(), changes=changes).save(path := tmp_path / "shop.toml", overwrite=True)
        for days in steps:
            case = update(path, days).case
            forecast = case.demand.forecast
            if days == 7:
                assert (forecast.promotions["mug"], forecast.season) == ((1, 2, 2), (2.5, 2.5))
        assert case.cash.overhead == (100, 900, 100, 100, 100, 100)
        # No order is placed and no cash given, so the bill that fell due is still owed.
        assert (case.cash.payables, case.products[1].on_order) == ((5, 70), (0, 9))
        assert [row.periods for row in case.constraints] == [(1, 3)]
        assert (forecast.promotions, forecast.season) == ({"mug": (1, 3)}, (4, 1))
        assert forecast.seasons == {"jug": (1, 1, 2, 2, 1, 1)}
    path.write_text(path.read_text().replace("mug = [1, 3]", "mug = [1, 5]"))
    case = update(path, 28, changes={"cash.initial": 50}).case
    assert (case.demand.forecast.promotions, case.cash.payables) == ({"mug": (5,)}, (70,))


def test_a_fitted_season_is_fitted_again_until_the_owner_edits_it(tmp_path):
    def yearly(weeks):
        days = pd.date_range("2022-01-03", periods=weeks, freq="7D")
        wave = np.round(60 + 50 * np.cos(2 * np.pi * np.arange(weeks) / 52))
        return pd.DataFrame({"date": days, "mug": wave, "jug": 120 - wave})

    sc.fit(yearly(120)).save(path := tmp_path / "shop.toml")
    path.write_text(path.read_text().replace("\njug = [\n    ", "\njug = [\n    7, 7, 9, ", 1))
    mine = sc.load_case(path).demand.forecast.seasons["jug"]
    seasons = update(path, yearly(124)).case.demand.forecast.seasons
    assert seasons == sc.fit(yearly(124)).case.demand.forecast.seasons | {"jug": (*mine[2:], 7, 7)}
    assert "mug" in seasons
