"""Files of a run, and a job's standard input, that are far longer than they can rightly be."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers import line, run

import pdrlogse
from pdrlogse.batch.script import _queue
from pdrlogse.batch.supervisor import save_case
from pdrlogse.postprocess.summary import summarise
from pdrlogse.storage import diagnostics, lock

ROWS = Path("run/diagnostics.csv")
HUGE = 2**32  # of NULs, which take no room on the disk


@pytest.fixture
def finished():
    return run(line(time__end=0.02, output__snapshot_every=0.01))


@pytest.fixture
def in_little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def listing():
    files = (path for path in Path("run").rglob("*") if path.is_file())
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in files}


@pytest.mark.parametrize("kind", ["header", "row", "unfinished row", "nuls"])
def test_a_long_line_of_diagnostics_is_refused(finished, kind, monkeypatch):
    rows, digits = ROWS.read_bytes(), b"7" * (diagnostics.LONGEST_LINE + 1)
    later = b"9" + rows.splitlines(keepends=True)[-1]  # at which a restart could stop reading
    texts = {"header": digits + rows, "row": rows + later + digits + b"\n"}
    ROWS.write_bytes(texts.get(kind, rows + digits * (kind != "nuls")))
    if kind == "nuls":
        monkeypatch.setattr(diagnostics, "MOST_NULS", 2**22)
        os.truncate(ROWS, HUGE)
    before = listing()
    for read in (
        lambda: summarise(Path("run")),
        lambda: pdrlogse.open_diagnostics("run"),
        lambda: pdrlogse.restart("run", {"time.end": 0.03}, quiet=True),
        lambda: pdrlogse.restart("run/snapshots/step-000000001.h5", quiet=True),
    ):
        with pytest.raises(pdrlogse.InputError, match=r"^run/diagnostics.csv, line \d is too long"):
            read()
    assert listing() == before


@pytest.mark.parametrize("tail", [b"3,0.0", b"3,0.0" + bytes(3 * 2**20)], ids=["text", "nuls"])
def test_a_torn_last_line_is_passed_over(finished, tail):
    ROWS.write_bytes(ROWS.read_bytes() + tail)
    assert list(pdrlogse.open_diagnostics("run").step) == [0, 1, 2]
    pdrlogse.restart("run", {"time.end": 0.03}, quiet=True)
    assert list(pdrlogse.open_diagnostics("run").step) == [0, 1, 2, 3]


@pytest.mark.parametrize("ending", [b"\r\n", b"\r"])
def test_diagnostics_that_a_spreadsheet_saved(finished, ending):
    ROWS.write_bytes(ROWS.read_bytes().replace(b"\n", ending))
    assert list(pdrlogse.open_diagnostics("run").step) == [0, 1, 2]


def test_the_other_files_of_a_run(finished, in_little_memory):
    for name in ("status.json", ".lock.1", ".snapshot-times", "job.sh", "case.toml"):
        Path("run", name).touch()
        os.truncate(Path("run", name), HUGE)
    assert lock._read(Path("run/.lock.1")) == {}
    assert summarise(Path("run"))["snapshots"] == 3
    assert np.allclose(pdrlogse.open_run("run").time, [0, 0.01, 0.02])
    with pytest.raises(pdrlogse.InputError, match=r"case.toml is too large.* at most 1 MiB"):
        pdrlogse.restart("run", quiet=True)
    with pytest.raises(pdrlogse.InputError, match="was not written by `submit`"):
        _queue("", Path("run/job.sh"), [])


def test_an_endless_standard_input(in_little_memory):
    with (
        open("/dev/zero", "rb") as endless,
        pytest.raises(pdrlogse.InputError, match=r"Standard input is too large.* at most 1 MiB"),
    ):
        save_case(endless, Path("run"))
    assert not Path("run").exists()
