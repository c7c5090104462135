"""A block Davidson method for the second derivative of the energy, L v = K v + D v̄. Collective.

L is linear over the reals only. The basis spans a complex space, so that the projected problem
keeps the Hamiltonian form v̇ = −iLv, and with it the symmetry of the spectrum. A block of fields is
an array with one row for each, of this rank's points. Rank 0 solves the projected problems.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from mpi4py import MPI

from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.runtime.parallel import on_root
from pdrlogse.stationary.hamiltonian import LinearMap

BASIS_PER_ROW = 4  # the basis restarts when it has this many fields for each Ritz vector
DEPENDENT = 1e-6  # what is left of a new field beside the others, below which it is dropped
SAME_SPAN = 1e-14


class Hessian(NamedTuple):
    """Its maps take one field as a flat array."""

    comm: MPI.Intracomm
    hermitian_part: LinearMap  # K
    coupling: ComplexArray  # D
    precondition: Callable[[ComplexArray, Array], None]  # a block in place, with its rows' partners

    def gram(self, left: ComplexArray, right: ComplexArray) -> ComplexArray:
        """Σ conj(left) right, for each pair of rows."""
        products = np.ascontiguousarray((left @ right.conj().T).conj())
        self.comm.Allreduce(MPI.IN_PLACE, products)
        return products

    def norms(self, block: ComplexArray) -> RealArray:
        squares = np.array([np.vdot(row, row).real for row in block], np.float64)
        self.comm.Allreduce(MPI.IN_PLACE, squares)
        return np.sqrt(squares)


class Projected(NamedTuple):
    """L on the basis, in the real coordinates (Re c, Im c)."""

    hessian: RealArray
    fixed: RealArray  # as columns, the fields that the basis always holds


class RitzVectors(NamedTuple):
    """Row j should solve K x_j + D conj(x_partner) = shift x_j."""

    coefficients: ComplexArray  # a row for each
    partners: Array
    shifts: ComplexArray
    tolerances: RealArray  # of the residuals; infinite for rows that only speed the others up


class Subspace:
    """An orthonormal basis, which always holds the `fixed` fields. Residuals along the `deflated`
    ones, which come first among them, are ignored.
    """

    def __init__(
        self, hessian: Hessian, fixed: ComplexArray, deflated: int, reserve: Callable[[int], None]
    ) -> None:
        """`reserve` is told how many more fields are about to be allocated."""
        self._hessian, self._fixed, self._deflated_count = hessian, fixed, deflated
        self._reserve, self._storage = reserve, np.empty((0, fixed.shape[1]), np.complex128)
        self._hermitian = self._symmetric = np.empty((0, 0), np.complex128)
        self._deflated = self._orthonormal(fixed[:deflated].copy())
        self.extend(fixed.copy())

    @property
    def basis(self) -> ComplexArray:
        return self._storage[: len(self._hermitian)]

    def projected(self) -> Projected:
        plus, minus = self._hermitian + self._symmetric, self._hermitian - self._symmetric
        fixed = self._hessian.gram(self.basis, self._fixed[: self._deflated_count])
        matrix = np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
        return Projected(matrix, np.concatenate([fixed.real, fixed.imag]))

    def extend(self, block: ComplexArray) -> int:
        """It overwrites the block. Returns how many of its fields were new."""
        hessian, old = self._hessian, len(self.basis)
        block = self._orthonormal(block)
        self._make_room(old + len(block))
        basis = self._storage[: old + len(block)]
        basis[old:] = block
        symmetric = hessian.gram(basis, hessian.coupling * block.conj())
        for row in block:
            row[...] = hessian.hermitian_part(row)
        hermitian = hessian.gram(basis, block)
        self._hermitian = _bordered(self._hermitian, hermitian, hermitian.conj().T)
        self._symmetric = _bordered(self._symmetric, symmetric, symmetric.T)
        return len(block)

    def residuals(self, ritz: RitzVectors) -> ComplexArray:
        hessian, fields = self._hessian, ritz.coefficients @ self.basis
        residuals = np.empty_like(fields)
        for row, (partner, shift) in enumerate(zip(ritz.partners, ritz.shifts, strict=True)):
            coupled = hessian.coupling * fields[partner].conj() - shift * fields[row]
            residuals[row] = hessian.hermitian_part(fields[row]) + coupled
        residuals -= hessian.gram(self._deflated, residuals).T @ self._deflated
        return residuals

    def restart(self, coefficients: ComplexArray) -> ComplexArray:
        """Keep the span of these rows. Returns the matrix that takes a row to the new basis."""
        fixed = self._hessian.gram(self.basis, self._fixed).T
        kept = on_root(self._hessian.comm, lambda: _span(np.concatenate([fixed, coefficients])))
        self._storage[: kept.shape[1]] = kept.T @ self.basis
        self._hermitian = kept.conj().T @ self._hermitian @ kept
        self._symmetric = kept.conj().T @ self._symmetric @ kept.conj()
        return kept.conj()

    def _make_room(self, count: int) -> None:
        if count > len(self._storage):
            self._reserve(count := count + count // 2)
            basis, self._storage = self.basis, np.empty((count, self._fixed.shape[1]), complex)
            self._storage[: len(basis)] = basis

    def _orthonormal(self, block: ComplexArray) -> ComplexArray:
        """Also to the basis. The second pass removes what the first one's round-off left."""
        hessian, basis = self._hessian, self.basis
        block /= np.maximum(hessian.norms(block), np.finfo(float).tiny)[:, None]
        for _ in range(2):
            block -= hessian.gram(basis, block).T @ basis
            overlaps = hessian.gram(block, block)
            squares, vectors = on_root(hessian.comm, lambda: np.linalg.eigh(overlaps))  # noqa: B023
            is_new = squares > DEPENDENT**2
            block = (vectors[:, is_new] / np.sqrt(squares[is_new])).T @ block
        return block


def _bordered(matrix: ComplexArray, columns: ComplexArray, rows: ComplexArray) -> ComplexArray:
    return np.concatenate([np.concatenate([matrix, columns[: len(matrix)]], axis=1), rows])


def _span(rows: ComplexArray) -> ComplexArray:
    """Orthonormal columns."""
    vectors, sizes, _ = scipy.linalg.svd(rows.T, full_matrices=False, lapack_driver="gesvd")
    return np.asarray(vectors[:, sizes > SAME_SPAN * sizes[0]])


def iterate(
    subspace: Subspace,
    hessian: Hessian,
    choose: Callable[[Projected], RitzVectors],
    limit: int,
    report: Callable[[float], None],
) -> bool:
    """Until the chosen vectors have converged, which it tells. `report` gets the largest ratio of
    a residual to its tolerance.
    """
    earlier = np.empty((0, len(subspace.basis)), np.complex128)
    for _ in range(limit):
        projected = subspace.projected()
        ritz = on_root(hessian.comm, lambda: choose(projected))  # noqa: B023
        residuals = subspace.residuals(ritz)
        sizes = hessian.norms(residuals)
        report(worst := float((sizes / ritz.tolerances).max(initial=0)))
        if worst <= 1:
            return True
        is_active = sizes > np.minimum(ritz.tolerances, np.median(ritz.tolerances))
        is_active |= is_active[ritz.partners]
        block, current = residuals[is_active], ritz.coefficients
        del residuals
        hessian.precondition(block, (np.cumsum(is_active) - 1)[ritz.partners[is_active]])
        if len(subspace.basis) + len(block) > BASIS_PER_ROW * len(current) + len(projected.fixed.T):
            # With the vectors before these, the restarted method converges as conjugate gradients.
            earlier = np.pad(earlier, [(0, 0), (0, len(subspace.basis) - earlier.shape[1])])
            current = current @ subspace.restart(np.concatenate([current, earlier]))
        earlier = current[is_active]
        if not subspace.extend(block):
            return False
    return False
