"""A local term of the equation: one that depends on u through ρ = |u|² at the same point."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pdrlogse.runtime.arrays import Array, Part
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sites import Point
from pdrlogse.spectral.values import Real, real


class Setting(NamedTuple):
    """Where and for how long an equation is to hold."""

    grid: Grid
    part: Part  # this rank's points
    end: float
    # The values there of a key of [equation] that holds a formula without t, or names a file.
    sample: Callable[[str], Array]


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
    `damping` bounds the size of the growth.
    """

    lowest: float = 0.0
    highest: float = 0.0
    in_tails: float = 0.0
    damping: float = 0.0

    @classmethod
    def widest(cls, parts: Iterable["Stiffness"]) -> "Stiffness":
        """Of one equation, from that in several places or at several times."""
        parts = [cls(), *parts]
        return cls(
            lowest=min(part.lowest for part in parts),
            highest=max(part.highest for part in parts),
            in_tails=max(part.in_tails for part in parts),
            damping=max(part.damping for part in parts),
        )


class Confinement(NamedTuple):
    """Beyond the `bounds` of some axes, a term is cut off at the `stiffness` that it has within."""

    bounds: dict[int, tuple[float, float]]
    stiffness: Stiffness


class LocalTerm(ABC):
    """Adds `(frequency + i growth) u` to f(u), and `energy` to the energy's density."""

    name: str | None  # for its column, NAME_energy; None if it has no energy
    breaks = Conserved.NONE
    # ∂energy/∂ρ − frequency. A constant there only adds a multiple of the mass to the energy.
    frequency_offset: Real | float = 0.0

    level_spacing = 0.0  # of the well that it makes around a ground state, for the preconditioner

    @abstractmethod
    def frequency(self, here: Local) -> Real: ...

    @abstractmethod
    def energy(self, here: Local) -> Real: ...

    def growth(self, here: Local) -> Real:
        """The rate at which |u| grows. It must not depend on the density."""
        return real(0)

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        return Stiffness()

    def confine(self, confinement: Confinement) -> None:  # noqa: B027
        """It holds for the formulas that are yet to be compiled."""
