"""The lowest state that is odd or even in some of the coordinates. Collective."""

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.simulation.stationary.minimiser import Stationary, minimise
from pdrlogse.simulation.stationary.sphere import Sphere
from pdrlogse.spectral.resample import mirrored

ASYMMETRY = 1e-12  # of the potential, relative to the frequencies, that counts as round-off
NODE_SHARE = 1 / 32  # of the box, over which an odd start changes its sign


def minimise_with_parity(
    sphere: Sphere, start: RealArray, signs: dict[int, int], tolerance: float, limit: int
) -> Stationary:
    """`signs` has 1 for each axis along which it is even, and −1 for each odd one."""

    def project(field: Array) -> Array:
        for axis, sign in signs.items():
            field = (field + sign * mirrored(sphere.decomposition, field, axis)) / 2
        return field

    frequency = sphere.frequency(np.ones(start.shape))
    for axis, sign in signs.items():
        asymmetry = frequency - mirrored(sphere.decomposition, frequency, axis)
        if sphere.norm(asymmetry) > ASYMMETRY * sphere.norm(frequency):
            raise InputError(
                f"equation.potential is not even in {AXES[axis]}, so no stationary state has a "
                "parity there. Make it even, or ask for none."
            )
        if sign < 0:
            start = start * np.tanh(sphere.mesh[axis] / (NODE_SHARE * sphere.grid.lengths[axis]))
    if not sphere.norm(project(start)) > 0:
        raise InputError("The initial field has no part of that parity on the grid. Widen it.")
    return minimise(sphere, start, tolerance, limit, project)
