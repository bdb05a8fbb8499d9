"""What planning for uncertainty, knowing the future, and borrowing are each worth."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import count
from typing import TYPE_CHECKING, Any, Literal

from sppy_cash import ranks
from sppy_cash.analysis import offers
from sppy_cash.analysis.financing import Found, Offer, Use, Worth, offered
from sppy_cash.analysis.foresight import perfect_foresight
from sppy_cash.analysis.jobs import TIGHT_GAP, check_size, valued
from sppy_cash.case.loading import load_case
from sppy_cash.case.schema import Case
from sppy_cash.clock import Clock, OutOfTime
from sppy_cash.errors import InsolventError, notices
from sppy_cash.model.problem import Problem
from sppy_cash.model.replay import everywhere, final_cash
from sppy_cash.model.risk import cvar, measured
from sppy_cash.model.shop import Shop
from sppy_cash.model.stage import integer_variables
from sppy_cash.plans.solving import problem_for
from sppy_cash.solvers.driver import solve_problem
from sppy_cash.solvers.insolvency import diagnose
from sppy_cash.solvers.options import check_gap
from sppy_cash.solvers.solution import HELD_BACK, NoSolventPlan, closed, mean_chain
from sppy_cash.trees.tree import listed

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
FIGURES = ("sv", "dv", "pv", "vss", "evpi", "dv_shortfall_probability", "sv_bound", "pv_bound")
OUTCOMES = ("expected_final_cash", "cvar")
LOAN_GAINS = ("loan_gain", "relative_loan_gain")
# Of the time left. The rest is kept for PV, which is quicker than SV.
_DV_SHARE, _SV_SHARE = 0.3, 0.7
# For the figures on a tree, where other ways to borrow must be solved for too.
_TREE_SHARE = 0.5
# A fitted shop's tree in whole lots could take days, and stands only for its forecast.
_INTEGER_SECONDS, _INTEGER_SCENARIOS = 40.0, 10
_SOLVES = len(("DV", "SV", "PV"))


@dataclass(frozen=True, kw_only=True, eq=False)
class Valuation:
    """Expected final cash on the case's tree, by what the planner knows. Made by `value`.

    Every figure is what replayed plans earn under the true rules. With `[risk]` each is the
    objective, in place of the mean.

    sv: The best plan for the tree. `sv_bound` is a proven upper bound.
        Its mean is `expected_final_cash`, and `cvar` that of its worst `risk.tail` of outcomes.
    dv: The best plan for mean demand, followed whatever demand does, as far as cash allows.
        It starts some period short of cash with `dv_shortfall_probability`; DV counts those
        scenarios as if the shop could trade on, free of charge.
    pv: The best plan for each scenario, known in advance. `pv_bound` is a proven upper bound.
        Both are None, and so is `evpi`, if time ran out first.
    vss: SV - DV, the value of the stochastic solution.
    evpi: PV - SV, the expected value of perfect information.
    loan_gain: SV less SV without the loan; 0 if the case has no loan. None if no plan is solvent
        without the loan; `cash_needed_without_loan` is then an initial cash that would do.
    without_loan: The same figures without the loan, if the case has one and can do without it.
    models: The optima of SO-D and OL-D (mean demand) and SO-S and OL-S (the tree); SO is without
        the loan and OL with it. None where there is no loan, or no solvent plan.
    financing: Each way to borrow that the case has, with its gains, its rate and a verdict. On a
        forecast these come from the default method's policies on the same paths, and no tree.
    status: `optimal` if all is within the gap asked for, or `stopped`, for the given `reason`.
    """

    case: Case
    scenarios: int
    status: Literal["optimal", "stopped"]
    reason: str
    sv: float
    dv: float
    pv: float | None
    vss: float
    evpi: float | None
    dv_shortfall_probability: float
    sv_bound: float
    pv_bound: float | None
    models: Mapping[str, float | None]
    expected_final_cash: float = math.nan
    cvar: float = math.nan
    loan_gain: float | None = 0.0
    cash_needed_without_loan: float | None = None
    without_loan: "Valuation | None" = None
    financing: tuple[Offer, ...] = ()

    @property
    def relative_loan_gain(self) -> float | None:
        """The loan's gain as a share of SV without it. None unless that SV is above 0."""
        base = self.models["SO-S"]
        return None if self.loan_gain is None or not base or base < 0 else self.loan_gain / base

    @property
    def table(self) -> "pd.DataFrame":
        """The figures, with a row for the shop with its loan and one without."""
        import pandas as pd

        sides = [side for side in (self, self.without_loan) if side]
        rows = pd.DataFrame([side._figures(*FIGURES) for side in sides], dtype=float)
        rows.insert(0, "loan", [side.case.loan is not None for side in sides])
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return what `sppy-cash value --json` prints."""
        return {
            "format": FORMAT,
            "status": self.status,
            "reason": self.reason,
            "periods": self.case.periods,
            "scenarios": self.scenarios,
            **self._figures(*FIGURES, *OUTCOMES, *LOAN_GAINS, "cash_needed_without_loan"),
            "models": dict(self.models),
            "without_loan": self.without_loan and self.without_loan._figures(*FIGURES),
            "financing": {offer.kind: asdict(offer) for offer in self.financing},
        }

    def _figures(self, *names: str) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        figures = {"SV": self.sv, "VSS": self.vss, "EVPI": self.evpi, "loan gain": self.loan_gain}
        known = [f"{name} {amount:z,.2f}" for name, amount in figures.items() if amount is not None]
        return f"<Valuation of {self.case.name!r}, {self.status}: {', '.join(known)}>"


def value(
    case: Case,
    *,
    gap: float = TIGHT_GAP,
    time_limit: float | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Valuation:
    """Compute SV, DV, PV, VSS, EVPI and what borrowing adds. Under `mpiexec`, call on every rank.

    gap: the relative gap that each solve closes.
    time_limit: seconds for all solves together. Then the result is `stopped`.
    progress: called with the number of this rank's solves that are done, and of all.

    Raises `InsolventError` if no plan keeps the shop solvent, and `InputError` for a tree that is
    too large to be solved as one program. Only `financing` on a forecast is sampled.
    """
    case = valued(case)
    check_gap(gap)
    clock = Clock(time_limit)
    in_lots = case.demand.forecast is not None and bool(integer_variables(Shop(case)))
    if in_lots and case.tree.scenarios is None:
        case = load_case(case, scenarios=_INTEGER_SCENARIOS)
        notices.warning(
            f"Whole lots are slow to solve on a tree, so it keeps {_INTEGER_SCENARIOS} scenarios, "
            "which flatters SV. Choose another size with --scenarios."
        )
    ranks.current().once(lambda: check_size(case))
    endless = in_lots and not clock.limited
    sampled = bool(offered(case)) and offers.by_forecast(case)
    with clock.catching_signals():
        part = clock.part(_TREE_SHARE if sampled else 1, _INTEGER_SECONDS if endless else math.inf)
        result = value_on_clock(case, gap, part, progress, split_time=True, with_offers=not sampled)
        if not sampled:
            return result
        return replace(result, financing=tuple(offers.on_forecast(case, gap, clock, progress)))


def value_on_clock(
    case: Case,
    gap: float,
    clock: Clock,
    progress: Callable[[int, int], object] | None = None,
    *,
    split_time: bool = False,
    with_offers: bool = False,
) -> Valuation:
    """Run `value` on a case that has been checked, with signals left to the caller.

    With `split_time`, each solve gets a share of the time left, so that all have some result.
    `with_offers` compares the ways to borrow on the tree too.
    """
    group, tree = ranks.current(), problem_for(case, "ef", clock).tree
    cases = [case, load_case(case, loan=False)] if case.loan else [case]
    turns, steps = -(-len(cases) // group.size), count()
    share = _TREE_SHARE if with_offers and set(offered(case)) - {"loan"} else 1.0
    each = share * clock.left / turns if split_time else math.inf

    def advance() -> None:
        if progress:
            progress(next(steps), _SOLVES * turns)

    def solve_side(side: Case) -> _Side:
        result = _solve_side(Problem.of(Shop(side), tree), gap, clock, each, advance)
        if side is case and isinstance(result.outcome, InsolventError):
            raise result.outcome
        return result

    sides = list(group.spread(solve_side, cases))
    if progress:
        progress(_SOLVES * turns, _SOLVES * turns)
    own, no_loan = sides[0].outcome, sides[-1].outcome
    assert isinstance(own, Valuation)
    if with_offers and sides[0].use:
        known = {
            frozenset(offered(side)): done.worth for side, done in zip(cases, sides, strict=True)
        }
        problem, best = Problem.of(Shop(case), tree), Worth(own.sv, own.sv_bound)
        found = offers.on_tree(problem, best, sides[0].use, known, gap, clock)
        own = replace(own, financing=tuple(found))
    models = {
        "SO-D": sides[-1].mean_optimum,
        "OL-D": None,
        "SO-S": no_loan.sv if isinstance(no_loan, Valuation) else None,
        "OL-S": None,
    }
    if not case.loan:
        return replace(own, models=models)
    own = replace(own, models=models | {"OL-D": sides[0].mean_optimum, "OL-S": own.sv})
    if isinstance(no_loan, InsolventError):
        return replace(own, loan_gain=None, cash_needed_without_loan=no_loan.cash_needed)
    return replace(
        own,
        status="stopped" if own.reason or no_loan.reason else "optimal",
        reason=own.reason or no_loan.reason,
        loan_gain=_difference(own.sv, no_loan.sv),
        without_loan=replace(no_loan, models=models),
    )


@dataclass(frozen=True)
class _Side:
    """The valuation of the shop with its loan, or of the shop without."""

    mean_optimum: float | None
    outcome: Valuation | InsolventError
    use: Use | None = None

    @property
    def worth(self) -> Found:
        own = self.outcome
        return Worth(own.sv, own.sv_bound) if isinstance(own, Valuation) else own


def _solve_side(
    problem: Problem, gap: float, shared: Clock, seconds: float, advance: Callable[[], None]
) -> _Side:
    shop, clock = problem.shop, shared.part(most=seconds)
    mean = None
    try:
        advance()
        mean = solve_problem(mean_chain(problem), "ef", gap, clock.part(_DV_SHARE))
        advance()
        best = solve_problem(problem, "ef", gap, clock.part(_SV_SHARE))
    except NoSolventPlan:
        return _Side(mean.value if mean else None, diagnose(problem, clock))
    mean_moves = everywhere(mean.moves or (), problem.tree.widths)
    followed, dv = problem.replay(mean_moves), measured(problem, mean_moves)[0]
    reasons = [s.stopped for s in (best, mean) if not s.meets(shop, gap)]
    chances = [level.probability for level in listed(problem.tree).levels]
    entries = problem.replay(best.moves or ()).entries
    chance, outcomes = chances[-1], final_cash(shop, entries[-1].state)
    pv = pv_bound = None
    advance()
    try:
        pv, pv_bound = perfect_foresight(problem, gap, clock)
        reasons += [] if closed(shop, pv, pv_bound, gap) else [HELD_BACK]
    except OutOfTime:
        reasons.insert(0, clock.expired)
    valuation = Valuation(
        case=shop.case,
        scenarios=problem.tree.widths[-1],
        status="stopped" if reasons else "optimal",
        reason=reasons[0] if reasons else "",
        sv=best.value,
        dv=dv,
        pv=pv,
        vss=_difference(best.value, dv),
        evpi=None if pv is None else _difference(pv, best.value),
        dv_shortfall_probability=followed.shortfall_probability(listed(problem.tree)),
        sv_bound=best.bound,
        pv_bound=pv_bound,
        models={},
        expected_final_cash=float(chance @ outcomes),
        cvar=cvar(shop, outcomes, chance),
    )
    return _Side(mean.value, valuation, Use.of(shop, zip(entries, chances, strict=True)))


def _difference(more: float, less: float) -> float:
    """Return `more - less`, or exactly 0 where the two differ by rounding alone."""
    return 0.0 if abs(more - less) <= 1e-9 * max(abs(more), abs(less)) else more - less
