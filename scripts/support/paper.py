"""The errors that the paper prints, and a reading of its Table 2 that reproduces them."""

import numpy as np

import pdrlogse

STEPS = [40, 80, 160, 320, 640]  # to t = 1
PRINTED = {
    "accuracy-1d": {
        "svm4": [6.70e-6, 4.19e-7, 2.62e-8, 1.64e-9, 1.02e-10],
        "ieq4": [6.79e-6, 4.25e-7, 2.66e-8, 1.66e-9, 1.04e-10],
    },
    "accuracy-2d": {
        "svm4": [2.29e-4, 1.44e-5, 8.99e-7, 5.62e-8, 3.51e-9],
        "ieq4": [2.33e-4, 1.46e-5, 9.12e-7, 5.70e-8, 3.56e-9],
    },
}
PAPERS_POINTS = 512


def inferred_table_2(points: int, steps: list[int]) -> dict[str, list[float]]:
    """The errors by scheme, under two assumptions that are our inference and not in the paper.

    The amplitude is π^(−1/4), as in its other 2-D cases. The error is the largest singular value of
    the matrix |U − U_ref|, which MATLAB's norm(abs(E)) gives. That norm grows in proportion to the
    points along an axis, so a result on fewer points is scaled to the paper's. All ranks call this,
    and rank 0 gets the errors.
    """
    case = pdrlogse.load_case(
        "accuracy-2d", {"grid.points": [points] * 2, "initial.gaussians.0.amplitude": "pi**(-1/4)"}
    )

    def field(scheme: dict, count: int) -> np.ndarray | None:
        changed = pdrlogse.load_case(case, {"scheme": scheme, "time.step": 1 / count})
        with pdrlogse.Simulation(changed) as simulation:
            simulation.advance()
            return simulation.gather()

    reference, errors = field({"name": "svm8"}, 100), {}
    for scheme in ({"name": "svm4", "sweeps": 4}, {"name": "ieq4"}):
        fields = (field(scheme, count) for count in steps)
        norms = [np.linalg.norm(abs(u - reference), 2) for u in fields if u is not None]
        errors[scheme["name"]] = [float(norm) * PAPERS_POINTS / points for norm in norms]
    return errors
