"""Copies of complex numbers as vector instructions, which LLVM does not find by itself.

Positions count from the start of a contiguous array, whatever its shape, and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _address(context: Any, builder: Any, kind: Any, array: Any, position: Any, count: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(ir.DoubleType(), 2 * count)
    return builder.bitcast(builder.gep(data, [position]), vector.as_pointer())


def _mover(count: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target = _address(context, builder, signature.args[0], arguments[0], arguments[1], count)
        source = _address(context, builder, signature.args[2], arguments[2], arguments[3], count)
        builder.store(builder.load(source, align=8), target, align=8)

    def move(_context: Any, target: Any, _to: Any, source: Any, _at: Any) -> Any:
        return types.void(target, types.int64, source, types.int64), generate

    return intrinsic(move)


# move(target, to, source, at) copies one number, or the four that fill a cache line.
move_one, move_four = _mover(1), _mover(4)


def _transpose_four(
    _context: Any, target: Any, _to: Any, _to_step: Any, source: Any, _at: Any, _at_step: Any
) -> Any:
    """target[to + i·to_step + j] = source[at + j·at_step + i], for i and j below 4."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row(argument: int, i: int) -> Any:
            array, start, step = arguments[argument : argument + 3]
            position = builder.add(start, builder.mul(step, step.type(i)))
            return _address(context, builder, signature.args[argument], array, position, 4)

        def unzip(a: Any, b: Any, odd: int) -> Any:
            lanes = [4 * number + 2 * odd + part for number in range(4) for part in range(2)]
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), 8)(lanes))

        rows = [builder.load(row(3, i), align=8) for i in range(4)]
        for _ in range(2):
            rows = [unzip(rows[i], rows[i + 1], odd) for odd in (0, 1) for i in (0, 2)]
        for i, values in enumerate(rows):
            builder.store(values, row(0, i), align=8)

    index = types.int64
    return types.void(target, index, index, source, index, index), generate


def _prefetch(_context: Any, array: Any, _at: Any) -> Any:
    """Fetch a cache line into L2 ahead of its use. A position outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = _address(context, builder, signature.args[0], arguments[0], arguments[1], 1)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [builder.bitcast(address, byte), word(0), word(2), word(1)])

    return types.void(array, types.int64), generate


transpose_four, prefetch = intrinsic(_transpose_four), intrinsic(_prefetch)
