"""The compiler, and the kernels' portability."""

import collections
import ctypes
import itertools
import math
import os
import signal
import time

import llvmlite.binding as llvm
import numpy as np
import pytest
from every_scheme_and_term import GRIDS, TERMS, case_of
from helpers import evolved, line, small

import pdrlogse
from pdrlogse.backends.compiled import compiler, kernel
from pdrlogse.backends.compiled.assembly import Function
from pdrlogse.backends.compiled.line_fft import BACKWARD, FORWARD, LineFft
from pdrlogse.backends.compiled.pencil_loop import BLOCK_LINES, SHORT_LINE
from pdrlogse.case.registry import SCHEMES
from pdrlogse.runtime import cache
from pdrlogse.runtime.arrays import aligned_zeros

pytestmark = pytest.mark.usefixtures("compiled_backend")


def test_function_with_a_loop_and_a_branch():
    code = Function()
    start, count = code.parameter(), code.parameter()
    with code.loop(1, count, 2) as i, code.when(i.below(6)):
        code.store("i64", start + 8 * i, code.least(i * i, 20))
    values = np.zeros(10, np.int64)
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
    loaded = compiler.load(code.source())
    signature(loaded.address)(values.ctypes.data, 10)
    assert values.tolist() == [0, 1, 0, 9, 0, 20, 0, 0, 0, 0]


@pytest.mark.parametrize("length", range(2, SHORT_LINE + 1))
def test_fft_of_a_short_line_does_not_depend_on_its_place_in_the_group(length):
    """That place depends on the number of ranks."""
    pitch, signature = length + 3, ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)
    values = np.random.default_rng(0).normal(size=(pitch, 2)) @ [1, 1j]
    for sign in (FORWARD, BACKWARD):
        source, target = (aligned_zeros(BLOCK_LINES * pitch).reshape(-1, pitch) for _ in range(2))
        source[...], fft = values, LineFft(length, sign, BLOCK_LINES, pitch)
        signature(fft.function)(fft.plan, source.ctypes.data, target.ctypes.data)
        expected = (np.fft.fft if sign == FORWARD else np.fft.ifft)(values[:length], norm="ortho")
        assert target[0, :length] == pytest.approx(expected * length**0.5)
        assert (target[:, :length] == target[0, :length]).all()


@pytest.mark.parametrize("length", [720, 2304, 8192, 16384])
def test_fft_that_we_split_is_numpys(length):
    values = np.random.default_rng(0).normal(size=(length, 2)) @ [1, 1j]
    source, target, fft = aligned_zeros(length), aligned_zeros(length), LineFft(length, FORWARD)
    source[...], signature = values, ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3)
    signature(fft.function)(fft.plan, source.ctypes.data, target.ctypes.data)
    assert abs(target - np.fft.fft(values)).max() < 1e-14 * length**0.5


def test_interrupt_waits_until_the_compiler_is_done(monkeypatch):
    def interrupted(source):
        signal.raise_signal(signal.SIGINT)
        loaded.append(load(source))
        return loaded[-1]

    load, loaded, code = compiler.MachineCode, [], Function()
    code.store("i64", code.parameter(), 12345)
    monkeypatch.setattr(compiler, "MachineCode", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        compiler.load(code.source())
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert loaded == [compiler.load(code.source())]


@pytest.fixture
def sources(monkeypatch):
    """The IR of all that is compiled or loaded from here on."""
    seen, load = set(), compiler.load
    monkeypatch.setattr(compiler, "load", lambda text: seen.add(text) or load(text))
    return seen


def test_one_kernel_serves_other_grids_and_numbers(sources):
    evolved(small(time__end=0.02))
    first = set(sources)
    changes = {"equation__lambda": 2, "equation__epsilon": 1e-3, "grid__points": [64, 56]}
    evolved(small(time={"step": 0.004, "end": 0.008}, **changes))
    assert sources == first


@pytest.mark.parametrize(
    "changes",
    [
        lambda a: {"equation__potential": f"{a} * x * sin({a + 1} * t) + {a}j * exp(-r^{a + 0.1})"},
        lambda a: {"output__observables": {"q": f"density * (x > {a}) / {a + 2}"}},
        lambda a: {"equation__powers": [{"coefficient": a, "exponent": a + 0.01}]},
    ],
    ids=["driven potential", "observable", "power"],
)
@pytest.mark.slow
def test_numbers_of_a_case_are_not_compiled_in(changes, sources):
    compiled = []
    for number in (0.1, 1, 0.37):
        case = line(time__end=0.02, **changes(number))
        pdrlogse.verify(case, quiet=True)
        compiled.append(len(sources))
    assert len(set(compiled)) == 1


def test_expression_may_have_hundreds_of_numbers():
    def sum_of(numbers):
        if len(numbers) == 1:
            return f"{numbers[0]}*t"
        return f"({sum_of(numbers[::2])}+{sum_of(numbers[1::2])})"

    long, short = (f"x * {text} / 3e4" for text in (sum_of(range(2, 202)), f"{101 * 201 - 1}*t"))
    observables = {name: f"{sum_of(range(2, 202))} * density" for name in "abc"}
    _, last = evolved(line(equation__potential=long, output__observables=observables))
    assert abs(last - evolved(line(equation__potential=short))[1]).max() < 1e-12


def test_kernels_that_nothing_uses_are_freed(monkeypatch):
    monkeypatch.setattr(compiler, "_latest", collections.deque(maxlen=0))
    evolved(line(time__end=0.01))  # which loads the functions that all kernels share
    before = len(compiler._in_use)
    with pdrlogse.Simulation(line(equation__potential="sin(t) * x^7 / 1e9")) as simulation:
        simulation.step()
        assert len(compiler._in_use) > before
    assert len(compiler._in_use) == before


def test_cache_drops_the_files_that_were_used_least_recently(tmp_path, monkeypatch):
    monkeypatch.setenv("PDRLOGSE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_FILES", 8)
    cache.write("in use", b"code")
    (in_use,) = (folder := cache.cache_folder()).iterdir()
    os.utime(in_use, (time.time() + 60, 0))
    (folder / "notes.txt").write_text("not ours")
    for number in range(30):
        cache.write(str(number), b"code")
        assert len(list(folder.iterdir())) <= 9
    assert cache.read("0") is None
    assert in_use.exists() and (folder / "notes.txt").exists()


@pytest.mark.full
def test_kernels_compile_for_arm(sources):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    except RuntimeError:
        pytest.skip("this llvmlite has no code generator for ARM")
    for name in SCHEMES:
        evolved(small(scheme__name=name, grid__points=[48, 37], time__end=0.01))
    assert len(sources) > 20
    for source in sources:
        assert compiler.machine_code(source, target.create_target_machine()).startswith(b"\x7fELF")


@pytest.mark.slow
def test_code_that_is_reused_is_what_would_be_written_anew(compiled_backend, monkeypatch):
    kept = []

    class Comparing(dict):
        compared = 0

        def get(self, key):
            return None

        def __setitem__(self, key, written):
            self.compared += key in self
            kept.append(written.code())  # or the next run would load an equal copy
            assert self.setdefault(key, written) == written

    monkeypatch.setattr(kernel, "_written", seen := Comparing())
    monkeypatch.setattr(compiler, "MOST_KEPT", math.inf)
    for scheme, grid, terms in itertools.product(["svm4", "etd4"], GRIDS[:2], TERMS[1:]):
        for strength in (-1, -2):
            case = pdrlogse.load_case(case_of(scheme, grid, terms), {"equation.lambda": strength})
            with pdrlogse.Simulation(case) as simulation:
                simulation.step()
    assert seen.compared > len(seen)
