"""A stored file that is cut or edited is refused by name, with or without checksums."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import sppy_cash as sc

STORED = Path(__file__).parents[1] / "stored"
TABLES = ["orders.csv", "cash.csv", "log.csv"]


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sealed")
    sc.solve(sc.load_case("paper", periods=2), "sddp").save(folder)
    return folder


@pytest.fixture(params=["new", "released"])
def folder(request, sealed, tmp_path):
    return shutil.copytree(sealed if request.param == "new" else STORED / "plan-1", tmp_path / "p")


def check_refused(path, opener=lambda path: sc.load_plan(path.parent)):
    with pytest.raises(sc.InputError) as caught:
        opener(path)
    message = str(caught.value)
    assert path.name in message and "\n" not in message and caught.value.exit_status == 2


def rewrite(path, **changes):
    """Change an archive's arrays or the keys of its header, and keep the zip sound."""
    arrays = dict(np.load(path))
    header = json.loads(arrays["header"].tobytes())
    for name, change in changes.items():
        home = arrays if name in arrays else header
        home[name] = change(home[name])
    np.savez(path, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


@pytest.mark.parametrize("name", [*TABLES, "result.json", "policy.npz"])
def test_a_cut_file_is_refused(folder, name):
    path = folder / name
    data = path.read_bytes()
    ends = [place + 1 for place, byte in enumerate(data[:-2]) if byte == 10]
    if name == "log.csv":
        ends.pop()  # SDDP logs its last iteration twice, so only a checksum misses the last line.
    for size in {0, len(data) // 2, len(data) - 2, *ends[:1], *ends[-3:], *ends[3::9]}:
        path.write_bytes(data[:size])
        check_refused(path)


@pytest.mark.parametrize("name", TABLES)
def test_a_missing_table_is_refused(folder, name):
    (folder / name).unlink()
    check_refused(folder / name)


@pytest.mark.parametrize("name", ["orders.csv", "cash.csv"])
@pytest.mark.parametrize("text", ["3", "", "many"])
def test_an_edited_cell_is_refused(folder, name, text):
    lines = (folder / name).read_text().splitlines()
    for column in range(lines[0].count(",") + 1):
        cells = lines[-1].split(",")
        cells[column] = text
        (folder / name).write_text("\n".join([*lines[:-1], ",".join(cells), ""]))
        check_refused(folder / name)


def test_a_wrong_or_missing_key_of_the_result_is_refused(folder):
    path = folder / "result.json"
    result = json.loads(path.read_text())
    keys = ["format", "method", "status", "expected_final_cash", "upper_bound", "gap", "periods"]
    for key in [*keys, "first_orders", "scenarios", "seconds", "iterations", "ci95", "case"]:
        without = {name: entry for name, entry in result.items() if name != key}
        for wrong in (
            without,
            *(result | {key: entry} for entry in ("7", [1], {"a": 1}, True, float("nan"))),
        ):
            path.write_text(json.dumps(wrong))
            check_refused(path)


@pytest.mark.parametrize(
    "changes",
    [
        {"cuts": lambda cuts: cuts[:, :-2]},
        {"cuts": lambda cuts: cuts * np.nan},
        {"branches": lambda branches: branches[:, :-1]},
        {"branches": lambda branches: -branches},
        {"case": lambda case: case | {"cash": 7}},
        {"case": lambda _: None},
    ],
)
def test_an_edited_policy_is_refused(folder, changes):
    rewrite(folder / "policy.npz", **changes)
    check_refused(folder / "policy.npz")


@pytest.mark.parametrize(
    "changes",
    [
        {"depth": str},
        {"depth": lambda depth: depth + 1},
        {"iteration": lambda _: None},
        {"bound": lambda _: np.array(np.nan)},
        {"weights": lambda weights: weights[:-1]},
        {"order1": lambda order: order[:-1]},
        {"cuts": lambda cuts: cuts[:-1]},
    ],
)
def test_an_edited_checkpoint_is_refused(tmp_path, changes):
    path = Path(shutil.copy(STORED / "checkpoint-1" / "checkpoint.npz", tmp_path))
    rewrite(path, **changes)
    case, options = sc.load_case("paper", periods=3), sc.MethodOptions(checkpoint=tmp_path)
    check_refused(path, lambda _: sc.solve(case, options=options))


def test_line_ends_and_a_byte_order_mark_are_no_damage(folder):
    before = sc.load_plan(folder)
    for name in [*TABLES, "result.json"]:
        path = folder / name
        path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    after = sc.load_plan(folder)
    assert after.to_dict() == before.to_dict() and after.orders.equals(before.orders)


def test_sorted_keys_do_not_mix_up_the_products(folder):
    path = folder / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    plan = sc.load_plan(folder)
    assert tuple(plan.first_orders) == plan.case.product_names == ("keyboard", "mouse", "headset")


def test_a_loaded_plan_outlives_its_folder(folder):
    plan = sc.load_plan(folder)
    shutil.rmtree(folder)
    plan.save(folder)
    assert np.allclose(sc.load_plan(folder).cash["cash"], plan.cash["cash"], rtol=1e-14)


def test_a_command_names_the_damaged_file(cli, folder):
    (folder / "orders.csv").write_text("node\n")
    run = cli("simulate", "paper", "--periods", 2, "--policy", folder)
    assert (run.status, run.out) == (2, "") and "orders.csv: is damaged" in run.err


def test_a_fitted_shops_plan_is_saved_with_its_dates(tmp_path):
    case = sc.load_case("gift-shop", periods=1)
    sc.solve(case, "sddp").save(tmp_path)
    plan = sc.load_plan(tmp_path)
    assert case.history.start and plan.case == plan.policy.case == case


def test_a_released_policy_for_fitted_demand_opens():
    """Its branches were matched by moments, which is no longer the default."""
    plan = sc.load_plan(STORED / "plan-1-fitted")
    assert plan.case.tree.matching == "moments"
    assert plan.policy.order(1, sc.State(cash=500)) == pytest.approx(dict(plan.first_orders))
