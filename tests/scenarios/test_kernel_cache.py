"""The cache of compiled kernels: cold, damaged and full, on one rank and on many."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from faults import calls_traced, on_one_of_two_ranks, traced
from helpers import SMALL
from support.folders import contents, final_field
from support.processes import cli, sets

pytestmark = pytest.mark.usefixtures("compiled_backend")


def test_compiling_is_announced_once_and_a_damaged_cache_is_repaired(tmp_path):
    def notices(out):
        cache = {"PDRLOGSE_CACHE_DIR": str(tmp_path / "cache")}
        return cli("run", "--out", out, *sets(SMALL), env=cache).count("Compiling")

    assert (notices("cold"), notices("warm")) == (1, 0)
    sound = contents("cache")
    for path, length in zip(sound, (0, 20, -1), strict=False):
        path.write_bytes(path.read_bytes()[:length])
    assert notices("fixed") == 1
    assert contents("cache") == sound
    assert np.array_equal(final_field("fixed"), final_field("cold"))


@pytest.mark.full
def test_cache_that_is_cut_short_for_one_rank():
    own_cache = ["env", "PDRLOGSE_CACHE_DIR=cache"]
    on_one_of_two_ranks(own_cache, "run", "--out", "sound", *sets(SMALL), status=0)
    sound = contents("cache")
    for path in sound:
        path.write_bytes(path.read_bytes()[:100])
    on_one_of_two_ranks(own_cache, "run", "--out", "fixed", *sets(SMALL), status=0)
    assert contents("cache") == sound != {}
    assert np.array_equal(final_field("fixed"), final_field("sound"))


@pytest.mark.parametrize("ranks", [2, 16])
@pytest.mark.full
def test_ranks_fill_a_cold_cache_without_a_lock(ranks, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    arguments = ["run", *sets(SMALL | {"scheme.name": "strang", "time.end": 0.02})]
    cli(*arguments, "--out", "cold", ranks=ranks, env=cache, through=traced("flock,fcntl"))
    calls = [line for lines in calls_traced() for line in lines]
    locks = [line for line in calls if "flock(" in line or "SETLK" in line]
    assert any("cold/.lock" in line for line in locks)  # so the trace does see locks
    assert not [line for line in locks if str(tmp_path / "cache") in line]
    compiled = contents("cache")
    assert {path.suffix for path in compiled} == {".kernel"}
    assert "Compiling" not in cli(*arguments, "--out", "warm", ranks=2, env=cache)
    assert abs(final_field("cold") - final_field("warm")).max() < 1e-14


@pytest.mark.full
def test_full_cache_gives_way_to_the_temporary_folder(small_disk, tmp_path):
    with contextlib.suppress(OSError):
        (small_disk / "ballast").write_bytes(bytes(2**20))
    Path("tmp").mkdir()
    places = {"PDRLOGSE_CACHE_DIR": str(small_disk), "TMPDIR": str(tmp_path / "tmp")}
    outputs = [cli("run", "--out", out, *sets(SMALL), ranks=2, env=places) for out in "ab"]
    assert [output.count("Compiling") for output in outputs] == [1, 0]
    assert list(contents(small_disk)) == [small_disk / "ballast"]
