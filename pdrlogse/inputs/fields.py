"""The initial field and the potential of a case, on this rank's points. Collective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdrlogse.arrays import Array, Complex, Real
from pdrlogse.case.expressions import Expression
from pdrlogse.case.schema import Case, Gaussian
from pdrlogse.errors import InputError
from pdrlogse.inputs.files import check_end_points, copy_part, read_file
from pdrlogse.inputs.fitting import check_fit
from pdrlogse.inputs.formats import ArrayFile, Stored
from pdrlogse.parallel import together
from pdrlogse.spectral.decomposition import Decomposition

Initial = Array | Callable[..., Any]

NO_INITIAL_DATA = (
    "The case has no initial data. "
    "Add [[initial.gaussians]], or [initial] with a file or an expression."
)


def fill_initial(
    case: Case, given: Initial | None, decomposition: Decomposition, u: Complex
) -> None:
    """From `given` if there is one, and otherwise from the case."""
    initial, name = case.initial, "The initial field"
    if callable(given):
        _evaluate(given, decomposition, u)
    elif given is not None:
        _copy(np.asarray(given), decomposition, u)
    elif initial is None:
        raise InputError(NO_INITIAL_DATA)
    elif initial.file:
        read_file(name := initial.file, "initial.file", decomposition, u)
    elif initial.expression:
        _evaluate(Expression(initial.expression, len(case.grid.points)), decomposition, u)
    else:
        gaussians = initial.gaussians or ()
        _evaluate(lambda *mesh: sum(_gaussian(one, mesh) for one in gaussians), decomposition, u)
    _check_finite(u, decomposition, name)


def potential_of(case: Case, decomposition: Decomposition) -> Real | None:
    source = case.equation.potential
    if source is None:
        return None
    values = np.empty(decomposition.physical.shape, np.complex128)
    if case.equation.potential_is_file:
        read_file(source, "equation.potential", decomposition, values)
    else:
        _evaluate(Expression(source, len(case.grid.points)), decomposition, values)
    _check_finite(values, decomposition, "equation.potential")
    with together(decomposition.comm):
        if np.abs(values.imag).max(initial=0) > 1e-12 * np.abs(values.real).max(initial=1):
            raise InputError("equation.potential is complex. Mass and energy need a real one.")
    return values.real.copy()


def _gaussian(gaussian: Gaussian, mesh: tuple[Real, ...]) -> Any:
    value: Any = gaussian.amplitude
    for x, center, k in zip(mesh, gaussian.center or (), gaussian.wavevector or (), strict=True):
        value = value * np.exp(-0.5 * ((x - center) / (gaussian.width or 1)) ** 2 + 1j * k * x)
    return value


def _evaluate(formula: Callable[..., Any], decomposition: Decomposition, into: Complex) -> None:
    part = decomposition.physical
    with together(decomposition.comm), np.errstate(all="ignore"):
        for here, box in part.pieces():
            into.reshape(part.shape)[here] = formula(*decomposition.grid.mesh(box))


def _copy(array: Array, decomposition: Decomposition, into: Complex) -> None:
    """From the whole field, or from this rank's part of it."""
    part, mismatch, name = decomposition.physical, 0.0, "The initial array"
    with together(decomposition.comm):
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not {array.dtype}.")
        if array.shape == part.shape:
            into.reshape(part.shape)[...] = array
        else:
            check_fit(ArrayFile(Stored(array), {}, []), decomposition.grid, name)
            mismatch = copy_part(Stored(array), part, into)
    check_end_points(decomposition.comm, mismatch, into, name)


def _check_finite(local: Array, decomposition: Decomposition, name: str) -> None:
    part = decomposition.physical
    with together(decomposition.comm):
        if not (finite := np.isfinite(local)).all():
            index = np.add(np.unravel_index(np.argmin(finite), part.shape), part.start)
            mesh = decomposition.grid.mesh(tuple(slice(i, i + 1) for i in index))
            place = ", ".join(f"{x.item():g}" for x in mesh)
            raise InputError(f"{name} is not finite at the point ({place}). Mend it there.")
