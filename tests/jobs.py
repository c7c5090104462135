"""Jobs on the tests' cluster. Unless told otherwise, they have one rank on each of its nodes."""

from pathlib import Path

from support.processes import ROOT, cli, sets

TWO_NODES = ["--nodes=2", "--ntasks=2", "--ntasks-per-node=1"]


def on_head(slurm, *arguments, status=0):
    return cli(*arguments, through=slurm.on(), env=slurm.environment, status=status)


def on_nodes(slurm, launcher, *arguments, status=0, shape=TWO_NODES, **variables):
    """A command line, in an allocation of its own."""
    launch = {"srun": ["srun", "--mpi=pmix"], "mpirun": ["mpirun"]}[launcher]
    through = [*slurm.on(), "salloc", "--quiet", *shape, *launch]
    environment = slurm.environment | variables
    return cli(*arguments, through=through, env=environment, status=status, timeout=60)


def submit(slurm, settings, launcher="srun", out="run"):
    request = ["--out", out, "--nodes=2", "--ntasks=2", "--time=1h", f"--launcher={launcher}"]
    output = on_head(slurm, "submit", "pendulum-2d", *request, *sets(settings), "--", "--parsable")
    return output.split()[0]


def sbatch(slurm, script, *arguments, options=TWO_NODES, **variables):
    return slurm("sbatch", "--parsable", *options, ROOT / "slurm" / script, *arguments, **variables)


def log_of(job, folder="run"):
    return Path(folder, f"slurm-{job}.out").read_text()


def write_script(name, *lines):
    Path(name).write_text("\n".join(["#!/bin/sh", *lines, ""]))
    Path(name).chmod(0o755)
    return Path(name).absolute()
