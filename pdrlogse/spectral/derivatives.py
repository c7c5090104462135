"""First derivatives of a field. Collective."""

import functools

from pdrlogse.case.expressions import AXES
from pdrlogse.runtime.arrays import ComplexArray
from pdrlogse.spectral.sites import Mode, Output, Point
from pdrlogse.spectral.space import Space
from pdrlogse.spectral.values import Complex, abs2, dot
from pdrlogse.spectral.visit import Formula, Visit


def differentiate(space: Space, spectrum: ComplexArray, axis: int, result: ComplexArray) -> None:
    space.over_points(_store, _send_derivative(space, spectrum, axis), result=result)


def momentum(space: Space, u: ComplexArray, spectrum: ComplexArray, axis: int) -> float:
    """Im ∫ ū ∂u. Between walls, the modes do not give it one by one."""
    return _currents(space, u, spectrum, axis)["momentum"]


def angular_momentum(space: Space, u: ComplexArray, spectrum: ComplexArray) -> float:
    """L_z = Im ∫ ū (x ∂u/∂y − y ∂u/∂x)."""
    along_x, along_y = (_currents(space, u, spectrum, axis) for axis in (0, 1))
    return along_y["moment_x"] - along_x["moment_y"]


def _currents(space: Space, u: ComplexArray, spectrum: ComplexArray, axis: int) -> dict[str, float]:
    sent = _send_derivative(space, spectrum, axis)
    return space.integrals(space.over_points(_integrate_current, sent, u=u))


def gradient_squared(space: Space, u: ComplexArray) -> float:
    """∫ |∇u|²."""
    visit = space.over_modes(_integrate_gradient, space.over_points(_send, u=u))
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
    point.integrate(momentum=(current := dot(1j * u, derivative)))
    for axis, name in enumerate(AXES[: len(point.grid.points)]):
        point.integrate(**{f"moment_{name}": point.coordinate(axis) * current})


def _send(point: Point, u: Complex) -> None:
    point.send(u=u)


def _integrate_gradient(mode: Mode, u: Complex) -> None:
    mode.integrate(gradient_squared=mode.k2 * abs2(u))
