"""LLVM IR to machine code, through a cache on disk that many ranks can share.

A cached file is named by the digest of all that went into it: the IR, the processor and the
compiler. So nothing can be stale, and no lock is needed, as whoever writes a file writes the same.
"""

import contextlib
import functools
import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from pdrlogse.runtime import launcher

ENTRY = "entry"  # the name of the one function in each piece of IR
NOTICE = "Compiling kernels for this processor. They are kept for later runs."
_DIGEST_BYTES = hashlib.sha256().digest_size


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
    return int(_loaded(source).get_function_address(ENTRY))


@functools.cache
def _loaded(source: str) -> Any:
    recipe = f"{llvmlite.__version__} {llvm.get_process_triple()} {processor()} {source}"
    name, folder = hashlib.sha256(recipe.encode()).hexdigest()[:32], cache_folder()
    path = folder / f"{name}.kernel" if folder else None
    code = _read(path) if path else None
    if code is None:
        _notice.give()
        code = machine_code(source, _target_machine())
        if path:
            _write(path, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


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


def _read(path: Path) -> bytes | None:
    """None if the file is missing, cut short or otherwise not as it was written."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    digest, code = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    """A cache that is full only costs the next run a compilation."""
    temporary = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        temporary.write_bytes(hashlib.sha256(code).digest() + code)
        temporary.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            temporary.unlink()


@functools.cache
def cache_folder() -> Path | None:
    """The first cache folder that can be written; None means compiling at each start."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "pdrlogse"
    for temporary in (False, True):
        with contextlib.suppress(OSError):
            folder = (_private_temporary_folder() if temporary else preferred) / "kernels"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _private_temporary_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"pdrlogse-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"others could put code in {folder}")
    return folder


class _Notice:
    """Tells the user, once in a process, why the start takes longer."""

    def __init__(self) -> None:
        self.given = False
        self.say: Callable[[str], None] = self._to_standard_error

    def give(self) -> None:
        if not self.given:
            self.given = True
            self.say(NOTICE if cache_folder() else NOTICE.partition(" They")[0])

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
