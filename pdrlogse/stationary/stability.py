"""A state's modes, and how far the grid and the box let them be trusted. Collective."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import Case, is_driven
from pdrlogse.diagnostics.periodic_images import frequency_shift
from pdrlogse.diagnostics.warnings import RunWarning, warning
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array
from pdrlogse.solver.memory import Footprint, check_memory
from pdrlogse.solver.problem import Problem
from pdrlogse.stationary.bogoliubov import Mode, find_modes
from pdrlogse.stationary.goal import Report
from pdrlogse.stationary.hamiltonian import Hamiltonian, Iterate
from pdrlogse.stationary.tails import with_tails_closed

LARGEST_ERROR = 1e-2  # of a frequency, as estimated, relative to its size
LOWEST_JUDGED = 0.03  # of the state's frequency; a lower one is judged as if it were this
# A mode's mass counts with a weight that fades over this share of the box, from an edge inwards.
EDGE_DEPTH, EDGE_DEPTH_WITH_LOGARITHM = 1 / 200, 1 / 60
EDGE_WEIGHT = 2.5  # integrated over that share
PINNED = 1e-4  # the residual of a symmetry's mode that gets a note
MOST_LISTED = 12


class Spectrum(NamedTuple):
    modes: list[Mode]
    unresolved: list[str]  # for each mode, the kind of the warning that it has, if any
    warnings: list[RunWarning]
    notes: list[str]

    @property
    def growth_rate(self) -> float:
        return max(mode.frequency.imag for mode in self.modes)


def refuse_unless_conservative(problem: Problem, task: str) -> None:
    """An absorber only stands for an open edge, so it is left out."""
    if is_driven(problem.case):
        raise InputError(
            f"{task} cannot take an equation.potential that depends on t, since no state is then "
            "stationary. Replace t with a number."
        )
    if any(map(np.iscomplexobj, problem.equation.sampled.values())):
        raise InputError(
            f"{task} cannot take a complex equation.potential, whose loss or gain would change "
            "every growth rate. Remove its imaginary part."
        )


def spectrum_of(
    problem: Problem,
    hamiltonian: Hamiltonian,
    at: Iterate,
    count: int,
    localised: str,
    report: Report,
) -> Spectrum:
    """`at` must have the Hamiltonian's mass. `localised` names the axes that stand for lines."""

    def reserve(fields: int) -> None:
        # The blocks beside the basis take as much again.
        footprint = Footprint(transform_buffers=0, array_bytes=2 * 16 * fields)
        check_memory(problem.case, footprint, type(problem.space), problem.comm)

    raised = with_tails_closed(hamiltonian, at, keeps_leak=False)
    notes = _notes(problem.case, is_closed=raised is not at)
    modes = find_modes(hamiltonian, raised, count, report, reserve)
    if pinned := [n for n, one in enumerate(modes) if one.symmetry and one.residual > PINNED]:
        notes.append(
            f"Note: the grid breaks the symmetry of {_listed(pinned)}. In a run on this grid the "
            "state may therefore slowly drift or oscillate, which is a numerical artifact."
        )
    has_logarithm = bool(problem.case.equation.lambda_)
    judge = _Judge(hamiltonian, at, localised, has_logarithm, frequency_shift(problem, localised))
    errors = [{} if mode.symmetry else judge.errors(mode) for mode in modes]
    warnings = []
    for kind, (cause, fix) in judge.explanations().items():
        if bad := [n for n, found in enumerate(errors) if found.get(kind, 0) > LARGEST_ERROR]:
            worst = max(errors[number][kind] for number in bad)
            frequency = "frequencies" if len(bad) > 1 else "frequency"
            message = f"{cause} {_listed(bad)}, whose {frequency} may be wrong by 1 % or more."
            message += f"{_effect_on_stability(modes, bad)} {fix}"
            warnings.append(warning(kind, 0.0, message, "frequency_error", worst, 0.0))
    kinds = [",".join(k for k, error in found.items() if error > LARGEST_ERROR) for found in errors]
    return Spectrum(modes, kinds, warnings, notes)


def _effect_on_stability(modes: list[Mode], unresolved: list[int]) -> str:
    if growing := [number for number in unresolved if modes[number].frequency.imag]:
        return f" The growth of {_listed(growing)} may be spurious."
    # A mode of negative energy starts to grow when its frequency meets that of another mode.
    seems_stable = not any(mode.frequency.imag for mode in modes)
    if seems_stable and any(modes[number].energy_sign < 0 for number in unresolved):
        return " Such an error can hide an instability."
    return ""


def _notes(case: Case, is_closed: bool) -> list[str]:
    notes = ["Note: the modes were computed without the equation's absorber."]
    closed = (
        "Note: far from the state, its amplitude is below its numerical error. Modes confined to "
        "that region would depend only on this error, so they are left out."
    )
    return notes * bool(case.equation.absorber) + [closed] * is_closed


def _listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - MOST_LISTED} more" * (len(numbers) > MOST_LISTED)
    return f"mode{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:MOST_LISTED]))}{more}"


@dataclasses.dataclass
class _Judge:
    """Estimates the relative error of a frequency, by first-order perturbation theory."""

    hamiltonian: Hamiltonian
    at: Iterate
    localised: str
    has_logarithm: bool
    shift_by_images: float  # of the frequency of a uniform field

    def errors(self, mode: Mode) -> dict[str, float]:
        hamiltonian, operators = self.hamiltonian, self.hamiltonian.operators
        unit, parts = hamiltonian.frequency_unit(self.at), (mode.a, mode.b)
        size = max(abs(mode.frequency) / unit, LOWEST_JUDGED)
        # Near 0 it is the frequency's square that changes in proportion.
        sensitivity = 1 / min(size, size**2)
        rough = sum(hamiltonian.inner(abs(one), abs(operators.roughness(one))) for one in parts)
        at_edges = sum(hamiltonian.inner(one, self._edge_weight * one) for one in parts)
        # The residual is what the grid's breaking of a symmetry leaves.
        resolution = sensitivity * max(rough / unit, mode.residual**2)
        boundary = max(sensitivity, 1) * at_edges
        if self.shift_by_images:
            fields = (self.at.u, *parts)
            uniform = sum(operators.measure(one).modes.uniform_mass or 0 for one in fields)
            boundary += sensitivity * self.shift_by_images / unit * uniform / hamiltonian.mass
        return {"resolution": resolution, "boundary": boundary}

    @functools.cached_property
    def _edge_weight(self) -> Array:
        """An edge changes the state's tail, and the logarithm carries that far into the box."""
        operators, weight = self.hamiltonian.operators, np.zeros(())
        fading = EDGE_DEPTH_WITH_LOGARITHM if self.has_logarithm else EDGE_DEPTH
        for axis in map(AXES.index, self.localised):
            x, (low, high) = operators.mesh[axis], operators.grid.bounds[axis]
            depth = np.minimum(x - low, high - x) / (high - low)
            weight = weight + EDGE_WEIGHT / fading * np.exp(-depth / fading)
        return weight

    def explanations(self) -> dict[str, tuple[str, str]]:
        """The cause and the fix, by the kinds of warning."""
        singular = (
            " The logarithm is singular at zeros of the state. If it has any, a larger "
            "equation.epsilon also helps, as does a grid with no point on a zero."
        )
        return {
            "resolution": (
                "The grid does not resolve",
                "Raise grid.points." + singular * self.has_logarithm,
            ),
            "boundary": (
                "The box is too small for"
                if self.shift_by_images
                else "The edge of the box affects",
                "Widen grid.bounds. A mode that still fills the wider box is radiation, and its "
                "frequency depends on the box size.",
            ),
        }
