"""The FFT of contiguous lines, by the FFTW that mpi4py-fft loaded, for compiled code to call.

Plans are made with FFTW_ESTIMATE. It tries nothing out, so it takes next to no time, and it picks
the same algorithm in every run, which bit-identical results rely on. For powers of two up to 4096
it is nearly as fast as FFTW_MEASURE. For lengths such as 720 and 8192 its plans take twice as
long. There we choose the outermost Cooley–Tukey step ourselves: with N = m r, FFTW transforms r
interleaved sequences of length m, a twiddle factor is applied, and FFTW does m of length r.
"""

import ctypes
import functools
import weakref
from typing import Any, NamedTuple

import numpy as np
from mpi4py_fft import fftw

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import (
    COMPLEX_BYTES,
    DOUBLES,
    LANES,
    VECTOR_BYTES,
    Function,
    integer_fields,
)
from pdrlogse.runtime.arrays import ComplexArray, aligned_zeros

FORWARD, BACKWARD = -1, 1
RADICES = (*range(4, 17), 20, 32)  # that FFTW has a good codelet for
LONGEST_SPLIT = 2**14  # beyond it the twiddle factors would come from memory
# At multiples of this length, the 32 inputs of FFTW's codelets all fall into one cache set, and it
# is twice as fast on pieces.
CONFLICTING, PIECE = 2**13, 2**11
LONGEST_DESCRIPTION = 2**15  # bytes; a plan usually has a few hundred


class LineFft:
    """`function(plan, source, target)` transforms, unnormalised, and may destroy the source.

    It takes `lines` lines at once, which begin `pitch` points apart.
    """

    def __init__(self, length: int, sign: int, lines: int = 1, pitch: int = 0) -> None:
        whole = _Plan(_Batch(length, lines, 1, pitch, 1, pitch), sign)
        self.function: int = ctypes.cast(_library().fftw_execute_dft, ctypes.c_void_p).value or 0
        self.plan = whole.address
        self._kept: object = whole
        if lines > 1 or whole.codelets < 3 or length > LONGEST_SPLIT or length % (LANES // 2):
            return
        is_conflicting = length % CONFLICTING == 0
        radices = [length // PIECE] if is_conflicting else RADICES
        splits = [_Split.of(length, radix, sign) for radix in radices if length % radix == 0]
        best = min(splits, key=_Split.merit)
        if is_conflicting or best.merit() < _Merit(whole.codelets, whole.slow_codelets, 0):
            twiddles = _twiddles(length, best.radix, sign)
            record = _SplitRecord(
                execute=self.function,
                first=best.first.address,
                second=best.second.address,
                twiddles=twiddles.ctypes.data,
                length=length,
            )
            self.function, self.plan = _split_function().address, ctypes.addressof(record)
            self._kept = best, twiddles, record


class _Batch(NamedTuple):
    """Transforms of one length. Strides lead from point to point, distances between transforms."""

    length: int
    transforms: int
    source_stride: int
    source_distance: int
    target_stride: int
    target_distance: int


class _Plan:
    def __init__(self, batch: _Batch, sign: int, in_place: bool = False) -> None:
        library = _library()
        # What other code has told FFTW must not sway the choice.
        library.fftw_forget_wisdom()
        library.fftw_plan_with_nthreads(1)
        # FFTW_ESTIMATE looks only at the arrays' alignment, and at whether they are the same.
        source, target = aligned_zeros(1), aligned_zeros(1)
        self.address: int = library.fftw_plan_many_dft(
            1,
            ctypes.byref(ctypes.c_int(batch.length)),
            batch.transforms,
            *(source.ctypes.data, None, batch.source_stride, batch.source_distance),
            (source if in_place else target).ctypes.data,
            *(None, batch.target_stride, batch.target_distance),
            sign,
            fftw.FFTW_ESTIMATE | fftw.FFTW_DESTROY_INPUT,
        )
        weakref.finalize(self, library.fftw_destroy_plan, self.address).atexit = False
        names = _description(self.address).split('"')[1::2]
        self.codelets = len(names)
        # Those without SIMD have no v in their names, and those for unaligned data end in uv.
        self.slow_codelets = sum("v_" not in name or "uv_" in name for name in names)
        self.cost: float = library.fftw_estimate_cost(self.address)


def _description(plan: int) -> str:
    """FFTW prints it into our own memory.

    The text of `fftw_sprint_plan` would have to be freed, and where another allocator is preloaded,
    the `free` that we find need not be the one that FFTW uses.
    """
    library, text = _library(), ctypes.create_string_buffer(LONGEST_DESCRIPTION + 1)
    if not (stream := library.fmemopen(text, LONGEST_DESCRIPTION, b"w")):
        raise MemoryError
    library.fftw_fprint_plan(plan, stream)
    library.fclose(stream)
    return text.value.decode()


class _Merit(NamedTuple):
    """Compared in this order; less is better."""

    codelets: int
    slow_codelets: int
    cost: float


class _Split(NamedTuple):
    radix: int
    first: _Plan
    second: _Plan

    @classmethod
    def of(cls, length: int, radix: int, sign: int) -> "_Split":
        rest = length // radix
        first = _Plan(_Batch(rest, radix, radix, 1, 1, rest), sign)
        return cls(radix, first, _Plan(_Batch(radix, rest, rest, 1, rest, 1), sign, in_place=True))

    def merit(self) -> _Merit:
        first, second = self.first, self.second
        return _Merit(
            first.codelets + second.codelets,
            first.slow_codelets + second.slow_codelets,
            first.cost + second.cost,
        )


def _twiddles(length: int, radix: int, sign: int) -> ComplexArray:
    turns = np.outer(np.arange(radix), np.arange(length // radix)).ravel() / np.longdouble(length)
    twiddles = aligned_zeros(length)
    twiddles[:] = np.exp(sign * 8j * np.arctan(np.longdouble(1)) * turns)
    return twiddles


class _SplitRecord(ctypes.Structure):
    _fields_ = integer_fields("execute first second twiddles length")


@functools.cache
def _split_function() -> compiler.MachineCode:
    code = Function()
    record, source, target = code.parameter(), code.parameter(), code.parameter()
    split = code.record_at(record, _SplitRecord)
    code.call(split.execute, split.first, source, target)
    with code.loop(0, split.length * COMPLEX_BYTES, VECTOR_BYTES) as offset:
        value, twiddle = (code.load(DOUBLES, start + offset) for start in (target, split.twiddles))
        cosine = code.shuffle(twiddle, twiddle, [lane & ~1 for lane in range(LANES)])
        sine = code.shuffle(twiddle, twiddle, [lane | 1 for lane in range(LANES)])
        swapped = code.shuffle(value, value, [lane ^ 1 for lane in range(LANES)])
        direct = code.value(f"fmul contract {DOUBLES} {value}, {cosine}")
        crossed = code.value(f"fmul contract {DOUBLES} {swapped}, {sine}")
        real = code.value(f"fsub contract {DOUBLES} {direct}, {crossed}")
        imaginary = code.value(f"fadd contract {DOUBLES} {direct}, {crossed}")
        lanes = [lane + LANES * (lane % 2) for lane in range(LANES)]
        code.store(DOUBLES, target + offset, code.shuffle(real, imaginary, lanes))
    code.call(split.execute, split.second, target, target)
    return compiler.load(code.source())


@functools.cache
def _library() -> Any:
    """mpi4py-fft's extension, through which the symbols of its FFTW are found.

    Its own plan objects can be called from Python only, at more than the cost of a short line.
    """
    library = ctypes.PyDLL(fftw.fftlib["D"].__file__)  # keeps the GIL: the planner has no lock
    pointer, number = ctypes.c_void_p, ctypes.c_int
    array = [pointer, pointer, number, number]
    for name, result, arguments in (
        ("fftw_plan_many_dft", pointer, [number, pointer, number, *array, *array, number, number]),
        ("fftw_destroy_plan", None, [pointer]),
        ("fftw_fprint_plan", None, [pointer, pointer]),
        ("fftw_estimate_cost", ctypes.c_double, [pointer]),
        ("fmemopen", pointer, [pointer, ctypes.c_size_t, ctypes.c_char_p]),
        ("fclose", number, [pointer]),
    ):
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library
