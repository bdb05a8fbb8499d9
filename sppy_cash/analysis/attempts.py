"""One method's attempt at one case, and the file from which a comparison resumes it."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from sppy_cash.clock import INTERRUPTED, OUT_OF_TIME
from sppy_cash.errors import InputError, InsolventError, SppyCashError, notices
from sppy_cash.files import read_bytes
from sppy_cash.plans.plan import Plan
from sppy_cash.plans.stored import load_plan
from sppy_cash.results import write_json

FORMAT = 1
RUNS = "runs"
_MOST_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Attempt:
    case: str  # its label
    method: str  # as it was asked for
    setup: Mapping[str, Any]  # the part of `run` that a later call must repeat to resume it
    result: Mapping[str, Any]  # the plan's JSON, or only a `status` and a `reason`
    gaps: tuple[tuple[float, float], ...] = ()  # seconds and gap, once there was a plan
    peak_of: str = ""  # "solve", or "process" where the peak cannot be reset
    plan: Plan | None = field(default=None, repr=False)  # only if there is a single case
    resumed: bool = False

    @property
    def has_plan(self) -> bool:
        return "objective" in self.result

    @property
    def finished(self) -> bool:
        """Whether it need not be tried again. A refusal costs nothing, and a failure may pass."""
        if not self.has_plan:
            return self.result["status"] == "insolvent"
        # A checkpoint is given so that the next call goes on from where time ran out.
        goes_on = self.result["reason"] == OUT_OF_TIME and self.setup["options"].get("checkpoint")
        return self.result["reason"] != INTERRUPTED and not goes_on

    def with_plan(self, plan: Plan) -> "Attempt":
        log = ((line.seconds, line.gap) for line in plan._log if line.gap is not None)
        return replace(self, result=plan.to_dict(), gaps=(*log, (plan.seconds, plan.gap)))

    def with_error(self, error: Exception) -> "Attempt":
        status, reason = "failed", str(error)
        if isinstance(error, InsolventError):
            status = "insolvent"
        elif isinstance(error, InputError):
            status = "refused"
        elif not isinstance(error, SppyCashError):
            reason = (
                "out of memory." if isinstance(error, MemoryError) else f"unexpected {error!r}."
            )
        return replace(self, result={"status": status, "reason": reason})

    def slim(self) -> "Attempt":
        """Drop the plan's tree and tables, which would count in the next solve's memory."""
        plan = self.plan and replace(
            self.plan, policy=None, _make_tables=None, _cuts=None, _tree=None
        )
        return replace(self, plan=plan)

    def save(self, folder: Path) -> None:
        """Write the attempt's file, and its plan's folder if it has kept the plan."""
        if self.plan:
            self.plan.save(folder / self.method)
        if self.finished:
            stored = {
                name: getattr(self, name) for name in _Stored.model_fields if name != "format"
            }
            write_json(self._file(folder), {"format": FORMAT, **stored}, compact=True)

    def earlier(self, folder: Path, *, with_plan: bool) -> "Attempt | None":
        """Return this attempt as an earlier call finished it, if one did with the same setup."""
        path = self._file(folder)
        if not path.is_file() or (found := read_attempt(path)) is None or found.setup != self.setup:
            return None
        found = replace(found, case=self.case, resumed=True)
        if not with_plan:
            return found
        try:
            plan = load_plan(folder / self.method)
        except InputError:
            return None
        return replace(found, plan=plan).slim() if plan.to_dict() == found.result else None

    def _file(self, folder: Path) -> Path:
        # By content and not by name, so that neither a renamed case nor a namesake is mistaken.
        return folder / RUNS / f"{self.setup['fingerprint'][:16]}-{self.method}.json"


def by_case(attempts: Iterable[Attempt]) -> dict[str, list[Attempt]]:
    cases: dict[str, list[Attempt]] = {}
    for attempt in attempts:
        cases.setdefault(attempt.case, []).append(attempt)
    return cases


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class _Run(_Strict):
    peak_mb: float | None


class _NoPlan(_Strict):
    model_config = ConfigDict(extra="forbid")

    status: Literal["insolvent"]
    reason: str


class _Figures(_Strict):
    """The keys of a plan's JSON that the tables and the charts compute with."""

    status: Literal["optimal", "stopped"]
    reason: str
    objective: float
    upper_bound: float
    gap: float
    gap_kind: str
    seconds: float
    scenarios: int
    run: _Run


class _Stored(_Strict):
    format: Literal[1]
    case: str
    method: str
    setup: dict[str, Any]
    result: _Figures | _NoPlan
    gaps: tuple[tuple[float, float], ...]
    peak_of: str


def read_attempt(path: Path) -> Attempt | None:
    """Read an attempt's file. One that is damaged is mentioned, and counts as absent."""
    try:
        data = read_bytes(path, _MOST_BYTES)
        stored = _Stored.model_validate_json(data)
    except (InputError, ValueError):
        notices.warning(f"{path} is damaged or from a newer release, so it is not used.")
        return None
    result = json.loads(data)["result"]
    return Attempt(stored.case, stored.method, stored.setup, result, stored.gaps, stored.peak_of)
