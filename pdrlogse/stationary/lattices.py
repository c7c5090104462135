"""Starts with vortices, which a descent in a rotating frame seldom lets in by itself. Collective.

A fluid that turns as a rigid body has |Ω|/(2πα) vortices per area, by Feynman's rule. A trapped one
has fewer. So the starts have several numbers of them up to that, on a triangular lattice.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrlogse.runtime.arrays import Array, ComplexArray
from pdrlogse.stationary.hamiltonian import Hamiltonian

SHARES = (0.3, 0.45, 0.55, 0.65, 0.75, 0.85, 1.0, 1.2)  # of Feynman's number
# Of the lattice's middle, in its own units: near a vortex, between two, and between three.
MIDDLES = (0.04 + 0.03j, 0.47 + 0.04j, 0.52 + 0.26j)
CORE = 0.3  # of the distance between two vortices
POINTS_PER_VORTEX = 16  # of the plane of x and y, which bounds their number


class Lattice(NamedTuple):
    places: ComplexArray  # x + iy
    core: float
    charge: int

    def imprinted(self, hamiltonian: Hamiltonian, u: Array) -> Array:
        """|u| with these vortices along z."""
        x, y, *_ = hamiltonian.operators.mesh
        factor = np.ones(np.broadcast_shapes(x.shape, y.shape), complex)
        for place in self.places:
            offset = (x - place.real) + 1j * self.charge * (y - place.imag)
            factor *= offset / np.hypot(abs(offset), self.core)
        return np.asarray(abs(u) * factor)


def lattices_for(hamiltonian: Hamiltonian, u: Array) -> list[Lattice]:
    """To cover the field u, which has the norm 1. There are none in a frame at rest."""
    operators = hamiltonian.operators
    if not (omega := operators.angular_velocity):
        return []
    x, y, *_ = operators.mesh
    middle = complex(hamiltonian.inner(u, x * u), hamiltonian.inner(u, y * u))
    # That of a parabolic density with the same second moment.
    radius = math.sqrt(3) * hamiltonian.norm(abs(x + 1j * y - middle) * u)
    # For any s, the winding around the rim is that of the wave that moves with the frame there.
    winding = radius * float(operators.dispersion.wavenumber_moving_at(np.abs(omega * radius)))
    most = math.prod(operators.grid.points[:2]) // POINTS_PER_VORTEX
    counts = sorted({max(round(min(share * winding, most)), 1) for share in SHARES})

    def lattice(count: int, shift: complex) -> Lattice:
        steps = np.arange(-(reach := math.isqrt(count) + 2), reach + 1)
        sites = np.ravel(steps + np.exp(1j * math.pi / 3) * steps[:, None]) - shift
        spacing = radius * math.sqrt(2 * math.pi / (math.sqrt(3) * max(winding, count + 1)))
        nearest = sites[np.argsort(abs(sites))[:count]]
        return Lattice(middle + spacing * nearest, CORE * spacing, int(np.sign(omega)))

    return [lattice(count, shift) for count in counts for shift in MIDDLES[: min(count, 3)]]
