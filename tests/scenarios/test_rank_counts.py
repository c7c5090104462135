"""The compiled back end gives the same bits on any number of ranks."""

import pytest
from helpers import SMALL, run
from support.folders import assert_same_run, rows_of, same_diagnostics
from support.processes import cli, sets

import pdrlogse

pytestmark = pytest.mark.usefixtures("compiled_backend")

LONG = [pytest.mark.full, pytest.mark.alone]
ADAPTIVE = SMALL | {"time.tolerance": 1e-7, "time.end": 0.1}
CASES = {
    "pendulum-2d": ADAPTIVE | {"grid.points": [67, 75]},
    "collision-3d": {
        **{key: value for key, value in ADAPTIVE.items() if key != "grid.bounds"},
        "grid.points": [37, 19, 21],
        "grid.boundaries": ["periodic", "neumann", "dirichlet"],
        "scheme.name": "split4",
        "equation.potential": "0.1 * x * sin(t)",
        "initial.expression": "exp(-r^2/9 + 1j*x) * (1 + 0.001 * noise)",
        "time.tolerance": 1e-4,
    },
}


@pytest.mark.timeout(900)
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("pendulum-2d", [2, 5]),
        pytest.param("pendulum-2d", [3, 64], marks=LONG),
        pytest.param("collision-3d", [6, 12], marks=pytest.mark.full),
    ],
    ids=str,
)
def test_ranks_may_change_at_a_restart_without_changing_a_bit(name, counts):
    """With adaptive steps, on a grid that no number of ranks divides."""
    first, second = counts
    run(pdrlogse.load_case(name, CASES[name]), "alone")
    cli("run", name, "--out", "run", *sets(CASES[name] | {"time.end": 0.05}), ranks=first)
    cli("restart", "run", "--set", "time.end=0.1", ranks=second, timeout=800)
    assert len(set(rows_of("run")["step_size"])) > 2
    assert_same_run("run", "alone")
    assert same_diagnostics("run", "alone")
