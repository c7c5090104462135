"""The Bogoliubov–de Gennes problem as a dense matrix in plain NumPy."""

import functools

import numpy as np


def minus_laplacian(case):
    kinds = np.broadcast_to(case.grid.boundaries, len(case.grid.points))
    total = 0
    for axis, (n, (low, high), kind) in enumerate(
        zip(case.grid.points, case.grid.bounds, kinds, strict=True)
    ):
        m, centres = np.arange(n), (np.arange(n)[:, None] + 0.5) / n
        half_waves, waves = {
            "periodic": (2 * np.fft.fftfreq(n, 1 / n), np.exp(2j * np.pi * m * centres)),
            "neumann": (m, np.cos(np.pi * m * centres)),
            "dirichlet": (m + 1, np.sin(np.pi * (m + 1) * centres)),
        }[kind]
        along = (waves * (np.pi * half_waves / (high - low)) ** 2 @ np.linalg.inv(waves)).real
        factors = [along if one == axis else np.eye(k) for one, k in enumerate(case.grid.points)]
        total = total + functools.reduce(np.kron, factors)
    return total


def matrix(case, u, mu, potential=0.0):
    """For the shifted logarithm and plain powers. It acts on (a, b)."""
    equation, size, phase = case.equation, abs(u).ravel(), np.angle(u).ravel()
    local = np.broadcast_to(potential, u.shape).ravel() - mu
    response = np.zeros(u.size)
    if equation.lambda_:
        local = local + 2 * equation.lambda_ * np.log(equation.epsilon + size)
        response += equation.lambda_ * size / (equation.epsilon + size)
    for power in equation.powers or ():
        local = local + power.coefficient * size ** (2 * power.exponent)
        response += power.exponent * power.coefficient * size ** (2 * power.exponent)
    k = equation.dispersion * minus_laplacian(case) + np.diag(local + response)
    d = np.diag(response * np.exp(2j * phase))
    return np.block([[k, d], [-d.conj(), -k]])
