"""What was written against release 1.0 runs unchanged."""

import json
import sys
from pathlib import Path

import pytest
from support.folders import status_of
from support.processes import ON_PATH, ROOT, command, finish, started

RELEASE = ROOT / "tests/data/release-1.0"


def to_round_off(value):
    return pytest.approx(value, rel=1e-11, abs=1e-12) if isinstance(value, float) else value


def test_program_prints_what_it_did():
    with started(command(program=(RELEASE / "program.py",)), stderr=None) as process:
        found = json.loads(finish(process))
    expected = json.loads((RELEASE / "printed.json").read_text())
    del found["columns"][len(expected["columns"]) :]  # new ones come last
    assert found == {name: [*map(to_round_off, values)] for name, values in expected.items()}


def test_command_lines():
    with started(["bash", "-x", RELEASE / "commands.sh"], ON_PATH) as process:
        assert "Traceback" not in finish(process, timeout=240)


def test_queued_job_script(slurm):
    (folder := Path("run").absolute()).mkdir()
    script = (RELEASE / "job.sh").read_text().replace("@FOLDER@", str(folder))
    (folder / "job.sh").write_text(script.replace("@PYTHON@", sys.executable))
    slurm("sbatch", folder / "job.sh")
    slurm.drain()
    assert (status_of("run")["state"], status_of("run")["ranks"]) == ("finished", 2)
