"""The Bogoliubov–de Gennes modes of a stationary state φ. Collective.

The field e^{−iμt}(φ + a e^{−iωt} + b̄ e^{iω̄t}) solves the equation to first order in a and b if

    K a + D b = ω a,    −K̄ b − D̄ a = ω b,    with K = H − μ + ρF′ and D = φ²F′.

Since (b̄, ā, −ω̄) is the same motion, only Re ω ≥ 0 is kept. A mode grows at the rate Im ω.

The symmetries are removed first. On what remains, the number of directions in which the energy
falls is k_r + 2 k_c + 2 k_n, by the Hamiltonian–Krein index theorem. It counts the modes that grow
without and with oscillation, and those of negative energy. So a symmetric problem finds all those
directions, and the basis keeps them. The projected problem then has the same count, and once all
its modes of these three kinds have converged, no growing mode is left to be found.
"""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pdrlogse.errors import RunError
from pdrlogse.inputs.noise import noise_in
from pdrlogse.runtime.arrays import Array, ComplexArray, RealArray
from pdrlogse.runtime.parallel import on_root
from pdrlogse.stationary.davidson import Hessian, Projected, RitzVectors, Subspace, iterate
from pdrlogse.stationary.goal import Report
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate, phase_of
from pdrlogse.stationary.mode_preconditioner import ModePreconditioner
from pdrlogse.stationary.symmetries import Generator, generators_of

# Frequencies in this module are relative to the state's own.
TOLERANCE = 1e-8  # of a mode's residual
INDEX_TOLERANCE = 1e-4  # of the residuals by which the energy's falling directions are counted
LEAST_GROWTH = 1e-6
SPARE = 3  # vectors beyond those wanted, which speed up the last of them
ITERATIONS = 80  # before more modes are taken in
ATTEMPTS = 6
CONJUGATE = 1e-3  # Im ∫ conj(Xφ) Yφ, above which two generators are conjugate to each other


class Mode(NamedTuple):
    frequency: complex
    a: ComplexArray  # with ∫|a|² + |b|² equal to the state's mass
    b: ComplexArray
    residual: float  # relative to the state's frequency
    energy_sign: int  # 0 for a mode that grows or comes from a symmetry
    symmetry: str = ""


class _RitzMode(NamedTuple):
    frequency: complex
    a: ComplexArray  # in the basis
    b_conjugate: ComplexArray

    @property
    def krein_norm(self) -> float:
        return float(np.linalg.norm(self.a) ** 2 - np.linalg.norm(self.b_conjugate) ** 2)

    def has_positive_energy(self, tolerance: float) -> bool:
        omega = self.frequency
        return omega.real > 0 and abs(omega.imag) < tolerance and self.krein_norm > 0


def find_modes(
    hamiltonian: Hamiltonian,
    at: Iterate,
    count: int,
    report: Report,
    reserve: Callable[[int], None],
) -> list[Mode]:
    """The symmetries' modes, every growing one with the fastest first, and the `count` lowest.

    If none grows, all higher modes of negative energy follow, since a small error in one of them
    can hide an instability.
    """
    problem = _Problem(hamiltonian, at, reserve)
    falling = problem.falling_directions(report)
    subspace = problem.new_subspace(np.concatenate([problem.generator_block, falling]))
    del falling
    wanted, drawn = count, 0

    def note(excess: float) -> None:
        share = 1 + math.log(max(excess, 1)) / math.log(problem.tolerance)
        report(0.2 + 0.8 * max(share, 0), f"residual {excess * problem.tolerance:.0e}")

    # A mode of negative energy converges slowly among others that the basis does not hold.
    for _ in range(ATTEMPTS):
        subspace.extend(problem.random_block(wanted + SPARE - drawn))
        choose = functools.partial(_modes_to_refine, count=wanted, tolerance=problem.tolerance)
        if iterate(subspace, problem.hessian, choose, ITERATIONS, note):
            return list(problem.modes_in(subspace, count))
        drawn, wanted = wanted + SPARE, 2 * wanted + SPARE
    raise _not_converged()


def _not_converged() -> RunError:
    return RunError(
        "The modes did not converge, so the state's stability is not known. Check that the grid "
        "resolves the state and the potential, and try a smaller box."
    )


class _Problem:
    def __init__(
        self, hamiltonian: Hamiltonian, at: Iterate, reserve: Callable[[int], None]
    ) -> None:
        self._hamiltonian, self._operators, self._reserve = (
            hamiltonian,
            hamiltonian.operators,
            reserve,
        )
        self._unit, self._shape, self._draws = hamiltonian.frequency_unit(at), at.u.shape, 0
        # An error δ of the state splits a double frequency by √δ.
        self._least_growth = max(LEAST_GROWTH, math.sqrt(hamiltonian.error(at)))
        stiffness = self._operators.highest_frequency / self._unit
        self.tolerance = max(TOLERANCE, 100 * sys.float_info.epsilon * stiffness)
        unconstrained = dataclasses.replace(hamiltonian, fixed_mu=at.mu + hamiltonian.offset)
        self._generators = generators_of(unconstrained, at)
        size = math.sqrt(hamiltonian.mass / self._operators.grid.cell_volume)
        rows = [one.field.ravel() / size for one in self._generators]
        self.generator_block: ComplexArray = np.array(rows, np.complex128)
        self._to_mass = size
        local = (at.effective_potential - at.mu + at.linearization).ravel()

        def hermitian_part(row: Array) -> Array:
            linear = self._operators.linear_part(row.reshape(self._shape)).ravel()
            return np.asarray((linear + local * row) / self._unit)

        self.hessian = Hessian(
            self._operators.comm,
            hermitian_part,
            (at.linearization * phase_of(at.u) ** 2).ravel().astype(complex) / self._unit,
            ModePreconditioner(hamiltonian, at),
        )

    def new_subspace(self, fixed: ComplexArray) -> Subspace:
        return Subspace(self.hessian, fixed, len(self._generators), self._reserve)

    def random_block(self, count: int) -> ComplexArray:
        """Smooth fields, which are the same on any number of ranks."""
        part = self._operators.decomposition.subdomain
        block = np.zeros((count, part.size), np.complex128)
        for row in block:
            self._draws += 1
            if part.size:
                row[...] = noise_in(part.box, part.whole, self._draws).ravel()
        for _ in range(2):
            self.hessian.precondition(block, np.arange(count))
        return block

    def falling_directions(self, report: Report) -> ComplexArray:
        """The eigenvectors of L with negative eigenvalues.

        A block finds at most as many copies of an eigenvalue as it had random vectors. So a block
        that turns out to be too small starts anew.
        """
        count, tolerance = 2 * SPARE, max(INDEX_TOLERANCE, self.tolerance)
        while True:
            subspace = self.new_subspace(self.generator_block)
            subspace.extend(self.random_block(count))
            choose = functools.partial(_lowest_of_the_hessian, count=count, tolerance=tolerance)

            def note(excess: float) -> None:
                share = 1 + math.log(max(excess, 1)) / math.log(tolerance)
                report(0.2 * max(share, 0), "counting the modes that may grow")

            if not iterate(subspace, self.hessian, choose, ATTEMPTS * ITERATIONS, note):
                raise _not_converged()
            ritz = on_root(self.hessian.comm, functools.partial(choose, subspace.projected()))
            is_falling = ritz.shifts.real < -self.tolerance
            if is_falling.sum() < count - SPARE:
                return np.asarray(ritz.coefficients[is_falling] @ subspace.basis)
            count *= 2

    def modes_in(self, subspace: Subspace, count: int) -> Iterator[Mode]:
        for generator, field in zip(self._generators, self.generator_block, strict=True):
            yield self._of_symmetry(generator, field / math.sqrt(2))
        projected = subspace.projected()
        found = on_root(self.hessian.comm, lambda: _ritz_modes(projected, self.tolerance, True))
        growing = [one for one in found if one.frequency.imag > self._least_growth]
        for one in sorted(growing, key=lambda one: -one.frequency.imag):
            yield self._mode(
                one.frequency, one.a @ subspace.basis, one.b_conjugate @ subspace.basis
            )
        for number, one in enumerate(_steady(found, self._least_growth)):
            sign = int(np.sign(one.krein_norm)) * (one.frequency.real > self._least_growth)
            if number < count or (sign < 0 and not growing):
                a, b_conjugate = one.a @ subspace.basis, one.b_conjugate @ subspace.basis
                yield self._mode(one.frequency.real, a, b_conjugate)._replace(energy_sign=sign)

    def _of_symmetry(self, generator: Generator, field: ComplexArray) -> Mode:
        return self._mode(0, field, field)._replace(symmetry=generator.name)

    def _mode(self, omega: complex, a: ComplexArray, b_conjugate: ComplexArray) -> Mode:
        hessian, b = self.hessian, b_conjugate.conj()
        residuals = [
            hessian.hermitian_part(a) + hessian.coupling * b - omega * a,
            hessian.hermitian_part(b_conjugate)
            + hessian.coupling * a.conj()
            + np.conj(omega) * b_conjugate,
        ]
        residual = math.hypot(*hessian.norms(np.array(residuals)))
        a, b = (self._to_mass * one.reshape(self._shape) for one in (a, b))
        return Mode(complex(self._unit * omega), a, b, residual, energy_sign=0)


def _steady(modes: list[_RitzMode], least_growth: float) -> list[_RitzMode]:
    """Those that neither grow nor decay. A mode of frequency 0 is found twice, and kept once."""
    steady = [one for one in modes if abs(one.frequency.imag) <= least_growth]
    resting = [one for one in steady if not one.frequency.real]
    return [*resting[::2], *(one for one in steady if one.frequency.real)]


class _Reduction(NamedTuple):
    """The space without the symmetries' modes and without the variables conjugate to them."""

    columns: RealArray
    isotropic: RealArray  # the combinations of generators that are conjugate to no other

    @classmethod
    def of(cls, generators: RealArray) -> "_Reduction":
        _, sizes, vectors = np.linalg.svd(generators.T @ _times_minus_i(generators))
        isotropic = generators @ vectors[sizes < CONJUGATE].T
        removed = np.concatenate([_times_minus_i(generators), isotropic], axis=1)
        return cls(scipy.linalg.qr(removed)[0][:, removed.shape[1] :], isotropic)


def _times_minus_i(columns: Array) -> Array:
    real, imaginary = np.split(columns, 2)
    return np.concatenate([imaginary, -real])


def _as_rows(columns: Array) -> ComplexArray:
    real, imaginary = np.split(columns, 2)
    return np.asarray((real + 1j * imaginary).T)


def _lowest_of_the_hessian(projected: Projected, count: int, tolerance: float) -> RitzVectors:
    columns = _Reduction.of(projected.fixed).columns
    values, vectors = np.linalg.eigh(columns.T @ projected.hessian @ columns)
    values, rows = values[:count], _as_rows(columns @ vectors[:, :count])
    tolerances = np.full(len(values), tolerance)
    tolerances[count - SPARE :] = math.inf
    # Ritz values are upper bounds, so these already show that the block is too small.
    if len(values) == count and values[count - SPARE - 1] < -tolerance:
        tolerances[:] = math.inf
    return RitzVectors(rows, np.arange(len(values)), values.astype(complex), tolerances)


def _ritz_modes(projected: Projected, tolerance: float, are_whole: bool) -> list[_RitzMode]:
    """With Re ω ≥ 0, in the order of that. Whole modes also have their parts along the generators,
    which the reduction leaves out.
    """
    (columns, isotropic), modes = _Reduction.of(projected.fixed), []
    hessian, form = columns.T @ projected.hessian @ columns, columns.T @ _times_minus_i(columns)
    rates, vectors = np.linalg.eig(-np.linalg.solve(form, hessian))
    vectors = columns @ vectors
    if are_whole:
        drifts = isotropic @ (isotropic.T @ _times_minus_i(projected.hessian @ vectors))
        vectors = vectors + drifts / np.where(abs(rates) > tolerance, rates, np.inf)
    for rate, vector in zip(rates.astype(complex), vectors.T, strict=True):
        if abs(rate.imag) < tolerance / 10:  # round-off can turn a double real rate into a pair
            rate, vector = rate.real + 0j, vector.imag if rate.imag > 0 else vector.real
        if rate.imag <= 0:
            vector = vector / (math.sqrt(2) * np.linalg.norm(vector))
            a, b_conjugate = _as_rows(np.column_stack([vector, vector.conj()]))
            modes.append(_RitzMode(complex(abs(rate.imag), rate.real), a, b_conjugate))
    return sorted(modes, key=lambda one: (one.frequency.real, one.frequency.imag))


def _modes_to_refine(projected: Projected, count: int, tolerance: float) -> RitzVectors:
    """The lowest modes, and all that have no positive energy."""
    rows, partners, shifts, tolerances, positive = list[Array](), [], [], [], 0
    for mode in _ritz_modes(projected, tolerance, are_whole=False):
        omega, wanted = mode.frequency, tolerance * max(1, abs(mode.frequency))
        if mode.has_positive_energy(tolerance):
            if (positive := positive + 1) > count + SPARE:
                continue
            wanted = wanted if positive <= count else math.inf
        first, is_real = len(rows), not omega.real
        rows += [mode.a] if is_real else [mode.a, mode.b_conjugate]
        partners += [first] if is_real else [first + 1, first]
        shifts += [omega] if is_real else [omega, -omega.conjugate()]
        tolerances += [wanted] * (len(rows) - first)
    coefficients = np.reshape(rows, (len(rows), len(projected.hessian) // 2))
    return RitzVectors(coefficients, np.array(partners), np.array(shifts), np.array(tolerances))
