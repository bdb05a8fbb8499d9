import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sppy_cash.cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")

BIN = Path(sys.executable).parent


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*args):
        capsys.readouterr()
        status = main([str(arg) for arg in args])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def mpiexec():
    """Run a command, or with `python=True` the interpreter, under a real launcher."""

    def run(ranks, *args, python=False, env=None):
        program = [sys.executable] if python else [sys.executable, "-m", "sppy_cash"]
        done = subprocess.run(
            [BIN / "mpiexec", "-n", str(ranks), *program, *map(str, args)],
            capture_output=True,
            text=True,
            timeout=180,
            stdin=subprocess.DEVNULL,
            env=os.environ | (env or {}),
        )
        return Run(done.returncode, done.stdout, done.stderr)

    return run
