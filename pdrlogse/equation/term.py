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


class Invariant(enum.Flag):
    NONE = 0
    MASS = enum.auto()
    ENERGY = enum.auto()


class Local(NamedTuple):
    """All that a term may depend on."""

    point: Point
    density: Real
    time: Real


class Stiffness(NamedTuple):
    """Bounds on a term's frequency, which limit the step of the schemes that treat it explicitly.

    `lowest` and `highest` hold however large the field is. `in_tails` is the size of what is added
    only where the field is next to nothing, so that round-off growing there curbs itself.
    """

    lowest: float = 0.0
    highest: float = 0.0
    in_tails: float = 0.0


class LocalTerm(ABC):
    """Adds `frequency · u` to f(u), and `energy` to the energy's density."""

    breaks = Invariant.NONE
    # ∂energy/∂ρ − frequency. A constant there only adds a multiple of the mass to the energy.
    energy_offset: Real | float = 0.0

    @abstractmethod
    def frequency(self, here: Local) -> Real: ...

    @abstractmethod
    def energy(self, here: Local) -> Real: ...

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        return Stiffness()
