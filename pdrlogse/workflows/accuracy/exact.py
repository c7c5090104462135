"""The exact solution, for ε → 0 on the whole space, of a case that starts as one Gaussian.

In the potential V = Σ ω_j² x_j², a Gaussian stays one:

    u = exp( g − ½ Σ a_j (x_j − q_j)² + i Σ p_j (x_j − q_j) )

    i a′ = 2αa² + 2λ Re a − 2ω²,     q′ = 2αp,     p′ = −2ω² q,
    i g′ = Σ (α(a − p²) + ω² q²) + 2λ Re g

The moving Gausson is the case a = −λ/α, ω = 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from pdrlogse.case.schema import Case
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.term import Setting
from pdrlogse.runtime.arrays import Array, RealArray, Subdomain
from pdrlogse.spectral.grid import Grid

CLEARANCE = 1e-12  # the most that the Gaussian may be at the box's edge, relative to its peak


def exact_solution(case: Case) -> Callable[..., Any] | None:
    """u(x, y, z) at the case's end, or None if it has no exact solution."""
    gaussians = case.initial and case.initial.gaussians
    if not gaussians or len(gaussians) != 1 or not gaussians[0].amplitude:
        return None
    if case.initial and case.initial.perturbation:
        return None
    # Only the form of the terms matters, so they are made for no points.
    nowhere = Subdomain.none_of(case.grid.points)
    setting = Setting(Grid.of(case), nowhere, case.time.end, lambda _key: np.zeros(nowhere.shape))
    if not (form := Equation(case, setting).on_gaussians()):
        return None
    start, strength, omega2, alpha = (
        gaussians[0],
        form.strength,
        form.trap,
        case.equation.dispersion,
    )
    q, p = np.array(start.center), np.array(start.wavevector)
    a = np.full(len(q), (start.width or 1.0) ** -2)
    g = np.log(complex(start.amplitude)) + 1j * (p @ q + start.phase)

    def slope(_time: float, state: Array) -> Array:
        a, q, p = state[1:].reshape(3, -1)
        dg = np.sum(alpha * (a - p**2) + omega2 * q**2) + 2 * strength * state[0].real
        da = 2 * alpha * a**2 + 2 * strength * a.real - 2 * omega2
        return np.concatenate([[-1j * dg], -1j * da, 2 * alpha * p, -2 * omega2 * q])

    state = np.concatenate([[g], a, q, p])
    path = solve_ivp(slope, (0, case.time.end), state, "DOP853", rtol=3e-14, atol=1e-15)
    a, q, p = path.y[1:].reshape(3, len(q), -1)
    low, high = np.array(case.grid.bounds).T[:, :, None]
    room = np.maximum(np.minimum(q.real - low, high - q.real), 0)
    if not path.success or np.exp(-0.5 * a.real * room**2).max() > CLEARANCE:
        return None  # it feels the box

    def solution(*mesh: RealArray) -> Any:
        exponent = path.y[0, -1]
        for x, a_j, q_j, p_j in zip(mesh, a[:, -1], q[:, -1], p[:, -1], strict=True):
            exponent = exponent - 0.5 * a_j * (x - q_j) ** 2 + 1j * p_j * (x - q_j)
        return np.exp(exponent)

    return solution
