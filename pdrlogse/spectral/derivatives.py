"""First derivatives of a field. Collective."""

import functools
from typing import NamedTuple

from pdrlogse.formulas.values import Complex, Parameter, abs2, dot
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.sites import Mode, Point
from pdrlogse.spectral.space import Launch, Space, send_field, store_field
from pdrlogse.spectral.trace import Formula


class _CurrentMoments(NamedTuple):
    """∫ x j and ∫ y j, for the current j along one axis."""

    x: float
    y: float


def differentiate(space: Space, spectrum: ComplexArray, axis: int, result: ComplexArray) -> None:
    space.over_points(store_field, _send_derivative(space, spectrum, axis), result=result)


def send_derivative_of_field(space: Space, u: ComplexArray, axis: int) -> Launch[None]:
    """The points get it under the name `u`."""
    return space.over_modes(_sender_for(axis), space.over_points(send_field, u=u))


def momenta_between_walls(
    space: Space, u: ComplexArray, spectrum: ComplexArray
) -> dict[int, float]:
    """Im ∫ ū ∂u/∂x for the axes with walls, where the modes do not give it one by one.

    It is taken as −Im ∫ x ū Δu, so that one transform serves all axes.
    """
    sent = space.over_modes(_send_minus_laplacian, u=spectrum)
    return space.reduce(space.over_points(_integrate_momenta, sent, u=u))


def angular_momentum(space: Space, u: ComplexArray, spectrum: ComplexArray) -> float:
    """L_z = Im ∫ ū (x ∂u/∂y − y ∂u/∂x)."""
    along_x, along_y = (_current_moments(space, u, spectrum, axis) for axis in (0, 1))
    return along_y.x - along_x.y


def _current_moments(
    space: Space, u: ComplexArray, spectrum: ComplexArray, axis: int
) -> _CurrentMoments:
    sent = _send_derivative(space, spectrum, axis)
    return space.reduce(space.over_points(_integrate_current, sent, original=u))


def gradient_squared(space: Space, u: ComplexArray) -> float:
    """∫ |∇u|²."""
    return space.reduce(space.over_modes(_integrate_gradient, space.over_points(send_field, u=u)))


def _send_derivative(space: Space, spectrum: ComplexArray, axis: int) -> Launch[None]:
    return space.over_modes(_sender_for(axis), u=spectrum)


@functools.cache
def _sender_for(axis: int) -> Formula[None]:
    def send(mode: Mode, u: Complex) -> None:
        mode.send_derivatives(axis, u=u)

    return send


def _integrate_current(point: Point, u: Complex, original: Complex) -> _CurrentMoments:
    """`u` is the derivative of `original`."""
    current = dot(1j * original, u)
    return _CurrentMoments(*(point.integral(point.coordinate(axis) * current) for axis in (0, 1)))


def _send_minus_laplacian(mode: Mode, u: Complex) -> None:
    mode.send(minus_laplacian=mode.k2 * u)


def _integrate_momenta(point: Point, minus_laplacian: Complex, u: Complex) -> dict[int, float]:
    momenta = {}
    for axis in point.grid.walled_axes:
        # Any origin would do, but for round-off.
        middle = Parameter(sum(point.grid.bounds[axis]) / 2)
        moment = (point.coordinate(axis) - middle) * dot(1j * u, minus_laplacian)
        momenta[axis] = point.integral(moment)
    return momenta


def _integrate_gradient(mode: Mode, u: Complex) -> float:
    return mode.integral(mode.k2 * abs2(u))
