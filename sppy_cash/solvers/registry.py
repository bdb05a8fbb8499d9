"""Every method. The command line, `auto`, the manual's table and the tests all read this list."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from sppy_cash.model.problem import Problem
    from sppy_cash.model.shop import Shop
    from sppy_cash.solvers.options import MethodOptions
    from sppy_cash.solvers.run import Run
    from sppy_cash.solvers.solution import Solution


@dataclass(frozen=True)
class Method:
    """A module with the functions `refuses` and `solve`, and what can be told without it."""

    name: str
    title: str
    module: str  # by name, since importing mpi-sppy takes longer than most extensive forms
    suits: str
    # The case's tree, reduced or not; every branch of each period; or the forecast itself.
    # A method that plans on no tree gives a policy, and its module has `restore_policy` too.
    plans_on: Literal["tree", "branches", "forecast"] = "tree"
    options: tuple[str, ...] = ()  # the fields of `MethodOptions` that it reads
    most_cells: int | None = None  # nodes times the variables of a node
    default_paths: int = 2000  # of a simulation

    def load(self) -> ModuleType:
        return import_module(f"sppy_cash.solvers.{self.module}")

    def refuses(self, shop: "Shop", options: "MethodOptions") -> str | None:
        """Return the rule that the method cannot keep, with a cure. It is asked before any tree
        is built."""
        return self.load().refuses(shop, options)

    def solve(self, problem: "Problem", run: "Run") -> "Solution":
        """Offer `run` replayed plans and proven bounds until it says to stop. Call it on all ranks.

        Raises `NoSolventPlan` on a proof that there is no plan.
        """
        return self.load().solve(problem, run)


METHODS = {
    method.name: method
    for method in (
        Method(
            "ph",
            "progressive hedging",
            "hedging.method",
            "Orders are whole numbers, or you study PH itself.",
            options=("depth", "rho", "checkpoint", "plain", "extensions"),
            most_cells=40_000_000,
            default_paths=20,
        ),
        Method(
            "benders",
            "Benders decomposition",
            "benders.method",
            "The tree is linear, and has more than a few thousand scenarios.",
            options=("depth", "checkpoint"),
            most_cells=40_000_000,
            default_paths=20,
        ),
        Method(
            "ef",
            "the extensive form",
            "extensive",
            "The tree is small, or you need the exact optimum.",
            options=("big_m",),
            most_cells=1_500_000,
            default_paths=100,
        ),
        Method(
            "sddp",
            "SDDP",
            "sddp.method",
            "The horizon is past about 10 periods, or you want a policy for any state.",
            plans_on="branches",
        ),
        Method(
            "catalogue",
            "the catalogue method",
            "catalogue.method",
            "The case has a forecast, as a fitted one does.",
            plans_on="forecast",
        ),
    )
}
TITLES = {name: method.title for name, method in METHODS.items()}
