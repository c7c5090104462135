"""What a scheme is, what it works on, and the state that it passes from step to step."""

from abc import ABC, abstractmethod

import numpy as np

from pdrlogse.arrays import Array, Complex, Part, Real, aligned_zeros
from pdrlogse.equation.invariants import Invariants, add_kinetic, add_local_terms
from pdrlogse.equation.moments import MOMENTS, add_moments, spectral_weights
from pdrlogse.equation.nonlinearity import Equation, nonlinearity
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.sums import Sums
from pdrlogse.spectral.transform import Block, Transform

SPECTRUM = "spectrum"


class State:
    """Everything that the next step depends on, and what the last one measured."""

    def __init__(self, physical: Part, memory: Part, memory_fields: int, dtype: type) -> None:
        self.u: Complex = aligned_zeros(physical.size).reshape(physical.as_lines)
        self.memory: Array = np.zeros((memory_fields, *memory.as_lines), dtype)
        self.last_step = 0.0  # 0 while `memory` holds nothing from an earlier step
        self.invariants = Invariants(0.0, 0.0, 0.0)
        self.moments = np.zeros(MOMENTS)  # this rank's share of the moments of |û|²
        self.iterations = 0
        self.correction = 0.0
        self.solved = True  # whether the step's implicit equations were met to round-off


class Problem:
    """The equation on a decomposed grid, with the transform and room to work."""

    def __init__(self, decomposition: Decomposition, equation: Equation, method: "Method") -> None:
        self.decomposition = decomposition
        self.grid = decomposition.grid
        self.comm = decomposition.comm
        self.equation = equation
        self.transform = Transform(decomposition, method.fields_in_flight)
        self.spectral_weights = spectral_weights(decomposition)
        self._sums = Sums(self.comm, 4)
        self._field_size = max(decomposition.physical.size, decomposition.spectral.size)
        self._work = aligned_zeros(method.work_fields * self._field_size)

    def work(self, part: Part, fields: int, skip: int = 0) -> Complex:
        """Work space as (field, line, point), after `skip` fields. Calls share the memory."""
        start = skip * self._field_size
        return self._work[start : start + fields * part.size].reshape(fields, *part.as_lines)

    def spectrum_of(self, state: State) -> Complex:
        """The normalised û, for a scheme whose first memory field is `SPECTRUM`.

        A step leaves it there for the next, which so saves a transform.
        """
        spectrum: Complex = state.memory[0]
        if not state.last_step:
            self.transform_into(spectrum, state.u)
        return spectrum

    def transform_into(self, spectrum: Complex, u: Complex) -> None:
        self.transform.send(u)
        for block in self.transform.spectral(1, 0):
            np.multiply(block.given[0], self.transform.scale, out=spectrum[block.lines])

    def send_slope(self, u: Complex) -> None:
        """Start f(u) on its way to Fourier space."""
        law, potential = self.equation.law, self.equation.potential
        for block in self.transform.physical(0, 1):
            nonlinearity(u[None, block.lines], block.result, law, potential, block.first)

    def measure(self, state: State) -> None:
        """Take the invariants and the spectrum of `state.u`, at the cost of one transform."""
        self.transform.send(state.u)
        for block in self.transform.spectral(1, 0):
            self.measure_spectrum(state, block)
        self.measure_points(state)

    def measure_spectrum(self, state: State, block: Block) -> None:
        """The first half of `measure`, for a block that was given |û|, whatever its phase."""
        add_kinetic(block.given, block.first, self.decomposition.waves, self._sums.slots)
        add_moments(block.given, block.first, self.spectral_weights, state.moments)

    def measure_points(self, state: State) -> None:
        """The second half of `measure`."""
        add_local_terms(state.u, self.equation.law, self.equation.potential, self._sums.slots)
        mass, local, size, kinetic = (self.grid.cell * total for total in self._sums.total())
        kinetic /= self.grid.size
        state.invariants = Invariants(mass, kinetic + local, kinetic + size)


class Method(ABC):
    """A scheme. Its attributes are known before any array exists; `prepare` binds it to a grid."""

    order: int
    conserves_energy: bool
    fields_in_flight: int
    work_fields: int = 0
    # Fields that a restart needs beside u: their names, type, and whether they are spectra.
    memory_names: tuple[str, ...] = ()
    memory_type: type = np.complex128
    memory_is_spectral = False

    def prepare(self, problem: Problem) -> None:
        self.problem = problem

    def memory_part(self) -> Part:
        decomposition = self.problem.decomposition
        return decomposition.spectral if self.memory_is_spectral else decomposition.physical

    def new_state(self) -> State:
        physical = self.problem.decomposition.physical
        return State(physical, self.memory_part(), len(self.memory_names), self.memory_type)

    @abstractmethod
    def step(self, now: State, new: State, tau: float, targets: Invariants) -> None:
        """Fill `new` with the state τ after `now`, which is left as it is. Collective."""

    @abstractmethod
    def longest_accurate_step(self, frequency: Real, duration: float) -> Real:
        """The step above which a wave of this frequency is wrong after `duration`."""

    def longest_stable_step(self, potential: float, duration: float) -> float:
        """The step above which round-off grows out of hand where V has this value."""
        return np.inf
