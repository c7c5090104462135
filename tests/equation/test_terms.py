"""The terms of the equation, and what the schemes make of new ones."""

import math
import pkgutil

import numpy as np
import pytest
from helpers import evolved, field_of, line_space, small
from reference import Plain
from support.folders import rows_of

import pdrlogse
from pdrlogse.case.registry import SCHEMES
from pdrlogse.equation import terms
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.term import Conserved, Local, LocalTerm
from pdrlogse.equation.terms import potential
from pdrlogse.spectral.elementary import cis
from pdrlogse.spectral.sites import Output
from pdrlogse.spectral.values import real

# Between them, these must bring in every term.
EQUATIONS = [
    {"lambda": -1.3, "epsilon": 0.1, "potential": "x"},
    {"lambda": 0.7, "epsilon": 0.2, "regularization": "square"},
]


def test_each_terms_force_is_the_derivative_of_its_energy():
    space, densities, covered = line_space(50), np.geomspace(1e-3, 10, 50), set()
    slope, energy = space.new_field(float), space.new_field(float)

    def evaluated(term, values):
        def formula(point, density, slope: Output, energy: Output):
            here = Local(point, density, time=real(0.3))
            slope.set(term.frequency(here) + term.frequency_offset)
            energy.set(term.energy(here))

        space.over_points(formula, density=field_of(space, values), slope=slope, energy=energy)
        return slope.copy(), energy.copy()

    for section in EQUATIONS:
        equation = Equation(small(equation=section).equation, lambda _: field_of(space, densities))
        for term in equation.terms:
            above, below = (evaluated(term, densities * (1 + h))[1] for h in (1e-5, -1e-5))
            by_differences = (above - below) / (2e-5 * densities)
            assert evaluated(term, densities)[0] == pytest.approx(by_differences, abs=1e-8)
            covered.add(type(term).__module__.rpartition(".")[2])
    assert covered == {module.name for module in pkgutil.iter_modules(terms.__path__)}


class Drive(LocalTerm):
    """V = x sin t."""

    breaks = Conserved.ENERGY

    def frequency(self, here):
        return here.point.coordinate(0) * cis(here.time).imag

    def energy(self, here):
        return self.frequency(here) * here.density


@pytest.fixture
def drive(monkeypatch):
    monkeypatch.setattr(potential, "from_case", lambda *_: [term])
    return (term := Drive())


def driven(steps, **changes):
    start = {"initial.gaussians": [{}], "time.step": 1 / steps, "scheme.sweeps": None}
    return pdrlogse.load_case("accuracy-1d", start | changes)


def driven_error(case):
    """The Gausson slides, u = g(x − q) e^{i(px + θ)}, with p = cos t − 1 and θ′ = −1 − p²."""
    plain, t = Plain(case), case.time.end
    x, theta = plain.x[0], -2.5 * t + 2 * math.sin(t) - math.sin(2 * t) / 4
    exact = np.exp(-((x - 2 * math.sin(t) + 2 * t) ** 2) / 2 + 1j * ((math.cos(t) - 1) * x + theta))
    return plain.norm(evolved(case)[1] - exact)


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "svm8"])
def test_a_step_knows_its_time(name, drive):
    order = 2 if name == "strang" else int(name[-1])
    steps = {"svm2": 1280, "svm6": 20, "split4": 10}.get(name, 80)
    coarse, fine = (driven_error(driven(n, **{"scheme.name": name})) for n in (steps, 2 * steps))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)


def test_half_steps_know_their_time(drive):
    assert driven_error(driven(10, **{"time.tolerance": 1e-8})) < 3e-8


@pytest.mark.parametrize("name", ["svm4", "split4", "etd4"])
def test_only_what_the_equation_has_is_conserved(name, drive):
    case = driven(40, **{"scheme.name": name})
    with pdrlogse.Simulation(case) as simulation:
        plain, first, energy = Plain(case), simulation.gather(), simulation.energy
        simulation.advance()
        plain.potential = plain.x[0] * math.sin(1)
        assert plain.mass(simulation.u) == pytest.approx(plain.mass(first), rel=2e-14, abs=0)
        assert simulation.energy == pytest.approx(plain.energy(simulation.u), rel=1e-13)
        assert abs(simulation.energy - energy) > 0.05
        assert simulation.warnings == []

    drive.breaks = Conserved.MASS | Conserved.ENERGY
    pdrlogse.run(case, "run", quiet=True)
    assert not rows_of("run")["correction"].any()


def test_term_that_hides_its_time_is_refused(drive):
    drive.breaks = Conserved.NONE
    with pytest.raises(TypeError, match="depends on time must set"):
        pdrlogse.Simulation(driven(10))
