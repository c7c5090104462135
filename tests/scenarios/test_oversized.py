"""Inputs far too large for the grid are refused before they are loaded, under a cap on memory."""

import contextlib
import io
import itertools
import json
import os
import resource
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from support.processes import cli, command, finish, sets, started

from pdrlogse.runtime.machine import control_groups

pytestmark = pytest.mark.alone

HUGE = (16384, 16384)  # 2 GB of doubles
U = np.exp(-(np.linspace(-4, 4, 64, endpoint=False) ** 2))
CASE = """
equation = {lambda = -1, epsilon = 1e-12}
grid = {points = [64], bounds = [[-4, 4]]}
time = {step = 0.01, end = 0.01}
initial = {expression = "exp(-x**2)"}
"""
OUTCOMES = """
import json, sys
import pdrlogse

def outcome(key, source):
    try:
        case = pdrlogse.load_case(source if key == "case" else "case.toml")
        with pdrlogse.Simulation(pdrlogse.load_case(case, {key: source})):
            return "accepted"
    except pdrlogse.InputError as error:
        return str(error)

print(json.dumps({source: outcome(sys.argv[1], source) for source in sys.argv[2:]}))
"""


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (500 * 10**6,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


CAPPED = {"preexec_fn": cap, "env": {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}}


def assert_outcomes(key, wanted):
    with started(command(key, *wanted, program=("-c", OUTCOMES)), **CAPPED) as process:
        found = json.loads(finish(process).splitlines()[0])  # a notice of compiling may follow
    assert {name: found[name] for name in wanted if wanted[name] not in found[name]} == {}
    assert max(map(len, found.values())) < 600


# The large arrays below are only declared. Loading one would break the cap, or miss its values.


def save_npz(path, **arrays):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                if isinstance(values, tuple):
                    header = {"descr": "<f8", "fortran_order": False, "shape": values}
                    np.lib.format.write_array_header_1_0(member, header)
                else:
                    np.save(member, values)


def save_matlab(path, **arrays):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def declared(name, shape):
        flags, dimensions = struct.pack("<II", 6, 0), struct.pack("<II", *shape)
        description = element(6, flags) + element(5, dimensions) + element(1, name.encode())
        matrix = struct.pack("<II", 14, 2**31 + 56) + description + struct.pack("<II", 9, 2**31)
        packed = zlib.compress(matrix + bytes(2**20))
        return struct.pack("<II", 15, len(packed)) + packed

    shapes = {name: shape for name, shape in arrays.items() if isinstance(shape, tuple)}
    scipy.io.savemat(small := io.BytesIO(), {n: v for n, v in arrays.items() if n not in shapes})
    large = b"".join(declared(name, shape) for name, shape in shapes.items())
    Path(path).write_bytes(small.getvalue()[:128] + large + small.getvalue()[128:])


def save_hdf5(path, userblock_size=0, **arrays):
    with h5py.File(path, "w", userblock_size=userblock_size) as file:
        for name, values in arrays.items():
            if isinstance(values, tuple):
                file.create_dataset(name, values, "f8", compression="gzip")
            else:
                file[name] = values


def save_matlab_73(path, **arrays):
    save_hdf5(path, 512, **arrays)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_long_text(path):
    Path(path).write_text("0.5 0.25 0.125\n" * 1000)
    os.truncate(path, 300 * 10**6)


@pytest.fixture(autouse=True)
def _case(_in_a_scratch_folder):
    Path("case.toml").write_text(CASE)


@pytest.mark.parametrize("key", ["initial.file", "equation.potential"])
@pytest.mark.full
def test_arrays(key):
    name, wanted = "u" if key == "initial.file" else "V", {}
    savers = {"npz": save_npz, "mat": save_matlab, "h5": save_hdf5, "73.mat": save_matlab_73}
    for suffix, save in savers.items():
        save(f"field.{suffix}", **{name: HUGE})
        save(f"sibling.{suffix}", other=HUGE, **{name: U})
        save(f"coordinate.{suffix}", x=(1, 2**28), **{name: U})
        wanted[f"field.{suffix}"] = "has the shape (16384, 16384)"
        wanted[f"sibling.{suffix}"] = "accepted"
    for suffix in ("npz", "mat"):
        savers[suffix](f"series.{suffix}", **{name: (2**22, 64)})
        wanted[f"series.{suffix}:[0]"] = "values at once, and the limit is"
        wanted[f"coordinate.{suffix}"] = "values at once, and the limit is"
    for suffix in ("h5", "73.mat"):
        wanted[f"coordinate.{suffix}"] = "268435456 values of x"
    np.lib.format.open_memmap("field.npy", "w+", "f8", HUGE)
    Path("header.npy").write_bytes(b"\x93NUMPY\2\0" + struct.pack("<I", 2**31))
    os.truncate("header.npy", 2**31 + 12)
    save_matlab("lying.mat", **{name: (64, 1)})
    with h5py.File("chunk.h5", "w") as file:
        file.create_dataset(name, (64,), "f8", maxshape=(None,), chunks=(2**28,), compression=1)
    save_npz("many.npz", **{f"frame{i}": (64,) for i in range(10_001)})
    wanted |= {
        "field.npy": "has the shape (16384, 16384)",
        "header.npy": "cannot be read",
        "lying.mat": "does not fit in memory",
        "chunk.h5": "values at once, and the limit is",
        "many.npz": "10,000 arrays or more",
    }
    assert_outcomes(key, wanted)


@pytest.mark.full
def test_text():
    save_long_text("large.txt")
    Path("rows.txt").write_text("1\n" * 10**6)
    Path("line.txt").write_text("1 " * 10**6)
    Path("blank.txt").write_text("\n" * 4 * 10**6)
    Path("digits.txt").write_text(("1" * 60_000 + "x,(" + " " * 5000 + "\n") * 64)
    wanted = {
        "large.txt": "300 MB of text, which is too much for 64 grid points",
        "rows.txt": "rows, which is too much for 64 grid points",
        "line.txt": "line 1 has more than 65,536 characters",
        "blank.txt": "lines, which is too much for 64 grid points",
        "digits.txt": "no rows of numbers",
    }
    assert_outcomes("initial.file", wanted)


def test_case_files():
    key, count = ".".join(["a"] * 400_000), 300_000
    files = {
        "key.toml": (f"{key} = 1", "dotted parts"),
        "table.toml": (f"[{key}]", "dotted parts"),
        "inline.toml": (f"b = {{{key} = 1}}", "dotted parts"),
        "word.toml": ("a" * count + " = 1", "200 characters"),
        "values.toml": ("b = [" + "a," * count + "]", "50,000 keys and values"),
        "nested.toml": ("b = " + "[" * count, "10 deep"),
        "quotes.toml": ("b = " + '\\"' * count, "backslash"),
        "curly.toml": ("b = " + "„" * count, "not closed"),
        "signs.toml": ("b" + "=" * count, "not valid TOML"),
        "returns.toml": ("\r" * count + "b = 1", "no such key"),
    }
    for file, (text, _) in files.items():
        Path(file).write_text(CASE + text, encoding="utf-8")
    assert_outcomes("case", {file: message for file, (_, message) in files.items()})


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("initial.file=large.txt", "too much for 64 grid points"),
        ("initial.file=field.npz", "has the shape (16384, 16384)"),
        (f"time={{{'.'.join(['a'] * 5000)} = 1}}", "10 dotted parts"),
    ],
    ids=["text", "npz", "key"],
)
def test_the_command_gives_one_message(setting, message):
    save_long_text("large.txt")
    save_npz("field.npz", u=HUGE)
    assert message in cli("run", "case.toml", "--set", setting, status=2, **CAPPED)


@pytest.fixture
def within_400_megabytes():
    """The words that start a program in a control group of its own."""
    for parent, file in itertools.product(
        control_groups(), ["memory.max", "memory.limit_in_bytes"]
    ):
        if not (parent / file).exists():
            continue
        group = parent / f"pdrlogse-test-{os.getpid()}"
        with contextlib.suppress(OSError), contextlib.ExitStack() as cleanup:
            group.mkdir()
            cleanup.callback(group.rmdir)
            (group / file).write_text(str(400 * 2**20))
            yield ["sh", "-c", f'echo $$ >{group}/cgroup.procs && exec "$@"', "sh"]
            return
    pytest.skip("making a control group that limits memory is not allowed here")


@pytest.mark.full
def test_interpreters_count_against_a_control_groups_limit(within_400_megabytes):
    def run_on(points, status):
        case = sets({"grid.points": [points] * 2, "time.end": 0.01})
        return cli("run", *case, ranks=2, through=within_400_megabytes, status=status)

    assert "ask for more memory" in run_on(1440, status=2)  # the arrays alone would fit
    assert "Finished" in run_on(512, status=0)
