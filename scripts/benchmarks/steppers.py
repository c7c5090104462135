"""One timed run of pdrlogse, plain NumPy or Dedalus: steppers KIND STEPS.

It reads case.toml, prints the seconds spent stepping, and leaves the field in result.npy. Dedalus
solves only `pendulum-2d` to t = 1. It may live in an environment of its own, so each function
imports what it needs.
"""

import sys
import time

import numpy as np


def _pdrlogse(steps: int) -> tuple[float, np.ndarray | None]:
    import pdrlogse

    end = pdrlogse.load_case("case.toml").time.end
    case = pdrlogse.load_case("case.toml", {"time.step": end / steps})
    with pdrlogse.Simulation(case) as simulation:
        simulation._stepper.warm_up()
        start = time.perf_counter()
        simulation.advance()
        return time.perf_counter() - start, simulation.gather()


def _numpy(steps: int) -> tuple[float, np.ndarray]:
    from support.plain import Plain, PlainSvm

    import pdrlogse

    with pdrlogse.Simulation("case.toml") as simulation:
        scheme = PlainSvm(
            Plain(simulation.case), simulation.gather(), simulation.case.time.end / steps
        )
    start = time.perf_counter()
    u = scheme.advance(steps)
    return time.perf_counter() - start, u


def _dedalus(steps: int) -> tuple[float, np.ndarray | None]:
    from dedalus import public

    plane = public.CartesianCoordinates("x", "y")
    layout = public.Distributor(plane, dtype=complex)
    axes = [public.ComplexFourier(axis, size=512, bounds=(-16, 16)) for axis in plane.coords]
    psi = layout.Field(name="psi", bases=axes)
    x, y = layout.local_grids(*axes)
    psi["g"] = np.exp(-(y**2) / 2) * (np.exp(-((x + 2) ** 2) / 2) + np.exp(-((x - 2) ** 2) / 2))
    psi["g"] /= np.pi**0.25
    equation = public.IVP([psi])
    equation.add_equation(
        (1j * public.dt(psi) + public.lap(psi), -2 * psi * np.log(1e-12 + np.absolute(psi)))
    )
    integrator = equation.build_solver(public.RK443)
    clock = []
    for _ in range(steps):
        integrator.step(1 / steps)
        clock.append(time.perf_counter())
    u = psi.allgather_data("g")
    # The first step factorises, so it is counted at the price of the others.
    return (clock[-1] - clock[0]) * steps / (steps - 1), None if layout.comm.rank else u


if __name__ == "__main__":
    solve = {"pdrlogse": _pdrlogse, "numpy": _numpy, "dedalus": _dedalus}[sys.argv[1]]
    took, field = solve(int(sys.argv[2]))
    if field is not None:
        np.save("result.npy", field)
        print(f"stepping: {took}")
