"""Set up a virtual environment with everything, MPI included, then run the demo or the tests.

python3 scripts/start.py          # mpiexec -n 2 sppy-cash compare drifting-9
python3 scripts/start.py test     # further arguments go to pytest
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
BIN = VENV / "bin"


def run(*command, failure):
    if subprocess.call([str(part) for part in command], cwd=ROOT):
        sys.exit(failure)


def set_up(extras):
    """Install again only if the dependencies have changed."""
    wanted, stamp = (ROOT / "pyproject.toml").read_text(), VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing into {VENV} ...", file=sys.stderr, flush=True)
    if not (BIN / "pip").exists():
        cure = "On Debian or Ubuntu, install the package python3-venv."
        run(sys.executable, "-m", "venv", VENV, failure=f"Could not make {VENV}. {cure}")
    pip = (BIN / "python", "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    run(*pip, "--editable", f".{extras}", failure="pip failed: see its message above.")
    stamp.write_text(wanted)


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036 (any Python may start this script)
        sys.exit("sppy-cash needs Python 3.11 or newer.")
    if os.name == "nt":
        sys.exit("The MPI that sppy-cash installs has no Windows build. Use WSL.")
    if arguments[:1] == ["test"]:
        set_up("[test]")
        # The tests start many processes, and Python may be set not to cache what it compiles.
        run(BIN / "python", "-m", "compileall", "-q", "sppy_cash", failure="Mend that file.")
        sharing = ("--numprocesses", "2", "--dist", "worksteal")
        command = [BIN / "python", "-m", "pytest", *sharing, *arguments[1:]]
        # BLAS's idle threads would spin on the other worker's core.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    elif arguments:
        sys.exit(__doc__)
    else:
        set_up("")
        command = [BIN / "mpiexec", "-n", "2", BIN / "sppy-cash", "compare", "drifting-9"]
    os.chdir(ROOT)
    os.execv(command[0], command)


if __name__ == "__main__":
    main(sys.argv[1:])
