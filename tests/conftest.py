import subprocess

import pytest
from helpers import SERIAL_H5PY
from hypothesis import settings
from support.cluster import Unavailable, running_cluster
from support.processes import ENVIRONMENT

from pdrlogse.runtime.launcher import forget_own_job

# MPI has started by now. pytest-xdist's workers must not take themselves for a part of this job.
forget_own_job()

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["compiled", "mpi4py-fft"])
def backend(request, monkeypatch):
    """The test runs on each back end, and so do the processes that it starts."""
    monkeypatch.setenv("PDRLOGSE_BACKEND", request.param)
    monkeypatch.setitem(ENVIRONMENT, "PDRLOGSE_BACKEND", request.param)
    return request.param


@pytest.fixture
def compiled_backend(monkeypatch):
    """For a test of that back end's own workings, whichever one the environment names."""
    monkeypatch.setenv("PDRLOGSE_BACKEND", "compiled")
    monkeypatch.setitem(ENVIRONMENT, "PDRLOGSE_BACKEND", "compiled")


@pytest.fixture
def serial_h5py():
    """The environment in which PyPI's h5py wheel is used."""
    if not SERIAL_H5PY.exists():
        pytest.skip("`scripts/setup --test` installs the serial h5py")
    return {"PYTHONPATH": str(SERIAL_H5PY)}


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=600k", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("mounting a small file system is not allowed here")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.fixture(scope="module")
def cluster():
    try:
        with running_cluster() as running:
            yield running
    except Unavailable as error:
        pytest.skip(f"SLURM cannot be started: {error}")


@pytest.fixture
def slurm(cluster):
    yield cluster
    cluster("scancel", "--user=root")
    cluster.drain()
