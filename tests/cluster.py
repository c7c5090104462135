"""A real one-node SLURM on loopback, in a scratch folder."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support.processes import ENVIRONMENT, started, wait_for

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
ReturnToService=2
NodeName={host} NodeAddr={address} CPUs=2
PartitionName=all Nodes={host} Default=YES State=UP
"""


class Cluster:
    def __init__(self, folder):
        self.environment = ENVIRONMENT | {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "PATH": f"{ENVIRONMENT['PATH']}:/usr/sbin",
            "PYTHON": sys.executable,
        }

    def __call__(self, *words, **variables):
        env = self.environment | variables
        result = subprocess.run(words, env=env, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def states(self):
        return self("squeue", "--noheader", "--format=%T").split()

    def drain(self):
        wait_for(lambda: not self.states(), timeout=150, pause=0.2)

    def hurry(self, job):
        """Start a requeued job, which would otherwise wait two minutes."""
        wait_for(lambda: self.states() == ["PENDING"], pause=0.2)
        # Not now: slurmd refuses a job whose last credential it revoked in the same second.
        self("scontrol", "update", f"JobId={job}", "StartTime=now+3")


def _own_address():
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError:
        return ""


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def running_cluster():
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        cluster = Cluster(folder)
        for program in ("munged", "slurmctld", "slurmd", "sbatch"):
            if not shutil.which(program, path=cluster.environment["PATH"]):
                pytest.skip(f"SLURM cannot be started: {program} is not installed")
        if os.geteuid():
            pytest.skip("SLURM cannot be started: slurmd needs root")
        # The daemons listen on the address of the machine's name.
        address = _own_address()
        if not address.startswith("127."):
            pytest.skip("SLURM cannot be started: this machine's name is not on loopback")

        host, ports = socket.gethostname().partition(".")[0], (_free_port(), _free_port())
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(host=host, address=address, ports=ports, folder=folder)
        )
        (folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n" * _knows_disabled(cluster))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        log = stack.enter_context(open(folder / "log", "w"))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed")]

        def start(*words):
            return stack.enter_context(started(words, cluster.environment, stdout=log, stderr=log))

        try:
            start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
            wait_for((folder / "munge.socket").exists, timeout=10)
            start("slurmctld", "-D")
            start("slurmd", "-D", "-N", host)
            wait_for(lambda: cluster("sinfo", "--noheader", "--format=%T") == "idle", 30, 0.2)
        except AssertionError:
            pytest.skip(f"SLURM cannot be started: {(folder / 'log').read_text()[-500:]}")
        yield cluster


def _knows_disabled(cluster):
    """From 24.05 on, slurmd wants systemd for its control groups unless they are turned off."""
    version = subprocess.run(
        ["slurmd", "-V"], env=cluster.environment, capture_output=True, text=True, check=False
    )
    return version.stdout.split()[-1] >= "24.05" if version.stdout else False
