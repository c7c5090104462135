"""Runs on overlapping strips, against the same runs on the whole box."""

import copy
import shutil
import time

import numpy as np
import pytest
from helpers import coordinates_of, following, line, warnings_of
from mpi4py import MPI
from support.folders import final_field
from support.processes import ROOT

import pdrlogse
from pdrlogse.backends.compiled import transpose
from pdrlogse.schemes import conserving
from pdrlogse.spectral import exchange, halos

pytestmark = pytest.mark.mpi(min_size=2)

# Smooth fields that lie on every cut, and on the ends of the box too.
WAVES = "1 + 0.3 * exp(2i * pi * x / 20 + i * sin(2 * pi * x / 40))"
SHAPES = {
    "line": {"grid.points": [641], "grid.bounds": [[-20, 20]], "initial.expression": WAVES},
    "plane": {
        "grid.points": [400, 12],
        "grid.bounds": [[-20, 20], [0, 6]],
        "initial.expression": f"({WAVES}) * (1 + 0.01 * cos(2 * pi * y / 6))",
    },
    "block": {
        "grid.points": [390, 6, 8],
        "grid.bounds": [[-20, 20], [0, 6], [0, 6]],
        "grid.boundaries": ["periodic", "neumann", "periodic"],
        "initial.expression": f"({WAVES}) * (1 + 0.001 * cos(pi * y / 6) * cos(2 * pi * z / 6))",
    },
    "Neumann line": {
        "grid.points": [500],
        "grid.bounds": [[0, 40]],
        "grid.boundaries": "neumann",
        "initial.expression": "1 + 0.3i * cos(3 * pi * x / 40)",
    },
    "Dirichlet plane": {
        "equation.lambda": 0,
        "grid.points": [401, 8],
        "grid.bounds": [[0, 40], [0, 6]],
        "grid.boundaries": ["dirichlet", "periodic"],
        "initial.expression": "sin(pi * x / 40) + 0.3i * sin(pi * x / 8) * cos(2 * pi * y / 6)",
    },
}
RIPPLE = "cos(2 * pi * x / 10)"
TERMS = {
    "plain": {},
    "static": {"equation.potential": RIPPLE, "equation.powers": [{"coefficient": 0.5}]},
    "driven": {"equation.potential": f"{RIPPLE} * sin(3 * t)", "equation.dispersion": 0.5},
    "kicked": {"equation.potential": f"3 * {RIPPLE} * (t > 0.012) * (t < 0.017)"},
    "lossy": {"equation.potential": f"-0.2i * (1 + {RIPPLE})"},
    "adaptive": {"time.tolerance": 1e-7, "equation.potential": RIPPLE},
}
OBSERVED = {"output.observables": {"slope": "abs(u_x)**2", "right": "density * (x > 0.33)"}}
COMBINATIONS = [
    ("svm4", "line", "adaptive"),
    ("svm4", "plane", "static"),
    ("svm4", "Dirichlet plane", "driven"),
    ("svm2", "Neumann line", "plain"),
    ("svm8", "block", "plain"),
    ("split4", "line", "kicked"),
    ("split4", "block", "lossy"),
    ("split4", "Neumann line", "static"),
    ("etd4", "line", "lossy"),
    ("etd4", "plane", "driven"),
    ("etd4", "Dirichlet plane", "static"),
]


def case_of(shape, terms="plain", **changes):
    base = line(equation__lambda=1, time__end=0.04, output__snapshot_every=0.02)
    dotted = {key.replace("__", "."): value for key, value in changes.items()}
    return pdrlogse.load_case(base, SHAPES[shape] | TERMS[terms] | dotted)


def cut(case, strips, **changes):
    return pdrlogse.load_case(case, {"grid.strips": strips} | changes)


def on_first(comm, ranks, work):
    """The result of rank 0. The other ranks sleep, so that they leave the cores to those."""
    team = comm.Split(0 if comm.rank < ranks else MPI.UNDEFINED)
    result = work(team) if team else None
    done = comm.Ibarrier()
    while not done.Test():
        time.sleep(0.01)
    if team:
        team.Free()
    return comm.bcast(result)


def solved(case, comm, **given):
    with pdrlogse.Simulation(case, comm=comm, **given) as simulation:
        simulation.advance()
        return comm.bcast(simulation.gather())


def distance(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def rows_of(folder):
    return np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True)


@pytest.mark.parametrize(("scheme", "shape", "terms"), COMBINATIONS)
def test_strips_give_the_run_of_the_whole_box(scheme, shape, terms, comm, shared, backend):
    case = pdrlogse.load_case(case_of(shape, terms, scheme__name=scheme), OBSERVED)
    on_first(comm, 1, lambda one: pdrlogse.run(case, shared / "whole", comm=one, quiet=True).step)
    status = pdrlogse.run(cut(case, min(comm.size, 3)), shared / "cut", quiet=True)
    assert distance(final_field(shared / "cut"), final_field(shared / "whole")) < 1e-10
    assert 0 < status.cut_error < 1e-9
    whole, strips = rows_of(shared / "whole"), rows_of(shared / "cut")
    # These describe the spectra of the strips and their steps, and not the field.
    for name in set(whole.dtype.names) - {"phase_per_step", "iterations"}:
        ends = np.s_[-1:] if terms == "adaptive" else np.s_[:]
        if terms != "adaptive" or name not in ("step", "step_size"):
            assert strips[name][ends] == pytest.approx(whole[name][ends], rel=1e-8, abs=1e-8), name
    if terms in ("plain", "static", "adaptive"):
        assert abs(strips["energy_drift"]).max() < 2e-14
    if terms != "lossy":
        assert abs(strips["mass_drift"]).max() < 2e-14


@pytest.mark.parametrize("shape", ["plane", "block"])
def test_halos_may_travel_in_batches_and_pieces(shape, comm, monkeypatch, compiled_backend):
    wider = {"grid.points": [400, 56]} if shape == "plane" else {}
    case = cut(case_of(shape, "static", time__end=0.02), 2, **wider)
    at_once = solved(case, comm)
    monkeypatch.setattr(transpose, "HALO_BATCH_LINES", 7)
    monkeypatch.setattr(exchange, "EAGER_BYTES", 5000)
    assert np.array_equal(solved(case, comm), at_once)
    monkeypatch.setenv("PDRLOGSE_SHARED_MEMORY", "0")
    monkeypatch.setattr(transpose, "TILE_POINTS", 200)
    assert np.array_equal(solved(case, comm), at_once)


@pytest.mark.parametrize("shape", ["line", "plane", "block"])
def test_ranks_and_their_nodes_change_no_bit(shape, comm, monkeypatch, compiled_backend):
    case = cut(case_of(shape, "static", time__end=0.02), 2, **{"grid.halo": 96})
    on_two = on_first(comm, 2, lambda two: solved(case, two))
    # The last placement leaves some ranks of the first strip with nothing but a halo.
    for node in (0, comm.rank % 2, comm.rank == comm.size - 1):
        monkeypatch.setattr(halos, "node_of", lambda _, node=node: node)
        assert np.array_equal(solved(case, comm), on_two)


@pytest.mark.parametrize("terms", ["static", "adaptive", "driven"])
def test_restart_on_the_same_strips_changes_no_bit(terms, comm, shared, compiled_backend):
    case = cut(case_of("plane", terms, scheme__name="etd4"), 2)
    pdrlogse.run(case, shared / "unbroken", quiet=True)
    first_half = pdrlogse.load_case(case, {"time.end": 0.02})
    on_first(
        comm, 2, lambda two: pdrlogse.run(first_half, shared / "run", comm=two, quiet=True).step
    )
    pdrlogse.restart(shared / "run", {"time.end": 0.04}, quiet=True)
    assert np.array_equal(final_field(shared / "run"), final_field(shared / "unbroken"))
    assert rows_of(shared / "run")[-1] == rows_of(shared / "unbroken")[-1]


def test_restart_on_other_strips_keeps_the_field_and_the_drift(comm, shared):
    """The grid does not resolve the kinks, so each set of strips has an energy of its own."""
    rough = "1 + 0.3 * abs(sin(pi * x / 5))"
    case, folder = case_of("line", initial__expression=rough, time__end=0.02), shared / "run"
    pdrlogse.run(case, folder, quiet=True)
    for leg, strips in enumerate((2, min(comm.size, 5), 1), start=2):
        status = pdrlogse.restart(
            folder, {"grid.strips": strips, "time.end": 0.02 * leg}, quiet=True
        )
    rows, whole = rows_of(folder), solved(pdrlogse.load_case(case, {"time.end": 0.08}), comm)
    assert np.ptp(rows["energy"]) > 1e-9 > 2e-14 > abs(rows["energy_drift"]).max()
    assert "the computed energy differs by" in (folder / "run.log").read_text()
    assert status.cut_error == np.nanmax(rows["cut_error"])
    assert distance(final_field(folder), whole) < 3 * status.cut_error < 1e-3


def test_arrays_functions_and_copies_work_on_strips(comm, shared, monkeypatch):
    monkeypatch.setattr(halos, "node_of", lambda _: comm.rank == comm.size - 1)
    case = case_of("plane", time__end=0.02)
    x, y = coordinates_of(case)
    given = {
        "initial": lambda x, y: 1 + 0.2 * np.exp(1j * np.pi * x / 10) + 0 * y,
        "potential": np.cos(np.pi * x / 5) + 0 * y,
    }
    whole = on_first(comm, 1, lambda one: solved(case, one, **given))
    with pdrlogse.Simulation(cut(case, 2, **{"grid.halo": 96}), **given) as simulation:
        simulation.step()
        with copy.copy(simulation) as twin:
            twin.advance()
            simulation.advance()
            assert np.array_equal(twin.u, simulation.u)
        assert np.allclose(simulation.u, whole[simulation.slices], rtol=0, atol=1e-10)
        assert simulation.integrate(abs(simulation.u) ** 2) == pytest.approx(simulation.mass, 1e-14)


def test_substeps_are_not_refined_below_the_error_of_the_cuts(comm):
    case = line(
        equation__potential="5 * cos(pi * x / 8) * (t < 0.001)",
        grid__points=256,
        time={"step": 0.004, "end": 0.004},
        scheme__name="svm6",
        initial__expression="exp(-x**2 / 2 + i * x) + 0.5",
    )
    with pdrlogse.Simulation(cut(case, 2, **{"grid.halo": 32})) as simulation:
        simulation.step()
        assert len(simulation._stepper.now.substeps) < 10
        field, error = comm.bcast(simulation.gather()), simulation.cut_error
    assert distance(field, solved(case, comm)) < 10 * error < 1e-7


def test_absorbing_layers_are_watched_on_strips(comm):
    case = line(
        equation__lambda=0,
        equation__absorber={"width": 4, "strength": 0.5},
        grid__points=400,
        grid__bounds=[-20, 20],
        time__end=0.4,
        time__step=0.02,
        initial__expression="exp(-(x - 13)**2 + 4i * x)",
    )

    def warning(case, team):
        with pdrlogse.Simulation(case, comm=team) as simulation:
            simulation.advance()
        return next(one for one in simulation.warnings if one["kind"] == "boundary")

    whole = on_first(comm, 1, lambda one: warning(case, one))
    assert warning(cut(case, 2), comm)["worst"] == pytest.approx(whole["worst"], rel=1e-6)


@pytest.mark.parametrize("scheme", ["etd4", "split4"])
def test_nothing_grows_at_the_cuts_but_without_the_damping(scheme, comm, monkeypatch):
    """The shortest waves travel 16 cells a step. scripts/study_strips.py takes 100,000 of them."""
    case = line(
        equation__lambda=0,
        grid__points=256,
        grid__bounds=[-8, 8],
        time__end=8,
        scheme__name=scheme,
        initial__expression="exp(-x**2 / 2 + i * pi * x / 2)",
    )
    whole = on_first(comm, 1, lambda one: solved(case, one))

    def error():
        narrow = cut(case, 2, **{"grid.halo": 48})
        return distance(on_first(comm, 2, lambda two: solved(narrow, two)), whole)

    assert error() < 1e-9
    monkeypatch.setattr(conserving, "DAMPING_PER_CELL", 0)
    assert error() > 1e-8


def test_error_of_a_narrow_halo_is_warned_of_and_found_by_verify(comm):
    case = line(
        equation__lambda=0,
        grid__points=256,
        grid__bounds=[-8, 8],
        grid__unbounded=False,
        time__step=0.002,
        time__end=0.1,
        scheme__name="split4",
        initial__expression="exp(-2 * x**2 + 30i * x)",
    )
    narrow = cut(case, 2, **{"grid.halo": 32})
    error = distance(solved(narrow, comm), solved(case, comm))
    table = pdrlogse.verify(narrow, quiet=True)
    assert table.error.sel(source="cuts") == pytest.approx(error, rel=1e-6)
    assert table.verdict.endswith("strips limit the accuracy. Set grid.halo = 64.")
    message = warnings_of(narrow)["cuts"]["message"]
    assert distance(solved(following(narrow, message), comm), solved(case, comm)) < error / 10


@pytest.mark.parametrize("scheme", ["etd4", "split4"])
def test_what_the_damping_takes_far_from_the_cuts_is_counted(scheme, comm):
    """Half of the field is at 0.8 of the highest wavenumber. The whole box has it exactly."""
    case = line(
        equation__lambda=0,
        grid__points=1024,
        grid__bounds=[-32, 32],
        time__step=0.002,
        time__end=0.02,
        scheme__name=scheme,
        initial__expression="exp(-(x + 16)**2 / 8) * (1 + exp(40i * x))",
    )
    error = distance(solved(cut(case, 2), comm), solved(case, comm))
    warning = warnings_of(cut(case, 2))["cuts"]
    assert error < warning["worst"] < 10 * error
    assert "cuts" not in warnings_of(following(cut(case, 2), warning["message"]))


def test_ground_state_of_the_whole_box_starts_a_run_on_strips(comm):
    case = line(grid__points=256, time__step=0.001)
    state = pdrlogse.ground_state(case, mass=2)
    with pdrlogse.Simulation(cut(case, 2), initial=state) as simulation:
        assert np.array_equal(simulation.u, comm.bcast(state.u)[simulation.slices])


def test_released_run_on_strips_goes_on(comm, shared):
    """See tests/data/README.md."""
    if comm.rank == 0:
        shutil.copytree(ROOT / "tests/data/format-3/etd4-strips", shared / "old")
    comm.Barrier()
    old = pdrlogse.restart(shared / "old", {"time.end": 0.08}, quiet=True)
    new = pdrlogse.run(shared / "old/case.toml", shared / "new", quiet=True)
    assert abs(final_field(shared / "old") - final_field(shared / "new")).max() < 1e-11
    assert old.cut_error == pytest.approx(new.cut_error, rel=1e-2)
