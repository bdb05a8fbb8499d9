"""mpi-sppy's PH, with the subproblems solved in our own HiGHS models.

mpi-sppy runs the iterations, averages the decisions over the ranks, updates the weights and sums
the bound. To it a bundle is a scenario whose Pyomo model holds only the hedged decisions.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import pyomo.core as pyo

from sppy_cash.clock import OutOfTime
from sppy_cash.model.mpisppy_timer import without_timer_output
from sppy_cash.model.scenario import names_by_level, node_list
from sppy_cash.ranks import Ranks
from sppy_cash.solvers.cuts import Cut
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.bundles import Outcome
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution

with without_timer_output():  # mpi-sppy prints on import.
    from mpisppy.convergers.converger import Converger
    from mpisppy.extensions.extension import Extension
    from mpisppy.opt.ph import PH

_MANY_BUNDLES, _TIMED_MODELS = 200, 20
# Setting a bundle up, and its first iteration, take this many times as long as making its model.
_SETUP_PER_MODEL = 8


class Bundles(Protocol):
    """One rank's subproblems."""

    node_sizes: list[int]  # the hedged decisions at the root, and at each later node of a path

    def order(self) -> Sequence[int]: ...

    def solve(
        self, bundle: int, weights: np.ndarray, centre: np.ndarray | None, rho: float
    ) -> Outcome: ...


class _Hooks(Extension):
    def pre_iter0(self) -> None:
        self.opt.load_start("W")

    def post_iter0(self) -> None:
        self.opt.load_start("x")
        self.enditer()

    def enditer(self) -> None:
        self.opt.finished = self.opt.after_iteration(self.opt)

    def pre_solve_loop(self) -> None:
        self._in_tree_order = models = self.opt.local_scenarios
        self.opt.local_scenarios = {str(b): models[str(b)] for b in self.opt.bundles.order()}

    def post_solve_loop(self) -> None:
        # Ranks average node by node in this order, and would deadlock if theirs differed.
        self.opt.local_scenarios = self._in_tree_order
        self.opt.group.wait()


class _GapClosed(Converger):
    """Stops PH when told to. mpi-sppy's own measure ignores probabilities and varies by ranks."""

    def __init__(self, opt: Any) -> None:
        super().__init__(opt)
        self.opt = opt

    def is_converged(self) -> bool:
        return self.opt.finished


class Engine(PH):
    """The PH loop. All ranks call `after_iteration`, which says whether to stop."""

    def __init__(
        self,
        split: Split,
        bundles: Bundles,
        group: Ranks,
        rho: float,
        after_iteration: Callable[["Engine"], bool],
    ) -> None:
        self.split, self.bundles, self.group = split, bundles, group
        self.after_iteration = after_iteration
        self._mine = split.share(group)
        self.finished = False
        self.insolvent = False
        self.cuts: list[tuple[int, Cut]] = []
        self._start: dict[str, np.ndarray] = {}
        self._names = names_by_level(split.top)
        self._spans = ExitStack()
        options = {
            "solver_name": "highs",
            "PHIterLimit": 10**9,
            "defaultPHrho": rho,
            "convthresh": -1.0,
            "verbose": False,
            "display_progress": False,
            "turn_off_names_check": True,
        }
        with without_timer_output():
            super().__init__(
                options,
                [str(bundle) for bundle in range(len(split))],
                lambda key: _hedged_part(split, self._names, bundles.node_sizes, int(key)),
                all_nodenames=dict.fromkeys(name for level in self._names for name in level),
                mpicomm=group.comm,
                extensions=_Hooks,
                ph_converger=_GapClosed,
            )

    def run(self, weights: np.ndarray | None = None, hedged: np.ndarray | None = None) -> None:
        """Iterate until told to stop, from saved weights and decisions (by bundle) if given."""
        if weights is not None and hedged is not None:
            self._start = {"W": weights, "x": hedged}
        try:
            with without_timer_output():
                self.ph_main(finalize=False)
        except NoSolventPlan:  # All ranks raise it together, so they can free their groups.
            self._spans.close()
            raise
        self._spans.close()

    def weights_bound(self) -> float:
        """Return the Lagrangian bound of the weights, or inf if any solve was cut short.

        It is valid because the weights average to zero at each node: all bundles share one rho.
        """
        if not self.prox_disabled:
            self.solve_loop(dis_prox=True)
        return -float(self.Ebound())

    def local(self, name: str) -> dict[int, np.ndarray]:
        """Return this rank's `W`, `xbars` or `x`, by bundle."""
        return {int(key): _read(model, name) for key, model in self.local_scenarios.items()}

    def load_start(self, name: str) -> None:
        if self._start:
            for key, model in self.local_scenarios.items():
                _write(model, name, self._start[name][int(key)])

    def solve_one(self, _options: Any, key: str, model: Any, **_: Any) -> float:
        data, proximal = model._mpisppy_data, not self.prox_disabled
        # mpi-sppy raises if a solution is missing, and would reuse the bound of an earlier solve.
        data.solution_available, data.outer_bound = True, -np.inf
        centre = _read(model, "xbars") if proximal else None
        try:
            outcome = self.bundles.solve(
                int(key), _read(model, "W"), centre, self.options["defaultPHrho"]
            )
        except OutOfTime:
            return 0.0
        except NoSolventPlan:
            self.insolvent = True
            return 0.0
        if not proximal:
            data.outer_bound = -outcome.optimum
        if proximal or self._PHIter == 0:
            _write(model, "x", outcome.hedged)
        if outcome.cut:
            self.cuts.append((int(key), outcome.cut))
        return 0.0

    def Update_W(self, verbose: bool) -> None:
        """Skip the last update, which is slow: mpi-sppy asks whether to stop only after it."""
        if not self.finished:
            super().Update_W(verbose)

    def _calculate_scenario_ranks(self) -> None:
        """Share the bundles out by load. mpi-sppy goes by count, and a reduced tree's differ."""
        self.local_scenario_names = [str(bundle) for bundle in self._mine]

    def _create_communicators(self) -> None:
        """Make one per span of ranks. mpi-sppy makes one per node, and MPICH has about 2,000."""
        owner = self.split.owners(self.group.size)
        spans = {"ROOT": (0, self.group.size - 1)}
        for names, nodes in zip(self._names[1:-1], self.split.lineage.T, strict=False):
            for node in set(nodes[self._mine].tolist()):
                first, stop = np.searchsorted(nodes, [node, node + 1])
                spans[names[node]] = (int(owner[first]), int(owner[stop - 1]))
        groups = {
            span: self._spans.enter_context(self.group.span(*span))
            for span in sorted(set(spans.values()))
        }
        self.comms = {name: groups[span].comm for name, span in spans.items()}

    def _create_solvers(self, presolve: bool = True) -> None:
        """Create none, since `Bundles` holds the solvers."""

    def _attach_PH_to_objective_after_iter0(self) -> None:
        """Attach nothing: `Bundles` puts the weights and proximal term into its own objective."""

    def _prox_is_quadratic(self) -> bool:
        return False


def on_bundles(split: Split, run: Run, work: Callable[[], Solution]) -> Solution:
    """Do `work` on no more ranks than there are bundles, since mpi-sppy needs one for each."""
    return replace(run.on_ranks(min(run.group.size, len(split)), work), bundles=len(split))


def setup_seconds(split: Split, bundles: Bundles, count: int) -> float:
    """Estimate mpi-sppy's time to set up so many bundles, which nothing can interrupt."""
    if count < _MANY_BUNDLES:
        return 0.0
    names, started = names_by_level(split.top), time.monotonic()
    for bundle in range(_TIMED_MODELS):
        _hedged_part(split, names, bundles.node_sizes, bundle)
    return _SETUP_PER_MODEL * count * (time.monotonic() - started) / _TIMED_MODELS


def _hedged_part(split: Split, names: list[list[str]], sizes: list[int], bundle: int) -> Any:
    model = pyo.ConcreteModel(str(bundle))
    model.x = pyo.Var(range(sum(sizes)), initialize=0.0)
    model.cost = pyo.Objective(expr=0.0)
    hedged = iter(model.x.values())
    by_node = [[next(hedged) for _ in range(size)] for size in sizes]
    model._mpisppy_node_list = node_list(model, split.top, names, split.lineage[bundle], by_node)
    model._mpisppy_probability = float(split.chance[bundle])
    return model


def _parts(model: Any, name: str) -> Iterator[Any]:
    if name == "x":
        return model.x.values()
    return map(getattr(model._mpisppy_model, name).__getitem__, model._mpisppy_data.nonant_indices)


def _read(model: Any, name: str) -> np.ndarray:
    return np.array([part.value for part in _parts(model, name)])


def _write(model: Any, name: str, values: np.ndarray) -> None:
    for part, value in zip(_parts(model, name), values.tolist(), strict=True):
        part.value = value
