"""Plain files of demand, which ranks parse in parts and hold once a machine."""

import json
from pathlib import Path

import numpy as np
import pytest

from sppy_cash import ranks
from sppy_cash.case import demand_files, demand_parts
from sppy_cash.case.demand_files import DemandFile
from sppy_cash.errors import InputError

TREE = """node,parent,probability,tea
1,,0.25,10
2,,0.75,1e1
3,1,1,40
4,2,0.5,2
5,2,0.5,6.5
"""
LONG = "x" * 60
PLAIN = {
    "as typed": TREE,
    "windows": "\ufeff" + TREE.replace("\n", "\r\n"),
    "padded": TREE.replace(",", " , ").replace("\n4", "\n\n4").rstrip(),
    "tabs": TREE.replace(",", "\t"),
    "pandas": TREE.replace(",1,1,", ",1.0,1,").replace(",2,0", ",2.0,0"),
    "notes": TREE.replace("\n", ",a note #1\n"),
}
NOT_PLAIN = {
    "quoted newline": TREE.replace("\n5,", '\n"5\n6,2,0,1\n",'),
    "long labels": TREE.replace("\n4", f"\n{LONG}4").replace("\n5", f"\n{LONG}5"),
    "title": f"My tree\n{TREE}",
    "accents": TREE.replace("\n5", "\nä"),
}
BAD = {
    "negative": TREE.replace("6.5", "-1"),
    "orphan": TREE.replace("\n5,2", "\n\n5,7"),
    "twice": TREE.replace("\n5,2", "\n\n1,2"),
    "sum": TREE.replace("\n4,2,0.5", "\n\n4,2,0.4"),
    "extra cell": TREE.replace("6.5", "6,5"),
    "no rows": TREE.split()[0],
}
ON_RANKS = """
import json, mmap, sys
from pathlib import Path
from sppy_cash import ranks
from sppy_cash.case import demand_parts
from test_demand_parts import DemandFile, outcome, read

group, folder, found, parsed = ranks.current(), Path(sys.argv[1]), {}, []
parse = demand_parts._parsed
demand_parts._parsed = lambda layout, data: parsed.append(len(data)) or parse(layout, data)
whole = group.lead(lambda: read(DemandFile(folder / "as typed")))
demand = base = whole.rows("tree", ("tea",)).levels[-1][2]
while hasattr(base, "base"):
    base = base.base
held = {"parsed": sum(parsed), "mapped": isinstance(base.obj, mmap.mmap)}
for path in sorted(folder.iterdir()):
    found[path.name] = outcome(lambda: group.lead(lambda: read(DemandFile(path))))
if group.rank == 1:
    read(DemandFile(folder / "tabs"))  # Alone, which must not wait for the others.
ranks._SHARED_FOLDERS = (folder / "absent",)
found["no room"] = outcome(lambda: group.lead(lambda: read(DemandFile(folder / "as typed"))))
if everyone := group.collect([found, held]):
    print(json.dumps(everyone))
"""


def read(file):
    file.rows("tree", ("tea",))
    return file


def outcome(reading):
    try:
        file = reading()
    except InputError as error:
        return str(error)
    levels = file.rows("tree", ("tea",)).levels
    return [[array.tolist() for array in level] for level in levels] + [file.content().hex()]


def by_the_general_reader(path):
    return outcome(lambda: read(DemandFile.copied(str(path), path)))


@pytest.fixture
def folder(tmp_path):
    for name, text in (PLAIN | NOT_PLAIN | BAD).items():
        (tmp_path / name).write_bytes(text.encode())
    (tmp_path / "utf-16").write_text(TREE, "utf-16")
    return tmp_path


@pytest.mark.parametrize("name", PLAIN)
def test_a_plain_file_may_be_cut_at_any_byte(folder, monkeypatch, name):
    wanted = by_the_general_reader(folder / name)
    monkeypatch.setattr(demand_files, "DemandTable", None)
    monkeypatch.setattr(demand_parts, "_BYTES_AT_ONCE", 11)
    for parts in (1, 2, 7, 200):
        monkeypatch.setattr(ranks, "in_parts", lambda job, n=parts: [job(i, n) for i in range(n)])
        assert outcome(lambda: read(DemandFile(folder / name))) == wanted


def test_a_file_that_changes_under_the_ranks_is_read_again(folder, monkeypatch):
    def edited_halfway(job):
        first = job(0, 2)
        (folder / "as typed").write_text(TREE.replace(",10", ",99").replace("6.5", "6.25"))
        return [first, job(1, 2)]

    monkeypatch.setattr(ranks, "in_parts", edited_halfway)
    found = outcome(lambda: read(DemandFile(folder / "as typed")))
    assert found == by_the_general_reader(folder / "as typed")


def test_labels_that_differ_in_any_byte_get_other_hashes():
    labels = [b"a" * size + end for size in range(46) for end in (b"b", b"c", b"bc", b"cb")]
    hashes = demand_parts._hashes(np.array([b"", *labels], "S48"))
    assert hashes[0] == 0 and len(set(hashes)) == len(hashes)


@pytest.mark.parametrize(("count", "machines"), [(2, 1), (3, 2)])
def test_ranks_get_the_same_trees_and_messages(folder, mpiexec, count, machines):
    wanted = {path.name: by_the_general_reader(path) for path in folder.iterdir()}
    assert {name for name in wanted if isinstance(wanted[name], str)} == set(BAD)
    # MPICH takes each clique for a machine.
    env = {"PYTHONPATH": str(Path(__file__).parent), "MPIR_CVAR_NUM_CLIQUES": str(machines)}
    run = mpiexec(count, "-c", ON_RANKS, folder, python=True, env=env)
    assert run.status == 0, run.err
    trees, holdings = zip(*json.loads(run.out), strict=True)
    assert trees == (wanted | {"no room": wanted["as typed"]},) * count
    assert all(held["mapped"] and held["parsed"] for held in holdings)
    assert sum(held["parsed"] for held in holdings) == len(TREE.partition("\n")[2])
