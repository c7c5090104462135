"""Splitting schemes, made of the two exact flows

linear       û ← e^{−it|k|²} û
nonlinear    u ← e^{−it(λL(|u|²) + V)} u
"""

from pdrlogse.arrays import Complex, Real
from pdrlogse.equation.elementary import cis
from pdrlogse.equation.invariants import Invariants, Waves
from pdrlogse.equation.nonlinearity import Law, frequency, row_of
from pdrlogse.jit import kernel
from pdrlogse.schemes.base import SPECTRUM, Method, Problem, State
from pdrlogse.schemes.conservation import Conservation

# Blanes and Moan, J. Comput. Appl. Math. 142 (2002): the six-stage method of order 4.
_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818)


class _Splitting(Method):
    """Linear and nonlinear flows in turn, over these fractions of the step; linear at both ends."""

    linear: tuple[float, ...]
    nonlinear: tuple[float, ...]
    memory_names = (SPECTRUM,)
    memory_is_spectral = True

    def longest_accurate_step(self, frequency: Real, duration: float) -> Real:
        # A free wave is exact, so no phase error adds up. Waves that meet are not.
        return 1 / frequency

    def _all_but_the_last_flow(self, now: State, tau: float) -> None:
        """Leave the field w in flight, and f(w) too if there is room for two."""
        transform, waves = self.problem.transform, self.problem.decomposition.waves
        law, potential = self.problem.equation.law, self.problem.equation.potential
        spectrum = self.problem.spectrum_of(now)
        for stage, (a, b) in enumerate(zip(self.linear, self.nonlinear, strict=False), start=1):
            arriving, scale = (0, 1.0) if stage == 1 else (1, transform.scale)
            for block in transform.spectral(arriving, 1):
                given = block.given if arriving else spectrum[None, block.lines]
                _linear_flow(given, block.result, block.first, waves, a * tau, scale)
            leaving = self.fields_in_flight if stage == len(self.nonlinear) else 1
            for block in transform.physical(1, leaving):
                _nonlinear_flow(block.given, block.results, block.first, law, potential, b * tau)


class Strang(_Splitting):
    """Half a linear step, a nonlinear step, half a linear step. Keeps the mass only."""

    order = 2
    conserves_energy = False
    fields_in_flight = 1
    linear, nonlinear = (0.5, 0.5), (1.0,)

    def step(self, now: State, new: State, tau: float, targets: Invariants) -> None:
        transform, waves = self.problem.transform, self.problem.decomposition.waves
        self._all_but_the_last_flow(now, tau)
        for block in transform.spectral(1, 1):
            self.problem.measure_spectrum(new, block)
            _linear_flow(block.given, block.result, block.first, waves, tau / 2, transform.scale)
            new.memory[0, block.lines] = block.result[0]
        for block in transform.physical(1, 0):
            new.u[block.lines] = block.given[0]
        self.problem.measure_points(new)
        new.last_step = tau


class BlanesMoan(_Splitting):
    """The palindrome a₁b₁a₂b₂a₃b₃a₄b₃a₃b₂a₂b₁a₁ (a: linear), then the conservation solve.

    With w the field before the last linear flow S, the result v = Sw is corrected along
    R₁ = S(−Δw + f(w)), which is δE/δū to first order in τ, and R₂ = v.
    """

    order = 4
    conserves_energy = True
    fields_in_flight = 2
    work_fields = 1
    linear = (*_A, 1 - 2 * sum(_A), *_A[::-1])
    nonlinear = (*_B, 0.5 - sum(_B), 0.5 - sum(_B), *_B[::-1])

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        self._conservation = Conservation(problem, 2)

    def step(self, now: State, new: State, tau: float, targets: Invariants) -> None:
        transform, waves = self.problem.transform, self.problem.decomposition.waves
        self._all_but_the_last_flow(now, tau)
        numbers = self.linear[-1] * tau, transform.scale, targets.energy / targets.mass
        for block in transform.spectral(2, 2):
            _plane(block.given, block.results, block.first, waves, numbers)
            self._conservation.collect(block, new)
        self._conservation.solve(new, targets)
        new.last_step = tau


@kernel
def _linear_flow(
    given: Complex, result: Complex, first: int, waves: Waves, time: float, scale: float
) -> None:
    across, along = waves
    for line in range(given.shape[1]):
        base = across[first + line]
        for j in range(len(along)):
            result[0, line, j] = scale * given[0, line, j] * cis(-time * (base + along[j]))


@kernel
def _nonlinear_flow(
    given: Complex, results: tuple[Complex, ...], first: int, law: Law, potential: Real, time: float
) -> None:
    """results = (w,) or (w, f(w)), where w is the flow of the given field."""
    flowed, slope = results[0], results[-1]
    for line in range(given.shape[1]):
        row = row_of(potential, first + line)
        # Two short loops pipeline better than one long chain of a logarithm and a sine.
        for j in range(given.shape[2]):
            flowed[line, j] = frequency(law, potential[row, j], given[0, line, j])
        for j in range(given.shape[2]):
            omega = flowed[line, j].real
            w = given[0, line, j] * cis(-time * omega)
            flowed[line, j] = w
            if len(results) == 2:
                slope[line, j] = omega * w


@kernel
def _plane(
    given: Complex,
    plane: tuple[Complex, ...],
    first: int,
    waves: Waves,
    numbers: tuple[float, float, float],
) -> None:
    """plane = (v̂, R̂₁ − μv̂), normalised, from given = (ŵ, f̂(w))."""
    across, along = waves
    v, r1 = plane
    time, scale, mu = numbers
    for line in range(given.shape[1]):
        base = across[first + line]
        for j in range(len(along)):
            k2 = base + along[j]
            flow = scale * cis(-time * k2)
            w, slope = given[0, line, j], given[1, line, j]
            v[line, j] = flow * w
            r1[line, j] = flow * ((k2 - mu) * w + slope)
