"""What was written against a release runs unchanged."""

import json
import sys
from pathlib import Path

import pytest
from support.folders import status_of
from support.processes import ON_PATH, ROOT, command, finish, started

# Release 1.1 left the cells at x = 0 out of the region x > 0, where half of each belongs.
CORRECTED = {
    "release-1.1": {("last row", 4): 1.0002461091875756, ("opened", 1): 1.0424094053821822}
}


@pytest.fixture(params=["1.0", "1.1", "1.2"])
def release(request):
    return ROOT / "tests/data" / f"release-{request.param}"


def to_round_off(value):
    return pytest.approx(value, rel=1e-11, abs=1e-12) if isinstance(value, float) else value


def test_program_prints_what_it_did(release, backend):
    with started(command(program=(release / "program.py",)), stderr=None) as process:
        found = json.loads(finish(process))
    expected = json.loads((release / "printed.json").read_text())
    for (name, place), value in CORRECTED.get(release.name, {}).items():
        expected[name][place] = value
    del found["columns"][len(expected["columns"]) :]  # new ones come last
    assert found == {name: [*map(to_round_off, values)] for name, values in expected.items()}


@pytest.mark.full
def test_command_lines(release):
    with started(["bash", "-x", release / "commands.sh"], ON_PATH) as process:
        assert "Traceback" not in finish(process, timeout=240)


@pytest.mark.full
@pytest.mark.alone
def test_queued_job_script(release, slurm):
    (folder := Path("run").absolute()).mkdir()
    script = (release / "job.sh").read_text().replace("@FOLDER@", str(folder))
    (folder / "job.sh").write_text(script.replace("@PYTHON@", sys.executable))
    slurm("sbatch", folder / "job.sh")
    slurm.drain()
    assert (status_of("run")["state"], status_of("run")["ranks"]) == ("finished", 2)
