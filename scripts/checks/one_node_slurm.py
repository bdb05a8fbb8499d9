"""A Slurm cluster of this one machine, for clusters.py. It needs root."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

_SETTINGS = """\
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={home}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={home}
SlurmdSpoolDir={home}
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=all Nodes=localhost Default=YES
"""


def isolate() -> None:
    """Start this script again where the only network is a loopback of its own.

    Slurm and Open MPI listen on every interface that they see. The process namespace also ends
    every daemon with the script, however it ends.
    """
    if os.getpid() != 1:
        spaces = ["--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
        os.execvp("unshare", ["unshare", *spaces, sys.executable, *sys.argv])
    subprocess.run(["hostname", "localhost"], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # The C library resolves no IPv4 name while 127.0.0.1 is the only address.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    # Given two addresses, Open MPI passes over the loopback unless it is told to use it.
    os.environ.update(OMPI_MCA_oob_tcp_if_include="lo")


@contextmanager
def cluster(home: Path) -> Iterator[None]:
    """Run munged, slurmctld and slurmd, with their settings, a new key and their logs in `home`."""
    home.mkdir()
    (home / "slurm.conf").write_text(_SETTINGS.format(home=home))
    (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    os.environ["SLURM_CONF"] = str(home / "slurm.conf")
    subprocess.run(["mungekey", "--create", f"--keyfile={home}/munge.key"], check=True)
    files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
    daemons = [
        ["munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files],
        ["slurmctld", "-D"],
        ["slurmd", "-D"],
    ]
    with ExitStack() as running:
        for command in daemons:
            log = running.enter_context((home / f"{command[0]}.log").open("w"))
            daemon = running.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            running.callback(daemon.terminate)
            time.sleep(1)
        for _ in range(30):
            state = subprocess.run(["sinfo", "-ho", "%t"], capture_output=True, text=True)
            if state.stdout.strip() == "idle":
                break
            time.sleep(1)
        else:
            sys.exit(f"Slurm did not start. Its logs are in {home}.")
        yield
