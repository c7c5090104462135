"""Functions in formulas. NumPy defines each one, and a back end may have a faster way to it."""

import sys
from collections.abc import Hashable
from typing import cast

import numpy as np

from pdrlogse.case import functions
from pdrlogse.formulas.graph import Node
from pdrlogse.formulas.values import Complex, Real, parts_of

IN_NUMPY: dict[str, functions.Function] = {
    **functions.IN_NUMPY,
    "log_of_positive": np.log,
    "cis": lambda angle: np.exp(1j * angle),
}


class Call(Node):
    """A function from `IN_NUMPY`. Its operands are the real and imaginary parts of `arguments`."""

    def __init__(self, name: str, arguments: tuple[Real | Complex, ...]) -> None:
        super().__init__(None, *(part for argument in arguments for part in parts_of(argument)))
        self.name, self.are_complex = name, tuple(isinstance(one, Complex) for one in arguments)

    @property
    def meaning(self) -> Hashable:
        return self.name, self.are_complex

    @property
    def arguments(self) -> list[Real | Complex]:
        parts = iter(cast(tuple[Real, ...], self.operands))
        return [
            Complex(next(parts), next(parts)) if one else next(parts) for one in self.are_complex
        ]


class CallResult(Real):
    """The real or the imaginary part of what a call returns."""

    def __init__(self, call: Call, imaginary: bool = False) -> None:
        super().__init__(None, call)
        self.imaginary = imaginary

    @property
    def meaning(self) -> Hashable:
        return self.imaginary

    @property
    def call(self) -> Call:
        return cast(Call, self.operands[0])


def call(name: str, *arguments: Real | Complex) -> Real | Complex:
    node = Call(name, arguments)
    samples = (0.5j if isinstance(argument, Complex) else 0.5 for argument in arguments)
    if np.iscomplexobj(IN_NUMPY[name](*samples)):
        return Complex(CallResult(node), CallResult(node, imaginary=True))
    return CallResult(node)


def log(x: Real) -> Real:
    """ln x, for an x that is positive and not subnormal."""
    return cast(Real, call("log_of_positive", x))


def log_from_zero(x: Real) -> Real:
    """Finite at 0, where it is about −708, so that x ln x is 0."""
    return log(x + sys.float_info.min)


def exp(x: Real) -> Real:
    return cast(Real, call("exp", x))


def cis(angle: Real) -> Complex:
    """cos θ + i sin θ."""
    return cast(Complex, call("cis", angle))
