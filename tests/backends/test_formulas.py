"""Formulas on both back ends, against NumPy."""

import math
import types

import numpy as np
import pytest
from helpers import field_of, line_space

from pdrlogse.formulas.functions import cis, exp, log
from pdrlogse.formulas.values import Complex, abs2, polynomial, rarely, sqrt, where
from pdrlogse.spectral.sites import Output

pytestmark = pytest.mark.usefixtures("backend")

RANDOM = np.random.default_rng(0)


def evaluated(function, dtype, *values):
    def formula(_point, arguments, result: Output):
        result.set(function(*arguments))

    space = line_space(len(values[0]))
    result = space.new_field(dtype)
    space.over_points(formula, arguments=[field_of(space, one) for one in values], result=result)
    return result


def test_vectorised_logarithm_and_sine():
    random = np.random.default_rng(0)
    xs = [*10 ** random.uniform(-300, 300, 2000), *random.uniform(0.5, 2, 2000), 1.0]
    for x, found in zip(xs, evaluated(log, float, xs), strict=True):
        assert abs(found - math.log(x)) <= 2 * math.ulp(math.log(x))
    angles = np.array([*random.uniform(-7, 7, 2000), *random.uniform(-1e6, 1e6, 2000), 0.0])
    assert abs(evaluated(cis, complex, angles) - np.exp(1j * angles)).max() < 3e-16


def test_vectorised_exponential(backend):
    xs = np.array([*RANDOM.uniform(-708, 709, 2000), *RANDOM.uniform(-1, 1, 2000), 0.0])
    assert evaluated(exp, float, xs) == pytest.approx(np.exp(xs), rel=4e-16, abs=0)
    # Only the compiled one gives 0 where the result would be subnormal.
    tiny = -709 if backend == "compiled" else -746
    found = evaluated(exp, float, [-1e300, tiny, 710, math.inf, math.nan])
    assert np.array_equal(found, [0, 0, math.inf, math.inf, math.nan], equal_nan=True)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, x: a * b - 2j * a / b + (1 - b) / x,
        lambda a, b, x: x * a.conjugate() - b * -1 + (0 * a + 1 * b) / 4 - (x - a),
        lambda a, b, x: np.float64(3) * a + (2 - x) * (1 / x) * -b + (0 - x) * (a + abs(x)),
    ],
)
def test_arithmetic_is_numpys(function):
    a, b = RANDOM.normal(size=(2, 21, 2)) @ [1, 1j]
    x = RANDOM.normal(size=21)
    assert evaluated(function, complex, a, b, x) == pytest.approx(function(a, b, x), rel=1e-13)


def test_choice_roots_and_polynomials():
    def function(x):
        return where(x > 0, Complex(sqrt(x)), polynomial([1, 2, 3], Complex(0, x)))

    x = np.linspace(-2, 2, 11)
    expected = np.where(x > 0, np.sqrt(abs(x)), 1 + 2j * x - 3 * x**2)
    assert evaluated(function, complex, x) == pytest.approx(expected, rel=1e-15)


def test_rare_choices_are_made_like_others():
    def function(x):
        return where(
            rarely(abs(x) < 0.1), Complex(polynomial([1, 2, 3], x), exp(x)), Complex(0, 1 / x)
        )

    x = np.linspace(-2, 2, 301) + 1e-3
    expected = np.where(abs(x) < 0.1, 1 + 2 * x + 3 * x**2 + 1j * np.exp(x), 1j / x)
    assert evaluated(function, complex, x) == pytest.approx(expected, rel=1e-15)


def test_many_long_functions_within_each_other():
    def nested(x, functions):
        for _ in range(12):
            x = functions.log(2 + functions.sqrt(x)) * functions.exp(-x)
        return x

    x, ours = RANDOM.uniform(0, 2, 523), types.SimpleNamespace(log=log, sqrt=sqrt, exp=exp)
    assert evaluated(lambda x: nested(x, ours), float, x) == pytest.approx(nested(x, np), rel=1e-14)


def test_remembered_value_follows_its_numbers():
    def formula(mode, a, b, factor, result: Output):
        result.set(factor * mode.remembered(cis(a * mode.wavenumber(0)) + b))

    space = line_space(21)
    result, k = space.new_spectrum(), space.grid.bases[0].wavenumbers()
    for a, b, factor in [(0, 0, 1), (0, 0, 2), (0.1, 0, 2), (0.1, 3, 2), (0, 0, 1)]:
        space.over_modes(formula, a=a, b=b, factor=factor, result=result)
        assert result == pytest.approx(factor * (np.exp(1j * a * k) + b), abs=1e-14)


def test_mistakes_in_a_formula_are_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        evaluated(lambda x: x if x > 0 else -x, float, [1.0, 2.0])
    with pytest.raises(TypeError, match="complex values to complex arrays"):
        evaluated(lambda x: Complex(x), float, [1.0, 2.0])

    def formula(point, u):
        return point.integral(abs2(u))

    space = line_space(8)
    with pytest.raises(TypeError, match="only integrals and maxima"):
        space.over_points(lambda point, u: 2 * point.integral(abs2(u)), u=space.new_field())
    with pytest.raises(TypeError, match="made for its points"):
        space.over_points(formula, u=np.zeros(4, complex))
    space.over_points(formula, u=space.new_field())
    with pytest.raises(Exception, match=r"integer|made for its points"):
        space.over_points(formula, u=np.zeros(4, complex))


def test_replayed_chain_does_what_the_chain_does(backend):
    def scale(_point, u: Output, factor):
        u.set(factor * u.old + 1)

    def chain(factor):
        calls.append(factor)
        space.over_points(scale, u=u, factor=factor)
        return space.over_points(scale, u=u, factor=-1.0)

    space, calls, expected = line_space(5), [], 0
    u = space.new_field()
    for factor in [2.0, 3.0] * 4:
        space.replayed(factor, chain, factor)
        expected = 1 - (factor * expected + 1)
        u += 1
        expected += 1
    assert (u == expected).all()
    assert calls == [2, 3] * (2 if backend == "compiled" else 4)
