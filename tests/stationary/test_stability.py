"""`stability`, against closed forms, published values, a dense matrix and a time evolution."""

import itertools
import math
from pathlib import Path

import dense_modes
import h5py
import numpy as np
import pytest
from helpers import condensate, coordinates_of, line, square

import pdrlogse

VORTEX = "(x + i*y) * exp(-r^2/4)"


def modes_of(case, count=6, **options):
    state = pdrlogse.stationary_state(case, **options)
    return pdrlogse.stability(state, modes=count, quiet=True)


def frequencies(modes):
    """Of the modes that come from no symmetry."""
    return modes.frequency.values[modes.symmetry == ""]


def symmetries(modes):
    assert not modes.frequency.values[modes.symmetry != ""].any()
    return [name for name in modes.symmetry.values.tolist() if name]


@pytest.mark.parametrize(
    ("strength", "traps", "points", "half_width"),
    [
        (-1, [0], 128, 12),
        (1, [2], 96, 9),
        (-1, [0, 0], 40, 8),
        (-1, [0.5, 0], 48, 8),
        (0.5, [1, 3], 48, 8),
        pytest.param(-1, [0, 0, 0], 28, 6.5, marks=pytest.mark.full),
    ],
    ids=str,
)
def test_modes_of_gaussians(strength, traps, points, half_width):
    a = [(-strength + math.sqrt(strength**2 + 4 * w2)) / 2 for w2 in traps]
    equation = {
        "lambda": strength,
        "epsilon": 0,
        "potential": "+".join(f"{w2} * {x}^2" for w2, x in zip(traps, "xyz", strict=False)),
    }
    start = f"exp(-({'+'.join(f'{one} * {x}^2' for one, x in zip(a, 'xyz', strict=False))})/2)"
    count = {1: 6, 2: 12, 3: 7}[len(traps)]
    modes = modes_of(square(points, half_width, start, len(traps), equation=equation), count)
    levels = (np.dot(a, n) for n in itertools.product(range(9), repeat=len(traps)))
    exact = sorted(2 * math.sqrt(s * (s + strength)) for s in levels)[1 + traps.count(0) :]
    assert frequencies(modes) == pytest.approx(exact[:count], abs=1e-6)
    assert symmetries(modes) == ["phase", *["translation"] * traps.count(0)]
    assert (modes.growth_rate, set(modes.energy_sign.values[-count:])) == (0, {1})


@pytest.mark.parametrize(("sign", "half_width"), [(1, 6), (1, 14), (-1, 14)])
@pytest.mark.parametrize("epsilon", [0, 1e-15])
def test_gaussians_on_a_repulsive_trap(sign, half_width, epsilon):
    w = 1.9
    a = 2 + sign * math.sqrt(4 - w**2)
    equation = {"lambda": -4, "epsilon": epsilon, "potential": f"-{w**2} * x^2"}
    modes = modes_of(square(192, half_width, f"exp(-{a} * x^2/2)", 1, equation=equation), 1)
    exact = [2 * np.emath.sqrt(a * n * (a * n - 4)) for n in range(1, 3 if sign > 0 else 4)]
    assert exact[0] == pytest.approx(2j * w)
    assert frequencies(modes) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(("dimensions", "points", "turns"), [(1, 64, 8), (2, 16, 3)])
def test_every_growing_wave_on_a_uniform_field(dimensions, points, turns):
    modes = modes_of(square(points, turns * math.pi, "1", dimensions), 2)
    waves = itertools.product(range(-points // 2, points // 2), repeat=dimensions)
    squares = [k2 for n in waves if 0 < (k2 := np.dot(n, n) / turns**2) < 1.99]
    exact = sorted((math.sqrt(k2 * (2 - k2)) for k2 in squares), reverse=True)
    found = frequencies(modes)
    assert found[found.imag > 0] == pytest.approx(1j * np.array(exact), abs=1e-6)
    assert (modes.growth_rate, symmetries(modes)) == (pytest.approx(1, abs=1e-6), ["phase"])


@pytest.mark.slow
def test_published_frequencies_of_a_condensate():
    """They are those of the documentation of UltraCold, by S. Roccuzzo."""
    state = pdrlogse.ground_state(square(96, 10, equation=condensate(2490.84)), mass=1)
    assert state.chemical_potential == pytest.approx(28.1904, abs=5e-5)
    published = sorted([2, *[1, 1.41758, 1.74505, 2.03118, 2.29579] * 2])
    modes = pdrlogse.stability(state, modes=11, quiet=True)
    assert frequencies(modes) == pytest.approx(published, abs=5e-6)
    assert modes.messages == []


SMOOTH_LOG = {"lambda": -1, "epsilon": 0.05}
DENSE = {
    "two wells, even": (
        square(64, 10, "exp(-(x-2)^2/2) + exp(-(x+2)^2/2)", 1, equation=SMOOTH_LOG),
        "(x^2 - 4)^2 / 8",
    ),
    "two nodes between walls": (
        square(48, 4, "cos(3*pi*x/8)", 1, equation=SMOOTH_LOG, grid__boundaries="dirichlet"),
        "0.1 * x",
    ),
    "current through a lattice": (
        square(48, 2 * math.pi, "exp(1.5*i*x)", 1, equation=condensate(1)),
        "0.3 * cos(2*x)",
    ),
    "excited level of a linear trap": (
        square(48, 8, "(4*x^3 - 6*x) * exp(-x^2/2)", 1, equation=condensate(0.3)),
        "x^2/2",
    ),
    "double vortex": (
        square(24, 5, "(x + i*y)^2 * exp(-r^2/2.3)", equation=condensate(2)),
        "r^2/2",
    ),
    "dark stripe in a channel": (
        square(
            20, 4, "tanh(y)", equation=condensate(1.5), grid__boundaries=["periodic", "neumann"]
        ),
        "0.05 * y^2",
    ),
    "vortex line": (
        square(
            8, 2.5, "(x + i*y) * exp(-r^2/3)", 3, equation=SMOOTH_LOG, grid__boundaries="dirichlet"
        ),
        "0.1 * z^2",
    ),
}


@pytest.mark.parametrize("name", DENSE)
@pytest.mark.slow
def test_modes_are_those_of_a_dense_matrix(name):
    start, potential = DENSE[name]
    case = pdrlogse.load_case(start, {"equation.potential": potential})
    modes = modes_of(case, 8)
    values = case.equation.formula("potential", modes.u.ndim)(*coordinates_of(case))
    matrix = dense_modes.matrix(case, modes.u.values, modes.chemical_potential, values)
    exact = np.linalg.eigvals(matrix)
    exact = exact[np.argsort(abs(exact))][2 * len(symmetries(modes)) :]
    growing = exact[(exact.imag > 1e-6) & (exact.real > -1e-6)]
    steady = np.sort(exact[(abs(exact.imag) < 1e-6) & (exact.real > 0)].real)
    found = frequencies(modes)
    assert found == pytest.approx([*growing[np.argsort(-growing.imag)], *steady[:8]], abs=1e-7)
    for mode in modes.mode.values[modes.symmetry == ""]:
        vector = np.concatenate([modes[part][mode].values.ravel() for part in "ab"])
        residual = matrix @ vector - modes.frequency.values[mode] * vector
        assert np.linalg.norm(residual) < 1e-5 * np.linalg.norm(vector)


def test_grid_with_fewer_modes_than_are_asked_for():
    modes = modes_of(square(4, 1, "1", 1, equation__lambda=1), 12)
    k2 = np.array([1, 1, 4]) * math.pi**2
    assert frequencies(modes) == pytest.approx(np.sqrt(k2 * (k2 + 2)))


@pytest.mark.full
def test_vortex_grows_as_it_oscillates_and_as_a_run_shows():
    case = square(128, 12, VORTEX, time={"step": 0.01, "end": 10}, scheme__name="split4")
    state = pdrlogse.stationary_state(case, mass=1)
    modes = pdrlogse.stability(state, modes=0, quiet=True)
    assert state.chemical_potential == pytest.approx(4.376653, abs=5e-5)
    assert symmetries(modes) == ["phase", "translation", "translation"]
    (omega,) = frequencies(modes)
    assert (omega.real, omega.imag) == pytest.approx((1.0165, 0.9074), abs=5e-5)
    assert modes.messages == []

    noisy = {"initial.perturbation": "1e-6 * noise * abs(u)"}
    x, y = coordinates_of(case)
    sizes = []
    with pdrlogse.Simulation(pdrlogse.load_case(case, noisy), initial=state) as simulation:
        for time in (8, 10):
            simulation.advance(time)
            sizes.append(abs(simulation.integrate((x + 1j * y) ** 2 * abs(simulation.u) ** 2)))
    assert math.log(sizes[1] / sizes[0]) / 2 == pytest.approx(omega.imag, rel=0.01)


@pytest.mark.parametrize(
    ("start", "changes", "expected"),
    [
        ("y * exp(-r^2/2)", {"equation": condensate(1)}, ["rotation"]),
        ("y * exp(-r^2/2)", {"equation": condensate(1, "r^2/2 + 1e-3*x^2")}, []),
        (
            "y * exp(-((x-1)^2 + y^2)/2)",
            {"equation": condensate(1, "((x-1)^2 + y^2)/2")},
            ["rotation"],
        ),
        ("exp(-r^2/2)", {"equation__potential": "0.1 * (x - y)^2"}, ["translation"]),
        ("exp(-r^2/2)", {"equation__potential": "1e-4 * x^2"}, ["translation"]),
        ("exp(-r^2/2)", {"grid__boundaries": "dirichlet"}, ["translation"] * 2),
        ("exp(-((x-7)^2 + y^2)/2)", {"grid__boundaries": "neumann"}, ["translation"]),
    ],
    ids=str,
)
@pytest.mark.slow
def test_only_true_symmetries_are_labelled(start, changes, expected):
    assert symmetries(modes_of(square(40, 7, start, **changes), 0)) == ["phase", *expected]


def black_soliton_modes(points):
    walls = {"equation__lambda": 1, "grid__boundaries": "neumann"}
    return modes_of(square(points, 16, "tanh(x)", 1, **walls), 2)


def test_grid_that_pins_a_black_soliton_makes_no_instability():
    modes = black_soliton_modes(256)
    assert (symmetries(modes), modes.growth_rate) == (["phase", "translation"], 0)


@pytest.mark.parametrize("points", [129, 255, 257])
def test_modes_that_a_point_on_the_node_spoils_have_a_warning(points):
    """The logarithm there is that of round-off. Only the modes that are odd do not feel it."""
    modes, right = black_soliton_modes(points), frequencies(black_soliton_modes(512))
    is_off = abs(frequencies(modes)[:, None] / right - 1).min(axis=1) > 0.01
    assert is_off.any()
    assert all(modes.warnings.values[modes.symmetry == ""][is_off])


def test_every_mode_that_a_small_box_changes_in_a_trap_has_a_warning():
    modes = modes_of(square(64, 4.5, dimensions=1, equation=condensate(0)), 14)
    is_off = abs(frequencies(modes) / np.arange(1, 15) - 1) > 0.01
    assert is_off.any() and all(modes.warnings.values[1:][is_off])
    assert modes.warnings.values[1] == ""


def test_grid_that_pins_a_soliton_is_named(capsys):
    cubic = {"lambda": 0, "epsilon": 0, "powers": [{"coefficient": -2}]}
    pdrlogse.stability(pdrlogse.stationary_state(square(64, 16, "sech(x)", 1, equation=cubic)))
    assert "the grid breaks the symmetry of mode 1." in capsys.readouterr().out


def test_weak_instability_is_no_symmetry():
    modes = modes_of(line(equation__potential="-1e-6 * x^2"), 0)
    assert modes.growth_rate == pytest.approx(2e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("points", "half_width", "kind"), [(48, 12, "resolution"), (96, 6, "boundary")]
)
def test_every_mode_that_is_a_percent_off_has_a_warning(points, half_width, kind):
    modes = modes_of(square(points, half_width, dimensions=1), 24).isel(mode=slice(-24, None))
    n = np.arange(2, 26)
    is_off = abs(modes.frequency.values / (2 * np.sqrt(n * (n - 1))) - 1) > 0.01
    assert is_off.any()
    assert all(modes.warnings.values[is_off])
    assert modes.warnings.values[0] == ""
    assert any(message.startswith(f"Warning ({kind})") for message in modes.messages)


@pytest.mark.parametrize("strength", [3.4, 3.7, 4])
def test_growth_rates_that_the_tail_at_the_edge_changes_have_a_warning(strength):
    a = (strength - math.sqrt(strength**2 - 4)) / 2
    equation = {"lambda": -strength, "epsilon": 1e-12, "potential": "-x^2"}
    modes = modes_of(square(128, 10, f"exp(-{a} * x^2/2)", 1, equation=equation), 0)
    s = a * np.arange(20)
    exact = 2 * np.emath.sqrt(s * (s - strength))
    trusted = frequencies(modes.isel(mode=modes.warnings == ""))
    assert 2 < len(trusted) < modes.sizes["mode"] - 1
    assert abs(trusted[:, None] / exact[1:] - 1).min(axis=1).max() < 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial__expression": "exp(-x^2/2.001)"}, "is not stationary"),
        ({"equation__potential": "x * sin(t)"}, "depends on t"),
        ({"equation__potential": "i * exp(-(x-14)^2)"}, "complex equation.potential"),
    ],
)
def test_refusals(changes, message):
    pdrlogse.run(line(time__end=0.01, **changes), "run", quiet=True)
    with pytest.raises(pdrlogse.InputError, match=message):
        pdrlogse.stability(min(Path("run/snapshots").iterdir()))


def test_file_keeps_a_potential_from_python_and_the_modes(backend):
    state = pdrlogse.ground_state(line(), "state", mass=1, potential=np.square)
    modes = pdrlogse.stability("state", "modes.h5", modes=2, quiet=True)
    assert frequencies(modes)[0] == pytest.approx(2, abs=1e-9)
    assert modes.frequency.equals(pdrlogse.stability(state, modes=2, quiet=True).frequency)
    with h5py.File("modes.h5") as file:
        assert np.array_equal(file["shapes/b2"], modes.b[2])
    assert list(pdrlogse.plot(modes)) == list(pdrlogse.plot("modes.h5")) == ["modes", "mode-1"]
    with pytest.raises(pdrlogse.InputError, match="from 0 to 2, not 3"):
        pdrlogse.plot(modes, mode=3)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.slow
def test_mode_is_drawn_with_its_state(dimensions):
    modes = modes_of(square(12, 4, dimensions=dimensions, equation__potential="r^2"), 1)
    images = [image for axes in pdrlogse.plot(modes)["mode-1"].axes for image in axes.images]
    density, change, _ = (image.get_array() for image in images)
    assert density.max() == pytest.approx(float(abs(modes.u).max()) ** 2, rel=0.7)
    assert change.min() < 0 < change.max()


@pytest.mark.full
@pytest.mark.parametrize("points", [80, 81])
def test_grid_point_on_a_core_cannot_hide_an_instability_silently(points, capsys):
    """A radial solver finds a mode that grows at the rate 0.087, and an even grid loses it."""
    equation = {"lambda": 1, "epsilon": 1e-6, "dispersion": 0.5, "potential": "r^2/2"}
    case = square(points, 7, "exp(-r^2/4)", equation=equation)
    state = pdrlogse.ground_state(case, mass=10, winding=2)
    assert ("lies on the vortex core" in repr(state)) == (points % 2 == 0)
    modes = pdrlogse.stability(state, modes=0)
    assert "linearly stable" not in capsys.readouterr().out
    if points % 2:
        assert float(modes.growth_rate) == pytest.approx(0.087, rel=0.2)
    else:
        assert modes.growth_rate == 0
        assert "can hide an instability" in "".join(modes.messages)
