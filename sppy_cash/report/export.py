"""The extensive form as an MPS or LP file, for other solvers."""

import errno
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sppy_cash import ranks
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.files import check_writable, replacing
from sppy_cash.model.program import Program, build_program
from sppy_cash.model.users_constraints import Constraints, constrained
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.choice import choose, listable
from sppy_cash.solvers.highs import write_model


def export(
    case: Case,
    path: str | os.PathLike[str],
    *,
    big_m: bool = False,
    constraints: Constraints | None = None,
) -> None:
    """Write the extensive form as MPS or LP, by the ending of `path`.

    The LP file maximises the objective, and the MPS file minimises its negative. That optimum is
    the upper bound that `solve` reports. `big_m` writes the paper's MILP, and `constraints` is as
    for `solve`.
    """
    write_export(constrained(case, constraints), Path(path), big_m)


def write_export(case: Case, path: Path, big_m: bool) -> tuple[int, int]:
    """Write the file, and return its numbers of variables and constraints."""
    if path.suffix.lower() not in (".mps", ".lp"):
        raise InputError(f"{path}: the ending chooses the format. Use .mps or .lp.")
    case = listable(case, ["ef"])
    choose(case, "ef")

    def write() -> tuple[int, int]:
        check_writable(path)
        program = build_program(problem_for(case, "ef"), big_m=big_m)
        columns, rows = _names(program)
        with replacing(path) as scratch:
            write_model(program, columns, rows, scratch)
            _check_complete(scratch)
            if path.suffix.lower() == ".lp" and program.integer.any():
                _spell_out_sections(scratch)
        return len(columns) + 1, len(rows)

    return ranks.current().once(write)


def _check_complete(path: Path) -> None:
    """Look for the format's last line, since HiGHS does not report a short write."""
    with path.open("rb+") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        if not re.search(rb"\n(ENDATA|end)\r?\n\Z", file.read()):
            # Writing on brings out the system's own reason.
            file.write(bytes(2**16))
            raise OSError(errno.EIO, "it was cut short")


def _spell_out_sections(path: Path) -> None:
    """Spell out HiGHS's short headings. CBC takes them for variables, and drops integrality."""
    headings = {b"bin": b"binaries", b"gen": b"generals", b"semi": b""}
    text = re.sub(rb"(?m)^(bin|gen|semi)(?=\r?$)", lambda x: headings[x[1]], path.read_bytes())
    path.write_bytes(text)


def _names(program: Program) -> tuple[list[str], list[str]]:
    """Name columns and rows as in `sales_t2_n5_p1_keyboard`, with a plan's node numbers."""
    shop = program.problem.shop
    products = [_legal(index, name) for index, name in enumerate(shop.case.product_names, 1)]
    # Deep trees restate their state now and then, in columns and rows that keep these names.
    columns = [f"carried_{index}" for index in range(len(program.gain))]
    rows = [f"carry_{index}" for index in range(len(program.row_lower))]
    for column, key in zip(program.opening, shop.states.keys(products), strict=True):
        columns[column] = "_".join(["opening", *key])

    def label(
        names: list[str],
        places: np.ndarray,
        parts: Sequence[tuple[str, int | None]],
        nodes: Sequence[str],
    ) -> None:
        endings = ["" if product is None else f"_{products[product]}" for _, product in parts]
        for node, row in zip(nodes, places.tolist(), strict=True):
            for place, (name, _), ending in zip(row, parts, endings, strict=True):
                names[place] = f"{name}_{node}{ending}"

    parents, first = ["root"], 0
    for period, layer in enumerate(program.layers, 1):
        stage, shared = layer.stage, layer.stage.shared
        nodes = [f"n{first + index}" for index in range(len(layer.columns))]
        before, after = ([f"t{period}_{node}" for node in group] for group in (parents, nodes))
        if shared:
            label(
                columns, np.unique(layer.columns[:, :shared], axis=0), stage.names[:shared], before
            )
        label(columns, layer.columns[:, shared:], stage.names[shared:], after)
        label(rows, layer.early_rows, stage.before_demand.names, before)
        label(rows, layer.late_rows, stage.after_demand.names, after)
        parents, first = nodes, first + len(nodes)
    return columns, rows


def _legal(index: int, name: str) -> str:
    """Return a name of letters, digits and underscores. Its number keeps like names apart."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "_".join([f"p{index}", *re.findall("[A-Za-z0-9]+", letters)])[:30]
