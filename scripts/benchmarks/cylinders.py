"""Stock mpi-sppy on our `scenario_creator`: a PH hub, a Lagrangian spoke and an incumbent spoke.

    mpiexec -n 3 python -m mpi4py scripts/benchmarks/cylinders.py paper --bundles \\
        --linearize-proximal-terms --default-rho 0.1 --xhatshuffle

Options that are not listed here go to mpi-sppy's own driver. It prints JSON last. The plan's value
is the one that mpi-sppy claims, without a replay.
"""

import argparse
import json
import math
import os
import sys
import tempfile
from contextlib import chdir
from itertools import groupby
from types import SimpleNamespace

import sppy_cash as sc


def subtree_bundles(case, cfg, model):
    """Proper bundles, one for each node of period 1: the smallest that mpi-sppy allows.

    Its own names for them need equal subtrees, which a reduced tree lacks.
    """
    from mpisppy.utils.proper_bundler import ProperBundler

    leaves = [name for name in sc.node_names(case) if name.count("_") == case.periods]
    subtrees = groupby(range(len(leaves)), lambda index: leaves[index].split("_")[1])
    names = [f"Bundle_{each[0]}_{each[-1]}" for each in (list(x) for _, x in subtrees)]
    cfg.quick_assign("num_scens", int, len(leaves))
    cfg.quick_assign("turn_off_names_check", bool, True)
    bundler = ProperBundler(model)
    bundler.bunBFs = []  # It wants branching factors, but only hands them on.

    def create(name, **keywords):
        bundle = bundler.scenario_creator(name, **keywords)
        # With later nodes listed here, mpi-sppy 0.14 fails to linearise the proximal term.
        bundle.ref_vars = {key: x for key, x in bundle.ref_vars.items() if key[0] == "ROOT"}
        return bundle

    return names, None, create, bundler.kw_creator(cfg)


def spin(case, bundles):
    from mpisppy.generic.extensions import configure_extensions
    from mpisppy.generic.hub import build_hub_dict
    from mpisppy.generic.parsing import parse_args
    from mpisppy.generic.spokes import build_spoke_list
    from mpisppy.spin_the_wheel import WheelSpinner

    scenarios = sc.scenario_names(case)
    model = SimpleNamespace(
        inparser_adder=lambda cfg: None,
        kw_creator=lambda cfg: {},
        scenario_creator=lambda name, **_: sc.scenario_creator(name, case),
        scenario_names_creator=lambda count, start=0: scenarios[start : start + count],
    )
    cfg = parse_args(model)
    names, nodes, creator, keywords = scenarios, sc.node_names(case), model.scenario_creator, {}
    if bundles:
        names, nodes, creator, keywords = subtree_bundles(case, cfg, model)
    common = (cfg, (cfg, creator, lambda *_: None, names), keywords, None, nodes)
    hub = build_hub_dict(*common, None)
    configure_extensions(hub, model, cfg)
    wheel = WheelSpinner(hub, build_spoke_list(*common))
    wheel.spin()
    return wheel


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("case")
    parser.add_argument("--periods", type=int)
    parser.add_argument("--scenarios", type=lambda text: text if text == "all" else int(text))
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--bundles", action="store_true")
    parser.add_argument("--async-progress", action="store_true", help="MPICH's progress thread")
    args, others = parser.parse_known_args()
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if args.async_progress:
        os.environ["MPICH_ASYNC_PROGRESS"] = "1"
    case = sc.load_case(args.case, periods=args.periods, scenarios=args.scenarios)
    sys.argv[1:] = [
        *("--solver-name", "highs", "--lagrangian", "--rel-gap", str(args.gap)),
        *("--max-iterations", "100000", "--intra-hub-conv-thresh", "-1", *others),
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # It leaves logs behind.
        wheel = spin(case, args.bundles)
    if wheel.global_rank == 0:
        value, bound = -wheel.BestInnerBound, -wheel.BestOuterBound
        figures = {"expected_final_cash": value, "upper_bound": bound, "gap": 1 - value / bound}
        result = {key: x if math.isfinite(x) else None for key, x in figures.items()}
        status = "optimal" if figures["gap"] <= args.gap else "stopped"
        print(json.dumps(result | {"status": status, "iterations": wheel.spcomm.opt._PHIter}))


if __name__ == "__main__":
    main()
