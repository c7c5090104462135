"""The fields that are odd or even in some of the coordinates. Collective."""

import sys

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.spectral.resample import mirrored
from pdrlogse.stationary.hamiltonian import Hamiltonian
from pdrlogse.stationary.minimiser import Restriction

ASYMMETRY = 1e-12  # of the potential, relative to its range, that counts as round-off
NODE_SHARE = 1 / 32  # of the box, over which an odd start changes its sign


def with_parity(hamiltonian: Hamiltonian, signs: dict[int, int]) -> Restriction:
    """`signs` has 1 for each axis along which the fields are even, and −1 for each odd one."""
    operators, potential = hamiltonian.operators, hamiltonian.static_potential
    round_off = ASYMMETRY * potential + 4 * sys.float_info.epsilon * abs(hamiltonian.offset)
    for axis in signs:
        asymmetry = potential - mirrored(operators.decomposition, potential, axis)
        if hamiltonian.norm(asymmetry) > hamiltonian.norm(round_off):
            raise InputError(
                f"equation.potential is not even in {AXES[axis]}, so no stationary state has a "
                "parity along that axis. Make the potential even, or use the parity none for that "
                "axis."
            )

    def project(field: Array) -> Array:
        for axis, sign in signs.items():
            field = (field + sign * mirrored(operators.decomposition, field, axis)) / 2
        return field

    def prepare(field: Array) -> Array:
        for axis in (axis for axis, sign in signs.items() if sign < 0):
            node_width = NODE_SHARE * operators.grid.lengths[axis]
            field = field * np.tanh(operators.mesh[axis] / node_width)
        return project(field)

    return Restriction(project, prepare)
