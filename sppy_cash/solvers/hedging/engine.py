"""mpi-sppy's PH, with the subproblems solved in our own HiGHS models.

mpi-sppy runs the iterations, averages the decisions over the ranks, updates the weights and sums
the bound. To it a bundle is a scenario whose Pyomo model holds only the hedged decisions.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pyomo.core as pyo

from sppy_cash.clock import OutOfTime
from sppy_cash.errors import InputError
from sppy_cash.model.mpisppy_timer import without_timer_output
from sppy_cash.model.scenario import names_by_level, node_list
from sppy_cash.solvers.decomposition.split import Split
from sppy_cash.solvers.hedging.bundles import Outcome, Proximal
from sppy_cash.solvers.hedging.weights import Hedged, centred
from sppy_cash.solvers.run import Run
from sppy_cash.solvers.solution import NoSolventPlan, Solution

with without_timer_output():  # mpi-sppy prints on import.
    from mpisppy.convergers.converger import Converger
    from mpisppy.extensions.extension import MultiExtension
    from mpisppy.opt.ph import PH

_MANY_BUNDLES, _TIMED_MODELS = 200, 20
# Setting a bundle up, and its first iteration, take this many times as long as making its model.
_SETUP_PER_MODEL = 8


class Bundles(Protocol):
    """One rank's subproblems."""

    hedged: Hedged

    def solve(self, bundle: int, weights: np.ndarray, proximal: Proximal | None) -> Outcome: ...


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where PH stands after an iteration's update. The arrays have a row for every bundle."""

    weights: np.ndarray
    consensus: np.ndarray
    primal_residual: float
    dual_residual: float
    rho: float
    # The bundles' own solutions, valued under these weights. It proves nothing: it lies under the
    # weights' bound, and tends to the optimum.
    estimate: float


class _AfterUpdate(Converger):
    """Hands over after each update. mpi-sppy's own measure of convergence ignores probabilities."""

    def __init__(self, opt: Any) -> None:
        super().__init__(opt)
        self.opt = opt

    def is_converged(self) -> bool:
        return self.opt.end_iteration()


class Engine(PH):
    """The PH loop. All ranks call `after_iteration`, which says whether to stop."""

    def __init__(
        self,
        split: Split,
        bundles: Bundles,
        run: Run,
        rho: float,
        after_iteration: Callable[["Engine", Iterate], bool],
    ) -> None:
        self.split, self.bundles, self.group = split, bundles, run.group
        self._run, self._after_iteration = run, after_iteration
        self._mine = split.share(run.group)
        self._outcomes: dict[int, Outcome] = {}
        self._insolvent = False
        self._weights = np.zeros((len(split), len(bundles.hedged.columns)))
        self._consensus: np.ndarray | None = None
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
                lambda key: _hedged_part(split, self._names, bundles.hedged.sizes, int(key)),
                all_nodenames=dict.fromkeys(name for level in self._names for name in level),
                mpicomm=self.group.comm,
                extensions=MultiExtension,
                extension_kwargs={"ext_classes": run.options.extensions},
                ph_converger=_AfterUpdate,
            )

    def run(self, weights: np.ndarray | None = None, hedged: np.ndarray | None = None) -> None:
        """Iterate until told to stop, from weights and decisions (by bundle) if they are given."""
        if weights is not None:
            self._weights, self._consensus = weights, hedged
        try:
            with without_timer_output():
                self.ph_main(finalize=False)
                self.extobject.post_everything()
        except NoSolventPlan:  # All ranks raise it together, so they can free their groups.
            self._spans.close()
            raise
        self._spans.close()

    def weights_bound(self) -> float:
        """Return the Lagrangian bound of the weights, or inf if any solve was cut short."""
        if self._PHIter > 1:  # Iteration 0 has no proximal term, so it gave this bound already.
            for key, model in self.local_scenarios.items():
                outcome = self._solve(int(key), self._weights[int(key)], None)
                model._mpisppy_data.outer_bound = -outcome.bound if outcome else -np.inf
            self.group.wait()
        return -float(self.Ebound()) * self._run.shop.revenue

    def scale_rho(self, factor: float) -> None:
        for model in self.local_scenarios.values():
            _write(model, "rho", factor * _read(model, "rho"))

    def end_iteration(self) -> bool:
        models, hedged = self.local_scenarios, self.bundles.hedged
        mine = [self._state(int(key), model) for key, model in models.items()]
        fixed = any(x.fixed for model in models.values() for x in model.x.values())
        shares = self.group.share((mine, self._insolvent, fixed))
        if any(insolvent for _, insolvent, _ in shares):
            raise NoSolventPlan
        if any(fixed for _, _, fixed in shares):
            raise InputError(
                "extensions: one of them fixed a variable, which the bundles cannot follow. Leave "
                "it out, or give the value as a constraint."
            )
        states = [state for share, _, _ in shares for state in share]
        weights, consensus, rho, own, values = map(np.array, zip(*states, strict=True))
        # The bound needs weights that average to zero, which an extension's own rhos may spoil.
        self._weights, chance = centred(weights, self.split, hedged.sizes), self.split.chance
        moved = 0 * consensus if self._consensus is None else consensus - self._consensus
        self._consensus = consensus
        iterate = Iterate(
            self._weights,
            consensus,
            primal_residual=float(chance @ np.square(own - consensus).sum(axis=1)) ** 0.5,
            dual_residual=float(chance @ np.square(rho * moved).sum(axis=1)) ** 0.5,
            rho=float(np.median(rho)),
            estimate=chance @ (values - (self._weights * own).sum(axis=1)) * self._run.shop.revenue,
        )
        self._run.residuals = iterate.primal_residual, iterate.dual_residual, iterate.rho
        self._run.note(weights=hedged.reported(self._weights, self.split))
        return self._after_iteration(self, iterate)

    def PH_Prep(self, *args: Any, **options: Any) -> None:
        super().PH_Prep(*args, **options)
        for key, model in self.local_scenarios.items():
            _write(model, "W", self._weights[int(key)])

    def solve_one(self, _options: Any, key: str, model: Any, **_: Any) -> float:
        started, data, proximal = time.perf_counter(), model._mpisppy_data, None
        self.extobject.pre_solve(model)
        if not self.prox_disabled:
            proximal = Proximal(_read(model, "xbars"), _read(model, "rho"))
        weights = _read(model, "W") if proximal else self._weights[int(key)]
        outcome = self._solve(int(key), weights, proximal)
        # mpi-sppy raises if a solution is missing, and would reuse the bound of an earlier solve.
        data.solution_available = True
        data.outer_bound = -outcome.bound if outcome else -np.inf
        if outcome:
            self._outcomes[int(key)] = outcome
            model.cost.expr = -outcome.value
            _write(model, "x", outcome.hedged)
        if not proximal and self._consensus is not None:
            # Without the proximal term a bundle strays far from the start's better decisions.
            _write(model, "x", self._consensus[int(key)])
        self.extobject.post_solve(model, None)
        return time.perf_counter() - started

    def solve_loop(self, *args: Any, **options: Any) -> None:
        super().solve_loop(*args, **options)
        self.group.wait()  # mpi-sppy's own waiting would spin.

    def _solve(self, bundle: int, weights: np.ndarray, proximal: Proximal | None) -> Outcome | None:
        try:
            return self.bundles.solve(bundle, weights, proximal)
        except OutOfTime:
            return None
        except NoSolventPlan:
            self._insolvent = True
            return None

    def _state(self, bundle: int, model: Any) -> tuple[Any, ...]:
        weights, consensus, rho = (_read(model, name) for name in ("W", "xbars", "rho"))
        outcome = self._outcomes.get(bundle) or Outcome(consensus, -np.inf)
        return weights, consensus, rho, outcome.hedged, outcome.value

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
        _hedged_part(split, names, bundles.hedged.sizes, bundle)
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
