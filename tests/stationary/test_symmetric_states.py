"""`ground-state --winding` and `--parity`."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import condensate, coordinates_of, evolved, line, relative_distance, square
from reference import Plain, black_soliton
from support.folders import field_in
from support.processes import cli, sets

import pdrlogse

PLANE = {"grid.points": [128, 128], "grid.bounds": [[-12, 12]] * 2, "initial.gaussians": [{}]}
FILE = "state/ground-state.h5"


def found(case, mass=1.0, **symmetry):
    """What is said, and μ."""
    state = pdrlogse.ground_state(case, "state", mass=mass, overwrite=True, **symmetry)
    return str(state), state.chemical_potential


@pytest.mark.parametrize(
    ("charge", "mu"), [(0, 2 + math.log(math.pi)), (1, 4.376653), (2, 4.981945), (-1, 4.376653)]
)
def test_vortices_have_the_known_values(charge, mu):
    said = cli(
        "ground-state",
        "pendulum-2d",
        f"--winding={charge}",
        "--mass=1",
        "--out=state",
        *sets(PLANE),
    )
    case, u = pdrlogse.load_case("pendulum-2d", PLANE), field_in(FILE)
    plain = Plain(case)
    (x, y), (u_x, u_y) = plain.x, (plain.ifft(1j * k * plain.fft(u)) for k in plain.k)
    hu = plain.ifft(plain.k2 * plain.fft(u)) + plain.f(u)
    assert plain.cell * np.vdot(u, hu).real == pytest.approx(mu, abs=1e-4)
    assert plain.norm(hu - plain.cell * np.vdot(u, hu) * u) < 2e-10
    assert plain.cell * np.vdot(u, x * u_y - y * u_x).imag == pytest.approx(charge, abs=1e-6)
    assert ("L_z / mass" in said) == bool(charge)


@pytest.mark.full
def test_vortex_stays_put():
    case = pdrlogse.load_case("pendulum-2d", PLANE | {"scheme.name": "split4"})
    _, mu = found(case, winding=1)
    first, last = evolved(pdrlogse.load_case(case, {"initial.file": FILE, "time.step": 0.005}))
    assert relative_distance(last, first * np.exp(-1j * mu * case.time.end)) < 1e-5


@pytest.mark.parametrize(
    "changes",
    [
        {"equation.lambda": 1, "grid.boundaries": "neumann", "mass": 570},
        {"equation.lambda": 1, "grid.boundaries": "dirichlet", "mass": 500},
        {"equation.lambda": 2, "equation.potential": "x^2/2 + y^2", "mass": 30},
        {"grid": {"points": [40] * 3, "bounds": [[-8, 8]] * 3}, "mass": 1},
    ],
    ids=str,
)
@pytest.mark.full
def test_vortex_on_a_background_in_an_oval_trap_and_in_3d(changes):
    changes = dict(changes)
    mass = changes.pop("mass")
    found(case := pdrlogse.load_case("pendulum-2d", PLANE | changes), mass, winding=1)
    u = field_in(FILE)
    u, n = u[..., 20] if u.ndim == 3 else u, len(u) // 2
    loop = [u[n + a, n + b] for a, b in ((3, -3), (3, 3), (-3, 3), (-3, -3), (3, -3))]
    assert np.ptp(np.unwrap(np.angle(loop))) == pytest.approx(2 * math.pi)
    brief = {"initial.file": FILE, "time.end": 0.1, "time.step": 0.002}
    first, last = evolved(pdrlogse.load_case(case, brief))
    assert relative_distance(abs(last), abs(first)) < 1e-6


def test_odd_state_between_walls_is_the_black_soliton():
    grid = {"points": 512, "bounds": [-16, 16], "boundaries": "neumann"}
    case = line(equation={"lambda": 1, "epsilon": 0}, grid=grid, initial__expression="1")
    exact = black_soliton(*coordinates_of(case))
    _, mu = found(case, np.sum(exact**2) / 16, parity=("odd",))
    assert abs(field_in(FILE) - exact).max() < 1e-4
    assert abs(mu) < 1e-4


@pytest.mark.parametrize(
    ("parity", "mu"), [("odd", 5), ("none,odd", 7), ("odd, ODD", 9), ("even", 3)]
)
@pytest.mark.full
def test_parities_give_the_levels_of_a_trap(parity, mu):
    trap = {"equation.lambda": 0, "equation.potential": "x^2 + 4*y^2", "grid.points": [64, 96]}
    said = cli("ground-state", "drag-2d", "--parity", parity, *sets(PLANE | trap))
    assert float(said.partition("chemical potential")[2].split()[0]) == pytest.approx(mu, abs=1e-9)


def test_even_state_of_a_double_well_is_kept_from_breaking():
    case = line(equation__potential="(x^2 - 9)^2 / 50", initial__gaussians={"center": 3})
    (_, lowest), (_, even) = found(case), found(case, parity=("even",))
    assert even == pytest.approx(lowest + math.log(2), abs=1e-2)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"initial__expression": "x * exp(-x^2)"}, "without the initial field's sign or phase"),
        ({"initial__expression": "exp(-x^2 + i*x)"}, "without the initial field's sign or phase"),
        ({"initial__expression": "-i * exp(-x^2)"}, None),
        ({"equation__potential": "x * sin(t)"}, "is taken at t = 0"),
        ({"equation__absorber__width": 3}, "without the equation's loss or gain"),
    ],
)
def test_what_is_dropped_gets_a_note(changes, note):
    said, mu = found(line(**changes))
    assert note in said if note else "Note" not in said
    assert mu == pytest.approx(1 + math.log(math.pi) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["accuracy-1d", "--winding=1"], "needs a 2-D or 3-D case"),
        (["accuracy-1d", "--parity=odd,odd"], "--parity takes"),
        (["accuracy-1d", "--parity=up"], "--parity takes"),
        (["accuracy-1d", "--parity=odd", "--set=grid.bounds=[-8,16]"], "centered at x = 0"),
        (["accuracy-1d", "--parity=odd", "--set=equation.potential=sin(x)"], "not even in x"),
        (["accuracy-2d", "--parity=odd", "--winding=1"], "exclude each other"),
        (["accuracy-2d", "--winding=99"], "needs more grid.points"),
    ],
)
@pytest.mark.full
def test_refusals(arguments, message):
    assert message in cli("ground-state", *arguments, status=2)
    assert not Path("runs").exists()


@pytest.mark.parametrize(("boundaries", "edge"), [("periodic", 1.2), ("neumann", 1.24)])
def test_square_well_is_even_also_with_points_on_its_edges(boundaries, edge):
    grid = {"points": 200, "bounds": [-8, 8], "boundaries": boundaries}
    said, _ = found(line(grid=grid, equation__potential=f"-4*(abs(x) < {edge})"), parity=("even",))
    assert "Converged" in said


def test_dark_soliton_on_the_periodic_edge_is_not_taken_for_a_tail():
    case = line(equation__lambda=1, grid__points=256, initial__expression="1")
    said, _ = found(case, 28, parity=("odd",))
    assert "boundary" not in said


@pytest.mark.parametrize(("winding", "walls"), [(1, "neumann"), (3, "neumann"), (4, "periodic")])
def test_ring_does_not_fall_into_the_corners(winding, walls):
    state = pdrlogse.ground_state(square(49, 11, grid__boundaries=walls), winding=winding, mass=1)
    assert state.angular_momentum == pytest.approx(winding, abs=1e-3)


@pytest.mark.slow
def test_vortex_is_found_in_the_deeper_well_along_its_axis():
    potential = "x^2 + y^2 - 1.5*exp(-z^2/4) - 4*exp(-(z-6)^2/6)"
    case = line(
        equation={"lambda": -0.3, "epsilon": 0, "potential": potential},
        grid={"points": [15, 15, 35], "bounds": [[-4.3, 4.3], [-4.3, 4.3], [-11, 11]]},
        initial__expression="(x + i*y) * exp(-(x^2 + y^2 + (z-6)^2)/2)",
    )
    nearest = pdrlogse.stationary_state(case, mass=1)
    assert pdrlogse.ground_state(case, winding=1, mass=1).energy == pytest.approx(nearest.energy)


@pytest.mark.parametrize(("potential", "is_split"), [("r^2/2", False), ("x^2/2 + 0.7*y^2", True)])
def test_core_that_splits_gets_a_warning(potential, is_split):
    case = square(40, 6, equation=condensate(30, potential))
    state = pdrlogse.ground_state(case, winding=2, mass=1)
    assert any(warning["kind"] == "distance" for warning in state.warnings) == is_split
