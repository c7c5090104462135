"""First derivatives of a field. Collective."""

import functools

from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Space, send_field
from pdrlogse.spectral.values import Complex, Parameter, abs2, dot
from pdrlogse.spectral.visit import Formula, Visit


def differentiate(space: Space, spectrum: ComplexArray, axis: int, result: ComplexArray) -> None:
    space.over_points(_store, _send_derivative(space, spectrum, axis), result=result)


def momenta_between_walls(
    space: Space, u: ComplexArray, spectrum: ComplexArray
) -> dict[str, float]:
    """Im ∫ ū ∂u/∂x, by the names of the axes with walls, where the modes do not give it one by one.

    It is taken as −Im ∫ x ū Δu, so that one transform serves all axes.
    """
    sent = space.over_modes(_send_minus_laplacian, u=spectrum)
    return space.integrals(space.over_points(_integrate_momenta, sent, u=u))


def angular_momentum(space: Space, u: ComplexArray, spectrum: ComplexArray) -> float:
    """L_z = Im ∫ ū (x ∂u/∂y − y ∂u/∂x)."""
    along_x, along_y = (_current_moments(space, u, spectrum, axis) for axis in (0, 1))
    return along_y["x"] - along_x["y"]


def _current_moments(
    space: Space, u: ComplexArray, spectrum: ComplexArray, axis: int
) -> dict[str, float]:
    sent = _send_derivative(space, spectrum, axis)
    return space.integrals(space.over_points(_integrate_current, sent, u=u))


def gradient_squared(space: Space, u: ComplexArray) -> float:
    """∫ |∇u|²."""
    visit = space.over_modes(_integrate_gradient, space.over_points(send_field, u=u))
    return space.integrals(visit)["gradient_squared"]


def _send_derivative(space: Space, spectrum: ComplexArray, axis: int) -> Visit:
    return space.over_modes(_sender_for(axis), u=spectrum)


@functools.cache
def _sender_for(axis: int) -> Formula:
    def send(mode: Mode, u: Complex) -> None:
        mode.send_derivatives(axis, derivative=u)

    return send


def _store(_point: Point, derivative: Complex, result: Output) -> None:
    result.set(derivative)


def _integrate_current(point: Point, derivative: Complex, u: Complex) -> None:
    current = dot(1j * u, derivative)
    point.integrate(x=point.coordinate(0) * current, y=point.coordinate(1) * current)


def _send_minus_laplacian(mode: Mode, u: Complex) -> None:
    mode.send(minus_laplacian=mode.k2 * u)


def _integrate_momenta(point: Point, minus_laplacian: Complex, u: Complex) -> None:
    for axis in point.grid.walled_axes:
        # Any origin would do, but for round-off.
        middle = Parameter(sum(point.grid.bounds[axis]) / 2)
        moment = (point.coordinate(axis) - middle) * dot(1j * u, minus_laplacian)
        point.integrate(**{AXES[axis]: moment})


def _integrate_gradient(mode: Mode, u: Complex) -> None:
    mode.integrate(gradient_squared=mode.k2 * abs2(u))
