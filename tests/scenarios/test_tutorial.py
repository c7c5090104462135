"""The tutorial, in a real kernel and as a script on two ranks."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from support.folders import final_field, status_of
from support.notebook import as_script
from support.processes import ENVIRONMENT, ROOT, command, finish, started

pytestmark = pytest.mark.full

TUTORIAL = ROOT / "docs/start/tutorial.ipynb"


def assert_as_told(printed):
    coarse, fine = map(float, re.findall(r"error is about (\S+)\. The time step limits", printed))
    assert 500 < coarse / fine < 700
    assert float(re.search(r"fidelity is within (\S+) of", printed)[1]) < fine < 1e-9
    assert "the overlap with the start is 1.000000" in printed
    assert "Warning" not in printed
    assert Path("runs/fidelity.pdf").read_bytes().startswith(b"%PDF")
    Path("runs/fidelity.pdf").unlink()


def test_tutorial():
    notebook = nbformat.read(TUTORIAL, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=120).execute(env=ENVIRONMENT)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert_as_told("".join(output.get("text", "") for output in outputs))
    shown = [output.data for output in outputs if "data" in output]
    assert sum("image/png" in data for data in shown) == 5
    assert sum('<progress value="1.0000">' in data.get("text/html", "") for data in shown) == 5
    in_the_kernel = final_field("runs/kick")

    with started(command(ranks=2, program=("-c", as_script(TUTORIAL)))) as process:
        assert_as_told(finish(process))
    assert status_of("runs/kick")["ranks"] == 2
    assert abs(final_field("runs/kick") - in_the_kernel).max() < 1e-9
