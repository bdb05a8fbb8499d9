"""`demand.tree` and `demand.paths`: reading them, and keeping what was read."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from audit import check_brackets, check_plan

import sppy_cash as sc
from sppy_cash.demand.kinds import full_tree
from sppy_cash.trees.tree import listed

SHOP = """
[cash]
initial = 1000
receipt_delay = 0
[[products]]
name = "tea"
price = 3
cost = 1
[demand]
"""
TREE = """node,parent,probability,tea
a,,0.25,10
b,,0.75,10
a1,a,1,40
b1,b,0.5,2
b2,b,0.5,6
"""
PATHS = """path,period,tea,probability
x,1,10,0.25
x,2,40,0.25
y,1,12,0.75
y,2,2,0.75
"""


@pytest.fixture
def shop(tmp_path):
    def write(key, text, encoding="utf-8"):
        (tmp_path / "demand.csv").write_bytes(text.encode(encoding))
        (tmp_path / "shop.toml").write_text(f'{SHOP}{key} = "demand.csv"\n')
        return tmp_path / "shop.toml"

    return write


def scenarios(case):
    tree = listed(full_tree(case))
    chances = tree.levels[-1].probability.round(12).tolist()
    return sorted(zip(tree.paths().reshape(len(chances), -1).tolist(), chances, strict=True))


def test_two_nodes_of_equal_demand_stay_apart(shop):
    plan = sc.solve(sc.load_case(shop("tree", TREE)), "ef")
    # Period 1 sells 10. Then one node sells 40, and the other stocks 6 and sells 4 on average.
    assert plan.expected_final_cash == pytest.approx(1000 + 20 + 0.25 * 80 + 0.75 * (12 - 6))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TREE.replace("\n", "\r\n"), "utf-8-sig"),
        (TREE.replace(",", "\t"), "utf-16"),
        (TREE.replace(",", ";").replace(".", ",").replace("a1", "ä"), "cp1252"),
        ("My tree\n\n" + TREE.replace(",", " , ").title().replace("\nB1", "\n,,,\nB1"), "utf-8"),
        ("\n".join([TREE.split()[0], *TREE.split()[:0:-1]]), "utf-8"),
        (
            "tea,note,probability,parent,node\n10,,25%,,1\n10,x,75%,,2\n40,,1,1.0,3\n"
            "2,,.5,2.0,4\n6,,.5,2.0,5\n9,,0,2.0,6",
            "utf-8",
        ),
    ],
)
def test_a_tree_is_read_however_it_was_saved(shop, text, encoding):
    found = scenarios(sc.load_case(shop("tree", text, encoding)))
    assert found == [([10, 2], 0.375), ([10, 6], 0.375), ([10, 40], 0.25)]


@pytest.mark.parametrize(
    ("sign", "half", "cells", "units"),
    [
        (";", "0,5", ("3.250", "900"), (3250, 900)),
        (";", "0,5", ("3,250", "1.234,5"), (3.25, 1234.5)),
        ("\t", "50,0%", ("3.250", "1 900"), (3250, 1900)),
        (";", "50%", ("3.250", "1.000.000"), (3250, 10**6)),
        (";", "0.5", ("3.250", "900"), (3.25, 900)),
        (";", "0.5", ("3,250", "1,234.5"), (3250, 1234.5)),
        (";", "0,5", ("3.25", "900"), (3.25, 900)),
        (",", '"0,5"', ("3.250", "900"), (3250, 900)),
        (",", "0.5", ('"3,250"', "900"), (3250, 900)),
        (",", "50%", ("3.250", "900"), (3.25, 900)),
        ("\t", "50%", ("3.250", "900.000"), (3.25, 900)),
        ("\t", "50%", ("3.250", "900"), None),
        (";", "50%", ("3.250", "900.000"), None),
        (";", "0,5", ("3.250", "12.5"), None),
    ],
)
@pytest.mark.parametrize("key", ["tree", "paths"])
def test_the_other_numbers_tell_thousands_from_decimals(shop, key, sign, half, cells, units):
    header, second = ("node parent", "") if key == "tree" else ("path period", "1")
    rows = [[*header.split(), "probability", "tea"]]
    rows += [[name, second, half, cell] for name, cell in zip("ab", cells, strict=True)]
    if key == "paths" and half == "50%":  # Then the file is plain, and numpy reads it first.
        rows = [[*row[:2], row[3]] for row in rows]
    path = shop(key, "\n".join(map(sign.join, rows)))
    if units:
        assert scenarios(sc.load_case(path)) == sorted(([each], 0.5) for each in units)
    else:
        with pytest.raises(sc.InputError, match=r"row 2: .* two ways. Write 3250 or 3\.25\."):
            sc.load_case(path)


@pytest.mark.parametrize(
    ("key", "old", "new", "row", "words"),
    [
        ("tree", "b2,b,", "b2,c,", 6, "parent 'c' is no node"),
        ("tree", "b2,b,0.5,6", "b2,b,0.5,6\nc,d,1,1\nd,c,1,1", 7, "own ancestor"),
        ("tree", "a1,a,1,40\n", "", 2, "leaf in period 1"),
        ("tree", "b2,b,0.5,6", "b2,b,0.5,6\nc,b2,1,1", 7, "leaf in period 3"),
        ("tree", "b2,b,0.5", "b2,b,0.4", 5, "sum to 0.9"),
        ("tree", "a,,0.25", "a,,25", 2, "from 0 to 1"),
        ("tree", "a,,0.25", "a,,", 2, "from 0 to 1"),
        ("tree", "b2,b", "b1,b", 6, "in row 5 too"),
        ("tree", "b2,b", ",b", 6, "no name"),
        ("tree", ",tea", ",coffee", 1, "no column for 'tea'"),
        ("tree", ",tea", ",tea,tea", 1, "two columns for 'tea'"),
        ("tree", ",40", ",-4", 4, "tea is '-4'"),
        ("tree", ",40", ",nan", 4, "tea is 'nan'"),
        ("tree", ",40", ",", 4, "tea is ''"),
        ("tree", ",40", ",1,040", 4, "5 cells under 4"),
        ("tree", TREE, TREE.split()[0], 2, "no demand"),
        ("tree", TREE, "", 1, "no heading 'node'"),
        ("paths", "y,2,2,0.75\n", "", 4, "'y' has no period 2"),
        ("paths", "y,2", "y,1", 5, "of row 4"),
        ("paths", "y,2", "y,1.5", 5, "whole number"),
        ("paths", "y,2", "y,9999", 5, "520 periods"),
        ("paths", "2,0.75\ny,2,2,0.75", "2,0.75\ny,2,2,0.7", 5, "differs from that in row 4"),
        ("paths", "0.75", "0.5", 2, "sum to 0.75"),
    ],
)
def test_a_bad_file_is_refused_with_its_row(shop, cli, key, old, new, row, words):
    run = cli("solve", shop(key, {"tree": TREE, "paths": PATHS}[key].replace(old, new)))
    assert run.status == 2 and f"demand.csv, row {row}: " in run.err and words in run.err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand.periods": 3}, "has 2. Plan 2 or fewer"),
        ({"demand.tree": 5}, "path of a CSV file"),
        ({"demand.tree": "absent.csv"}, "absent.csv: cannot be read"),
        ({"demand.transitions": {}}, "both tree and transitions"),
    ],
)
def test_keys_that_do_not_suit_the_file_are_refused(shop, changes, words):
    with pytest.raises(sc.InputError, match=words):
        sc.load_case(shop("tree", TREE), changes=changes)


@pytest.mark.parametrize(("key", "text"), [("tree", TREE), ("paths", PATHS)])
def test_a_case_and_its_saved_plan_outlive_the_file(shop, cli, tmp_path, key, text):
    refusal = cli("solve", shop(key, text), "--method", "sddp")
    assert refusal.status == 2 and f"demand.{key}: SDDP" in refusal.err
    case = sc.load_case(shop(key, text))
    wanted, names = scenarios(case), sc.scenario_names(case)
    assert scenarios(sc.load_case(shop(key, text.replace("40", "41")))) != wanted
    (tmp_path / "demand.csv").unlink()
    sc.solve(case).save(tmp_path / "plan")
    saved = sc.load_plan((tmp_path / "plan").rename(tmp_path / "moved"))
    assert saved.case == case
    for copy in (saved.case, pickle.loads(pickle.dumps(case))):
        changed = sc.load_case(copy, changes={"cash.initial": 5})
        assert scenarios(changed) == wanted and sc.scenario_names(changed) == names
    (tmp_path / "moved" / "demand-as-solved.csv").write_text(text.replace("40", "41"))
    with pytest.raises(sc.InputError, match=r"demand-as-solved\.csv: is damaged"):
        sc.load_plan(tmp_path / "moved")


def test_the_drifting_tree_has_its_reference_bound(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "benchmarks")
    from drifting import write_drifting

    case = sc.load_case("drifting")
    assert sc.solve(case, "ef").upper_bound == pytest.approx(60816.96, abs=0.01)
    short = sc.load_case(write_drifting(4, tmp_path))
    assert scenarios(short) == scenarios(sc.load_case(case, periods=4))
    hedged = sc.solve(short, "ph")
    check_plan(hedged)
    check_brackets(hedged, sc.solve(short, "ef"))


def test_paths_that_were_listed_from_a_tree_give_that_tree_again(tmp_path):
    case = sc.load_case("drifting", periods=4)
    rows = [
        f"{path},{period},{chance},{','.join(map(str, demand))}"
        for path, (demands, chance) in enumerate(scenarios(case))
        for period, demand in enumerate(np.reshape(demands, (4, 3)), 1)
    ]
    file = tmp_path / "paths.csv"
    file.write_text("\n".join(["path,period,probability,keyboard,mouse,headset", *rows[::-1]]))
    again = sc.load_case(case, changes={"demand.paths": str(file)})
    assert again.demand.tree is None and scenarios(again) == scenarios(case)
    assert full_tree(again).widths == (3, 9, 27, 81)
