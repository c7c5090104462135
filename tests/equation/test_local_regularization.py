"""The local regularization, against formulas that are derived here from its definition."""

import math

import numpy as np
import pytest
from helpers import evolved, field_of, line, line_space, relative_distance, run
from numpy.polynomial import Polynomial
from reference import Plain

import pdrlogse
from pdrlogse.case.registry import SCHEMES
from pdrlogse.equation.terms import logarithm
from pdrlogse.spectral.sites import Output


def local(strength=-1, epsilon=0.3, degree=3, **changes):
    section = {"regularization": "local", "regularization_degree": degree}
    return line(equation={"lambda": strength, "epsilon": epsilon, **section}, **changes)


def expected(density, epsilon, degree):
    """L and G. Below ε², G is ρ times the Taylor polynomial of ln ρ, and L = G′ − 1."""
    plain = np.log(np.maximum(density, 1e-300))
    if not epsilon:
        return plain, density * plain
    floor = epsilon**2
    taylor = Polynomial([math.log(floor), *(-((-1) ** k) / k for k in range(1, degree + 1))])
    scaled, s = Polynomial([1, 1]) * taylor, np.minimum(density / floor - 1, 0)
    return np.where(s < 0, [scaled.deriv()(s) - 1, floor * scaled(s)], [plain, density * plain])


def computed(densities, epsilon, degree):
    (term,) = logarithm.from_case(local(1, epsilon, degree).equation, None)

    def formula(_point, density, slope: Output, energy: Output):
        slope.set(term.logarithm(density))
        energy.set(term.primitive(density))

    space = line_space(len(densities))
    results = {name: space.new_field(float) for name in ("slope", "energy")}
    space.over_points(formula, density=field_of(space, densities), **results)
    return np.array([*results.values()])


@pytest.mark.parametrize("degree", [2, 5, 100])
def test_term_is_the_derivative_of_the_energy_and_both_are_continuous(backend, degree):
    ratios = np.array([1 - 1e-13, 1, 1 + 1e-13, 0, *np.geomspace(1e-6, 1e6, 46)])
    for epsilon in (1e-150, 1e-3, 5, 1e100):
        densities, scales = ratios * epsilon**2, np.array([[1], [epsilon**2]])
        found = computed(densities, epsilon, degree) / scales
        wanted = expected(densities, epsilon, degree) / scales
        assert found == pytest.approx(wanted, rel=1e-12, abs=1e-12)
        assert found[:, :3] == pytest.approx(2 * math.log(epsilon), rel=1e-12)


class PlainLocal(Plain):
    def log(self, u):
        return expected(abs(u) ** 2, self.epsilon, 3)[0]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.filterwarnings("ignore:Note")
def test_every_scheme_follows_a_field_with_a_zero(scheme, monkeypatch):
    """With ε = 5 all of it is below ε. The other back end would compile for seconds."""
    monkeypatch.setenv("PDRLOGSE_BACKEND", "mpi4py-fft")
    bound = {"lie": 1e-4, "strang": 1e-6, "svm2": 1e-6}.get(scheme, 1e-9)
    for strength, epsilon in ((-1, 0.3), (1, 5), (-1, 0)):
        case = local(
            strength,
            epsilon,
            initial__expression="2*x*exp(-x^2/2)",
            time={"step": 0.001, "end": 0.003},
            scheme__name=scheme,
        )
        first, last = evolved(case)
        assert 0 in first
        assert relative_distance(last, PlainLocal(case).split4(first, 0.001, 3)) < bound


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"degree": 1}, "regularization_degree: it must be between 2 and 100"),
        ({"degree": 101}, "regularization_degree: it must be between 2 and 100"),
        ({"degree": 0}, "regularization_degree: it must be positive"),
        ({"degree": 2.5}, "regularization_degree: a whole number is needed"),
        ({"epsilon": 1e-151}, "epsilon: it must be between 1e-150 and"),
        ({"epsilon": 1e101}, "epsilon: it must be between 1e-150 and"),
    ],
)
def test_values_out_of_range_are_refused(changes, message):
    with pytest.raises(pdrlogse.InputError, match=message):
        local(**changes)


def test_restart_refuses_another_degree():
    run(local(degree=2, time__end=0.01))
    with pytest.raises(pdrlogse.InputError, match="regularization_degree is 4, but the run has 2"):
        run(local(degree=4, time__end=0.02), resume=True)
