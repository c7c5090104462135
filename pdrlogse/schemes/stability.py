"""How stiff a potential the sweeps can take.

The sweeps treat V explicitly. For a mode with z = τ|k|² in a constant potential, with y = τV, a
step is a small matrix, and its largest eigenvalue says how fast round-off grows there.
"""

import itertools

import numpy as np

from pdrlogse.schemes.gauss import Tableau

ALLOWED_GROWTH = 1e6  # over a whole run

_MODES = np.concatenate([np.linspace(0, 8, 33), np.geomspace(10, 1e3, 8)])


def longest_stable_step(
    tableau: Tableau, sweeps: int, extrapolated: bool, potential: float, duration: float
) -> float:
    """The longest step, to 3 %, up to which the growth over `duration` stays allowed."""
    phases = np.geomspace(1e-3, 8, 300)
    for stable, phase in itertools.pairwise(phases):
        growth = _growth(tableau, sweeps, extrapolated, np.copysign(phase, potential))
        steps = max(duration * abs(potential) / phase, 1)
        if (np.log(growth) - 1e-13) * steps > np.log(ALLOWED_GROWTH):
            return float(stable / abs(potential))
    return float(phases[-1] / abs(potential))


def _growth(tableau: Tableau, sweeps: int, extrapolated: bool, y: float) -> float:
    """The largest amplification of one step, which acts on the vector (û, Û of the last step)."""
    s = len(tableau.b)
    z = _MODES[:, None, None]
    resolvent = np.linalg.inv(np.eye(s) + 1j * z * tableau.a)
    from_u = np.hstack([np.ones((s, 1)), np.zeros((s, s))])
    stages = np.hstack([np.zeros((s, 1)), tableau.extrapolation(1.0)]) if extrapolated else from_u
    for _ in range(sweeps):
        stages = resolvent @ (from_u - 1j * y * tableau.a @ stages)
    w = tableau.b[None] @ resolvent
    u = from_u[:1] - 1j * w @ (z * from_u + y * stages)
    return float(np.abs(np.linalg.eigvals(np.concatenate([u, stages], axis=1))).max())
