"""Exact solutions and convergence studies."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import coordinates_of, evolved, line, run, small
from mpi4py import MPI
from reference import Plain, gausson

import pdrlogse
from pdrlogse.postprocess.xdmf import export
from pdrlogse.workflows.accuracy.convergence import Study
from pdrlogse.workflows.accuracy.convergence_report import publish
from pdrlogse.workflows.accuracy.exact import exact_solution

pytestmark = pytest.mark.slow


def test_exact_solution_is_the_gausson_and_a_trapped_moving_gaussian():
    case = pdrlogse.load_case("accuracy-2d", {"grid.points": [64, 64]})
    x = Plain(case).x
    expected = gausson(x, 1, -1, math.pi ** (-1 / 3), [-2, 0], [1, 1])
    assert abs(exact_solution(case)(*x) - expected).max() < 1e-13

    moving = [{"center": [1, 0], "wavevector": [0, 1], "width": 0.8}]
    case = pdrlogse.load_case("breather-2d", {"initial.gaussians": moving, "time.end": 0.5})
    study = Study(case, values=[0.004, 0.002], reference="exact")
    assert list(study.rows(MPI.COMM_WORLD))[-1].order == pytest.approx(4, abs=0.05)
    for changes in ({"equation.potential": "x**2 + x"}, {"initial.gaussians.0.width": 3}):
        assert exact_solution(pdrlogse.load_case(case, changes)) is None


def test_fine_run_and_exact_solution_agree():
    case = pdrlogse.load_case("accuracy-1d")
    exact, fine = (Study(case, levels=2, reference=kind) for kind in ("exact", "fine"))
    for ours, theirs in zip(exact.rows(MPI.COMM_WORLD), fine.rows(MPI.COMM_WORLD), strict=True):
        assert ours.error == pytest.approx(theirs.error, rel=1e-3)


@pytest.mark.parametrize(("regularization", "order"), [("shift", 1.0), ("square", 1.16)])
def test_order_in_epsilon(regularization, order):
    """The square acts only where |u| is about ε, and that strip narrows slowly as ε falls."""
    changes = {"equation.regularization": regularization, "time.step": 0.005}
    rows = list(Study(pdrlogse.load_case("accuracy-1d", changes), "epsilon").rows(MPI.COMM_WORLD))
    assert (rows[-2].order + rows[-1].order) / 2 == pytest.approx(order, abs=0.03)


@pytest.mark.full
def test_reference_is_improved_until_it_does_not_matter():
    case = line(initial__expression="x*abs(x)**0.51*exp(-x**2/2)", grid__points=1024)
    last = list(Study(case, schemes=["split4"]).rows(MPI.COMM_WORLD))[-1]
    plain, start = Plain(case), evolved(case)[0]
    true_error = plain.norm(
        plain.split4(start, 1 / 1600, 1600) - plain.split4(start, 1 / 6400, 6400)
    )
    assert last.error == pytest.approx(true_error, rel=0.01)
    assert last.error == pytest.approx(1.8e-7, rel=0.05)
    assert last.order > 3.5
    assert not last.is_limited


def test_round_off_of_the_reference_leaves_the_papers_last_digit():
    case = pdrlogse.load_case("accuracy-1d")
    study = Study(case, values=[1 / 640], norm="unweighted", reference="fine")
    assert f"{next(study.rows(MPI.COMM_WORLD)).error:.2e}" == "1.02e-10"


def test_reference_does_not_inherit_the_sweeps():
    case = pdrlogse.load_case("accuracy-1d", {"scheme.sweeps": 1, "time.step": 0.005})
    exact, fine = (Study(case, levels=2, reference=kind) for kind in ("exact", "fine"))
    for ours, theirs in zip(exact.rows(MPI.COMM_WORLD), fine.rows(MPI.COMM_WORLD), strict=True):
        assert ours.error == pytest.approx(theirs.error, rel=1e-4)


def test_rows_that_the_reference_limits_are_marked(capsys):
    study = Study(pdrlogse.load_case("accuracy-1d"), "points", values=[32, 48, 64, 96])
    publish(study, MPI.COMM_WORLD, Path("out"))
    assert [row.endswith("*") for row in capsys.readouterr().out.splitlines()[2:6]] == [0, 0, 1, 1]
    table = np.genfromtxt("out/convergence.csv", delimiter=",", names=True)
    assert list(table["limited"]) == [0, 0, 1, 1]
    assert table["reference_error"][0] == pytest.approx(1.675e-6, rel=1e-3)  # the step's error


def test_exact_solution_gives_way_where_epsilon_would_limit_a_study():
    case = pdrlogse.load_case("accuracy-1d", {"equation.epsilon": 1e-10, "scheme.name": "split4"})
    assert list(Study(case, levels=2, reference="exact").rows(MPI.COMM_WORLD))[-1].is_limited
    last = list(Study(case, levels=2).rows(MPI.COMM_WORLD))[-1]
    assert (last.order, last.is_limited) == (pytest.approx(4, abs=0.05), False)


def test_h1_error_against_the_gausson_of_another_dispersion():
    """With α = ½, u = exp(−(x − t)² + i(x − 3t/2))."""
    case = line(equation__dispersion=0.5, grid__points=256, initial__gaussians={"wavevector": 1})
    rows = list(Study(case, levels=2, norm="h1", reference="exact").rows(MPI.COMM_WORLD))
    plain = Plain(case)
    error = evolved(case)[1] - np.exp(-((plain.x[0] - 1) ** 2) + 1j * (plain.x[0] - 1.5))
    assert rows[0].error == pytest.approx(math.sqrt(plain.mass(error) + plain.kinetic(error)), 1e-4)
    assert rows[1].order == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"equation__potential": "t * x^2"},
        {"equation__potential": "-0.1j"},
        {"equation__powers": {"coefficient": 1}},
        {"equation__absorber__width": 2},
    ],
    ids=str,
)
def test_wider_equation_has_no_exact_reference(changes):
    assert exact_solution(line(**changes)) is None


def test_studies_that_cannot_converge_are_refused():
    with pytest.raises(pdrlogse.InputError, match="different on each grid"):
        Study(line(initial__expression="noise"), "points")
    with pytest.raises(pdrlogse.InputError, match="no order of convergence"):
        Study(line(), "epsilon", values=[0.1, 0])


def test_readers_place_the_points_between_walls():
    run(case := small(grid__boundaries=["periodic", "neumann"], time__end=0.01))
    x, y = coordinates_of(case)
    assert np.allclose(pdrlogse.open_run("run").y, y[0])
    origin = ElementTree.parse(export(Path("run"), Path("out"))).find(".//Geometry/DataItem").text
    assert [*map(float, origin.split())] == pytest.approx([0, y[0, 0], x[0, 0]])
