"""The C library's functions in formulas. They take one lane at a time, and so are slow."""

from pdrlogse.backends.compiled.assembly import DOUBLES, LANES
from pdrlogse.backends.compiled.instructions import Instruction, RealInstruction
from pdrlogse.formulas.values import Complex, Real, real

_PAIR = "{{double, double}}"  # how C returns a complex number, on x86-64 and on ARM


def of_reals(name: str, *arguments: Real) -> Real:
    return _vector([_call("double", name, arguments, lane) for lane in range(LANES)])


def of_complexes(name: str, *arguments: Complex) -> Complex:
    """`name` is that of the real function."""
    parts = tuple(part for value in arguments for part in (value.real, value.imag))
    pairs = [_call(_PAIR, f"c{name}", parts, lane) for lane in range(LANES)]
    real_part, imaginary_part = (
        _vector([Instruction(f"extractvalue {_PAIR} {{0}}, {part}", pair) for pair in pairs])
        for part in range(2)
    )
    return Complex(real_part, imaginary_part)


def _call(result: str, name: str, arguments: tuple[Real, ...], lane: int) -> Instruction:
    scalars = [Instruction(f"extractelement {DOUBLES} {{0}}, i32 {lane}", one) for one in arguments]
    listed = ", ".join(f"double {{{place}}}" for place in range(len(scalars)))
    return Instruction(f"call {result} @{name}({listed})", *scalars)


def _vector(scalars: list[Instruction]) -> Real:
    vector = real(0)
    for lane, scalar in enumerate(scalars):
        vector = RealInstruction(
            f"insertelement {DOUBLES} {{0}}, double {{1}}, i32 {lane}", vector, scalar
        )
    return vector
