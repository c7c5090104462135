"""Ball arithmetic: a bound on how much an expression changes while t stays within a complex disc.

If a function is analytic and bounded on a disc, it can hide nothing between samples near the disc's
centre. A function that is defined in pieces, such as abs or a comparison, is continued from the
piece that holds at the centre.
"""

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pdrlogse.case.expressions import Expression
from pdrlogse.case.functions import IN_NUMPY
from pdrlogse.runtime.arrays import Array, RealArray

ROUNDING = 2 * sys.float_info.epsilon
# The radii of the discs, in units of the first, which just covers the real times in question.
DISCS = np.array([1.0, 2.0, 4.0])
LINEAR_GROWTH = 5  # from the first disc to the last, which is 4 for a line and 16 for a parabola


class Ball(NamedTuple):
    """On each disc, along the first axis of `radius`, the values lie that near to `center`."""

    center: Any
    radius: Any = 0.0  # infinite if no bound is known
    least: Any = 0.0  # a lower bound of the modulus, which helps where exp has a huge radius

    @property
    def lower(self) -> Any:
        return np.fmax(abs(self.center) - self.radius, self.least)

    @property
    def upper(self) -> Any:
        return abs(self.center) + self.radius


class Enclosure(NamedTuple):
    radius: RealArray  # as in a ball, for as long as each point stays on its piece
    crossings: Array  # how often a point may pass straight to another piece within the first disc


def enclosure(expression: Expression, values: Mapping[str, Any], t: Ball) -> Enclosure:
    arithmetic = _Arithmetic()
    result = expression.evaluate({**values, "t": t}, arithmetic.functions)
    return Enclosure(np.asarray(result.radius), np.asarray(arithmetic.crossings))


def _times(a: Any, b: Any) -> Any:
    """A factor that is exactly 0 also removes what has no bound."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _on_real_times(radius: Any) -> Any:
    return radius[0] if np.ndim(radius) else radius


class _Arithmetic:
    """A rule gives the radius of a function's ball, or a whole ball of the same function."""

    def __init__(self) -> None:
        self.crossings: Any = 0
        rules: dict[str, Callable[..., Any]] = {
            **dict.fromkeys(("+", "-"), _sum),
            "*": _product,
            "/": lambda a, b: _product(a, _reciprocal(b)),
            "**": self._power,
            "%": lambda a, b: self._call("-", a, self._call("*", b, self._whole_quotient(a, b))),
            **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), self._comparison),
            **dict.fromkeys(("and", "or"), lambda a, b: self._switch(a) + self._switch(b)),
            **dict.fromkeys(("negative", "conj"), lambda a: a),
            **dict.fromkeys(("real", "imag"), lambda a: a.radius),
            "exp": _exponential,
            **dict.fromkeys(("log", "angle"), self._logarithm),
            "log10": lambda a: self._logarithm(a) / math.log(10),
            "sqrt": lambda a: self._call("**", a, 0.5),
            "abs": self._modulus,
            "sign": self._sign,
            "floor": lambda a: self._switch(
                a._replace(center=a.center - np.round(a.center), least=0)
            ),
            "sin": lambda a: _wave(a, np.sin, np.cos),
            "cos": lambda a: _wave(a, np.cos, np.sin),
            "sinh": lambda a: _hyperbolic(a, np.sinh, np.cosh),
            "cosh": lambda a: _hyperbolic(a, np.cosh, np.sinh),
            "tan": lambda a: self._call("/", self._call("sin", a), self._call("cos", a)),
            "tanh": self._tanh,
            "sech": lambda a: _reciprocal(self._call("cosh", a)),
            "erf": _erf,
            **dict.fromkeys(("arcsin", "arccos"), lambda a: self._inverse(a, 1, 0.5)),
            "arctan": lambda a: self._inverse(a, 1j, 1),
            "arctan2": lambda y, x: self._logarithm(self._complex(x, y), imaginary=y),
            "hypot": lambda a, b: self._modulus(self._complex(a, b)),
            "min": lambda a, b: self._comparison(a, b) + _chosen(a.center < b.center, a, b),
            "max": lambda a, b: self._comparison(a, b) + _chosen(a.center > b.center, a, b),
            "where": lambda c, a, b: self._switch(c) + _chosen(c.center != 0, a, b),
        }
        self.functions = {name: _on_balls(IN_NUMPY[name], rule) for name, rule in rules.items()}

    def _call(self, name: str, *arguments: Any) -> Ball:
        return _as_ball(self.functions[name](*arguments))

    def _switch(self, of: Ball, where: Any = True) -> Any:
        """The radius of a function that is constant but for a jump where its argument is 0."""
        near = _on_real_times(of.radius)
        is_undecided = where & (near > 0) & ~(_on_real_times(of.lower) > 0)
        if not is_undecided.any():
            return 0.0
        is_straight = np.isfinite(of.radius[-1]) & (of.radius[-1] <= LINEAR_GROWTH * near)
        self.crossings = self.crossings + (is_undecided & is_straight)
        return np.where(is_undecided & ~is_straight, math.inf, 0.0)

    def _comparison(self, a: Ball, b: Ball) -> Any:
        return self._switch(self._call("-", a, b))

    def _whole_quotient(self, a: Ball, b: Ball) -> Ball:
        return self._call("floor", self._call("/", a, b))

    def _complex(self, real: Ball, imaginary: Ball) -> Ball:
        return self._call("+", real, self._call("*", imaginary, 1j))

    def _power(self, base: Ball, exponent: Ball) -> Any:
        n = exponent.center
        if not (np.ndim(n) or np.iscomplexobj(n)) and float(n).is_integer():
            growth = -np.expm1(-abs(n) * np.log1p(base.radius / abs(base.center)))
            radius = _times(growth, base.upper ** abs(n)) if n else 0.0
            power = Ball(base.center ** abs(n), radius, base.lower ** abs(n))
            return _reciprocal(power) if n < 0 else power
        power = self._call("exp", self._call("*", exponent, self._call("log", base)))
        return np.where(base.upper == 0, 0.0, power.radius)

    def _logarithm(self, of: Ball, imaginary: Ball | None = None) -> Any:
        share = of.radius / abs(of.center)
        radius = np.where(share < 1, -np.log1p(-share), math.inf)
        if np.iscomplexobj(of.center):
            imaginary = imaginary or Ball(of.center.imag, of.radius)
            return radius + self._switch(imaginary, where=of.center.real < 0)
        return radius

    def _modulus(self, of: Ball) -> Any:
        if np.iscomplexobj(of.center):  # the root of z z̄, with z̄ continued on its own
            return np.where(of.radius < abs(of.center), of.radius, math.inf)
        return of._replace(radius=of.radius + self._switch(of))

    def _sign(self, of: Ball) -> Any:
        if np.iscomplexobj(of.center):
            return self._call("/", of, self._call("abs", of))
        return self._switch(of)

    def _tanh(self, of: Ball) -> Any:
        """As 1 − 2/(1 + e^{2z}), which stays flat at both ends."""
        return (
            2
            * _reciprocal(self._call("+", 1.0, self._call("exp", self._call("*", 2.0, of)))).radius
        )

    def _inverse(self, of: Ball, singularity: complex, order: float) -> Any:
        """For a derivative of the size |z² − s²|^(−order), with cuts from ±s outwards."""
        near, far = (abs(of.center - one) - of.radius for one in (singularity, -singularity))
        radius = np.where((near > 0) & (far > 0), of.radius / (near * far) ** order, math.inf)
        if np.iscomplexobj(of.center):
            turned = of.center / singularity
            return radius + self._switch(Ball(turned.imag, of.radius), where=abs(turned.real) > 1)
        return radius


def _as_ball(value: Any) -> Ball:
    return value if isinstance(value, Ball) else Ball(value)


def _on_balls(function: Callable[..., Any], rule: Callable[..., Any]) -> Callable[..., Any]:
    def extended(*arguments: Any) -> Any:
        if not any(isinstance(argument, Ball) for argument in arguments):
            return function(*arguments)
        balls = [_as_ball(argument) for argument in arguments]
        center, bound = function(*(ball.center for ball in balls)), rule(*balls)
        radius, least = (bound.radius, bound.least) if isinstance(bound, Ball) else (bound, 0.0)
        # A value that is not defined ends the run if it is used, so it needs no bound.
        center = np.where(np.isnan(center), 0.0, center)
        radius = np.where(radius == 0, 0.0, np.fmin(radius + ROUNDING * abs(center), math.inf))
        varies = sum(ball.radius for ball in balls) != 0
        return Ball(center, np.where(varies, radius, 0.0), least)

    return extended


def _chosen(condition: Any, yes: Ball, no: Ball) -> Any:
    return np.where(condition, yes.radius, no.radius)


def _sum(a: Ball, b: Ball) -> Ball:
    has_least = np.ndim(a.least) or np.ndim(b.least)
    least = np.fmax(np.fmax(a.least - b.upper, b.least - a.upper), 0) if has_least else 0.0
    return Ball(None, a.radius + b.radius, least)


def _product(a: Ball, b: Ball) -> Ball:
    least = _times(a.lower, b.lower) if np.ndim(a.least) or np.ndim(b.least) else 0.0
    return Ball(None, _times(a.upper, b.radius) + _times(a.radius, abs(b.center)), least)


def _reciprocal(of: Ball) -> Ball:
    radius = np.fmin(of.radius / abs(of.center), 2) / of.lower
    return Ball(np.divide(1, of.center), np.where(of.lower > 0, radius, math.inf))


def _exponential(of: Ball) -> Ball:
    exponent = np.real(of.center)
    radius = np.exp(exponent + of.radius) * -np.expm1(-of.radius)
    return Ball(None, radius, np.exp(exponent - of.radius))


def _wave(of: Ball, function: np.ufunc, derivative: np.ufunc) -> Any:
    """By the addition theorem."""
    odd, even = np.sinh(of.radius), 2 * np.sinh(of.radius / 2) ** 2
    return abs(derivative(of.center)) * odd + abs(function(of.center)) * even


def _hyperbolic(of: Ball, function: np.ufunc, derivative: np.ufunc) -> Ball:
    least = np.sinh(np.fmax(abs(np.real(of.center)) - of.radius, 0))
    return Ball(None, _wave(of, function, derivative), least)


def _erf(of: Ball) -> Any:
    nearest = np.fmax(abs(of.center) - of.radius, 0)
    return 2 / math.sqrt(math.pi) * of.radius * np.exp(of.radius**2 - nearest**2)
