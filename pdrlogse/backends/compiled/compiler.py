"""LLVM IR to machine code in this process, by way of the cache."""

import collections
import contextlib
import ctypes
import functools
import inspect
import os
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import llvmlite
import llvmlite.binding as llvm

from pdrlogse.runtime import cache, notices, signals

ENTRY = "entry"  # the name of the one function in each piece of IR
MOST_KEPT = 128  # functions that stay loaded although nothing uses them; a run has about 25

_lock = threading.RLock()  # an interrupt can leave it held, and its thread must still get through
_in_use: weakref.WeakValueDictionary[str, "MachineCode"] = weakref.WeakValueDictionary()
_latest: collections.deque["MachineCode"] = collections.deque(maxlen=MOST_KEPT)


class Processor(NamedTuple):
    name: str
    features: str


@functools.cache
def processor() -> Processor:
    """This one, unless the variables that Numba made customary name another."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and not name:
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every platform
            features = llvm.get_host_cpu_features().flatten()
    return Processor(name or llvm.get_host_cpu_name(), features or "")


class MachineCode:
    """A compiled function. Its `address` is valid for as long as this object lives."""

    def __init__(self, source: str) -> None:
        recipe = f"{_toolchain()} {source}"
        code = cache.read(recipe)
        if code is None:
            kept = " They are kept for later runs." if cache.cache_folder() else ""
            notices.give(f"Compiling kernels for this processor.{kept}")
            code = machine_code(source, _target_machine())
            cache.write(recipe, code)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = int(self._engine.get_function_address(ENTRY))

    def for_python(self) -> Callable[..., None]:
        """If its one argument is a pointer, which is then passed without any converting."""
        function: Any = ctypes.CFUNCTYPE(None)(self.address)
        function.kept, function.argtypes = self, None
        return cast(Callable[..., None], function)


def load(source: str) -> MachineCode:
    """From the functions in use or loaded last, from the cache, or else from the compiler."""
    with _lock:
        code = _in_use.get(source)
        if code is None:
            # An interrupt inside llvmlite can make it free memory twice.
            with signals.postponed():
                code = _in_use[source] = MachineCode(source)
                _latest.append(code)
    return code


@functools.cache
def _toolchain() -> str:
    """All that the machine code depends on beside the IR. The options are in this file."""
    own_source = inspect.getsource(sys.modules[__name__])
    return f"{llvmlite.__version__} {llvm.get_process_triple()} {processor()} {own_source}"


def machine_code(source: str, machine: Any) -> bytes:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=1)
    # The loops come vectorised.
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))


def _target_machine() -> Any:
    """A new one each time, since an engine takes its machine over."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu=processor().name, features=processor().features, reloc=reloc, jit=True
    )
