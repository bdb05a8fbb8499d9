"""A signal ends a solve, and then does to the calling script what it always would."""

import signal
import subprocess
import sys

import pytest

import sppy_cash as sc

SCRIPT = """
import signal, sys
import sppy_cash as sc

options = sc.MethodOptions(checkpoint=sys.argv[2])
stop = lambda _: signal.raise_signal(int(sys.argv[1]))
sc.solve(sc.load_case("paper"), "benders", gap=0, options=options, progress=stop)
print("finished")
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_script_ends_with_its_checkpoint_saved(number, tmp_path):
    command = [sys.executable, "-c", SCRIPT, str(int(number)), tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (-number, "")
    assert (tmp_path / "checkpoint.npz").exists()


@pytest.mark.parametrize(
    "verb",
    [
        lambda case, stop: sc.solve(case, progress=stop),
        lambda case, stop: sc.compare(case, ["sddp", "ef"], progress=stop),
        lambda case, stop: sc.value(case, progress=stop),
        lambda case, stop: sc.sweep(case, {"cash.initial": [9000, 9500]}, progress=stop),
        lambda case, stop: sc.stability(case, progress=stop),
        lambda case, stop: sc.simulate(case, progress=stop),
    ],
)
def test_every_verb_hands_ctrl_c_on(verb):
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt):
        verb(sc.load_case("paper", periods=3), lambda *_: signal.raise_signal(signal.SIGINT))
    assert signal.getsignal(signal.SIGTERM) is before


def test_a_scripts_own_handler_runs_once_and_may_keep_the_plan():
    calls = []
    before = signal.signal(signal.SIGTERM, lambda *_: calls.append(1))
    try:
        plan = sc.solve(
            sc.load_case("paper"), "sddp", progress=lambda _: signal.raise_signal(signal.SIGTERM)
        )
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        ignored = sc.solve(plan.case, "ph", progress=lambda _: signal.raise_signal(signal.SIGTERM))
    finally:
        signal.signal(signal.SIGTERM, before)
    assert (plan.reason, calls, ignored.status) == ("interrupted", [1], "optimal")
