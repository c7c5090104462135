"""What `stability` costs: its time in SVM4 steps, and its memory for each point and mode."""

import json
import time

from support.processes import command, finish, started

import pdrlogse
from benchmarks.timing import in_turn, repeated, simulation

STEPS = 200
CONDENSATE = {
    "equation": {"lambda": 0, "epsilon": 0, "dispersion": 0.5, "potential": "r^2/2"},
    "equation.powers": [{"coefficient": 2490.84}],
}
STATES = {"Gausson": ({}, {}), "vortex": ({}, {"winding": 1}), "condensate": (CONDENSATE, {})}

# The growth of the peak, from after a small problem has loaded every library.
_PEAK = """
import json, sys, pdrlogse
from benchmarks.memory import resident
from benchmarks.modes import state_of
points, modes = json.loads(sys.argv[1])
pdrlogse.stability(state_of("Gausson", 32), modes=1, quiet=True)
before = resident("VmHWM")
pdrlogse.stability(state_of("Gausson", points), modes=modes, quiet=True)
print(resident("VmHWM") - before)
"""


def state_of(name: str, points: int):
    changes, symmetry = STATES[name]
    grid = {"points": [points] * 2, "bounds": [[-12, 12]] * 2}
    case = pdrlogse.load_case("pendulum-2d", {**changes, "grid": grid, "initial.gaussians": [{}]})
    return pdrlogse.ground_state(case, mass=1, **symmetry)


def main() -> None:
    steps = {"steps": repeated(simulation(128, 128).step, STEPS)}
    for name in STATES:
        state, before = state_of(name, 128), in_turn(steps, rounds=2)["steps"]
        began = time.perf_counter()
        pdrlogse.stability(state, modes=12, quiet=True)
        seconds = time.perf_counter() - began
        step = (before + in_turn(steps, rounds=2)["steps"]) / (2 * STEPS)
        print(f"12 modes of a {name} on 128²: {seconds:.1f} s, or {seconds / step:,.0f} steps")
    for points, modes in ((96, 12), (192, 12), (96, 24)):
        with started(command(json.dumps([points, modes]), program=("-c", _PEAK))) as process:
            each = float(finish(process, timeout=900).split()[0]) / (points**2 * modes)
        print(f"{modes} modes on {points}²: {each:.0f} bytes for each point and mode", flush=True)


if __name__ == "__main__":
    main()
