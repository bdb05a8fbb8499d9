"""What all charts share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings, filterwarnings

from sppy_cash.files import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PALETTE = ["#0b6bcb", "#c2571a", "#2a8a57", "#7a4fb5", "#b3305c", "#8a7500", "#1596a8", "#444444"]
_STYLE: dict[Any, Any] = {
    # Names may hold dollar signs, which would start a formula.
    "text.parse_math": False,
    "axes.prop_cycle": f"cycler(color={_PALETTE})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4.5,
}
MOST_LINES = len(_PALETTE)


@contextmanager
def chart(path: Path, width: float, height: float) -> Iterator["Figure"]:
    """Yield a figure to draw on, and then write it to `path`."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE), catch_warnings():
        # The font lacks some scripts. The CSV file beside the chart has every name.
        filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=100)


def with_commas(axis: Any) -> None:
    axis.set_major_formatter(lambda amount, _: f"{round(amount, 6) + 0.0:,.12g}")
