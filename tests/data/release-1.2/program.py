"""Uses the public names that release 1.2 added, and prints what it gets as JSON."""

import json

import pdrlogse
from pdrlogse import Simulation, load_case

found = {}
turning = load_case(
    {
        "parameters": {"w": 0.8},
        "equation": {
            "lambda": -1,
            "epsilon": 1e-3,
            "regularization": "local",
            "regularization_degree": 3,
            "rotation": "w / 2",
            "potential": "w * r^2",
        },
        "grid": {"points": [48, 48], "bounds": [[-7, 7], [-7, 7]], "unbounded": True},
        "time": {"step": 0.01, "end": 0.1},
        "scheme": {"name": "lie"},
        "initial": {
            "gaussians": [{"center": [0.5, 0], "wavevector": [0, 1], "phase": 1}],
            "perturbation": "0.01 * x * u",
        },
        "output": {"observables": {"overlap": "exp(-r^2) * u"}},
    }
)
rows = pdrlogse.open_diagnostics(pdrlogse.run(turning, "runs/turning", quiet=True))
found["columns"] = list(rows.data_vars)
names = ("energy", "angular_momentum", "rotational_energy", "overlap_real", "overlap_imag")
found["last row"] = [rows[name].values[-1].item() for name in names]

line = load_case("accuracy-1d", {"grid.points": 128, "time.end": 0.2})
kicked = {"equation.fractional_order": 0.75, "equation.potential": "cos(pi*x/4) * (t % 0.1 < 0.05)"}
with Simulation(load_case(line, kicked)) as sim:
    sim.advance()
    found["fractional"] = [sim.mass, f"{sim.integrate(abs(sim.u) ** 4):.6f}", sim.cut_error]

vary = {"equation.lambda": "-1:-2:2", "scheme.name": ["svm4", "etd4"]}
pdrlogse.sweep(line, vary, "runs/sweep", ranks_per_run=1, quiet=True)
table = pdrlogse.open_sweep("runs/sweep")
found["sweep"] = [*table.state.values.ravel().tolist(), *table.width_x.values.ravel().tolist()]

tuned = pdrlogse.tune(line, 1e-5, hold="scheme,box", quiet=True)
found["tune"] = [bool(tuned.error < 1e-5), tuned.case == load_case(line, tuned.changes)]

trapped = load_case(line, {"equation.potential": "x^2", "grid.bounds": [-8, 8]})
trapped = load_case(trapped, {"initial.expression": "exp(-x^2)"})
state = pdrlogse.stationary_state(trapped, "runs/state", mass=1)
found["state"] = [state.energy, f"{state.chemical_potential:.7f}", state.file.name]
modes = pdrlogse.stability(state, modes=2, quiet=True)
found["modes"] = [f"{value:.4f}" for value in (*modes.frequency.values.real, modes.growth_rate)]
branch = pdrlogse.branch(trapped, "equation.lambda", -1.1, mass=1, quiet=True)
found["branch"] = [branch.state, branch.value.values[-1].item(), branch.energy.values[-1].item()]

study = pdrlogse.converge(
    line, vary="epsilon", regularizations="shift,local", values=[1e-2, 1e-3], quiet=True
)
found["converge"] = [f"{value:.2e}" for value in study.energy_error.values.ravel()]

print(json.dumps(found, indent=1))
