"""From a stepper's initial field to the stationary state that is asked for. Collective."""

import math
from typing import NamedTuple

import numpy as np

from pdrlogse.case.expressions import AXES
from pdrlogse.case.schema import Case, is_driven
from pdrlogse.equation.term import Conserved
from pdrlogse.errors import InputError, RunError
from pdrlogse.simulation.collapse import peak_density
from pdrlogse.simulation.stationary.minimiser import Stationary, minimise
from pdrlogse.simulation.stationary.parity import minimise_with_parity
from pdrlogse.simulation.stationary.sphere import Sphere
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.spectral.derivatives import angular_momentum
from pdrlogse.spelling import option

SIGNS = {"even": 1, "odd": -1, "none": 0}
LEAST_DROPPED = 1e-6  # of the start's overlap with its modulus, that gets a note


class Symmetry(NamedTuple):
    """At most one of the two is given."""

    winding: int | None = None
    parities: tuple[str, ...] = ()  # keys of SIGNS, from x on

    @property
    def signs(self) -> dict[int, int]:
        return {axis: SIGNS[word] for axis, word in enumerate(self.parities) if SIGNS[word]}

    def check(self, case: Case) -> None:
        points, bounds = case.grid.points, case.grid.bounds
        winding, parity = option("winding"), option("parity")
        if self.winding is not None and self.parities:
            raise InputError(f"{winding} and {parity} exclude each other. Give one of them.")
        if not set(self.parities) <= set(SIGNS) or len(self.parities) > len(points):
            raise InputError(
                f"{parity} takes odd, even or none for x, and may go on for the other axes of this "
                f"{len(points)}-D case, as in odd,even; not {','.join(self.parities)[:40]!r}."
            )
        if self.winding and len(points) == 1:
            raise InputError(
                f"{winding} needs a 2-D or 3-D case. In 1-D, try {option('parity', 'odd')}."
            )
        if self.winding and 8 * abs(self.winding) > min(points[:2]):
            raise InputError(
                f"{option('winding', self.winding)} needs more grid.points, 8 for each turn."
            )
        for axis in (0, 1) if self.winding else self.signs:
            if abs(sum(bounds[axis])) > 1e-12 * abs(bounds[axis][1]):
                raise InputError(
                    f"{winding if self.winding else parity} needs a box whose middle is at "
                    f"{AXES[axis]} = 0, but grid.bounds has {list(bounds[axis])} there."
                )


NO_SYMMETRY = Symmetry()


class Found(NamedTuple):
    state: Stationary
    notes: list[str]
    angular_momentum: float | None = None  # L_z over the mass, of a vortex


def find_stationary(
    stepper: Stepper, symmetry: Symmetry, mass: float, tolerance: float, limit: int
) -> Found:
    """Leaves the stepper at that state. Raises RunError if there is none to be found."""
    u, notes = stepper.first_fields.u, _left_out(stepper)
    modulus = np.abs(u)
    overlap = abs(stepper.comm.allreduce(np.sum(u * modulus))) * stepper.grid.cell_volume
    if symmetry == NO_SYMMETRY and overlap < (1 - LEAST_DROPPED) * stepper.targets.mass:
        notes.append(
            "Note: the search starts from |u|, without the initial field's sign or phase. For a "
            f"state with a node or a vortex, give {option('parity')} or {option('winding')}."
        )
    sphere = Sphere(stepper.problem, mass, work=u)
    if symmetry.winding:
        from pdrlogse.simulation.stationary.vortex import find_vortex  # SciPy is slow to import

        state = find_vortex(sphere, symmetry.winding, tolerance, limit)
    elif symmetry.signs:
        state = minimise_with_parity(sphere, modulus, symmetry.signs, tolerance, limit)
    else:
        state = minimise(sphere, modulus, tolerance, limit)
    mend = "widen the box" if symmetry.winding else "start nearer to it"
    u[...] = state.u
    if math.isfinite(state.residual):
        stepper.begin_at(stepper.now.clock)
    _check(stepper, state, mass, tolerance, mend)
    if not symmetry.winding:
        return Found(state, notes)
    spectrum = stepper.scheme.spectrum_of(stepper.first_fields)
    return Found(state, notes, angular_momentum(stepper.problem.space, u, spectrum) / mass)


def _left_out(stepper: Stepper) -> list[str]:
    notes = []
    if is_driven(stepper.case):
        notes.append("Note: equation.potential is taken at t = 0.")
    if Conserved.MASS not in stepper.problem.equation.invariants:
        notes.append("Note: the state is that of the equation without its loss or gain.")
    return notes


def _check(stepper: Stepper, state: Stationary, mass: float, tolerance: float, mend: str) -> None:
    if (collapse := stepper.collapse) and collapse.is_possible(mass):
        measured = stepper.now.state.measured
        if collapse.has_reached_the_grid(measured, peak_density(stepper.comm, measured)):
            raise RunError(
                f"The search collapses to the size of the grid's cells. {collapse.cause()}. "
                "Lower the mass, or add a higher power with a positive coefficient."
            )
    if not state.residual <= tolerance:
        raise RunError(
            f"The ground state did not converge: the residual is {state.residual:.1e} after "
            f"{state.iterations} iterations, and {tolerance:g} is asked for. Raise "
            f"{option('max_iterations')} or {option('tolerance')}, or {mend}."
        )
