"""Cosine and sine transforms of type II of complex lines, each by one FFT of the same length.

FFTW's own work on real numbers without SIMD, and take five times as long as that FFT. This is the
algorithm of J. Makhoul, IEEE Trans. ASSP 28 (1980). With w = e^{−iπk/2N} and k′ = N − k:

    fold    v = (u₀, u₂, u₄, …, ±u₅, ±u₃, ±u₁),  with − for sines
    FFT     V = FFT v
    mix     Y₀ = V₀,   Y_k = (w V_k + w̄ V_k′)/√2
    unmix   V₀ = Y₀,   V_k = w̄ (Y_k − i Y_k′)/√2

The mixing is unitary, so Y has the FFT's scale and Parseval's sum. Sines come out with the shortest
first. A derivative turns cosines into sines and back, which exchanges k and k′, and the sign in v.
"""

import ctypes
import enum
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.backends.compiled import compiler
from pdrlogse.backends.compiled.assembly import COMPLEX_BYTES, Function, Integer, integer_fields
from pdrlogse.backends.compiled.copies import SQUARE
from pdrlogse.backends.compiled.line_fft import BACKWARD, FORWARD, LineFft
from pdrlogse.runtime.arrays import aligned_zeros


class Transform(enum.Enum):
    TO_MODES = enum.auto()
    TO_POINTS = enum.auto()
    TO_POINTS_AS_DERIVATIVE = enum.auto()  # takes cosines for sines, and sines for cosines


class _Record(ctypes.Structure):
    _fields_ = integer_fields("fft plan twiddles length lines pitch")


class WallFft:
    """Called like a `LineFft`. `parity` is 1 for cosines and −1 for sines."""

    def __init__(
        self, length: int, parity: int, transform: Transform, lines: int, pitch: int
    ) -> None:
        fft = LineFft(
            length, FORWARD if transform is Transform.TO_MODES else BACKWARD, lines, pitch
        )
        angles = np.arange(length) * (2 * np.arctan(np.longdouble(1)) / length)
        twiddles = aligned_zeros(length)
        twiddles[:] = np.exp(1j * angles) / np.sqrt(np.longdouble(2))
        record = _Record(
            fft=fft.function,
            plan=fft.plan,
            twiddles=twiddles.ctypes.data,
            length=length,
            lines=lines,
            pitch=pitch * COMPLEX_BYTES,
        )
        is_sine = (parity < 0) != (transform is Transform.TO_POINTS_AS_DERIVATIVE)
        self.function, self.plan = _compiled(transform, is_sine).address, ctypes.addressof(record)
        self._kept = fft, twiddles, record


@functools.cache
def _compiled(transform: Transform, is_sine: bool) -> compiler.MachineCode:
    code = Function()
    address, source, target = code.parameter(), code.parameter(), code.parameter()
    task = code.record_at(address, _Record)
    passes = _Passes(code, task, transform, is_sine)
    is_forward = transform is Transform.TO_MODES
    before, after = (passes.fold, passes.mix) if is_forward else (passes.mix, passes.unfold)
    with code.loop(0, task.lines) as line:
        before(source + line * task.pitch, target + line * task.pitch)
    code.call(task.fft, task.plan, target, source)
    with code.loop(0, task.lines) as line:
        after(source + line * task.pitch, target + line * task.pitch)
    return compiler.load(code.source())


class _Numbers:
    """Writes the code for vectors of `count` complex numbers."""

    def __init__(self, code: Function, count: int) -> None:
        self._code, self.count, self._kind = code, count, f"<{2 * count} x double>"

    def load(self, line: Integer, index: Integer | int) -> str:
        return self._code.load(self._kind, line + index * COMPLEX_BYTES)

    def store(self, line: Integer, index: Integer | int, value: str) -> None:
        self._code.store(self._kind, line + index * COMPLEX_BYTES, value)

    def picked(self, a: str, b: str, numbers: Iterable[int]) -> str:
        """These numbers of a followed by b."""
        return self._lanes(a, b, [2 * number + part for number in numbers for part in range(2)])

    def backwards(self, a: str) -> str:
        return self.picked(a, a, reversed(range(self.count)))

    def part(self, a: str, imaginary: bool) -> str:
        """In both places of each number."""
        return self._lanes(a, a, [lane // 2 * 2 + imaginary for lane in range(2 * self.count)])

    def times_i(self, a: str) -> str:
        swapped = self._lanes(a, a, [lane ^ 1 for lane in range(2 * self.count)])
        return self.apply(
            "fmul", swapped, f"<{', '.join(['double -1.0, double 1.0'] * self.count)}>"
        )

    def signed(self, a: str, is_negated: bool) -> str:
        return self._code.value(f"fneg {self._kind} {a}") if is_negated else a

    def apply(self, operation: str, a: str, b: str) -> str:
        return self._code.value(f"{operation} contract {self._kind} {a}, {b}")

    def _lanes(self, a: str, b: str, lanes: list[int]) -> str:
        return self._code.shuffle(a, b, lanes, self._kind)


class _Stretch(NamedTuple):
    numbers: _Numbers
    start: Integer | int
    stop: Integer


class _Passes:
    """Each goes along one line, in whole vectors and then number by number."""

    def __init__(self, code: Function, task: Any, transform: Transform, is_sine: bool) -> None:
        self._code, self._task, self._transform, self._is_sine = code, task, transform, is_sine
        self._many, self._one = _Numbers(code, SQUARE), _Numbers(code, 1)

    def fold(self, u: Integer, v: Integer) -> None:
        length = self._task.length
        for numbers, start, stop in self._stretches(0, length // 2):
            n = numbers.count
            with self._code.loop(start, stop, n) as pair:
                low, high = numbers.load(u, 2 * pair), numbers.load(u, 2 * pair + n)
                numbers.store(v, pair, numbers.picked(low, high, range(0, 2 * n, 2)))
                odd = numbers.picked(low, high, range(2 * n - 1, 0, -2))
                numbers.store(v, length - pair - n, numbers.signed(odd, self._is_sine))
        with self._code.when(length.rounded_down(2).below(length)):
            self._one.store(v, length // 2, self._one.load(u, length - 1))

    def unfold(self, v: Integer, u: Integer) -> None:
        length = self._task.length
        for numbers, start, stop in self._stretches(0, length // 2):
            n = numbers.count
            order = [place for one in range(n) for place in (one, 2 * n - 1 - one)]
            with self._code.loop(start, stop, n) as pair:
                even = numbers.load(v, pair)
                odd = numbers.signed(numbers.load(v, length - pair - n), self._is_sine)
                numbers.store(u, 2 * pair, numbers.picked(even, odd, order[:n]))
                numbers.store(u, 2 * pair + n, numbers.picked(even, odd, order[n:]))
        with self._code.when(length.rounded_down(2).below(length)):
            self._one.store(u, length - 1, self._one.load(v, length // 2))

    def mix(self, source: Integer, target: Integer) -> None:
        """Or unmix. With w̄/√2 = c + is, either is c P + is Q."""
        task, is_derivative = self._task, self._transform is Transform.TO_POINTS_AS_DERIVATIVE
        self._one.store(
            target, 0, "zeroinitializer" if is_derivative else self._one.load(source, 0)
        )
        head = self._code.least(task.length, SQUARE)  # so that whole vectors are aligned
        for numbers, start, stop in [
            _Stretch(self._one, 1, head),
            *self._stretches(head, task.length),
        ]:
            with self._code.loop(start, stop, numbers.count) as k:
                here = numbers.load(source, k)
                there = numbers.backwards(
                    numbers.load(source, task.length - k - (numbers.count - 1))
                )
                if self._transform is Transform.TO_MODES:
                    p, q = numbers.apply("fadd", there, here), numbers.apply("fsub", there, here)
                else:
                    here, there = (there, here) if is_derivative else (here, there)
                    p = q = numbers.apply("fsub", here, numbers.times_i(there))
                twiddle = numbers.load(task.twiddles, k)
                direct = numbers.apply("fmul", numbers.part(twiddle, False), p)
                crossed = numbers.apply("fmul", numbers.part(twiddle, True), numbers.times_i(q))
                numbers.store(target, k, numbers.apply("fadd", direct, crossed))

    def _stretches(self, start: Integer | int, stop: Integer) -> list[_Stretch]:
        whole = (stop - start).rounded_down(SQUARE) + start
        return [_Stretch(self._many, start, whole), _Stretch(self._one, whole, stop)]
