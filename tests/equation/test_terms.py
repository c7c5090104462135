"""The terms of the equation."""

import pkgutil

import numpy as np
import pytest
from helpers import field_of, line, line_space

import pdrlogse
from pdrlogse.equation import terms
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.term import Local, LocalTerm, Setting
from pdrlogse.equation.terms import potential
from pdrlogse.formulas.derivatives import derivative
from pdrlogse.formulas.functions import cis, exp, log
from pdrlogse.formulas.values import Complex, real, where
from pdrlogse.spectral.sites import Output

# Between them, these must bring in every term.
EQUATIONS = [
    {"lambda": -1.3, "epsilon": 0.1, "potential": "x"},
    {"lambda": 0.7, "epsilon": 0.2, "regularization": "square"},
    {"lambda": 0.7, "epsilon": 0.9, "regularization": "local"},
    {"lambda": -1, "epsilon": 0.4, "regularization": "local", "regularization_degree": 5},
    {"lambda": 2, "epsilon": 0, "potential": "sin(t*x)", "absorber": {"width": 1}},
    *(
        {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": 0.3, **power}]}
        for exponent in (1, 2, 0.5, 1.5, 0.7)
        for power in ({"exponent": exponent}, {"exponent": exponent, "logarithmic": True})
    ),
]


def test_each_terms_potential_and_linearization_are_the_derivatives_they_should_be(backend):
    space, densities, covered = line_space(50), np.geomspace(1e-3, 10, 50), set()
    results = {name: space.new_field(float) for name in ("slope", "energy", "linearization")}

    def evaluated(term, values):
        def formula(point, density, slope: Output, energy: Output, linearization: Output):
            here = Local(point, density, time=real(0.3))
            slope.set(term.effective_potential(here) + term.potential_offset)
            energy.set(term.energy(here))
            linearization.set(term.linearization(here))

        space.over_points(formula, density=field_of(space, values), **results)
        return {name: array.copy() for name, array in results.items()}

    setting = Setting(
        space.grid, space.decomposition.subdomain, 1, lambda _: field_of(space, densities)
    )
    for section in EQUATIONS:
        equation = Equation(line(equation=section), setting)
        for term in equation.terms:
            above, below = (evaluated(term, densities * (1 + h)) for h in (1e-5, -1e-5))
            found, change = evaluated(term, densities), {n: above[n] - below[n] for n in results}
            for name, by_differences in (
                ("slope", change["energy"] / (2e-5 * densities)),
                ("linearization", change["slope"] / 2e-5),
            ):
                assert found[name] == pytest.approx(by_differences, abs=1e-8, rel=1e-9)
            assert np.isfinite(evaluated(term, 0 * densities)["linearization"]).all()
            covered.add(type(term).__module__.rpartition(".")[2])
    assert covered == {module.name for module in pkgutil.iter_modules(terms.__path__)}


def test_every_operation_of_a_formula_has_its_derivative():
    def value_at(x):
        turned = cis(x * x)
        return where(x > 1, exp(-x) / (1 + x), abs(x - 0.5) * log(x)) + turned.real * turned.imag

    def formula(_point, x, result: Output):
        result.set(Complex(value_at(x), derivative(value_at(x), x)))

    space, places = line_space(50), np.linspace(0.11, 3, 50)
    result, found = space.new_field(), {}
    for h in (-1e-6, 0, 1e-6):
        space.over_points(formula, x=field_of(space, places + h), result=result)
        found[h] = result.copy()
    assert found[0].imag == pytest.approx((found[1e-6] - found[-1e-6]).real / 2e-6, abs=1e-8)


def test_term_that_hides_its_time_is_refused(monkeypatch):
    class Hidden(LocalTerm):
        energy_column = "hidden_energy"

        def effective_potential(self, here):
            return here.time

        energy = effective_potential

    monkeypatch.setattr(potential, "from_case", lambda *_: [Hidden()])
    with pytest.raises(TypeError, match="depends on time must set"):
        pdrlogse.Simulation(line())
