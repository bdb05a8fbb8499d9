"""What a process makes of a launcher's variables. scripts/checks/clusters.py uses a real Slurm."""

import json
import os
import pty
import subprocess
import sys
from contextlib import contextmanager

import pytest

STEP = {"SLURM_JOB_ID": "7", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
SHELL = STEP | {"SLURM_PTY_PORT": "1"}
PMI = {"PMI_SIZE": "4", "PMI_RANK": "0"}
PMIX = {"PMIX_NAMESPACE": "slurm.pmix.7.0", "PMIX_RANK": "0"}
# Reports as a command does, and starts MPI as mpi-sppy does.
SIZE = """
import sys
from sppy_cash import InputError, ranks
ranks._SECONDS_TO_AGREE = 0
try:
    size = ranks.current().size
except InputError as error:
    ranks.end_all(lambda: print(error, file=sys.stderr), 2)
    sys.exit(2)
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(size, MPI.COMM_WORLD.size)
"""
AS_TASK = "import os; os.environ['SLURM_TASK_PID'] = str(os.getpid())\n"
KEEPS_PMI = "import os, sppy_cash.ranks; print('PMI_RANK' in os.environ)"


def python(env, *args):
    command = [sys.executable, *args]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True, timeout=60)


@contextmanager
def task(kind):
    """The variables of a live Slurm task: a shell, a batch script or a wrapper under srun."""
    terminal = pty.openpty()
    name = "/spool/job00007/slurm_script" if kind == "batch" else "bash"
    stdin = terminal[1] if kind == "shell" else subprocess.PIPE
    with subprocess.Popen([name], executable="cat", stdin=stdin) as process:
        try:
            yield {"SLURM_TASK_PID": str(process.pid)}
        finally:
            process.kill()
            for end in terminal:
                os.close(end)


def test_a_command_in_a_slurm_shell_solves_on_one_rank():
    solve = ["solve", "paper", "--periods", "2", "--method", "ph", "--json"]
    done = python(SHELL | PMIX, "-m", "sppy_cash", *solve)
    assert (done.returncode, json.loads(done.stdout)["ranks"]) == (0, 1), done.stderr


@pytest.mark.parametrize("env", [STEP, STEP | PMI, STEP | PMIX, SHELL, SHELL | PMI, SHELL | PMIX])
def test_task_0_is_not_refused(env):
    done = python(env, "-c", SIZE)
    assert (done.stdout, done.stderr) == ("1 1\n", "")


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm's task is looked up in /proc")
@pytest.mark.parametrize(("kind", "kept"), [("shell", False), ("batch", False), ("wrapper", True)])
def test_only_a_real_step_keeps_its_variables(kind, kept):
    with task(kind) as pid:
        assert python(SHELL | PMI | pid, "-c", KEEPS_PMI).stdout == f"{kept}\n"


@pytest.mark.parametrize("ranks", [1, 2])
def test_mpiexec_works_in_a_slurm_shell(mpiexec, ranks):
    env = SHELL | PMI | PMIX | {"HYDRA_LAUNCHER": "fork"}
    run = mpiexec(ranks, "-c", SIZE, python=True, env=env)
    assert (run.status, run.out) == (0, f"{ranks} {ranks}\n"), run.err


@pytest.mark.parametrize(
    ("start", "statuses"), [(AS_TASK, [2, 2, 2]), ("", [0, 2, 2])], ids=["direct", "wrapped"]
)
def test_srun_with_another_mpi_is_told_once_and_repeats_no_work(start, statuses):
    tasks = [python(STEP | {"SLURM_PROCID": str(n)}, "-c", start + SIZE) for n in range(3)]
    assert [done.returncode for done in tasks] == statuses
    assert sum(done.stderr.count("believes it is alone") for done in tasks) == 1


@pytest.mark.parametrize("env", [{}, SHELL])
def test_open_mpis_launcher_is_refused_before_mpich_aborts(env):
    launcher = {"OMPI_COMM_WORLD_SIZE": "2", "PMIX_NAMESPACE": "prterun@1", "PMIX_RANK": "0"}
    done = python(env | launcher | {"PRTE_LAUNCHED": "1"}, "-c", SIZE)
    assert done.returncode == 2 and "2 processes (OMPI_COMM_WORLD_SIZE)" in done.stderr
