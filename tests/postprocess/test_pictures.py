"""What the figures hold, against the formulas of the fields that they show."""

import math
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import following, line, run, small
from matplotlib.colors import LogNorm
from support.folders import files_of, rows_of

import pdrlogse
from pdrlogse import InputError, plot
from pdrlogse.postprocess.pictures import spectrum, view

pytestmark = pytest.mark.filterwarnings("error", "ignore:The space-time picture")

OFF_CENTRE = [{"center": [2.5, -2.4], "wavevector": [1, 0]}]


def start_of(case):
    return files_of(run(pdrlogse.load_case(case, {"time.end": 0.01})))[0]


def image_in(axes):
    """Its values over (across, up), and their coordinates."""
    (image,) = axes.images
    values, (left, right, bottom, top) = image.get_array().T, image.get_extent()
    middles = [(np.arange(count) + 0.5) / count for count in values.shape]
    return values, left + (right - left) * middles[0][:, None], bottom + (top - bottom) * middles[1]


@pytest.mark.parametrize(
    ("quantity", "formula"),
    [
        ("density", lambda u: abs(u) ** 2),
        ("modulus", abs),
        ("real", np.real),
        ("imag", np.imag),
        ("phase", lambda u: np.where(abs(u) > 0.01, np.angle(u), np.nan)),
    ],
)
def test_each_quantity_is_where_it_is_also_when_thinned(quantity, formula, monkeypatch):
    monkeypatch.setitem(view.MOST_POINTS, 2, 20)
    start = start_of(small(initial__gaussians=OFF_CENTRE))
    figure = plot(start, quantity=quantity, window=[(0, 10), (-8, 8)])[quantity]
    values, x, y = image_in(figure.axes[0])
    assert values.shape == (12, 20)
    u = np.exp(-((x - 2.5) ** 2 + (y + 2.4) ** 2) / 2 + 1j * x)
    np.testing.assert_allclose(values.filled(np.nan), formula(u), atol=1e-12)


def test_crop_follows_the_field_and_the_scale():
    case = small(
        initial__gaussians=OFF_CENTRE, grid__points=[200, 160], grid__bounds=[[-10, 10]] * 2
    )
    start = start_of(case)
    for log, faint in ((False, 0.05), (True, 1e-5)):
        (image,) = plot(start, log=log)["density"].axes[0].images
        radius = 1.2 * math.sqrt(-2 * math.log(faint))
        expected = np.add([2.5, 2.5, -2.4, -2.4], [-radius, radius] * 2)
        assert image.get_extent() == pytest.approx(expected, abs=0.2)
        assert isinstance(image.norm, LogNorm) == log
    assert image_in(plot(start, window="full")["density"].axes[0])[0].shape == (200, 160)


def test_crop_holds_a_moving_field_at_all_times_and_one_that_thinning_would_miss(monkeypatch):
    monkeypatch.setitem(view.MOST_POINTS, 1, 4)
    case = line(initial__gaussians=[{"center": -4, "wavevector": 4}], grid__points=256)
    axes = plot(run(case), times=0)["profiles"].axes[0]
    assert axes.get_xlim()[0] == pytest.approx(-4 - 2.45 - 1.3, abs=0.2)
    assert axes.get_xlim()[1] > 4


def test_line_pictures():
    result = run(line(initial__gaussians=[{"wavevector": 1}], output__snapshot_every=0.01))
    pictures = plot(result, times=np.array([0, 0.5, 1]))
    assert list(pictures) == ["space-time", "profiles", "drift"]
    values, x, t = image_in(pictures["space-time"].axes[0])
    t = np.linspace(0, 1, len(t))
    assert abs(values - np.exp(-((x - 2 * t) ** 2))).max() < 1e-6
    assert [axes.get_ylabel() for axes in pictures["profiles"].axes] == ["$|u|^2$"] * 3
    assert not Path("run/plots").exists()

    alone = plot(files_of(result)[-1], phase=True)
    assert list(alone) == ["profiles", "phase"]
    x, density = alone["profiles"].axes[0].lines[0].get_data()
    assert abs(density - np.exp(-((x - 2) ** 2))).max() < 1e-6


@pytest.mark.parametrize("window", [(-8, 8), (-10, 10, -3, 3), (-2, 2, -8, 8), (-10, 10, 0, 1)])
@pytest.mark.full
def test_labels_are_inside_the_figure(window):
    result = run(small())
    for count in (1, 3, 4, 5):
        figure = plot(result, window=window, times=0.05 * np.arange(count))["density"]
        figure.draw_without_rendering()
        assert figure.axes[0].get_ylabel() == "$y$"
        assert all(figure.bbox_inches.contains(*xy) for xy in figure.get_tightbbox().corners())


def test_note_on_bands_gives_a_setting_that_ends_it():
    case = line(time__end=4)
    with pytest.warns(UserWarning, match="11 snapshots") as notes:
        plot(run(case))
    advised = following(case, str(notes[0].message).replace("run with", "Set"))
    with warnings.catch_warnings(action="error"):
        assert len(plot(run(advised, "smooth"))["space-time"].axes[0].images[0].get_array()) == 201


def test_slices_go_through_the_mass_or_a_point():
    changes = {"grid.points": [24, 18, 18], "initial.gaussians": [{"center": [5, -2, 3]}]}
    start = start_of(pdrlogse.load_case("collision-3d", changes))
    for through, (x0, y0, z0) in ((None, (5, -2, 3)), ((4.2, -1, 2), (4, -1, 2))):
        pictures = plot(start, through=through)
        across_z, across_y, across_x = pictures["slices"].axes[:3]
        assert f"z = {z0}" in across_z.get_title()
        for axes, point in (
            (across_z, lambda x, y, z=z0: (x, y, z)),
            (across_y, lambda x, z, y=y0: (x, y, z)),
            (across_x, lambda y, z, x=x0: (x, y, z)),
        ):
            values, *coordinates = image_in(axes)
            x, y, z = point(*coordinates)
            assert abs(values - np.exp(-((x - 5) ** 2) - (y + 2) ** 2 - (z - 3) ** 2)).max() < 1e-12
    values, x, y = image_in(pictures["column-density"].axes[0])
    assert abs(values - math.pi**0.5 * np.exp(-((x - 5) ** 2) - (y + 2) ** 2)).max() < 1e-3


def test_column_density_has_all_of_z_whatever_the_window_and_the_thinning(monkeypatch):
    monkeypatch.setitem(view.MOST_POINTS, 3, 24)
    monkeypatch.setattr(view, "ROWS_AT_ONCE", 3)
    changes = {"grid.points": [24, 18, 72], "initial.expression": "exp(-x^2 - y^2) * cos(4*pi*z/3)"}
    start = start_of(pdrlogse.load_case("collision-3d", changes))
    values, x, y = image_in(plot(start, window=(-3, 3))["column-density"].axes[0])
    assert abs(values - 9 * np.exp(-2 * (x**2 + y**2))).max() < 1e-12


def test_panels_are_even_in_time_and_ripples_on_a_background_show():
    case = small(initial={"expression": "1 + 0.01 * exp(-r^2)"}, output__snapshot_every=0.01)
    pdrlogse.restart(run(case), {"time.end": 1, "output.snapshot_every": 0.2}, quiet=True)
    panels = plot("run")["density"].axes[:6]
    assert [axes.get_title() for axes in panels] == [f"$t = {n / 5:g}$" for n in range(6)]
    assert panels[0].images[0].norm.vmin > 0.95


def test_spectrum_of_a_gaussian_read_in_slabs(monkeypatch):
    monkeypatch.setattr(spectrum, "SLAB", 500)
    start = start_of(small(initial__gaussians=[{"wavevector": [1, -0.5]}]))
    for axes, k0 in zip(plot(start, spectrum=True)["spectrum"].axes, (1, -0.5), strict=True):
        k, masses = axes.lines[0].get_data()
        assert abs(masses - math.pi**0.5 * np.exp(-((k - k0) ** 2))).max() < 1e-10


@pytest.mark.parametrize(("wall", "wave"), [("dirichlet", "sin"), ("neumann", "cos")])
def test_spectrum_between_walls(wall, wave):
    case = line(grid__boundaries=wall, initial={"expression": f"{wave}(5 * pi * (x + 16) / 32)"})
    k, masses = plot(start_of(case), spectrum=True)["spectrum"].axes[0].lines[0].get_data()
    assert k[masses.argmax()] == pytest.approx(5 * math.pi / 32)
    assert masses.max() * math.pi / 32 == pytest.approx(16)


def test_columns_of_several_runs():
    runs = [run(small(), "a"), run(small(scheme__name="strang"), "_b")]
    pictures = plot(runs, columns=["width_x", "energy"], log=True)
    assert list(pictures) == ["drifts", "comparison"]
    widths, energies = pictures["comparison"].axes
    assert [text.get_text().strip() for text in widths.get_legend().texts] == ["a", "_b"]
    assert np.array_equal(widths.lines[1].get_ydata(), rows_of("_b")["width_x"])
    assert np.array_equal(energies.lines[0].get_ydata(), abs(rows_of("a")["energy"]))


@pytest.mark.parametrize(("kind", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")])
def test_files_are_written_and_cleared(kind, mark):
    result = run(small())
    options = {"quantity": "real", "log": True, "spectrum": True, "columns": "mass", "times": 0}
    files = plot(result, format=kind, **options).files
    assert sorted(files) == sorted(Path("run/plots").iterdir())
    assert [file.name for file in files] == [
        f"{name}.{kind}" for name in ("real", "spectrum", "drift", "columns")
    ]
    assert all(mark in file.read_bytes()[:400] for file in files)
    assert b"Type3" not in files[0].read_bytes()
    run(small(), overwrite=True)
    assert not Path("run/plots").exists()


def test_bad_requests_write_nothing():
    result = run(small())
    for options, message in (
        ({"quantity": "speed"}, "`quantity=` must be one of density"),
        ({"format": "bmp"}, "`format=` must be one of png"),
        ({"columns": "mass,wdith_x"}, "no column 'wdith_x'. Choose from step"),
        ({"through": (0, 0, 0)}, "this one is 2-D"),
        ({"window": (1, 2, 3)}, "a low and a high bound"),
        ({"window": [None, (-2, 2)]}, "`window=`"),
        ({"columns": True}, "no column 'True'"),
        ({"window": "ful"}, "`window=`"),
        ({"times": [0, math.nan]}, "`times=`"),
    ):
        with pytest.raises(InputError, match=message):
            plot(result, "out", **options)
    for runs, options, message in (
        ([], {}, "is empty"),
        ([result, result], {"quantity": "real"}, "plot each run alone"),
        (files_of(result)[0], {"columns": "mass"}, "Give the folder"),
    ):
        with pytest.raises(InputError, match=message):
            plot(runs, "out", **options)
    assert not Path("out").exists()
