"""Mass and energy, recomputed by the plain NumPy version."""

import math
import tracemalloc

import h5py
import numpy as np
import pytest
from helpers import evolved, line, small
from reference import Plain
from support.folders import field_in, files_of, rows_of, status_of

import pdrlogse

pytestmark = pytest.mark.slow

ROUND_OFF = 2e-14


def assert_conserved(plain, first, later, scale=None):
    assert abs(plain.mass(later) / plain.mass(first) - 1) < ROUND_OFF
    assert abs(plain.energy(later) - plain.energy(first)) < ROUND_OFF * abs(
        scale or plain.energy(first)
    )


def resting(step, **changes):
    start = {"initial.gaussians.0.wavevector": [0], "scheme.sweeps": 3}
    return pdrlogse.load_case("accuracy-1d", start | {"time": {"step": step, "end": 10}} | changes)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((f"{name}-1d", {}) for name in ("accuracy", "resting-pair", "pendulum", "collision")),
        ("fast-collision-1d", {}),
        # scripts/reproduce_paper.py checks these over their whole length.
        *((f"{name}-2d", {"time.end": 0.25}) for name in ("accuracy", "pendulum", "drag", "orbit")),
    ],
)
@pytest.mark.full
def test_saved_fields_of_the_papers_cases(name, changes):
    case = pdrlogse.load_case(name, changes)
    pdrlogse.run(case, "run", quiet=True)
    first, *later = map(field_in, files_of("run"))
    plain, rows = Plain(case), rows_of("run")
    for field in later:
        assert_conserved(plain, first, field)
    assert rows["step"][-1] == len(rows) - 1 == round(case.time.end / case.time.step)
    assert max(abs(rows["mass_drift"]).max(), abs(rows["energy_drift"]).max()) < ROUND_OFF
    assert rows["iterations"].max() <= 2


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        *((f"{name}-1d", {}) for name in ("accuracy", "resting-pair", "pendulum", "collision")),
        ("fast-collision-1d", {"time.step": 0.005 / 16}),
        *((f"{name}-2d", {"time.end": 0.25}) for name in ("accuracy", "pendulum", "drag", "orbit")),
    ],
)
@pytest.mark.full
def test_etd4_on_the_papers_cases(name, changes):
    case = pdrlogse.load_case(name, changes | {"scheme.name": "etd4"})
    with pdrlogse.Simulation(case) as simulation:
        plain, first = Plain(case), simulation.gather()
        for tenth in range(1, 11):
            simulation.advance(case.time.end * tenth / 10)
            assert_conserved(plain, first, simulation.u)


def test_initial_invariants_of_the_default_case():
    with pdrlogse.Simulation("pendulum-2d") as simulation:
        assert simulation.mass == pytest.approx(3.6098349511712957, rel=1e-15)
        assert simulation.energy == pytest.approx(9.03304650226194, rel=1e-15)


@pytest.mark.parametrize("scheme", ["svm4", "split4", "etd4"])
@pytest.mark.parametrize("step", [0.005, 0.025])
def test_resting_gausson_with_its_singular_jacobian(scheme, step):
    case = resting(step, **{"scheme.name": scheme})
    first, last = evolved(case)
    assert_conserved(Plain(case), first, last)
    assert abs(abs(last) - abs(first)).max() < 1e-6


def test_drift_is_the_measured_one_where_there_is_no_root():
    case = resting(0.1)
    result = pdrlogse.run(case, "run", quiet=True)
    first, *_, last = map(field_in, files_of("run"))
    measured = Plain(case).energy(last) / Plain(case).energy(first) - 1
    assert abs(measured) > 1e-12
    assert status_of("run")["energy_drift"] == pytest.approx(measured, abs=2e-15)
    assert "conservation" in [warning["kind"] for warning in result.warnings]


@pytest.mark.parametrize("scheme", ["svm4", "split4", "etd4"])
@pytest.mark.parametrize(("k", "b", "strength"), [(2, 0.5, -1), (0, 2, 1), (3, 1.5, 1), (1, 1, 0)])
def test_plane_wave(scheme, k, b, strength):
    case = small(
        equation__lambda=strength,
        grid={"points": [16, 12], "bounds": [[0, "2*pi"], [0, 1]]},
        initial__expression=f"{b} * exp({k}j * x)",
        time={"step": 0.002, "end": 1},
        scheme__name=scheme,
    )
    first, last = evolved(case)
    assert_conserved(Plain(case), first, last)
    assert (
        abs(last - first * np.exp(-1j * (k**2 + 2 * strength * math.log(b + 1e-12)))).max() < 1e-8
    )


@pytest.mark.parametrize(
    ("initial", "size"),
    [("exp(1/2 - x**2/2)", 2.4), ("exp(1 + i*x - x**2/2)", 19), ("1", 32)],
)
def test_zero_energy(initial, size):
    case = resting(0.005, initial={"expression": initial})
    first, last = evolved(case)
    assert abs(Plain(case).energy(first)) < 1e-12
    assert_conserved(Plain(case), first, last, scale=size)


@pytest.mark.parametrize(
    "changes",
    [
        {"scheme.name": "split4"},
        {"scheme.name": "etd4"},
        {"scheme.name": "svm2"},
        {"scheme.name": "svm8"},
        {"scheme.start": "extrapolated"},
        {"time.tolerance": 1e-5},
        {"equation.regularization": "square", "equation.epsilon": 1e-3},
        {"equation.lambda": 2},
    ],
    ids=str,
)
def test_variants_conserve_through_a_collision(changes):
    case = pdrlogse.load_case("collision-1d", changes)
    assert_conserved(Plain(case), *evolved(case))


@pytest.mark.parametrize("name", ["collision-3d", "breather-2d", "vortex-pair-2d"])
def test_built_in_cases_beyond_the_paper(name):
    case = pdrlogse.load_case(name, {"time.end": 0.05})
    assert pdrlogse.run(case, "run", quiet=True).warnings == []
    plain = Plain(case)
    x, y = plain.x[:2]
    plain.potential = {"c": 0, "b": 0.25 * x**2 + y**2, "v": 0.1616 * (x**2 + y**2)}[name[0]]
    assert_conserved(plain, field_in(files_of("run")[0]), field_in(files_of("run")[-1]))


def test_ieq4_keeps_its_modified_energy_but_not_the_true_one():
    case = pdrlogse.load_case("collision-1d", {"scheme.name": "ieq4"})
    pdrlogse.run(case, "run", quiet=True)
    plain, first = Plain(case), field_in(files_of("run")[0])
    with h5py.File(files_of("run", "checkpoints")[-1]) as file:
        last, q = file["u"][...], file["restart/q"][...]
    # With λ = −1, λq² starts as the local energy plus ρ − C₀.
    start = plain.energy(first) + plain.mass(first) - 2 * 100
    assert plain.kinetic(last) - plain.cell * np.sum(q**2) == pytest.approx(start, rel=1e-13)
    assert plain.mass(last) == pytest.approx(plain.mass(first), rel=1e-12)
    assert abs(plain.energy(last) / plain.energy(first) - 1) > 1e-9


def test_sums_keep_their_digits_on_a_long_line():
    points = 3_000_000
    changes = {"grid.points": points, "initial": {"expression": "0.1"}, "scheme.name": "strang"}
    with pdrlogse.Simulation(pdrlogse.load_case("accuracy-1d", changes)) as simulation:
        assert simulation.mass == pytest.approx(0.32, rel=2e-15)


@pytest.mark.parametrize("scheme", ["svm4", "svm6", "split4", "strang", "ieq4", "etd4"])
def test_a_step_allocates_nothing_of_the_grids_size(scheme, compiled_backend):
    with pdrlogse.Simulation(pdrlogse.load_case("pendulum-2d", {"scheme.name": scheme})) as sim:
        sim.step()
        tracemalloc.start()
        sim.step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < sim.u.nbytes / 16


@pytest.mark.parametrize("scheme", ["svm2", "svm4"])
@pytest.mark.parametrize("step", [0.01, 0.02, 0.04])
@pytest.mark.parametrize(("amplitude", "k"), [(1, 0), (2, np.pi / 4), (1.3, np.pi / 4)])
def test_plane_wave_keeps_its_sign(scheme, step, amplitude, k):
    """Here R₁ and R₂ are both parallel to u, and −u has the same mass and energy as u."""
    case = line(
        equation__lambda=1,
        equation__powers=[{"coefficient": 1}],
        grid__points=320,
        grid__bounds=[-32, 32],
        time__step=step,
        time__end=40 * step,
        scheme__name=scheme,
        initial__expression=f"{amplitude} * exp(i * {k} * x)",
    )
    with pdrlogse.Simulation(case) as simulation:
        frequency, start = k * k + np.log(amplitude**2) + amplitude**2, simulation.u
        for _ in range(40):
            simulation.step()
            exact = start * np.exp(-1j * frequency * simulation.time)
            assert abs(simulation.u - exact).max() < 0.2 * amplitude
