"""What a caller may ask of a method."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sppy_cash.errors import InputError


@dataclass(frozen=True)
class MethodOptions:
    """Settings that only one method reads.

    depth: PH and Benders cut the tree after this many periods. Automatic if None.
    rho: PH's penalty, with money counted in a typical period's revenue. If None, PH adapts it.
    checkpoint: the folder that PH and Benders save to as they go, and resume from.
    big_m: the extensive form solves the paper's MILP instead of the LP.
    plain: where PH stalls it stops, and does not fall back on cuts or on the MILP.
    extensions: classes of mpi-sppy's `Extension`, which PH calls at their usual hooks.
    """

    depth: int | None = None
    rho: float | None = None
    checkpoint: str | Path | None = None
    big_m: bool = False
    plain: bool = False
    extensions: Sequence[type] = ()

    def __post_init__(self) -> None:
        if self.depth is not None and (not isinstance(self.depth, int) or self.depth < 1):
            raise InputError(f"depth: must be a whole number from 1, not {self.depth!r}.")
        if self.rho is not None and not 1e-6 <= self.rho <= 1e6:
            raise InputError(f"rho: must lie between 1e-6 and 1e6, not {self.rho!r}.")
        given = self.extensions or ()
        classes = tuple(given) if isinstance(given, list | tuple) else (given,)
        for each in classes:
            if not (isinstance(each, type) and hasattr(each, "enditer")):
                raise InputError(
                    f"extensions: {each!r} is no subclass of mpi-sppy's Extension. Give a list of "
                    "such classes, and not of their instances."
                )
        object.__setattr__(self, "extensions", classes)


def check_gap(gap: float) -> None:
    if not 0 <= gap < 1:
        raise InputError(f"gap: must be from 0 to under 1, not {gap!r}. Write 0.1% as 0.001.")
