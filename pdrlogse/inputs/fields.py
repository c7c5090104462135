"""The initial field and the potential of a case, on this rank's points. Collective."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdrlogse.case.expressions import Expression
from pdrlogse.case.schema import Case, Gaussian, InitialSection
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.fitting import check_fit
from pdrlogse.inputs.arrays.formats import ArrayFile, Stored
from pdrlogse.inputs.files import check_end_points, copy_part, read_file
from pdrlogse.runtime.arrays import Array, ComplexArray, Part, RealArray
from pdrlogse.runtime.parallel import together
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid

Initial = Array | Callable[..., Any]

NO_INITIAL_DATA = (
    "The case has no initial data. "
    "Add [[initial.gaussians]], or [initial] with a file or an expression."
)
ZERO_FIELD = (
    "The initial field is zero on the grid. Check its amplitude, and that it lies within "
    "grid.bounds."
)


def _ignore(_reading: str) -> None:
    pass


def fill_initial(
    case: Case,
    given: Initial | None,
    decomposition: Decomposition,
    u: ComplexArray,
    on_read: Callable[[str], None] = _ignore,
) -> None:
    """From `given` if there is one, else from the case. `on_read` is told how a file was read."""
    initial, name = case.initial, "The initial field"
    if callable(given):
        _evaluate(given, decomposition, u)
    elif given is not None:
        _copy(np.asarray(given), decomposition, u)
    elif initial is None:
        raise InputError(NO_INITIAL_DATA)
    elif initial.file:
        on_read(read_file(name := initial.file, "initial.file", decomposition, u))
    else:
        _evaluate(formula_of(initial, len(case.grid.points)), decomposition, u)
    with together(decomposition.comm):
        check_finite(u, decomposition.grid, decomposition.point_part, name)


def formula_of(initial: InitialSection, dimensions: int) -> Callable[..., Any]:
    """Of initial data that are no file."""
    if initial.expression:
        return Expression(initial.expression, dimensions)
    return lambda *mesh: sum(_gaussian(one, mesh) for one in initial.gaussians or ())


def sample_key(
    case: Case, key: str, decomposition: Decomposition, on_read: Callable[[str], None] = _ignore
) -> RealArray:
    """The values of a key of [equation] that holds a formula or names a file."""
    source, name = getattr(case.equation, key), f"equation.{key}"
    values = np.empty(decomposition.point_part.shape, np.complex128)
    if key in case.equation.file_keys:
        on_read(read_file(source, name, decomposition, values))
    else:
        _evaluate(Expression(source, len(case.grid.points)), decomposition, values)
    with together(decomposition.comm):
        return checked_real(values, decomposition.grid, decomposition.point_part, name)


def checked_real(values: Array, grid: Grid, part: Part, name: str) -> RealArray:
    """Does not communicate."""
    check_finite(values, grid, part, name)
    if np.abs(values.imag).max(initial=0) > 1e-12 * np.abs(values.real).max(initial=1):
        raise InputError(f"{name} is complex. Mass and energy need a real one.")
    return values.real


def _gaussian(gaussian: Gaussian, mesh: tuple[RealArray, ...]) -> Any:
    value: Any = gaussian.amplitude
    for x, center, k in zip(mesh, gaussian.center or (), gaussian.wavevector or (), strict=True):
        value = value * np.exp(-0.5 * ((x - center) / (gaussian.width or 1)) ** 2 + 1j * k * x)
    return value


def _evaluate(
    formula: Callable[..., Any], decomposition: Decomposition, into: ComplexArray
) -> None:
    part = decomposition.point_part
    with together(decomposition.comm), np.errstate(all="ignore"):
        for here, box in part.pieces():
            into.reshape(part.shape)[here] = formula(*decomposition.grid.mesh(box))


def _copy(array: Array, decomposition: Decomposition, into: ComplexArray) -> None:
    """From the whole field, or from this rank's part of it."""
    part, mismatch, name = decomposition.point_part, 0.0, "The initial array"
    with together(decomposition.comm):
        if array.dtype.kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not {array.dtype}.")
        if array.shape == part.shape:
            into.reshape(part.shape)[...] = array
        else:
            check_fit(ArrayFile(Stored(array), {}, []), decomposition.grid, name)
            mismatch = copy_part(Stored(array), part, into)
    check_end_points(decomposition.comm, mismatch, into, name)


def check_finite(values: Array, grid: Grid, part: Part, name: str) -> None:
    """Does not communicate."""
    if not (finite := np.isfinite(values)).all():
        index = np.add(np.unravel_index(np.argmin(finite), part.shape), part.start)
        place = ", ".join(f"{x.item():g}" for x in grid.mesh(tuple(slice(i, i + 1) for i in index)))
        raise InputError(f"{name} is not finite at the point ({place}). Mend it there.")
