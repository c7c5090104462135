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
from pdrlogse.formulas.values import real
from pdrlogse.spectral.sites import Output

# Between them, these must bring in every term.
EQUATIONS = [
    {"lambda": -1.3, "epsilon": 0.1, "potential": "x"},
    {"lambda": 0.7, "epsilon": 0.2, "regularization": "square"},
    {"lambda": 2, "epsilon": 0, "potential": "sin(t*x)", "absorber": {"width": 1}},
    *(
        {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": 0.3, **power}]}
        for exponent in (1, 2, 0.5, 1.5, 0.7)
        for power in ({"exponent": exponent}, {"exponent": exponent, "logarithmic": True})
    ),
]


def test_each_terms_potential_is_the_derivative_of_its_energy(backend):
    space, densities, covered = line_space(50), np.geomspace(1e-3, 10, 50), set()
    slope, energy = space.new_field(float), space.new_field(float)

    def evaluated(term, values):
        def formula(point, density, slope: Output, energy: Output):
            here = Local(point, density, time=real(0.3))
            slope.set(term.effective_potential(here) + term.potential_offset)
            energy.set(term.energy(here))

        space.over_points(formula, density=field_of(space, values), slope=slope, energy=energy)
        return slope.copy(), energy.copy()

    setting = Setting(
        space.grid, space.decomposition.subdomain, 1, lambda _: field_of(space, densities)
    )
    for section in EQUATIONS:
        equation = Equation(line(equation=section), setting)
        for term in equation.terms:
            above, below = (evaluated(term, densities * (1 + h))[1] for h in (1e-5, -1e-5))
            by_differences = (above - below) / (2e-5 * densities)
            assert evaluated(term, densities)[0] == pytest.approx(
                by_differences, abs=1e-8, rel=1e-9
            )
            covered.add(type(term).__module__.rpartition(".")[2])
    assert covered == {module.name for module in pkgutil.iter_modules(terms.__path__)}


def test_term_that_hides_its_time_is_refused(monkeypatch):
    class Hidden(LocalTerm):
        energy_column = "hidden_energy"

        def effective_potential(self, here):
            return here.time

        energy = effective_potential

    monkeypatch.setattr(potential, "from_case", lambda *_: [Hidden()])
    with pytest.raises(TypeError, match="depends on time must set"):
        pdrlogse.Simulation(line())
