"""Runs the manual. The `sh` and `python` blocks of a page run in order, in one folder."""

import os
import re
import shutil
import subprocess
import sys
from argparse import ArgumentParser
from pathlib import Path

import pytest
from conftest import BIN

import sppy_cash as sc
from sppy_cash.case.fields import Table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DATA_NOTES = [*ROOT.glob("scenarios/*/README.md"), ROOT / "scripts/benchmarks/data/README.md"]
MOST_WORDS = 17_000


@pytest.fixture
def manual(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    import manual

    return manual


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.examples
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "scenarios", tmp_path / "scenarios")
    env = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    commands = [["bash", "-ec", text] for kind, text in blocks(page) if kind == "sh"]
    if snippets := [text for kind, text in blocks(page) if kind == "python"]:
        commands.append([sys.executable, "-c", "\n".join(snippets)])
    for kind, text in blocks(page):
        if kind == "toml" and text.startswith("format ="):
            (tmp_path / "example.toml").write_text(text)
            assert sc.solve(sc.load_case(tmp_path / "example.toml")).status == "optimal"
    for command in commands:
        done = subprocess.run(
            command, cwd=tmp_path, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES + DATA_NOTES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_code_names_only_pages_that_exist():
    for source in [*ROOT.glob("sppy_cash/**/*.py"), *ROOT.glob("scripts/**/*.py")]:
        for name in re.findall(r"docs/[\w-]+\.md", source.read_text()):
            assert (ROOT / name).exists(), f"{source.name}: {name}"


def test_every_public_name_is_in_the_manual():
    api = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in sc.__all__ if f"`{name}`" not in api] == []


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in PAGES + DATA_NOTES) < MOST_WORDS


def test_the_tables_of_flags_and_keys_are_current(manual):
    for page, text in manual.pages().items():
        assert page.read_text() == text, "Run: python scripts/manual.py"


def test_a_key_or_flag_without_a_description_is_refused(manual):
    class Till(Table):
        coins: int = 5
        """The coins in it."""
        notes: int = 0

    class Kiosk(Table):
        tills: tuple[Till, ...] | None = None

    rows = manual.keys(Kiosk)
    assert next(rows) == ("tills[].coins", "The coins in it. Default `5`.")
    with pytest.raises(ValueError, match=r"tills\[\].notes has no description"):
        next(rows)
    with pytest.raises(ValueError, match="--till TILL has no description"):
        manual.flag(ArgumentParser().add_argument("--till"))
