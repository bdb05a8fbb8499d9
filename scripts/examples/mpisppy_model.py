"""The shop as a model file for mpi-sppy's own driver, `generic_cylinders`.

Copy it to bring your own spokes, extensions or solver. From this folder:

    mpiexec -n 3 python -m mpi4py -m mpisppy.generic_cylinders --module-name mpisppy_model \\
        --case paper --branching-factors "3 3 3" --solver-name highs --default-rho 0.3 \\
        --lagrangian --xhatshuffle --stage2-ef-solver-name highs --rel-gap 0.005 \\
        --max-iterations 50

The driver names its nodes from the branching factors, so the tree is unreduced, and there is one
factor for each period. It minimises minus the final cash.
"""

from itertools import pairwise

import sppy_cash as sc
from sppy_cash import scenario_creator

__all__ = ["scenario_creator"]


def inparser_adder(cfg):
    cfg.multistage()
    cfg.add_to_config("case", "a case file, or a bundled case", domain=str, default="paper")


def kw_creator(cfg):
    factors = cfg.branching_factors or []
    case = sc.load_case(cfg.case, periods=len(factors) or None, scenarios="all")
    names = sc.node_names(case)
    widths = [sum(name.count("_") == t for name in names) for t in range(case.periods + 1)]
    needed = [after // before for before, after in pairwise(widths)]
    if factors != needed:
        raise SystemExit(f'This case needs --branching-factors "{" ".join(map(str, needed))}"')
    return {"case": case}


def scenario_names_creator(num_scens, start=None):
    return [f"scen{index}" for index in range(start or 0, (start or 0) + num_scens)]


def scenario_denouement(rank, scenario_name, scenario):
    """The driver requires this hook. Read a solved scenario's variables here."""
