import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sppy_cash as sc
from sppy_cash.case.loading import MAX_CASE_BYTES, bundled_cases

PAPER = bundled_cases()["paper"].read_text()
NORMAL = "demand.regimes.normal"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("initial =", "intial =", "cash.intial: unknown key. Did you mean 'initial'?"),
        ("[loan]", "[lone]", "lone: unknown key. Did you mean 'loan'?"),
        ("price = 144", "price = nan", "products[1].price: must be a finite number"),
        ("price = 144", 'price = "144"', "products[1].price: must be a number"),
        ("price = 144", "price = true", "products[1].price: must be a number"),
        ("cost = 70", "cost = -70", "products[1].cost: must be at least"),
        ("cost = 70", "", "products[1].cost: is missing"),
        ("receipt_delay = 2", "receipt_delay = 1.5", "cash.receipt_delay: must be a whole number"),
        ("rate = 0.015", "rate = 1.5", "loan.rate: must be at most 1"),
        ("0.598", "0.5", f"{NORMAL}.probabilities: they sum to 0.902"),
        ("0.1, 0.598", "0.698", f"{NORMAL}.probabilities: has 2 entries and needs 3"),
        ("30, 58, 39", "30, 58", f"{NORMAL}.branches[1]: has 2 entries and needs 3"),
        ("30, 58, 39", "30, inf, 39", f"{NORMAL}.branches[1][1]: must be a finite number"),
        ('"headset"', '"mouse"', "products[2].name: 'mouse' is used twice"),
        ('"headset"', '"a\\u001bb"', "products[2].name: must be text on one line"),
        ('"booming"]', '"boming"]', "demand.pattern[5]: 'boming' is not in demand.regimes"),
        ("overhead = 2000", "overhead = [1, 2]", "cash.overhead: 2 figures for 6 periods"),
        ("overhead = 2000", "receivables = [1, 2, 3]", "cash.receivables:"),
        ("scenarios = 140", "scenarios = 0", "tree.scenarios: must be a whole number from 1"),
        ("format = 1", "format = 2", "format 2 is newer"),
        ("initial = 20000", "initial = 20,000", "line 6"),
    ],
)
def test_a_bad_case_names_the_file_and_the_key(cli, tmp_path, old, new, message):
    path = tmp_path / "shop.toml"
    path.write_text(PAPER.replace(old, new))
    run = cli("solve", path, "--out", tmp_path / "plan")
    assert (run.status, run.out, len(run.err.splitlines())) == (2, "", 1)
    assert f"{path}: " in run.err and message in run.err
    assert not (tmp_path / "plan").exists()


def test_rounded_probabilities_are_normalised_with_a_notice(cli):
    def solved(probabilities):
        return cli("solve", "paper", "--set", f"{NORMAL}.probabilities={probabilities}", "--json")

    typed, exact = solved([0.333] * 3), solved([1 / 3] * 3)
    assert "normalised" in typed.err and "normalised" not in exact.err
    assert typed.json["upper_bound"] == pytest.approx(exact.json["upper_bound"])


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + PAPER.encode(),
        PAPER.replace("\n", "\r\n").encode(),
        PAPER.replace("\n", "\r\n").encode("utf-16"),
        PAPER.encode("utf-16-be"),
    ],
    ids=["mark", "crlf", "utf-16", "unmarked-utf-16"],
)
def test_a_case_opens_as_windows_saves_it(tmp_path, data):
    (tmp_path / "shop.toml").write_bytes(data)
    assert sc.load_case(tmp_path / "shop.toml") == sc.load_case("paper")


def test_periods_repeat_or_cut_the_pattern_and_the_overheads():
    case = sc.load_case("paper", changes={"cash.overhead": [1, 2, 3, 4, 5, 6]})
    longer = sc.load_case(case, periods=8)
    assert longer.pattern == case.pattern + case.pattern[:2]
    assert longer.overheads == (1, 2, 3, 4, 5, 6, 1, 2)
    assert sc.load_case(case, periods=2).overheads == (1, 2)


def test_changes_reach_products_by_name_or_place_and_leave_the_original():
    case = sc.load_case("paper")
    changed = sc.load_case(case, changes={"products.mouse.price": 150, "products[0].stock": 5})
    assert (changed.products[1].price, changed.products[0].stock) == (150, 5)
    assert case == sc.load_case("paper")


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(MAX_CASE_BYTES + 1)
    with pytest.raises(sc.InputError, match="limit of 16 MB"):
        sc.load_case(tmp_path / "huge.toml")


def outcome(work):
    """A plan, or one line of explanation. Any other exception fails the test."""
    try:
        plan = sc.solve(work(), "ef", time_limit=5)
    except sc.SppyCashError as error:
        assert str(error) and "\n" not in str(error)
    else:
        assert plan.expected_final_cash <= plan.upper_bound


@settings(max_examples=150)
@given(st.integers(0, len(PAPER)), st.integers(0, 30), st.binary(max_size=6))
def test_a_damaged_file_never_gives_a_traceback(tmp_path, start, length, junk):
    data = PAPER.encode()
    (tmp_path / "shop.toml").write_bytes(data[:start] + junk + data[start + length :])
    outcome(lambda: sc.load_case(tmp_path / "shop.toml", periods=2))


KEYS = [
    *("format", "name", "cash", "loan", "products", "demand", "tree", "conventions", "", "a.b"),
    *(
        f"cash.{key}"
        for key in ("initial", "overhead", "receipt_delay", "receivables", "initial.x")
    ),
    *("loan.limit", "loan.rate", "products.0", "products.9.cost", "products.mouse.price"),
    *("demand.pattern", "demand.regimes", "tree.scenarios", "tree.seed", NORMAL),
    *(f"{NORMAL}.{key}" for key in ("branches", "branches.0", "probabilities", "lognormal")),
    *(f"{NORMAL}.{key}" for key in ("products", "correlation")),
]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_no_value_of_any_key_gives_a_traceback(changes):
    outcome(lambda: sc.load_case("paper", periods=2, changes=changes))
