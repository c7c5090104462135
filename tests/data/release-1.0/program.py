"""Uses every public name of release 1.0, and prints what it gets as JSON."""

import csv
import json

import numpy as np
from mpi4py import MPI

import pdrlogse
from pdrlogse import Case, InputError, RunError, Simulation, load_case, open_run

found = {}
case = load_case("pendulum-2d", {"grid.points": [128, 96], "time.end": 0.2})
assert isinstance(case, Case) and isinstance(pdrlogse.__version__, str)
assert load_case(source=case.to_dict(), overrides=None) == load_case(case) == case

least = {
    "equation": {"lambda": -2, "epsilon": 1e-12, "potential": "0.05 * x^2"},
    "grid": {"points": [128], "bounds": [[-12, 12]]},
    "time": {"step": "1/200", "end": 0.1},
    "initial": {"gaussians": [{"wavevector": [1]}]},
}
filled = load_case(least)
found["defaults"] = [
    filled.equation.lambda_,
    filled.equation.regularization,
    filled.scheme.name,
    filled.scheme.sweeps,
    filled.scheme.start,
    filled.time.tolerance,
    filled.initial.gaussians[0].width,
    filled.output.snapshot_every,
    filled.output.diagnostics_every,
    filled.output.checkpoint_every,
    filled.output.keep_checkpoints,
]

for name in ("svm2", "svm4", "svm6", "svm8", "split4", "strang", "ieq4"):
    with Simulation(load_case(least, {"scheme.name": name})) as sim:
        sim.advance()
        found[name] = [sim.mass, sim.energy, sim.u[66].real, sim.u[66].imag]

with Simulation(case, comm=MPI.COMM_WORLD) as sim:
    sim.advance(time=0.105)
    sim.step()
    whole, (x, y) = sim.gather(root=0), sim.coordinates
    assert np.array_equal(whole[sim.slices], sim.u) and sim.case == case
    found["simulation"] = [sim.time, sim.steps, sim.mass, sim.energy, x[3, 0], y[0, 5]]

for label, initial in (
    ("array", whole),
    ("function", lambda x, y: np.exp(-(x**2) - y**2 + 1j * x)),
):
    sim = Simulation(case, initial=initial)
    sim.step()
    sim.close()
    found[label] = [sim.mass, sim.energy]

pdrlogse.run(case, "runs/python", quiet=True)
pdrlogse.run(case=case, out="runs/python", overwrite=True, walltime="1h", comm=None, quiet=True)
result = pdrlogse.run(load_case(case, {"time.end": 0.5}), "runs/python", resume=True, quiet=True)
found["result"] = [str(result.folder), result.state, result.reason, result.step, result.time]
found["warnings"] = [warning["kind"] for warning in result.warnings]

dataset = open_run(path=result.folder)
density = abs(dataset.u.sel(time=0.5)) ** 2
found["dataset"] = [*dataset.u.dims, *dataset.time.values.tolist(), density.max().item()]

with open(result.folder / "diagnostics.csv") as file:
    header, *rows = csv.reader(file)
found["columns"] = header[:18]
found["last row"] = [float(value) for value in rows[-1][:12]]

try:
    load_case(case, {"time.stpe": 1})
except InputError:
    found["bad key"] = ["InputError"]
try:
    pdrlogse.run(load_case(case, {"time.step": 2, "time.end": 100}), "runs/failed", quiet=True)
except RunError:
    found["long step"] = ["RunError"]

print(json.dumps(found, indent=1))
