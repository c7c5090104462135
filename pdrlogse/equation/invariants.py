"""Mass and energy: of a field, and of every field in the plane v + β₁R₁ + β₂R₂."""

from typing import NamedTuple, TypeVar

from pdrlogse.arrays import Complex, Real
from pdrlogse.equation.nonlinearity import Law, energy_density, logarithm, row_of
from pdrlogse.jit import inline, kernel
from pdrlogse.spectral.sums import RUN, add, dot, run_from

Waves = tuple[Real, Real]
Values = TypeVar("Values", float, Real)

LOCAL_SLOTS = 5
PARSEVAL_SLOTS = 11


class Invariants(NamedTuple):
    """`size` adds up the energy's terms without their signs: its round-off is relative to that."""

    mass: float
    energy: float
    size: float

    def drift(self, mass: Values, energy: Values) -> tuple[Values, Values]:
        """Relative changes. An energy near zero is measured against a tenth of its terms."""
        scale = max(abs(self.energy), 0.1 * self.size) or self.mass
        return (mass - self.mass) / self.mass, (energy - self.energy) / scale


@inline
def _local_terms(law: Law, potential: float, u: complex) -> tuple[float, float, float, float]:
    """ρ, the energy density λG + Vρ, the size of its terms, and its derivative by ρ."""
    strength, density = law[0], dot(u, u)
    level = logarithm(law, density)
    nonlinear, external = strength * energy_density(law, density, level), potential * density
    size = abs(nonlinear) + abs(external) + abs(strength) * density
    return density, nonlinear + external, size, strength * (level + 1.0) + potential


@kernel
def add_local_terms(u: Complex, law: Law, potential: Real, slots: Real) -> None:
    """Add Σρ, the local energy and its size to slots 0 to 2."""
    length = u.shape[1]
    for line in range(len(u)):
        row = row_of(potential, line)
        for start in range(0, length, RUN):
            mass = energy = size = 0.0
            for j in run_from(start, length):
                terms = _local_terms(law, potential[row, j], u[line, j])
                mass += terms[0]
                energy += terms[1]
                size += terms[2]
            add(slots, 0, (mass, energy, size))


@kernel
def add_kinetic(spectra: Complex, first: int, waves: Waves, slots: Real) -> None:
    """Add Σ|k|²|û|² of a block's first field to slot 3."""
    across, along = waves
    for line in range(spectra.shape[1]):
        base = across[first + line]
        for start in range(0, len(along), RUN):
            kinetic = 0.0
            for j in run_from(start, len(along)):
                kinetic += (base + along[j]) * dot(spectra[0, line, j], spectra[0, line, j])
            add(slots, 3, (kinetic,))


@kernel
def combine(
    plane: Complex,
    beta1: float,
    beta2: float,
    u: Complex,
    first: int,
    law: Law,
    potential: Real,
    slots: Real,
) -> None:
    """Set u = v + β₁R₁ + β₂R₂ on a block; plane is (v, R₁, R₂), or (v, R₁) if R₂ = v.

    Adds Σρ, the local energy, its size, and its derivatives by β₁ and β₂ to slots 0 to 4.
    """
    length, second = u.shape[1], 2 % len(plane)
    for line in range(plane.shape[1]):
        row = row_of(potential, first + line)
        for start in range(0, length, RUN):
            mass = energy = size = by_beta1 = by_beta2 = 0.0
            for j in run_from(start, length):
                r1, r2 = plane[1, line, j], plane[second, line, j]
                value = plane[0, line, j] + (beta1 * r1 + beta2 * r2)
                u[line, j] = value
                terms = _local_terms(law, potential[row, j], value)
                mass += terms[0]
                energy += terms[1]
                size += terms[2]
                by_beta1 += terms[3] * dot(value, r1)
                by_beta2 += terms[3] * dot(value, r2)
            add(slots, 0, (mass, energy, size, 2.0 * by_beta1, 2.0 * by_beta2))


@kernel
def add_parseval(plane: Complex, first: int, waves: Waves, slots: Real) -> None:
    """Add the products of (v̂, R̂₁, R̂₂) that make mass (m) and kinetic energy (k) quadratics in β.

    They follow the slots of `combine`, in the order m01 m02 m11 m12 m22 k00 k01 k02 k11 k12 k22.
    """
    across, along = waves
    second = 2 % len(plane)
    for line in range(plane.shape[1]):
        base = across[first + line]
        for start in range(0, len(along), RUN):
            m01 = m02 = m11 = m12 = m22 = k00 = k01 = k02 = k11 = k12 = k22 = 0.0
            for j in run_from(start, len(along)):
                v, r1, r2 = plane[0, line, j], plane[1, line, j], plane[second, line, j]
                k2 = base + along[j]
                m01 += dot(v, r1)
                m02 += dot(v, r2)
                m11 += dot(r1, r1)
                m12 += dot(r1, r2)
                m22 += dot(r2, r2)
                k00 += k2 * dot(v, v)
                k01 += k2 * dot(v, r1)
                k02 += k2 * dot(v, r2)
                k11 += k2 * dot(r1, r1)
                k12 += k2 * dot(r1, r2)
                k22 += k2 * dot(r2, r2)
            add(slots, LOCAL_SLOTS, (m01, m02, m11, m12, m22, k00, k01, k02, k11, k12, k22))
