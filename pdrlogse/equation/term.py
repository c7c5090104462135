"""A local term of the equation: one that depends on u through ρ = |u|² at the same point."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from pdrlogse.runtime.arrays import RealArray
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.values import Real

# Gives the values on this rank's points of a key of [equation] that holds a formula or a file.
Sampler = Callable[[str], RealArray]


class Conserved(enum.Flag):
    """A set of the invariants."""

    NONE = 0
    MASS = enum.auto()
    ENERGY = enum.auto()


class Local:
    """All that a term may depend on."""

    def __init__(self, point: Point, density: Real, time: Real | None) -> None:
        self.point, self.density, self._time = point, density, time

    @property
    def time(self) -> Real:
        if self._time is None:
            raise TypeError("A term that depends on time must set `breaks = Conserved.ENERGY`.")
        return self._time


class Stiffness(NamedTuple):
    """Bounds on a term's frequency, which limit the step of the schemes that treat it explicitly.

    `lowest` and `highest` hold however large the field is. `in_tails` is the size of the frequency
    that is added only where u ≈ 0, such as 2λ ln ε. It only lowers the step that is advised.
    """

    lowest: float = 0.0
    highest: float = 0.0
    in_tails: float = 0.0


class LocalTerm(ABC):
    """Adds `frequency · u` to f(u), and `energy` to the energy's density."""

    breaks = Conserved.NONE
    # ∂energy/∂ρ − frequency. A constant there only adds a multiple of the mass to the energy.
    frequency_offset: Real | float = 0.0

    level_spacing = 0.0  # of the well that it makes around a ground state, for the preconditioner

    @abstractmethod
    def frequency(self, here: Local) -> Real: ...

    @abstractmethod
    def energy(self, here: Local) -> Real: ...

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        return Stiffness()
