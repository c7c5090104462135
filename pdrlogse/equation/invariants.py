"""The mass and the energy of a field, and how far they have drifted."""

from typing import NamedTuple, TypeVar

from pdrlogse.runtime.arrays import RealArray

Values = TypeVar("Values", float, RealArray)


class Invariants(NamedTuple):
    """`energy_scale` adds up the energy's parts without their signs, and so sets its round-off."""

    mass: float
    energy: float
    energy_scale: float

    @property
    def mean_frequency(self) -> float:
        """μ = E/M. With the logarithm alone, a stationary state turns as e^{−iμt}."""
        return self.energy / self.mass

    def mass_drift(self, mass: Values) -> Values:
        return (mass - self.mass) / self.mass

    def energy_drift(self, energy: Values) -> Values:
        return (energy - self.energy) / self.energy_unit

    @property
    def energy_unit(self) -> float:
        """The energy's size, or if that is near zero, a tenth of its scale."""
        return max(abs(self.energy), 0.1 * self.energy_scale) or self.mass
