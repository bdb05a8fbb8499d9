"""Extensive forms that solvers.py measures us against. Each prints its JSON last.

python scripts/benchmarks/peers.py ef                     # mpi-sppy's ExtensiveForm
python scripts/benchmarks/peers.py highs JSON solve ...   # ours, under other HiGHS settings
"""

import json
import sys

import sppy_cash as sc


def stock_extensive_form():
    from mpisppy.opt.ef import ExtensiveForm

    case = sc.load_case("paper", scenarios="all")
    form = ExtensiveForm(
        {"solver": "highs"},
        sc.scenario_names(case),
        sc.scenario_creator,
        scenario_creator_kwargs={"case": case},
        all_nodenames=sc.node_names(case),
    )
    form.solve_extensive_form()
    print(json.dumps({"upper_bound": -form.get_objective_value(), "gap": 0.0}))


def other_settings(settings, *command):
    from sppy_cash.cli import main
    from sppy_cash.solvers import highs

    highs.TUNED.update(json.loads(settings))
    sys.exit(main(list(command)))


if __name__ == "__main__":
    peers = {"ef": stock_extensive_form, "highs": other_settings}
    peers[sys.argv[1]](*sys.argv[2:])
