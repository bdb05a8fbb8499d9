"""`describe_tree`, the saved file, and the `tree` command."""

import json

import numpy as np
import pandas as pd
import pytest

from sppy_cash.case.loading import load_case
from sppy_cash.demand.building import build_tree
from sppy_cash.demand.summary import describe_tree, load_tree
from sppy_cash.errors import InputError


def test_json_of_the_papers_tree(cli):
    tree = cli("tree", "paper", "--json").json
    assert (tree["format"], tree["scenarios"], tree["method"]) == (1, 140, "forward")
    assert tree["distance"] == pytest.approx(15.313275)
    assert tree["regimes"]["normal"]["probabilities"] == pytest.approx([0.1, 0.598, 0.302])
    assert tree["regimes"]["booming"]["branches"][0] == [291, 597, 123]

    full = cli("tree", "paper", "--scenarios", "all", "--json").json
    assert (full["scenarios"], full["nodes"]) == (729, 3 + 9 + 27 + 81 + 243 + 729)
    assert full["distance"] == full["foresight"] == 0


def test_the_screen_shows_target_against_achieved(cli):
    run = cli("tree", "paper-lognormal")
    # A busy machine is slow enough for lines of progress.
    assert run.status == 0 and all("building the tree" in line for line in run.err.splitlines())
    mean = f"{np.exp(3.66 + 0.6**2 / 2):.2f}"
    assert f"{mean} / {mean}" in run.out and "140 of 729" in run.out


def test_the_screen_says_when_it_sampled(cli):
    assert "choosing from a sample" in cli("tree", "paper", "--periods", 10).out
    run = cli("tree", "paper", "--periods", 26)
    assert "stage by stage" in run.out and "fresh paths" in run.out and "tree.seed" in run.err


def test_the_screen_warns_of_too_few_branches(cli):
    run = cli("tree", "paper-lognormal", "--set", "tree.branches=1")
    assert run.status == 0 and "1 branch misses the variance" in run.err


def test_a_full_tree_beyond_any_float_is_described_but_not_listed(cli):
    args = ("tree", "paper", "--periods", 520, "--scenarios", "all")
    assert cli(*args, "--json").json["scenarios"] == 3**520
    assert "1.3e248" in cli(*args).out
    with pytest.raises(InputError, match="too large to list"):
        describe_tree(load_case("paper", periods=520, scenarios="all")).node_table()


def test_the_node_table_is_the_solvers_tree_and_bears_out_the_summary():
    case = load_case("paper", scenarios=30)
    tree = describe_tree(case)
    table = tree.node_table()
    nodes = table[table["product"] == "mouse"].set_index("node")
    assert len(nodes) == tree.nodes and nodes[nodes.period == 1].parent.isna().all()

    walk, path = nodes.index[nodes.period == 6], []
    for _ in range(6):
        path.append(nodes.demand[walk].to_numpy())
        walk = nodes.parent[walk]
    assert np.array_equal(np.column_stack(path[::-1]), build_tree(case).paths()[:, :, 1])

    only_child = ~nodes.parent.duplicated(keep=False)
    assert tree.foresight == pytest.approx(nodes.probability[only_child].sum() / 6)
    first = table[table.period == 1]
    means = (first.probability * first.demand).groupby(first["product"], sort=False).sum()
    errors = means.to_numpy() / [46.038, 76.498, 38.062] - 1
    assert tree.by_period.mean_error[0] == pytest.approx(max(errors, key=abs))


def test_given_branches_are_judged_against_a_distribution_beside_them():
    lognormal = {"mu": [3.66, 4.13, 3.54], "sigma": [0.60, 0.66, 0.46]}
    tree = describe_tree(load_case("paper", changes={"demand.regimes.normal.lognormal": lognormal}))
    assert set(tree.moments.regime) == {"normal"} and len(tree.correlations) == 3
    mean = tree.moments.iloc[0]
    assert (mean.target, mean.achieved) == pytest.approx((np.exp(3.84), 46.038))
    assert mean.error == pytest.approx(46.038 / np.exp(3.84) - 1)
    assert tree.low_side.chance_below[0] == pytest.approx(0.3331, abs=1e-4)


def test_a_reduction_that_loses_a_slow_seller_is_reported():
    normal = {"probabilities": [0.5, 0.45, 0.05], "branches": [[0, 0, 0], [99, 0, 0], [99, 0, 9]]}
    case = load_case("paper", periods=2, scenarios=4, changes={"demand.regimes.normal": normal})
    (warning,) = describe_tree(case).warnings
    assert "headset by -100%" in warning


@pytest.mark.parametrize(
    "args", [("paper-lognormal",), ("paper", "--scenarios", "all"), ("paper", "--periods", 20)]
)
def test_a_saved_tree_opens_again(cli, tmp_path, args):
    printed = cli("tree", *args, "--json", "--out", tmp_path / "tree.json").json
    tree = load_tree(tmp_path / "tree.json")
    assert tree.to_dict() == printed
    tree.save(tmp_path / "again.json")
    pd.testing.assert_frame_equal(
        load_tree(tmp_path / "again.json").node_table(), tree.node_table()
    )
    assert tree.node_table().node.nunique() == printed["nodes"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda tree: tree.update(format=3), "format 3 is newer"),
        (lambda tree: tree.pop("format"), "has no format"),
        (lambda tree: tree.pop("products"), "products: field required"),
        (lambda tree: tree.update(distance=float("nan")), "distance"),
        (lambda tree: tree.update(levels=None), "levels"),
        (lambda tree: tree["pattern"].append("quiet"), "pattern"),
        (lambda tree: tree["regimes"]["normal"]["branches"][1].pop(), "regimes.normal.branches"),
        (lambda tree: tree["levels"][2]["parent"].reverse(), r"levels\[2\]"),
        (lambda tree: tree["levels"][5]["probability"].reverse(), r"levels\[5\]"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, damage, message):
    path = tmp_path / "tree.json"
    describe_tree(load_case("paper")).save(path)
    stored = json.loads(path.read_text())
    damage(stored)
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match=f"tree.json: .*{message}"):
        load_tree(path)


def test_a_cut_file_and_an_unwritable_one(cli, tmp_path):
    (tmp_path / "cut.json").write_text('{"format": 1, "na')
    with pytest.raises(InputError, match="not valid JSON"):
        load_tree(tmp_path / "cut.json")
    run = cli("tree", "paper", "--out", tmp_path)
    assert (run.status, run.out) == (2, "") and "not a plain file" in run.err


def test_two_ranks_print_and_write_one_tree(mpiexec, tmp_path):
    printed = mpiexec(2, "tree", "paper-lognormal", "--json", "--out", tmp_path / "t.json").json
    assert load_tree(tmp_path / "t.json").to_dict() == printed
    # Another process finds the same branches from the same seed.
    assert printed["distance"] == pytest.approx(build_tree(load_case("paper-lognormal")).distance)
