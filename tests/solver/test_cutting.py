"""Which strips a case gets, which ranks work on them, and what is refused."""

import numpy as np
import pytest
from helpers import following, line, small
from support.processes import cli, sets

import pdrlogse
from pdrlogse.solver.cutting import advice_on_strips, longest_step, parts_of_ranks, strips_of
from pdrlogse.spectral.grid import Grid
from pdrlogse.spectral.placement import process_grids, ranks_by_strip
from pdrlogse.spectral.strips import Strip, Strips


def long_line(**changes):
    """Its shortest waves travel 16 cells in a step."""
    return line(**{"grid__points": 1024, "grid__bounds": [-32, 32], "grid__strips": 2} | changes)


@pytest.mark.parametrize("boundaries", ["periodic", "dirichlet"])
@pytest.mark.parametrize("seed", range(8))
def test_strips_cover_the_box_and_their_modes_give_its_gradient(boundaries, seed):
    chance = np.random.default_rng(seed)
    count, halo = int(chance.integers(2, 7)), int(chance.integers(40, 100))
    points = 2 * halo * count + int(chance.integers(0, 200))
    grid = Grid((points,), ((-1.0, 2.0),), boundaries)
    strips, x = Strips(grid, count, halo), grid.coordinates(0)
    basis, k = strips.strip_grid.bases[0], 4 * np.pi / 3
    u = np.sin(k * (x + 1))
    owners, unity, gradient = np.zeros(points), np.zeros(points), 0.0
    for strip in (Strip(strips, index) for index in range(count)):
        cells, chi, own = strip.grid_indices(), strip.partition(), strip.is_own()
        np.add.at(owners, cells, own)
        np.add.at(unity, cells, chi**2)
        assert (strip.window()[own > 0] == 1).all()
        modes = basis.orthonormal_modes(chi * u[cells], 0)
        gradient += np.sum(abs(basis.standard_wavenumbers() * modes) ** 2)
        gradient -= np.sum(own * strip.partition_gradients() * u[cells] ** 2)
    assert (owners == 1).all()
    assert abs(unity - 1).max() < 1e-15
    assert gradient == pytest.approx(k * k * points / 2, rel=1e-11)


@pytest.mark.parametrize(
    ("count", "nodes", "expected"),
    [
        (2, "aabb", [[0, 1], [2, 3]]),
        (2, "abab", [[0, 2], [1, 3]]),
        (2, "aaab", [[0, 1, 2], [3]]),
        (3, "aaaabb", [[0, 1], [2, 3], [4, 5]]),
        (4, "abbb", [[0], [1], [2], [3]]),
        (2, "aabbccdd", [[0, 1, 2, 3], [4, 5, 6, 7]]),
    ],
)
def test_strip_keeps_to_one_node_where_it_can(count, nodes, expected):
    assert ranks_by_strip(count, nodes) == expected


def test_strips_of_unequal_ranks_cut_y_alike():
    strips = Strips(Grid((512, 64, 64), ((0, 1),) * 3), 2, 64)
    assert process_grids(strips, [4, 4]) == [(2, 2), (2, 2)]
    assert process_grids(strips, [8, 4]) == [(4, 2), (2, 2)]
    assert process_grids(strips, [4, 3]) == [(4, 1), (3, 1)]


def test_strips_let_a_thin_box_have_more_ranks():
    case = small(grid__points=[4096, 8], grid__bounds=[[-128, 128], [0, 4]], grid__strips=8)
    assert {part.points for part in parts_of_ranks(case, [0] * 64)} == {640}
    with pytest.raises(pdrlogse.InputError, match="at most 8 ranks for each strip"):
        parts_of_ranks(case, [0] * 72)


def test_halo_follows_the_scheme_the_step_and_the_spacing_but_not_the_units():
    def halo(**changes):
        return strips_of(long_line(grid__points=4096, **changes)).halo

    assert strips_of(long_line()).halo == halo(time__step=1e-4) == 64
    assert (halo(), halo(scheme__name="etd4"), halo(time__step=0.04)) == (256, 544, 512)
    in_other_units = {"grid__bounds": [-32e-6, 32e-6], "equation__dispersion": 1e-12}
    assert halo(**in_other_units) == halo()


@pytest.mark.parametrize("scheme", ["svm4", "split4"])
def test_adaptive_steps_grow_only_as_far_as_the_halo_allows(scheme):
    case = long_line(time__step=1e-4, time__tolerance=1e-3, scheme__name=scheme)
    assert longest_step(case, strips_of(case)) == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid__halo": 40}, "grid.halo = 40 is too narrow.* at least 48 cells"),
        ({"grid__halo": 20, "time__step": 1e-5}, "at least 32 cells"),
        ({"grid__halo": 40, "grid__strips": 9}, "too narrow.* Set grid.halo = 56"),
        ({"grid__halo": 40, "grid__strips": 12}, "too narrow.* and grid.strips = 8"),
        ({"grid__strips": 9}, "too many for 1024 points in x"),
        ({"grid__strips": 8, "time__step": 0.04}, "A shorter time.step"),
        ({"grid__halo": 300}, "A narrower grid.halo"),
    ],
)
def test_strips_that_do_not_fit_are_refused_with_what_would(changes, words):
    case = long_line(**changes)
    with pytest.raises(pdrlogse.InputError, match=words) as refusal:
        pdrlogse.Simulation(case)
    strips_of(following(case, str(refusal.value).partition(" A ")[0]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scheme__name": "strang"}, "strang does not support grid.strips"),
        ({"scheme__name": "ieq4"}, "ieq4 does not support grid.strips"),
        ({"scheme__start": "extrapolated"}, "extrapolated start does not support grid.strips"),
        ({"output__observables": {"Cut_error": "density"}}, "has a column of this name"),
    ],
)
def test_what_strips_cannot_take_is_refused_by_name(changes, words):
    with pytest.raises(pdrlogse.InputError, match=words):
        long_line(**changes)
    assert long_line(**changes, grid__strips=1)


def test_commands_that_need_the_whole_box_or_more_ranks_say_so():
    for command in (pdrlogse.ground_state, pdrlogse.converge):
        with pytest.raises(pdrlogse.InputError, match=r"cannot use grid\.strips"):
            command(long_line())
    with pytest.raises(pdrlogse.InputError, match=r"needs at least 2 ranks.*grid\.strips = 1"):
        pdrlogse.run(long_line(), "run")


def test_advice_names_the_strips_or_what_is_in_their_way():
    assert advice_on_strips(long_line(grid__strips=1), 4).startswith("Try grid.strips = 4")
    assert "too many for 1024 points" in advice_on_strips(long_line(grid__strips=1), 16)
    assert "Each needs 128 points" in advice_on_strips(line(grid__points=128), 2)
    assert "strang does not support" in advice_on_strips(line(scheme__name="strang"), 2)


def test_submit_advises_strips_beforehand_and_checks_them():
    def submit(strips, status=0):
        request = ["--nodes=2", "--ntasks=4", "--time=1h", "--dry-run"]
        return cli("submit", "pendulum-2d", *request, *sets({"grid.strips": strips}), status=status)

    assert submit(1).count("Try grid.strips = 2") == 1
    assert "Note" not in submit(2)
    assert "Set grid.strips = 4 or less" in submit(5, status=2)
