"""The initial field and the potential of a case, on this rank's points. Collective."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from pdrlogse.case.expressions import Expression
from pdrlogse.case.schema import Case, Gaussian, InitialSection, is_driven
from pdrlogse.errors import InputError
from pdrlogse.inputs.files import inspect_file, read_file, read_mode
from pdrlogse.inputs.noise import noise_in
from pdrlogse.inputs.user_fields import ArrayOrFunction
from pdrlogse.inputs.user_values import fill_from_user
from pdrlogse.runtime.arrays import Array, Box, ComplexArray, RealArray, Subdomain
from pdrlogse.runtime.parallel import largest, on_root, together
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.sums import inner_product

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
    given: ArrayOrFunction | None,
    decomposition: Decomposition,
    u: ComplexArray,
    on_read: Callable[[str], None] = _ignore,
) -> None:
    """From `given` if there is one, else from the case. `on_read` is told how a file was read."""
    fill_unperturbed(case, given, decomposition, u, on_read)
    if case.initial and (formula := case.initial.perturbing_formula(len(case.grid.points))):
        _perturb(case.initial, formula, decomposition, u)


def fill_unperturbed(
    case: Case,
    given: ArrayOrFunction | None,
    decomposition: Decomposition,
    u: ComplexArray,
    on_read: Callable[[str], None] = _ignore,
) -> None:
    initial, name, readings = case.initial, "The initial field", list[str]()
    if given is not None:
        called = name if callable(given) else "The initial array"
        readings = fill_from_user(given, decomposition, u, called, is_potential=False)
    elif initial is None or not initial.has_data:
        raise InputError(NO_INITIAL_DATA)
    elif initial.file:
        readings = read_file(name := initial.file, "initial.file", decomposition, u)
        if is_driven(case):
            inspect = functools.partial(inspect_file, name, "initial.file", decomposition.grid)
            if (header := on_root(decomposition.comm, inspect).header) and header.time:
                readings.append(
                    f"Note: that snapshot was taken at t = {header.time:g}, but t in "
                    "equation.potential starts at 0. To continue the time-dependent potential from "
                    f"there, replace t with (t + {header.time!r})."
                )
    else:
        _fill(initial_values(initial, decomposition.grid), decomposition, u)
    with together(decomposition.comm):
        check_finite(u, decomposition.grid, decomposition.subdomain, name)
    for reading in readings:
        on_read(reading)


def _perturb(
    initial: InitialSection, formula: Expression, decomposition: Decomposition, u: ComplexArray
) -> None:
    grid, part, mode = decomposition.grid, decomposition.subdomain, None
    field = u.reshape(part.shape)
    if initial.file and initial.mode is not None:
        mode = read_mode(initial.file, initial.mode, decomposition)
        sizes = (inner_product(decomposition.comm, one, one) for one in (u, mode))
        mode *= math.sqrt(operator.truediv(*sizes))
    with together(decomposition.comm):
        for here, box in part.pieces():
            values = {"u": field[here], "density": np.abs(field[here]) ** 2}
            if "noise" in formula.uses:
                # Another stream than that of initial.expression, or the two would be correlated.
                values["noise"] = noise_in(box, grid.points, (initial.seed or 0) + 2**64)
            if mode is not None:
                values["mode"] = mode[here]
            field[here] += formula(*grid.mesh(box), **values)
        check_finite(u, grid, part, "initial.perturbation")


def formula_of(initial: InitialSection, dimensions: int) -> Callable[..., Any]:
    """Of initial data that are no file, without their noise."""
    if expression := initial.formula(dimensions):
        return functools.partial(expression, noise=0j)
    return lambda *mesh: sum(_gaussian(one, mesh) for one in initial.gaussians or ())


def initial_values(initial: InitialSection, grid: Grid) -> Callable[[Box], Any]:
    """Of initial data that are no file, in a box of points."""
    expression, seed = initial.formula(len(grid.points)), initial.seed or 0
    if expression and "noise" in expression.uses:
        return lambda box: expression(*grid.mesh(box), noise=noise_in(box, grid.points, seed))
    return _in_box(formula_of(initial, len(grid.points)), grid)


def key_values(case: Case, key: str, grid: Grid, time: float = 0.0) -> Callable[[Box], Any]:
    """Of a key of [equation] that holds a formula, in a box of points."""
    formula = case.equation.formula(key, len(grid.points))
    return _in_box(functools.partial(formula, t=time), grid)


def _in_box(formula: Callable[..., Any], grid: Grid) -> Callable[[Box], Any]:
    return lambda box: formula(*grid.mesh(box))


def sample_key(
    case: Case,
    key: str,
    decomposition: Decomposition,
    on_read: Callable[[str], None] = _ignore,
    time: float = 0.0,
    given: ArrayOrFunction | None = None,
) -> ComplexArray:
    """The values of a key of [equation] that holds a formula or names a file, or those `given`."""
    source, name = getattr(case.equation, key), f"equation.{key}"
    values, readings = np.empty(decomposition.subdomain.shape, np.complex128), list[str]()
    if given is not None:
        name = f"The {key}"
        readings = fill_from_user(given, decomposition, values, name, is_potential=True)
    elif key in case.equation.file_keys:
        readings = read_file(source, name, decomposition, values)
    else:
        _fill(key_values(case, key, decomposition.grid, time), decomposition, values)
    with together(decomposition.comm):
        check_finite(values, decomposition.grid, decomposition.subdomain, name)
    for reading in readings:
        on_read(reading)
    return values


def real_if_it_is(comm: MPI.Intracomm, values: Array) -> Array:
    """Without an imaginary part that is round-off on all ranks."""
    size = np.abs(values.real)
    # A transform spreads the round-off of the largest value, but a high wall must not hide a loss.
    spread = min(1e-12 * largest(comm, size.max(initial=1)), 1e-9)
    is_complex = bool((np.abs(values.imag) > np.maximum(spread, 1e-14 * size)).any())
    return values if comm.allreduce(is_complex, MPI.LOR) else values.real


def _gaussian(gaussian: Gaussian, mesh: tuple[RealArray, ...]) -> Any:
    value: Any = gaussian.amplitude * np.exp(1j * gaussian.phase)
    for x, center, k in zip(mesh, gaussian.center or (), gaussian.wavevector or (), strict=True):
        value = value * np.exp(-0.5 * ((x - center) / (gaussian.width or 1)) ** 2 + 1j * k * x)
    return value


def _fill(values: Callable[[Box], Any], decomposition: Decomposition, into: ComplexArray) -> None:
    part = decomposition.subdomain
    with together(decomposition.comm), np.errstate(all="ignore"):
        for here, box in part.pieces():
            into.reshape(part.shape)[here] = values(box)


def check_finite(values: Array, grid: Grid, part: Subdomain, name: str) -> None:
    """Does not communicate."""
    if not (finite := np.isfinite(values)).all():
        index = np.add(np.unravel_index(np.argmin(finite), part.shape), part.start)
        raise InputError(f"{name} is not finite at the point {grid.place_of(index)}. Fix it there.")
