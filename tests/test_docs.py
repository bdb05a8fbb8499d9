"""Runs the manual. The `sh` and `python` blocks of a page run in order, in one folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import BIN

import sppy_cash as sc
from sppy_cash.cli import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_every_public_name_and_command_is_in_the_manual():
    api, commands = ((ROOT / "docs" / name).read_text() for name in ("api.md", "commands.md"))
    assert [name for name in sc.__all__ if f"`{name}" not in api] == []
    assert [name for name in COMMANDS if f"`{name} " not in commands] == []
