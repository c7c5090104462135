"""A real, static potential: the frequency V(x), and the energy V ρ."""

from pdrlogse.case.schema import EquationSection
from pdrlogse.equation.term import Local, LocalTerm, Sampler, Stiffness
from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.values import Real


def from_case(section: EquationSection, sample: Sampler) -> list[LocalTerm]:
    return [] if section.potential is None else [Potential(sample("potential"))]


class Potential(LocalTerm):
    def __init__(self, values: RealArray) -> None:
        self._values = values

    def frequency(self, here: Local) -> Real:
        return here.point.read_real(self._values)

    def energy(self, here: Local) -> Real:
        return self.frequency(here) * here.density

    def stiffness(self) -> Stiffness:
        return Stiffness(float(self._values.min(initial=0)), float(self._values.max(initial=0)))
