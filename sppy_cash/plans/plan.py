"""The one result type of all methods."""

import datetime
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sppy_cash import ranks
from sppy_cash.case.record import period_starts
from sppy_cash.case.schema import Case
from sppy_cash.errors import InputError
from sppy_cash.files import replacing, together
from sppy_cash.plans.folder import (
    CASH,
    DEMAND,
    LOG,
    ORDER_NOW,
    ORDERS,
    PARTS,
    POLICY,
    RESULT,
    WEIGHTS,
    checksum,
    saved_sheets,
)
from sppy_cash.plans.node_tables import Tables
from sppy_cash.plans.policy import Policy, write_policy
from sppy_cash.plans.price_tables import price_series
from sppy_cash.results import Result, plain, write_json
from sppy_cash.solvers.cuts import SubtreeCuts
from sppy_cash.solvers.run import Progress
from sppy_cash.solvers.solution import Shortfall
from sppy_cash.tables import write_csv
from sppy_cash.trees.tree import AnyTree

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

FORMAT = 1


@dataclass(frozen=True)
class FixCost:
    """What the fixed lines of today's order cost, against the plan that is free to choose them.

    units: the fixed quantities, by product. All else is None if time ran out before the free plan.
    free_units, free_objective, free_shortfall: the free plan's order of those products, its
        objective, and its chance of running short of cash.
    cost: how much more the free plan earns. On sampled demand it can be under 0.
    low, high: the 95% interval of a cost that was measured on the same `paths` for both plans.
        Where `paths` is 0, the range that their values and bounds leave for the best plans.
    """

    units: dict[str, float]
    free_units: dict[str, float] | None = None
    free_objective: float | None = None
    free_shortfall: float | None = None
    cost: float | None = None
    low: float | None = None
    high: float | None = None
    paths: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan(Result):
    """A plan that was replayed under the true rules, what it earns, and a proven bound.

    status: `optimal` within the gap asked for, or `stopped`, for the given `reason`.
    final_stock: the part of `expected_final_cash` that is goods, in stock or on their way, where
        the shop goes on. None for a plan that has neither tables nor a simulation of its stock.
    objective: what was maximised: expected final cash, or with `[risk]` its weighted sum with the
        CVaR. `upper_bound`, `gap` and `ci95` refer to it.
    gap: the bound less the value, over the larger of them. Where the value was simulated on
        `simulated_paths` paths, the gap is statistical: it is taken from the low end of `ci95`.
    first_orders: units to order now, by product.
    needed: from the catalogue method, what that order would be without price breaks, minimums,
        free shipping, closures and a lack of cash.
    first_decisions: what else to decide now, where the case has it: `credit`, the balance to hold
        on the credit line; `term_loan` and `advance`, the sums to take; and `threshold`, the final
        cash under which the worst `risk.tail` share of outcomes lies.
    bound_from: what proved the bound: `lp` or `milp`, the entire tree as one program; `cuts`, the
        cutting planes; `weights`, those of PH; or `mean demand` in place of later periods.
        The catalogue method has both its bound and its plan from `prices` on cash.
    plan_from: what found the plan: `lp`, `milp` or `cuts`; `consensus`, that of PH; `dives`, in
        whole numbers; `checkpoint`;
        or, for want of time, `lowest demand`, which buys only what is sure to sell, or a simple
        `base stock` rule.
    solvent_on: the demand for which cash never runs out: every scenario of the `tree`,
        `any demand`, only the `sampled paths`, which is no proof, or `most paths`.
    shortfall: the risk of running short of cash, where it does on some paths.
    fix_cost: what the fixed lines of today's order cost, where `solve` was given any.
    run: how it was made: `versions`, `options`, `seed`, `ranks`, the case's `fingerprint`, and
        `peak_mb`, the largest rank's peak memory so far. Empty if saved by release 0.2.0 or before.
    policy: a rule for any state. SDDP and the catalogue method give one.
    """

    case: Case
    method: str
    status: Literal["optimal", "stopped"]
    reason: str
    expected_final_cash: float
    final_stock: float | None = None
    objective: float = math.nan
    upper_bound: float
    gap: float
    bound_from: str = ""
    plan_from: str = ""
    first_orders: Mapping[str, float]
    needed: Mapping[str, float] | None = None
    first_decisions: Mapping[str, float] = field(default_factory=dict)
    periods: int
    scenarios: int
    ranks: int
    seconds: float
    iterations: int
    bundles: int
    simulated_paths: int
    ci95: tuple[float, float] | None
    solvent_on: Literal["tree", "any demand", "sampled paths", "most paths"] = "tree"
    shortfall: Shortfall | None = None
    fix_cost: FixCost | None = None
    run: Mapping[str, Any] = field(default_factory=dict)
    policy: Policy | None
    _log: tuple[Progress, ...] = field(repr=False)
    _make_tables: Callable[[], Tables] | None = field(repr=False)
    _make_weights: Callable[[], "pd.DataFrame"] | None = field(default=None, repr=False)
    _cash_prices: tuple[float, ...] = field(default=(), repr=False)
    _by_path: "np.ndarray | None" = field(default=None, repr=False)  # as in `Solution`
    _cuts: SubtreeCuts | None = field(default=None, repr=False)  # to round the order with
    _tree: AnyTree | None = field(default=None, repr=False)  # that it was solved on, until stored

    def __post_init__(self) -> None:
        # A plan that was saved before there was a risk measure has no objective of its own.
        if math.isnan(self.objective):
            object.__setattr__(self, "objective", self.expected_final_cash)

    @property
    def orders(self) -> "pd.DataFrame":
        """Order, demand, sales and stock by node and product. On the first rank only."""
        return self._tables[0].copy()

    @property
    def cash(self) -> "pd.DataFrame":
        """Money borrowed and received, and closing cash, by node. On the first rank only."""
        return self._tables[1].copy()

    @property
    def log(self) -> "pd.DataFrame":
        """Seconds, bound, value and gap by iteration, and for PH its residuals and rho."""
        import pandas as pd

        table = pd.DataFrame(map(asdict, self._log), columns=[f.name for f in fields(Progress)])
        return table.astype(float).astype({"iteration": int})

    @property
    def weights(self) -> "pd.DataFrame | None":
        """PH's final weights, in money per unit, or None for another method.

        A row has the `weight` that one `bundle` pays for a `decision` that is taken at a `node`
        above it, with -1 for the root. By `probability`, a decision's weights average to zero.
        """
        return self._make_weights().copy() if self._make_weights else None

    @property
    def cash_prices(self) -> "pd.Series | None":
        """By period, what the objective gains from one more unit of cash at its start.

        They are the duals of the LP, which PH approaches, and which relaxes any whole numbers.
        The catalogue method's are for cash that suffices on average. None for other methods.
        """
        return price_series(self._cash_prices) if self._cash_prices else None

    @cached_property
    def _tables(self) -> Tables:
        if self._make_tables is None:
            raise InputError(
                "This plan has no tables here: they are on the first rank, and for a large tree "
                "neither SDDP nor a run that was killed saves them. The catalogue method has no "
                "tree. Use its policy, or solve to the end by 'ef', 'benders' or 'ph', with tables."
            )
        return self._make_tables()

    def to_dict(self) -> dict[str, Any]:
        """Return the figures that `--json` prints."""
        figures = {name: getattr(self, name) for name in FIGURES}
        if self.shortfall:
            figures["shortfall"] = asdict(self.shortfall) | {"date": shortfall_date(self)}
        if self.fix_cost:
            figures["fix_cost"] = asdict(self.fix_cost)
        kind = gap_kind(self)
        limits = {"constraints": len(self.case.constraints)} if self.case.constraints else {}
        prices = {"cash_prices": self._cash_prices} if self._cash_prices else {}
        return plain({"format": FORMAT, **figures, "gap_kind": kind, **limits, **prices})

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the result, the tables, the log and any policy. `load_plan` reads them back."""
        write_plan(self, Path(folder))

    def __repr__(self) -> str:
        risk = f"objective {self.objective:z,.2f}, " if self.case.risk.weight else ""
        limits = " under constraints" if self.case.constraints else ""
        return (
            f"<Plan by {self.method}{limits}, {self.status}: expected final cash "
            f"{self.expected_final_cash:z,.2f}, {risk}bound {self.upper_bound:z,.2f}, "
            f"gap {self.gap:.3%}>"
        )


FIGURES = tuple(
    f.name for f in fields(Plan) if f.name not in ("case", "policy") and f.name[0] != "_"
)


def gap_kind(plan: Plan) -> str:
    """Return `statistical` where the value was sampled. Known demand has but one path."""
    return "statistical" if plan.ci95 and plan.scenarios > 1 else "proven"


def shortfall_date(plan: Plan) -> datetime.date | None:
    """Return the day on which cash is likeliest to fall short, if the case has a calendar."""
    starts = period_starts(plan.case, plan.shortfall.period) if plan.shortfall else None
    return starts[-1] if starts else None


def write_plan(plan: Plan, folder: Path, **extra: Any) -> None:
    """Save the plan, with `extra` keys in its result."""
    ranks.current().once(lambda: _write_folder(plan, folder, extra))


def _write_folder(plan: Plan, folder: Path, extra: Mapping[str, Any]) -> None:
    """Replace any earlier run's files. The result holds a checksum of each of the others."""
    case = plan.case.model_dump(mode="json", exclude_none=True)
    tables = (plan.log, *plan._tables) if plan._make_tables else (plan.log,)
    with together(folder) as batch:
        for path in (*(folder / name for name in (*PARTS, ORDER_NOW)), *saved_sheets(folder)):
            batch.remove(path)
        for name, table in zip((LOG, ORDERS, CASH), tables, strict=False):
            write_csv(table, folder / name)
        if plan._make_weights:
            write_csv(plan._make_weights(), folder / WEIGHTS)
        if plan.policy:
            write_policy(plan.policy, folder / POLICY)
        for file in plan.case.demand.files.values():
            with replacing(folder / DEMAND) as scratch:
                scratch.write_bytes(file.content())
        written = {name: batch.scratches[folder / name] for name in PARTS}
        sums = {name: checksum(path) for name, path in written.items() if path}
        write_json(folder / RESULT, {**plan.to_dict(), **extra, "case": case, "checksums": sums})
