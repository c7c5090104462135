"""The compiler, and the kernels' portability."""

import ctypes
import signal

import llvmlite.binding as llvm
import numpy as np
import pytest
from helpers import evolved, small

from pdrlogse.case.registry import SCHEMES
from pdrlogse.runtime import compiler
from pdrlogse.runtime.assembly import Function


def test_function_with_a_loop_and_a_branch():
    code = Function()
    start, count = code.parameter(), code.parameter()
    with code.loop(1, count, 2) as i, code.when(i.below(6)):
        code.store("i64", start + 8 * i, code.least(i * i, 20))
    values = np.zeros(10, np.int64)
    signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)
    signature(compiler.address_of(code.source()))(values.ctypes.data, 10)
    assert values.tolist() == [0, 1, 0, 9, 0, 20, 0, 0, 0, 0]


def test_interrupt_waits_until_the_compiler_is_done(monkeypatch):
    def interrupted(source):
        signal.raise_signal(signal.SIGINT)
        loaded.append(load(source))
        return loaded[-1]

    load, loaded, code = compiler._load, [], Function()
    code.store("i64", code.parameter(), 12345)
    monkeypatch.setattr(compiler, "_load", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        compiler.address_of(code.source())
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert loaded == [compiler.address_of(code.source())]


@pytest.fixture
def sources(monkeypatch):
    """The IR of all that is compiled or loaded from here on."""
    seen, address_of = set(), compiler.address_of
    monkeypatch.setattr(compiler, "address_of", lambda text: seen.add(text) or address_of(text))
    return seen


def test_one_kernel_serves_other_grids_and_numbers(sources):
    evolved(small(time__end=0.02))
    first = set(sources)
    changes = {"equation__lambda": 2, "equation__epsilon": 1e-3, "grid__points": [64, 56]}
    evolved(small(time={"step": 0.004, "end": 0.008}, **changes))
    assert sources == first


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
