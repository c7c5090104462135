"""Runs the built-in cases of the manual's pictures, and draws them into docs/images.

.venv/bin/python scripts/gallery.py [--out DIR]

It takes about a quarter of an hour on one core. Run it again after an interruption, and it goes on.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

from reproduce_paper import DYNAMICS, options_for
from support.processes import ROOT

import pdrlogse
from pdrlogse.postprocess.pictures.picture import save


class Image(NamedTuple):
    case: str
    picture: str
    options: dict
    suffix: str = ""


IMAGES = [
    *(
        Image(name, "density" if "2d" in name else "space-time", options_for(name))
        for name in DYNAMICS
    ),
    Image("pendulum-2d", "density", {"log": True, "window": "full", "times": [1, 2, 4]}, "-log"),
    Image("absorbed-collision-1d", "space-time", {"log": True}),
    Image("dark-soliton-1d", "space-time", {}),
    Image("unstable-gausson-1d", "space-time", {}),
    Image("vortex-pair-2d", "density", {"window": (-10, 10), "times": [0, 4, 10]}),
    Image("droplet-2d", "density", {"times": [0, 16, 32]}),
    Image("breather-2d", "columns", {"columns": ["width_x", "width_y"]}),
    Image(
        "fractional-soliton-1d", "profiles", {"log": True, "window": (-60, 60), "times": [0, 20]}
    ),
    Image("collision-3d", "slices", {"times": [0.5, 1, 1.5, 2]}),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/gallery"), help="for the runs")
    out, images = parser.parse_args().out, ROOT / "docs/images"
    for case, picture, options, suffix in IMAGES:
        result = pdrlogse.run(case, out / case, resume=True, pass_signal=True)
        save(pdrlogse.plot(result, **options)[picture], images / f"{case}-{picture}{suffix}.png")

    vary = {"parameters.k": "0.5:3:6", "parameters.phi": "0:pi:4"}
    pdrlogse.sweep("phased-collision-1d", vary, out / "phases", pass_signal=True)
    save(pdrlogse.plot(out / "phases")["sweep"], images / "phased-collision-1d-sweep.png")

    box = {"grid": {"points": [81, 81], "bounds": [[-9, 9], [-9, 9]]}}
    vortex = pdrlogse.ground_state(pdrlogse.load_case("pendulum-2d", box), winding=1, mass=1)
    for name, figure in pdrlogse.plot(pdrlogse.stability(vortex, modes=2)).items():
        save(figure, images / f"vortex-{name}.png")
    lattice = pdrlogse.ground_state("vortex-lattice-2d", out / "lattice", overwrite=True)
    save(pdrlogse.plot(lattice.file)["density"], images / "vortex-lattice-2d-density.png")
    curve = pdrlogse.branch("unstable-gausson-1d", "equation.lambda", -1, pass_signal=True)
    save(pdrlogse.plot(curve)["branch"], images / "unstable-gausson-1d-branch.png")

    for name in ("svm4", "ieq4"):
        case = pdrlogse.load_case("pendulum-1d", {"scheme.name": name})
        pdrlogse.run(case, out / name, resume=True, pass_signal=True)
    save(pdrlogse.plot([out / "svm4", out / "ieq4"])["drifts"], images / "pendulum-1d-drifts.png")


if __name__ == "__main__":
    main()
