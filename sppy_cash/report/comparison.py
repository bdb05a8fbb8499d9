"""The files of a comparison: its JSON, its tidy table and its charts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sppy_cash.analysis.attempts import Attempt, by_case
from sppy_cash.files import together
from sppy_cash.plans.plan import FORMAT
from sppy_cash.report.race_charts import draw_convergence, draw_gaps, draw_profile
from sppy_cash.results import write_json
from sppy_cash.tables import write_csv

_COLUMNS = (
    "case method status value bound gap gap_kind seconds iterations plan_from bound_from solved_by "
    "periods scenarios bundles ranks peak_mb peak_of target_gap time_limit seed fingerprint reason"
)
_CONVERGENCE, _PROFILE = "convergence.png", "profile.png"


def comparison_dict(attempts: Sequence[Attempt]) -> dict[str, Any]:
    cases = {
        label: {each.method: each.result for each in own}
        for label, own in by_case(attempts).items()
    }
    if len(cases) == 1:
        return {"format": FORMAT, "results": cases[attempts[0].case]}
    return {"format": FORMAT, "cases": cases}


def write_comparison(attempts: Sequence[Attempt], target: float, folder: Path) -> None:
    import pandas as pd

    table = pd.DataFrame(map(_row, attempts), columns=_COLUMNS.split())
    with together(folder):
        remove_comparison(folder)
        write_csv(table, folder / "compare.csv")
        draw_gaps(attempts, target, folder / "gaps.png")
        if plans := {each.method: each.plan for each in attempts if each.plan}:
            draw_convergence(plans, folder / _CONVERGENCE)
        else:
            draw_profile(attempts, target, folder / _PROFILE)
        write_json(folder / "compare.json", comparison_dict(attempts))


def remove_comparison(folder: Path) -> None:
    """Remove an earlier call's table and charts, which do not describe the plans saved now."""
    if (folder / "compare.json").exists():
        with together() as batch:
            for name in ("compare.csv", "gaps.png", _CONVERGENCE, _PROFILE, "compare.json"):
                batch.remove(folder / name)


def _row(attempt: Attempt) -> dict[str, Any]:
    result, options = attempt.result, attempt.setup["options"]
    return {
        **attempt.setup,
        **result,
        # As text, or the empty cells of a row without a plan would turn the counts into floats.
        **{key: str(count) for key, count in result.items() if isinstance(count, int)},
        "case": attempt.case,
        "method": attempt.method,
        "solved_by": result.get("method"),
        "value": result.get("objective"),
        "bound": result.get("upper_bound"),
        "peak_mb": result.get("run", {}).get("peak_mb"),
        "peak_of": attempt.peak_of,
        "target_gap": options["gap"],
        "time_limit": options["time_limit"],
    }
