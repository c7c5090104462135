"""LLVM IR to machine code in this process, by way of the cache."""

import contextlib
import functools
import inspect
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from pdrlogse.runtime import cache, launcher, signals

ENTRY = "entry"  # the name of the one function in each piece of IR

_lock = threading.Lock()
_addresses: dict[str, int] = {}
_engines: list[Any] = []  # each owns the memory of its code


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


def address_of(source: str) -> int:
    """Where the compiled function is, for as long as the process lives."""
    if source not in _addresses:
        # An interrupt inside llvmlite can make it free memory twice.
        with signals.postponed(), _lock:
            if source not in _addresses:
                _addresses[source] = _load(source)
    return _addresses[source]


def _load(source: str) -> int:
    recipe = f"{_toolchain()} {source}"
    code = cache.read(recipe)
    if code is None:
        _notice.give()
        code = machine_code(source, _target_machine())
        cache.write(recipe, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))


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


class _Notice:
    """Tells the user, once in a process, why the start takes longer."""

    def __init__(self) -> None:
        self.given = False
        self.say: Callable[[str], None] = self._to_standard_error

    def give(self) -> None:
        if not self.given:
            self.given = True
            kept = " They are kept for later runs." if cache.cache_folder() else ""
            self.say(f"Compiling kernels for this processor.{kept}")

    @staticmethod
    def _to_standard_error(text: str) -> None:
        if launcher.rank() == 0:
            with contextlib.suppress(OSError):
                print(text, file=sys.stderr, flush=True)


_notice = _Notice()


@contextlib.contextmanager
def announced_through(say: Callable[[str], None]) -> Iterator[None]:
    """For a while, give the notice of compiling to `say` instead of printing it."""
    before, _notice.say = _notice.say, say
    try:
        yield
    finally:
        _notice.say = before
