"""Uses the public names that release 1.1 added, and prints what it gets as JSON."""

import json

import numpy as np

import pdrlogse
from pdrlogse import Observer, Simulation, load_case

found = {}
wide = load_case(
    {
        "equation": {
            "lambda": -1,
            "epsilon": 1e-9,
            "dispersion": 0.5,
            "potential": "0.2 * x * sin(3*t) - 0.05j * exp(-r^2)",
            "powers": [{"coefficient": 0.3, "exponent": 0.7, "logarithmic": True}],
            "absorber": {"width": [2, 0]},
        },
        "grid": {
            "points": [64, 40],
            "bounds": [[-10, 10], [-6, 6]],
            "boundaries": ["periodic", "dirichlet"],
        },
        "time": {"step": 0.01, "end": 0.1},
        "scheme": {"name": "etd4"},
        "initial": {"expression": "exp(-r^2 + 1j*x) * (1 + 0.001*noise)", "seed": 3},
        "output": {"observables": {"current": "imag(conj(u) * u_x) * (x > 0)"}},
    }
)
seen = []
watch = Observer(lambda sim: seen.append(sim.integrate(abs(sim.u) ** 4)), every=0.05)
result = pdrlogse.run(wide, "runs/wide", observers=[watch], pass_signal=True, quiet=True)
result = pdrlogse.restart(result, {"time.end": 0.2}, observers=watch, quiet=True)
found["observed"] = seen
found["result"] = [result.state, result.step, result.mass_drift, result.energy_drift]
found["warnings"] = [warning["kind"] for warning in result.warnings]

rows = pdrlogse.open_diagnostics(result)
found["columns"] = list(rows.data_vars)
names = ("power_energy", "potential_energy", "width_y", "momentum_y", "current")
found["last row"] = [rows[name].values[-1].item() for name in names]

with Simulation.open(result, {"time.end": 1}) as sim:
    sim.advance(0.25, observers=lambda sim: None, progress=False)
    found["opened"] = [sim.time, sim.observables["current"], *sim.cell_sizes]
    found["wavenumbers"] = [k.ravel()[3].item() for k in sim.wavenumbers]
    found["integrals"] = [sim.integrate(1), sim.integrate(sim.u).imag]

line = load_case("accuracy-1d", {"grid.points": 128, "time.end": 0.2})
given = {"initial": lambda x: np.exp(-(x**2)), "potential": lambda x: x**2 / 50}
state = pdrlogse.ground_state(line, "runs/ground", mass=2, parity="even", **given)
found["ground state"] = [state.mass, state.energy, state.file.name]
with Simulation(line, initial=state, potential=given["potential"]) as sim:
    found["from it"] = [sim.energy]

errors = pdrlogse.verify(line, quiet=True, **given)
found["verify"] = [*errors.source.values.tolist(), f"{errors.total:.2e}"]
study = pdrlogse.converge(line, schemes="svm4,etd4", levels=2, reference="exact", quiet=True)
found["converge"] = [*study.reference.values.tolist(), f"{study.error.values[0, 0]:.3e}"]
found["pictures"] = list(pdrlogse.plot(result, columns="current", spectrum=True))

print(json.dumps(found, indent=1))
