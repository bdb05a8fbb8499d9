"""SCIP on the extensive form in whole numbers, with PH's inequalities and its first plan.

    python scripts/benchmarks/scip.py CASE --set products.*.pack=10 --time-limit 60

It prints JSON last: SCIP's own bound, and the replayed value of its best plan. The limit covers the
first plan, but not the slow way in which Python hands SCIP the model.
"""

import argparse
import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
from pyscipopt import Model, quicksum

from sppy_cash.case.loading import load_case
from sppy_cash.cli.options import read_changes
from sppy_cash.clock import Clock
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.extensive import integer_start
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import Solution


def scaled_model(program, gain_size):
    """The program as HiGHS gets it: figures near 1, since tolerances are absolute."""
    model, matrix, size = Model(), program.matrix, program.size
    model.hideOutput()
    shop = program.problem.shop
    traits = program.integer, program.lower / size, program.upper / size, program.gain * size
    columns = [
        model.addVar(vtype="I" if integer else "C", lb=lower, ub=upper, obj=gain / gain_size)
        for integer, lower, upper, gain in zip(*(x.tolist() for x in traits), strict=True)
    ]
    values = matrix.values * size[matrix.columns]
    row_size = np.minimum(np.maximum.reduceat(np.abs(values), matrix.starts[:-1]), shop.money_unit)
    values = (values / np.repeat(row_size, np.diff(matrix.starts))).tolist()
    bounds = (program.row_lower / row_size).tolist(), (program.row_upper / row_size).tolist()
    for (first, stop), lower, upper in zip(pairwise(matrix.starts), *bounds, strict=True):
        body = quicksum(values[k] * columns[matrix.columns[k]] for k in range(first, stop))
        model.addCons(lower <= (body <= upper))
    model.addObjoffset((program.offset - shop.idle_money) / gain_size)
    model.setMaximize()
    return model, columns


def offer(model, columns, values):
    """Give SCIP a plan. If that misses its tolerance, SCIP completes it from its whole numbers."""
    plan = model.createSol()
    for column, value in zip(columns, values.tolist(), strict=True):
        model.setSolVal(plan, column, value)
    if not model.checkSol(plan, printreason=False, original=True):
        plan = model.createPartialSol()
        for column, value in zip(columns, values.tolist(), strict=True):
            if column.vtype() != "CONTINUOUS":
                model.setSolVal(plan, column, round(value))
        model.setParam("heuristics/completesol/maxunknownrate", 1.0)
    model.addSol(plan)


def solve(problem, gap, clock):
    run = Run(problem, gap, clock)
    program, start = integer_start(problem, run)
    started, left = clock.seconds, clock.left
    gain_size = problem.shop.money_unit / problem.tree.widths[-1]
    model, columns = scaled_model(program, gain_size)
    if start is not None:
        offer(model, columns, start / program.size)
    model.setParams({"limits/time": left, "limits/gap": gap})
    model.optimize()

    # The best that it keeps may overdraw in the replay, where a lesser one does not.
    plans = [np.array([found[x] for x in columns]) * program.size for found in model.getSols()[:10]]
    replays = (Solution.replayed(problem.replay(program.moves(x)), "milp") for x in plans)
    best = max([run.best, *replays], key=lambda solution: solution.value)
    bound = model.getDualbound()
    bound = np.inf if model.isInfinity(bound) else problem.shop.idle_money + bound * gain_size
    best = replace(best, bound=bound)
    return {
        "status": "optimal" if best.meets(problem.shop, gap) else "stopped",
        "expected_final_cash": best.value,
        "objective": best.value,
        "claimed": problem.shop.idle_money + model.getPrimalbound() * gain_size,
        "upper_bound": bound,
        "gap": best.gap(problem.shop),
        "start": started,
    }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("case")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--time-limit", type=float, default=60)
    args = parser.parse_args()
    clock = Clock(args.time_limit)
    problem = problem_for(load_case(args.case, changes=read_changes(args)), "ef")
    print(json.dumps(solve(problem, args.gap, clock)))


if __name__ == "__main__":
    main()
