"""A large MILP in a process of its own, which can be killed.

One round of HiGHS's cuts can take half a minute, in which it heeds neither its time limit nor a
callback. This file is also the script of that process, so it imports nothing of the package.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import highspy
import numpy as np


def set_start(highs: Any, values: np.ndarray | None) -> None:
    if values is not None:
        highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)


def run_apart(
    lp: Any, settings: dict[str, Any], start: np.ndarray | None, expired: Callable[[], object]
) -> dict[str, Any]:
    """Return HiGHS's latest `values` and dual `bound`, and its `status` if it got to the end."""
    found: dict[str, Any] = {}
    matrix = lp.a_matrix_
    sizes = (lp.num_col_, lp.num_row_, len(matrix.value_), int(matrix.format_), int(lp.sense_))
    bounds = (lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_)
    entries = (matrix.start_, matrix.index_, matrix.value_, list(map(int, lp.integrality_)))
    job = memoryview(
        pickle.dumps(((*sizes, lp.offset_, lp.col_cost_, *bounds, *entries), settings, start))
    )
    command = [sys.executable, "-P", __file__]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryFile() as news:
        # A session of its own keeps the terminal's Ctrl-C from it.
        with subprocess.Popen(
            command, bufsize=0, stdin=subprocess.PIPE, stdout=news, env=env, start_new_session=True
        ) as process:
            try:
                assert process.stdin
                with suppress(BrokenPipeError):
                    while job:
                        job = job[process.stdin.write(job) :]
                while process.returncode is None and not expired():
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(0.02)
            finally:
                process.kill()
        news.seek(0)
        with suppress(EOFError, pickle.UnpicklingError):  # The last report may be cut short.
            while True:
                found |= pickle.load(news)
    return found


def _serve() -> None:
    model, settings, start = pickle.load(sys.stdin.buffer)
    # The pipe closes if the caller is killed.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    # HiGHS prints the odd line whatever it is told, which must not get among the reports.
    reports, highs, proven = os.fdopen(os.dup(1), "wb"), highspy.Highs(), -np.inf
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)

    def report(**news: Any) -> None:
        pickle.dump(news, reports)
        reports.flush()

    def report_bound(event: Any) -> None:
        nonlocal proven
        if event.data_out.mip_dual_bound > proven:
            report(bound=(proven := event.data_out.mip_dual_bound))

    for name, setting in settings.items():
        highs.setOptionValue(name, setting)
    highs.passModel(*model)
    set_start(highs, start)
    highs.cbMipInterrupt.subscribe(report_bound)
    highs.cbMipImprovingSolution.subscribe(
        lambda e: report(values=np.array(e.data_out.mip_solution))
    )
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        report(bound=highs.getInfo().mip_dual_bound, values=np.array(highs.getSolution().col_value))
    report(status=int(highs.getModelStatus()))


if __name__ == "__main__":
    _serve()
