"""What bench_solvers.py measures us against. Each prints one line of JSON last.

python scripts/benchmarks/peers.py ef                     # mpi-sppy's ExtensiveForm
mpiexec -n 2 python scripts/benchmarks/peers.py ph RHO N  # N iterations of its stock PH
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
    print(json.dumps({"upper_bound": -form.get_objective_value()}))


def stock_hedging(rho, iterations):
    """The mean of its scenarios' final cash after each iteration. That is no plan, and no bound."""
    from mpisppy.extensions.extension import Extension
    from mpisppy.opt.ph import PH

    means = []

    class Watch(Extension):
        def enditer(self):
            self.opt.disable_W_and_prox()
            means.append(-self.opt.Eobjective())
            self.opt.reenable_W_and_prox()

    case = sc.load_case("paper")
    options = {"solver_name": "highs", "PHIterLimit": int(iterations), "defaultPHrho": float(rho)}
    ph = PH(
        options | {"convthresh": -1, "verbose": False, "display_progress": False},
        sc.scenario_names(case),
        sc.scenario_creator,
        all_nodenames=sc.node_names(case),
        scenario_creator_kwargs={"case": case},
        extensions=Watch,
    )
    ph.ph_main(finalize=False)
    if ph.cylinder_rank == 0:
        print(json.dumps({"means": means}))


def other_settings(settings, *command):
    from sppy_cash.cli import main
    from sppy_cash.solvers import highs

    highs.TUNED.update(json.loads(settings))
    sys.exit(main(list(command)))


if __name__ == "__main__":
    peers = {"ef": stock_extensive_form, "ph": stock_hedging, "highs": other_settings}
    peers[sys.argv[1]](*sys.argv[2:])
