"""A local term of the equation: one that depends on u through ρ = |u|² at the same point."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

from pdrlogse.equation.drive import Drive
from pdrlogse.formulas.derivatives import derivative
from pdrlogse.formulas.values import Real, real
from pdrlogse.runtime.arrays import Array, RealArray, Subdomain
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sites import Point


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
    """Bounds on a term's effective potential, which limit the step of explicit schemes.

    `lowest` and `highest` hold however large the field is. `in_tails` is the size of the potential
    that is added only where u ≈ 0, such as 2λ ln ε. It only lowers the step that is advised.
    `damping` bounds the size of the gain.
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

    @property
    def extremes(self) -> list[complex]:
        """The corners of the region that f(u)/u lies in. A gain limits the step as a loss does."""
        real: list[complex] = [self.lowest, self.highest]
        return real + ([part - 1j * self.damping for part in (0, *real)] if self.damping else [])

    @property
    def highest_frequency(self) -> float:
        """At which the local terms turn u, in the far tails."""
        return max(map(abs, self.extremes)) + self.in_tails


class Confinement(NamedTuple):
    """Beyond the `bounds` of some axes, a term is cut off at the `stiffness` that it has within.

    Beyond the `interior` of some, where it has absorbing layers, its loss is cut off at `loss`.
    """

    bounds: dict[int, tuple[float, float]]
    stiffness: Stiffness
    interior: dict[int, tuple[float, float]]
    loss: float


class GaussianForm(NamedTuple):
    """The effective potential λ ln ρ + Σ ω_j² x_j², in which a Gaussian stays a Gaussian."""

    strength: float = 0.0  # λ
    trap: RealArray | float = 0.0  # ω_j², by axis


class Setting(NamedTuple):
    """Where and for how long an equation is to hold."""

    grid: Grid
    subdomain: Subdomain  # this rank's points
    end: float
    # The values there of a key of [equation] that holds a formula without t, or names a file.
    sample: Callable[[str], Array]
    confinement: Confinement | None = None
    drive: Drive | None = None  # without it, a pulse counts as if it lasted


class LocalTerm(ABC):
    """Adds `(effective_potential + i gain) u` to f(u), and `energy` to the energy's density."""

    energy_column: str | None  # in diagnostics.csv, for its energy; None if it has no energy
    breaks = Conserved.NONE  # the conservation laws that it rules out
    # ∂energy/∂ρ − effective_potential. A constant there adds a multiple of the mass to the energy.
    potential_offset: Real | float = 0.0

    @abstractmethod
    def effective_potential(self, here: Local) -> Real: ...

    @abstractmethod
    def energy(self, here: Local) -> Real: ...

    def linearization(self, here: Local) -> Real:
        """ρF′, for the effective potential F. A change v of u changes F by 2ρF′ Re(v/u)."""
        return derivative(self.effective_potential(here), here.density, times=here.density)

    def gain(self, here: Local) -> Real:
        """The rate at which |u| grows. It must not depend on the density."""
        return real(0)

    def stiffness(self) -> Stiffness:
        """On this rank's points."""
        return Stiffness()

    def on_gaussians(self) -> GaussianForm | None:
        """What it does to a Gaussian. By default it rules out the exact Gaussian solutions."""
        return None
