"""An approximate inverse of the energy's second derivative, for finding modes. Collective."""

import math

import numpy as np

from pdrlogse.runtime.arrays import Array, ComplexArray
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate, phase_of

SOFTEST = 1e-4  # the least frequency of the phase that the preconditioner allows for


class ModePreconditioner:
    """The Hamiltonian's, but a repulsive term stiffens the amplitude by 2ρF′ and not the phase.

    In a dense condensate the phase is far softer than the state's frequency, so the shift is the
    geometric mean of the two.
    """

    def __init__(self, hamiltonian: Hamiltonian, at: Iterate) -> None:
        self._operators, self._shape = hamiltonian.operators, at.u.shape
        unit, repulsion = hamiltonian.frequency_unit(at), np.maximum(at.linearization, 0)
        soft = max(1 - hamiltonian.inner(at.u, repulsion * at.u) / unit, SOFTEST)
        self._shift = shift = 2 * unit * math.sqrt(soft)
        excess = np.maximum(at.effective_potential - at.mu, 0)
        of_phase = np.sqrt(shift / (shift + excess))
        of_amplitude = np.sqrt(shift / (shift + excess + 2 * repulsion))
        self._direct = ((of_amplitude + of_phase) / 2).ravel()
        self._crossed = ((of_amplitude - of_phase) / 2 * phase_of(at.u) ** 2).ravel()

    def __call__(self, block: ComplexArray, partners: Array) -> None:
        self._scale(block, partners)
        for row in block:
            row[...] = self._operators.resolvent(row.reshape(self._shape), self._shift).ravel()
        self._scale(block, partners)

    def _scale(self, block: ComplexArray, partners: Array) -> None:
        for row, partner in enumerate(partners):
            if row <= partner:
                one, other = block[row], block[partner]
                block[row], block[partner] = (
                    self._direct * one + self._crossed * other.conj(),
                    self._direct * other + self._crossed * one.conj(),
                )
