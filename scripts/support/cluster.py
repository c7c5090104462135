"""A real SLURM cluster of a head and two nodes, each made of namespaces on this machine.

Every host has its own name, processes, network and /dev/shm, and its own folder `Cluster.scratch`.
They share all other files. Their network is a bridge on the head, and reaches nothing else.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

from support.processes import ENVIRONMENT, descendants, kill, started, wait_for

NODES = ("node1", "node2")
ADDRESSES = {"head": "10.99.0.100", "node1": "10.99.0.1", "node2": "10.99.0.2"}
PATH = f"{ENVIRONMENT['PATH']}:/usr/sbin"

_NAMESPACES = ("--net", "--mount", "--uts", "--pid")
_CONFIGURATION = """\
ClusterName=test
SlurmctldHost=head
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=100
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
StateSaveLocation={folder}/state
SlurmdSpoolDir=/run/slurmd
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
TmpFS={folder}/scratch
MailProg=/bin/true
ReturnToService=2
KillWait=3
NodeName=node[1-2] CPUs=2 RealMemory=4000
PartitionName=all Nodes=node[1-2] Default=YES PriorityTier=1 GraceTime=120
PartitionName=urgent Nodes=node[1-2] PriorityTier=2
"""


class Unavailable(Exception):
    """This machine cannot make the cluster."""


class Cluster:
    def __init__(self, folder: Path, stack: contextlib.ExitStack) -> None:
        self.folder, self.scratch, self._stack = folder, folder / "scratch", stack
        self.environment = ENVIRONMENT | {
            "SLURM_CONF": f"{folder}/slurm.conf",
            "PATH": PATH,
            "PYTHON": sys.executable,
            # The nodes have the same cores, so each would bind its first rank to the same one.
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "PRTE_MCA_hwloc_default_binding_policy": "none",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "PRTE_MCA_rmaps_default_mapping_policy": "node:oversubscribe",
        }
        self._hosts: dict[str, subprocess.Popen] = {}

    def __call__(self, *words: object, host: str = "head", **variables: str) -> str:
        """Run a command that must succeed, and return what it printed."""
        result = subprocess.run(
            [*self.on(host), *map(str, words)],
            env=self.environment | variables,
            capture_output=True,
            text=True,
            check=False,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout.strip()

    def on(self, host: str = "head") -> list[str]:
        """The words that put a command on a host, in the current folder."""
        enter = ["nsenter", f"--target={self._init(host)}", *_NAMESPACES]
        return [*enter, "env", f"--chdir={os.getcwd()}"]

    def states(self) -> list[str]:
        return self("squeue", "--noheader", "--format=%T").split()

    def state_of(self, job: str) -> str:
        return self("squeue", "--noheader", "--states=all", f"--jobs={job}", "--format=%T")

    def drain(self) -> None:
        wait_for(lambda: not self.states(), timeout=100, pause=0.2)

    def hurry(self, job: str) -> None:
        """Start a requeued job, which would otherwise wait two minutes."""
        wait_for(lambda: self.states() == ["PENDING"], timeout=100, pause=0.2)
        # Not now: slurmd refuses a job whose last credential it revoked in the same second.
        self("scontrol", "update", f"JobId={job}", "StartTime=now+3")

    def limit_links(self, bytes_per_second: float | None) -> None:
        """What each node can send."""
        limit = ["pfifo"]
        if bytes_per_second:
            limit = ["tbf", "rate", f"{bytes_per_second:.0f}bps", "burst", "256k", "latency", "1s"]
        for node in NODES:
            self("tc", "qdisc", "replace", "dev", "eth0", "root", *limit, host=node)

    @contextlib.contextmanager
    def crashed(self, node: str) -> Iterator[None]:
        """All its processes end at once, and it boots again after the block."""
        kill(self._hosts.pop(node))
        try:
            yield
        finally:
            self.boot(node)  # and SLURM puts it back into service

    def boot(self, host: str) -> None:
        # The shell stays as the first process, which adopts orphans and takes all others with it.
        words = ["unshare", *_NAMESPACES, "--mount-proc", "--kill-child", "bash", "-c"]
        self._hosts[host] = self._start(*words, "sleep infinity & wait")
        wait_for(lambda: len(descendants(self._hosts[host].pid)) == 2, timeout=10)
        self._shell(
            host,
            f"hostname {host}",
            f"mount --bind {self.folder}/hosts /etc/hosts",
            *(f"mount -t tmpfs none {place}" for place in ("/dev/shm", "/run", self.scratch)),
            "ip link set lo up",
            # UCX takes hosts with one boot ID for one host.
            f"echo {uuid.uuid5(uuid.NAMESPACE_DNS, host)} >/run/boot_id",
            "mount --bind /run/boot_id /proc/sys/kernel/random/boot_id",
        )
        if host == "head":
            self._shell(host, "ip link add eth0 type bridge")
        else:
            port, head = f"port{self._init(host)}", self._init("head")
            cable = ["eth0", "netns", self._init(host), "type", "veth", "peer", port, "netns", head]
            subprocess.run(["ip", "link", "add", *map(str, cable)], env={"PATH": PATH}, check=True)
            self._shell("head", f"ip link set {port} master eth0 up")
        # A node that boots again keeps its hardware address, which the others remember.
        hardware = f"02:00:00:00:00:{list(ADDRESSES).index(host) + 1:02}"
        self._shell(
            host,
            f"ip address add {ADDRESSES[host]}/24 dev eth0",
            f"ip link set eth0 address {hardware} up",
        )
        if host == "head":
            files = (f"--{x}-file={self.folder}/munge.{x}" for x in ("key", "pid", "log", "seed"))
            self("munged", "--force", f"--socket={self.folder}/munge.socket", *files)
        self._start(*self.on(host), "slurmctld" if host == "head" else "slurmd", "-D")

    def wait_until_idle(self) -> None:
        ask = [*self.on(), "sinfo", "--noheader", "--partition=all", "--format=%T"]
        options = {"env": self.environment, "capture_output": True, "check": False}
        wait_for(lambda: subprocess.run(ask, **options).stdout.split() == [b"idle"], 60, 0.2)

    def _init(self, host: str) -> int:
        return descendants(self._hosts[host].pid)[0]

    def _shell(self, host: str, *lines: str) -> None:
        self("sh", "-ec", "\n".join(lines), host=host)

    def _start(self, *words: str) -> subprocess.Popen:
        with open(self.folder / "log", "a") as log:
            process = started(words, self.environment, stdout=log, stderr=log, cwd="/")
            return self._stack.enter_context(process)


@contextlib.contextmanager
def running_cluster() -> Iterator[Cluster]:
    for program in ("munged", "slurmctld", "slurmd", "sbatch", "ip", "tc", "unshare", "nsenter"):
        if not shutil.which(program, path=PATH):
            raise Unavailable(f"{program} is not installed")
    if subprocess.run(["unshare", *_NAMESPACES, "true"], capture_output=True).returncode:
        raise Unavailable("making namespaces is not allowed; it needs root")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        cluster = Cluster(folder, stack)
        cluster.scratch.mkdir()
        hosts = {"localhost": "127.0.0.1", **ADDRESSES}
        (folder / "hosts").write_text("".join(f"{hosts[name]} {name}\n" for name in hosts))
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
        (folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n" * _knows_disabled(cluster))
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        try:
            for host in ADDRESSES:
                cluster.boot(host)
            cluster.wait_until_idle()
        except AssertionError as error:
            error.add_note((folder / "log").read_text()[-2000:])
            raise
        yield cluster


def _knows_disabled(cluster: Cluster) -> bool:
    """From 24.05 on, slurmd wants systemd for its control groups unless they are turned off."""
    version = subprocess.run(
        ["slurmd", "-V"], env=cluster.environment, capture_output=True, text=True, check=False
    )
    return version.stdout.split()[-1] >= "24.05" if version.stdout else False
