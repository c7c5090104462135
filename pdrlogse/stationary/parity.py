"""The lowest state that is odd or even in some of the coordinates. Collective."""

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array, RealArray
from pdrlogse.spectral.resample import mirrored
from pdrlogse.stationary.functional import EnergyFunctional
from pdrlogse.stationary.minimiser import Stationary, minimise

ASYMMETRY = 1e-12  # of the potential, relative to its size, that counts as round-off
NODE_SHARE = 1 / 32  # of the box, over which an odd start changes its sign


def minimise_with_parity(
    functional: EnergyFunctional,
    start: RealArray,
    signs: dict[int, int],
    tolerance: float,
    limit: int,
) -> Stationary:
    """`signs` has 1 for each axis along which it is even, and −1 for each odd one."""

    def project(field: Array) -> Array:
        for axis, sign in signs.items():
            field = (field + sign * mirrored(functional.decomposition, field, axis)) / 2
        return field

    effective_potential = functional.effective_potential(np.ones(start.shape))
    for axis, sign in signs.items():
        asymmetry = effective_potential - mirrored(
            functional.decomposition, effective_potential, axis
        )
        if functional.norm(asymmetry) > ASYMMETRY * functional.norm(effective_potential):
            raise InputError(
                f"equation.potential is not even in {AXES[axis]}, so no stationary state has a "
                "parity there. Make it even, or ask for none."
            )
        if sign < 0:
            start = start * np.tanh(
                functional.mesh[axis] / (NODE_SHARE * functional.grid.lengths[axis])
            )
    if not functional.norm(project(start)) > 0:
        raise InputError("The initial field has no part of that parity on the grid. Widen it.")
    return minimise(functional, start, tolerance, limit, project)
