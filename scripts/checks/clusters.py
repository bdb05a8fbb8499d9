"""Run the recipes of docs/clusters.md under Open MPI, and under Slurm on this one machine.

On Debian, as root, with a Python that has sppy-cash and not the mpich wheel:

    apt-get install openmpi-bin libpmix-dev slurmctld slurmd slurm-client munge iproute2
    python scripts/checks/clusters.py [CHECK ...]

For Open MPI 5, such as conda-forge's `openmpi`, put its bin first on PATH and its lib on
LD_LIBRARY_PATH. The wrong-launcher checks use the mpich wheel of the environment that
--mpich names.

It takes about ten minutes, changes none of the system's settings, and exits 1 if a check fails.

Open MPI 4 sends SIGTERM a second after a signal, and kills the ranks a second later. `--mca
odls_base_sigkill_timeout 60` makes each wait a minute. Open MPI 5 waits 0.25 s each time, and no
setting changes that. Without PMIx, a plain `srun` makes Open MPI 4 fail to start, and Open MPI 5
start lone processes, which are refused.
"""

import argparse
import json
import os
import pty
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from functools import cache, partial
from pathlib import Path

from one_node_slurm import cluster, isolate

import sppy_cash as sc

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "clusters.md"
MPIEXEC = "mpiexec -n 2 --oversubscribe"
SMALL = "paper --periods 6 --scenarios all"
# A bundle a scenario and a weak penalty keep PH busy for minutes, with a good plan early on.
ENDLESS = f"{SMALL} --method ph --depth 6 --rho 0.01 --gap 0"
OPTIMUM = 61474.905  # of SMALL, by the extensive form
OWN_LIBRARY = f"env LD_LIBRARY_PATH={os.environ.get('LD_LIBRARY_PATH', '')}"
# The first rank notes when SIGTERM came, and when it was last alive.
STRAGGLER = """
import os, signal, time
def note(name):
    if os.environ["OMPI_COMM_WORLD_RANK"] == "0":
        os.write(os.open(name, os.O_WRONLY | os.O_CREAT), b"%20.6f" % time.monotonic())
signal.signal(signal.SIGTERM, lambda *_: note("warned"))
time.sleep(1)
print(flush=True)
for _ in range(800):
    note("alive")
    time.sleep(0.01)
"""


class Failed(Exception):
    pass


class Skipped(Exception):
    pass


def require(holds: object, what: str) -> None:
    if not holds:
        raise Failed(what)


def run(command: str) -> str:
    done = subprocess.run(
        command, shell=True, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=600
    )
    require(done.returncode == 0, f"`{command}` exits {done.returncode}: {done.stderr[-500:]}")
    return done.stdout


@cache
def major_version() -> int:
    return int(re.findall(r"Open MPI v(\d+)", run("sppy-cash --version"))[0])


def recipe(heading: str) -> str:
    """The manual's first block of code under this heading."""
    section = MANUAL.read_text().partition(f"# {heading}\n")[2]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)[0]


def good_plan(reason: str | None = None) -> sc.Plan:
    plan = sc.load_plan("plan")
    require(reason in (None, plan.reason), f"the plan's reason is {plan.reason!r}")
    require(plan.ranks == 2, f"the plan was made on {plan.ranks} ranks")
    low, high = plan.expected_final_cash, plan.upper_bound
    require(0.95 * OPTIMUM < low <= OPTIMUM + 0.01 <= high + 0.02, f"{plan} misses the optimum")
    require((plan.cash["period"] == 6).sum() == 729, "the plan's tables are not whole")
    return plan


def wait_for_gap(log: Path, percent: float) -> None:
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        text = log.read_text() if log.exists() else ""
        if any(float(gap) < percent for gap in re.findall(r"gap ([\d.]+)%", text)):
            return
        time.sleep(0.1)
    raise Failed(f"no plan came: {text[-500:]}")


@contextmanager
def under_way(arguments: str, percent: float = 5, options: str = "") -> Iterator[subprocess.Popen]:
    """A solve that has a plan within this gap."""
    command = f"{MPIEXEC} {options} sppy-cash solve {arguments} --out plan --json".split()
    with Path("out").open("w") as out, Path("log").open("w") as log:
        job = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=log)
    try:
        wait_for_gap(Path("log"), percent)
        yield job
        job.wait(120)
    finally:
        job.terminate()


def checkpoints() -> str:
    out = run(recipe("Checkpoints").strip().replace("mpiexec -n 2", MPIEXEC).replace("\n", " && "))
    require("2 ranks" in out and "1 rank\n" in out and "Stopped" not in out, out)
    return "saved on two ranks, resumed on one"


def commands() -> str:
    for command in (
        "compare paper --methods ph,ef,sddp --out race",
        "simulate paper --paths 200 --out paths",
        "sweep paper --periods 3 cash.initial=10000,20000 --out grid",
        "stability paper --periods 3 --sizes 9 --out trees",
        "report paper --periods 3 --paths 100 --out plan.html",
    ):
        json.loads(run(f"{MPIEXEC} sppy-cash {command} --json"))
    return "compare, simulate, sweep, stability and report print one JSON object"


def one_message() -> str:
    for changes, status in (("cash.intial=1", 2), ("cash.initial=5000 --no-loan", 3)):
        command = f"{MPIEXEC} sppy-cash solve paper --set {changes}".split()
        done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
        require((done.returncode, done.stderr.count("sppy-cash:")) == (status, 1), done.stderr)
    return "bad input exits 2 and insolvency 3, each told once"


def stopped_by(number: int, options: str = "") -> str:
    with under_way(f"{ENDLESS} --checkpoint saved", options=options) as job:
        job.send_signal(number)
    plan = good_plan("interrupted")
    require(Path("saved/checkpoint.npz").exists(), "there is no checkpoint")
    printed = "printed" if "first_orders" in Path("out").read_text() else "not printed"
    if number == signal.SIGUSR1 or (options and major_version() < 5):
        require(printed == "printed", "the launcher did not wait for the result")
    return f"saved at a gap of {plan.gap:.1%}, {printed}, exit {job.returncode}"


def waits(options: str = "", under_4: float = 1.0) -> str:
    """Time the launcher's two waits, with ranks that outstay them."""
    command = [*f"{MPIEXEC} {options}".split(), sys.executable, "-c", STRAGGLER]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as job:
        require(job.stdout and job.stdout.readline(), "the ranks did not start")
        sent = time.monotonic()
        job.terminate()
        job.wait(60)
    warned, killed = (float(Path(name).read_text()) - sent for name in ("warned", "alive"))
    told = f"SIGTERM after {warned:.2f} s, SIGKILL {killed - warned:.2f} s later"
    wait = under_4 if major_version() < 5 else 0.25
    require(abs(warned - wait) < 0.1 and abs(killed - warned - wait) < 0.1, told)
    return f"{told}, exit {job.returncode}"


def longer_wait() -> str:
    option = "--mca odls_base_sigkill_timeout"
    timed = waits(f"{option} 2", 2)
    if major_version() >= 5:
        return f"ignored: {timed}"
    return stopped_by(signal.SIGTERM, f"{option} 15")


def refused(*commands: str) -> None:
    for command in commands:
        done = subprocess.run(
            f"{command} solve paper --out plan".split(),
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
            timeout=120,
        )
        told = done.stderr.count("believes it is alone")
        require((done.returncode, told) == (2, 1), f"`{command}`: {done.stderr[-500:]}")
        require(not Path("plan").exists(), f"`{command}` wrote a plan")


def mpich(program: str) -> str:
    """A program of the environment with the mpich wheel, kept from Open MPI's library."""
    if "MPICH_ENVIRONMENT" not in os.environ:
        raise Skipped("it needs --mpich")
    return f"env -u LD_LIBRARY_PATH {os.environ['MPICH_ENVIRONMENT']}/bin/{program}"


def wrong_launcher() -> str:
    refused(f"{mpich('mpiexec')} -n 2 {OWN_LIBRARY} sppy-cash", f"{MPIEXEC} {mpich('sppy-cash')}")
    return "each MPI's mpiexec is refused with the other's library, in one message"


def large_plan() -> str:
    """Too large to be listed in the time that Open MPI allows."""
    case = "paper --periods 11 --scenarios all --method ph --checkpoint saved"
    with under_way(f"{case} --gap 0") as job:
        job.terminate()
    left = sc.load_plan("plan")
    run(f"{MPIEXEC} sppy-cash solve {case} --time-limit 0 --out plan")
    whole = sc.load_plan("plan")
    require(left.gap < 0.05 and whole.gap < 0.05, f"SIGTERM left {left}, and resuming {whole}")
    return f"saved at a gap of {left.gap:.2%}; resuming lists {len(whole.cash):,} nodes"


def policy() -> str:
    with under_way("paper --periods 20 --scenarios all --method sddp --gap 0", 20) as job:
        job.terminate()
    plan = sc.load_plan("plan")
    require(plan.policy and plan.gap < 0.2, f"SIGTERM left {plan}")
    return f"SDDP's policy is saved at a gap of {plan.gap:.1%}"


def submit(solve: str, *options: str, launcher: str = "", delay: int = 0) -> str:
    """Queue the manual's job script, for two tasks and another case. Returns the job's number."""
    script = recipe("Slurm").replace("\\\n", "")
    script = re.sub(r"module load.*\n.*activate", f"sleep {delay}", script)
    script = re.sub(r"solve .*?(?=--checkpoint)", f"solve {solve} ", script)
    if launcher:
        script = re.sub(r"^srun.*?(?= sppy-cash)", launcher, script, flags=re.MULTILINE)
    Path("job.sh").write_text(script)
    Path("log").unlink(missing_ok=True)
    return run(f"sbatch --parsable --ntasks=2 --output=log {' '.join(options)} job.sh").strip()


def ending(job: str) -> str:
    for _ in range(300):
        state = run(f"squeue --states=all -hj {job} -o %T").strip()
        if state not in ("PENDING", "RUNNING", "COMPLETING"):
            return state
        time.sleep(1)
    run(f"scancel {job}")
    raise Failed("the job does not end")


def slurm_own_limit() -> str:
    state = ending(submit(f"{ENDLESS} --time-limit 15"))
    require(state == "COMPLETED", f"{state}: {Path('log').read_text()[-500:]}")
    return f"ends at a gap of {good_plan('the time limit was reached').gap:.1%}"


def slurm_timeout() -> str:
    # A minute is Slurm's shortest limit, and it looks at the clock twice a minute.
    state = ending(submit(ENDLESS, "--time=1", delay=40))
    require(state == "TIMEOUT", f"{state}: {Path('log').read_text()[-500:]}")
    first = good_plan("interrupted")
    state = ending(submit(f"{ENDLESS} --gap 0.05"))
    second = good_plan("")
    start = second.log["iteration"][0]
    require(state == "COMPLETED" and start > first.iterations, f"{state}, from iteration {start}")
    return f"cut off at iteration {first.iterations}; the next job resumes at {start} and ends"


def slurm_cancel(launcher: str) -> str:
    job = submit(ENDLESS, launcher=launcher)
    wait_for_gap(Path("log"), 5)
    run(f"scancel {job}")
    return f"{ending(job)}, saved at a gap of {good_plan('interrupted').gap:.1%}"


def slurm_wrong_launcher() -> str:
    refused(*(f"srun -n 2 --mpi={kind} {mpich('sppy-cash')}" for kind in ("none", "pmix")))
    return "an srun that starts lone processes is refused, in one message"


def slurm_shell(start: str) -> str:
    """Type commands into an interactive shell. Each leaves a result that counts its ranks."""
    solve = "solve paper --periods 3 --method ph --out"
    expected = {
        "sppy-cash": 1,
        "mpiexec -n 1 sppy-cash": 1,
        f"{MPIEXEC} sppy-cash": 2,
        "srun --overlap -n 2 --mpi=pmix sppy-cash": 2,
    }
    if "MPICH_ENVIRONMENT" in os.environ:
        command = mpich("sppy-cash")
        expected[command] = 1
        expected |= {f"{mpich('mpiexec')} -launcher fork -n {n} {command}": n for n in (1, 2)}
    lines = [f"{command} {solve} {n} </dev/null" for n, command in enumerate(expected)]
    Path("job.sh").write_text(f"#!/bin/bash\nsppy-cash {solve} batch\n")
    Path("typed").write_text("\n".join([*lines, "sbatch --parsable -n 2 job.sh >job\n"]))
    keyboard, terminal = pty.openpty()
    # salloc needs a controlling terminal.
    typist = f"setsid --ctty --wait {start} bash".split()
    shell = subprocess.Popen(typist, stdin=terminal, stdout=terminal, stderr=terminal)
    try:
        os.write(keyboard, b". ./typed >log 2>&1; exit\n")
        shell.wait(180)
    finally:
        shell.kill()
        os.close(keyboard)
        os.close(terminal)
    require(Path("job").exists(), "the shell ended early")
    ending(Path("job").read_text().strip())
    for n, (command, ranks) in enumerate(expected.items()):
        require(Path(str(n)).exists(), f"`{command}` left no plan")
        require(sc.load_plan(str(n)).ranks == ranks, f"`{command}` did not use {ranks} ranks")
    require(sc.load_plan("batch").ranks == 1, "the batch script did not use one rank")
    return f"{len(expected)} ways to start, and a batch script without srun"


CHECKS: dict[str, Callable[[], str]] = {
    "checkpoints": checkpoints,
    "commands": commands,
    "one-message": one_message,
    "wrong-launcher": wrong_launcher,
    "waits": waits,
    "sigterm": partial(stopped_by, signal.SIGTERM),
    "ctrl-c": partial(stopped_by, signal.SIGINT),
    "sigusr1": partial(stopped_by, signal.SIGUSR1),
    "longer-wait": longer_wait,
    "large-plan": large_plan,
    "policy": policy,
    "slurm-own-limit": slurm_own_limit,
    "slurm-timeout": slurm_timeout,
    "slurm-cancel": partial(slurm_cancel, ""),
    "slurm-cancel-mpiexec": partial(slurm_cancel, "mpiexec"),
    "slurm-wrong-launcher": slurm_wrong_launcher,
    "slurm-shell": partial(slurm_shell, "srun -n 2 --pty"),
    "slurm-shell-pmix": partial(slurm_shell, "srun -n 2 --mpi=pmix --pty"),
    "slurm-shell-pmi2": partial(slurm_shell, "srun -n 2 --mpi=pmi2 --pty"),
    "slurm-salloc": partial(slurm_shell, "salloc -n 2"),
    "slurm-salloc-step": partial(slurm_shell, "salloc -n 2 srun --interactive -E --pty"),
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=", ".join(CHECKS))
    parser.add_argument("--mpich", type=Path, metavar="VENV", help="one with the mpich wheel")
    args = parser.parse_args()
    names = args.checks or list(CHECKS)
    if args.mpich:
        os.environ["MPICH_ENVIRONMENT"] = str(args.mpich.absolute())
    if unknown := set(names) - set(CHECKS):
        parser.error(f"no such check: {', '.join(unknown)}")
    isolate()
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    print(version := run("sppy-cash --version").strip())
    if "Open MPI" not in version:
        sys.exit("This Python loads another MPI. Run `pip uninstall mpich` in its environment.")
    home, failures, skipped = Path(tempfile.mkdtemp(prefix="cluster-check-")), 0, 0
    with ExitStack() as running:
        if any(name.startswith("slurm") for name in names):
            running.enter_context(cluster(home / "slurm"))
            print(run("sinfo --version").strip())
        for name in names:
            (home / name).mkdir()
            try:
                with chdir(home / name):
                    print(f"ok      {name}: {CHECKS[name]()}", flush=True)
            except Skipped as reason:
                skipped += 1
                print(f"skipped {name}: {reason}", flush=True)
            except (Failed, sc.SppyCashError, subprocess.TimeoutExpired) as failure:
                failures += 1
                print(f"FAILED  {name}: {failure}", flush=True)
    passed = len(names) - failures - skipped
    print(f"{passed} passed, {failures} failed. The files are in {home}.")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
