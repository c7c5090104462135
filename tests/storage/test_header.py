"""The attributes of a snapshot or checkpoint."""

import dataclasses

import h5py
import pytest
from helpers import run, small
from support.folders import files_of

from pdrlogse.storage import header


def test_file_without_a_later_field_is_sound_but_one_that_lost_a_field_is_not(monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class LaterHeader(header.Header):
        added: float = 7.0

    run(small())
    path = files_of("run")[-1]
    monkeypatch.setattr(header, "Header", LaterHeader)
    assert (header.read_header(path).step, header.read_header(path).added) == (20, 7)
    with h5py.File(path, "r+") as file:
        del file.attrs["warnings"]
    with pytest.raises(header.DamagedFile, match="fail their checksum"):
        header.read_header(path)
