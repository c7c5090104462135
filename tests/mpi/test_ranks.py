"""Many ranks give what one gives: on the compiled back end, to the last bit."""

import copy

import numpy as np
import pytest
import scipy.io
from helpers import coordinates_of, evolved, run, small
from mpi4py import MPI
from reference import Plain, PlainSvm
from support.folders import field_in, files_of, final_field, rows_of, same_diagnostics

import pdrlogse
from pdrlogse.backends import choose_backend
from pdrlogse.workflows.accuracy.verification import Verification

pytestmark = pytest.mark.mpi

SHORT = {"time.end": 0.1, "output.snapshot_every": 0.05}
CASES = {
    "1-D": pdrlogse.load_case("pendulum-1d", SHORT),
    "square": small(grid__points=[48, 48]),
    "uneven": small(grid__points=[49, 37]),
    "3-D": pdrlogse.load_case("collision-3d", SHORT | {"grid.points": [29, 22, 19]}),
}


def is_compiled():
    return choose_backend(None).space.backend == "compiled"


def assert_as_on_one_rank(case, comm, tolerance=1e-12):
    _, shared = evolved(case)
    if comm.rank == 0:
        alone = evolved(case, comm=MPI.COMM_SELF)[1]
        assert abs(shared - alone).max() < tolerance
        assert np.array_equal(shared, alone) or not is_compiled()
    else:
        assert shared is None


@pytest.mark.parametrize("name", CASES)
def test_svm4_is_the_plain_scheme(name, comm, backend):
    case = CASES[name]
    first, last = evolved(case)
    if comm.rank == 0:
        steps = round(case.time.end / case.time.step)
        assert abs(PlainSvm(Plain(case), first, case.time.step).advance(steps) - last).max() < 1e-11


@pytest.mark.parametrize("name", ["uneven", "3-D"])
@pytest.mark.parametrize(
    "changes",
    [
        *({"scheme.name": name} for name in ("svm4", "svm8", "ieq4", "strang", "split4", "etd4")),
        {"scheme.start": "extrapolated"},
        {"equation.potential": "0.1 * x**2 + sin(y)", "equation.regularization": "square"},
        {"equation.potential": "x * sin(t) - 0.1j * (y > 1)", "equation.absorber.width": 2},
        {"initial.expression": "exp(-r^2/9) * (1 + 0.1 * noise)", "initial.seed": 3},
        {"equation.rotation": 0.3, "equation.fractional_order": 0.8},
        {"equation.rotation": -0.3, "scheme.name": "lie", "equation.regularization": "local"},
    ],
    ids=str,
)
def test_every_scheme_is_distributed(name, changes, comm):
    assert_as_on_one_rank(pdrlogse.load_case(CASES[name], changes), comm)


@pytest.mark.parametrize("scheme", ["svm4", "etd4"])
def test_adaptive_steps_are_distributed(scheme, comm):
    assert_as_on_one_rank(small(time__tolerance=1e-5, scheme__name=scheme), comm, 1e-11)


@pytest.mark.parametrize("name", CASES)
def test_run_folder_does_not_depend_on_the_ranks(name, comm, shared):
    """In 1-D all ranks but one have nothing to write."""
    pdrlogse.run(CASES[name], shared / "many", quiet=True)
    if comm.rank == 0:
        pdrlogse.run(CASES[name], shared / "one", comm=MPI.COMM_SELF, quiet=True)
        for many, one in zip(files_of(shared / "many"), files_of(shared / "one"), strict=True):
            assert abs(field_in(many) - field_in(one)).max() < 1e-12
        many, one = rows_of(shared / "many"), rows_of(shared / "one")
        for column in set(one.dtype.names) - {"iterations", "correction"}:
            assert np.allclose(many[column], one[column], rtol=1e-9, atol=1e-12), column
        assert same_diagnostics(shared / "many", shared / "one") or not is_compiled()
        waits = "the other ranks are idle" in (shared / "many/run.log").read_text()
        assert waits == (name == "1-D" and comm.size > 1)


@pytest.mark.parametrize("file", ["u.npy", "u.npz", "u.mat"])
def test_each_rank_gets_its_part_of_a_file(file, comm, shared):
    u = np.random.default_rng(0).normal(size=(48, 40)) + 1j
    if comm.rank == 0:
        closed = np.pad(u, (0, 1), "wrap")
        np.save(shared / "u.npy", closed)
        np.savez(shared / "u.npz", psi=closed)
        scipy.io.savemat(shared / "u.mat", {"u0": closed})
    comm.Barrier()
    with pdrlogse.Simulation(small(initial__file=shared / file)) as simulation:
        assert np.array_equal(simulation.u, u[simulation.slices])


def test_initial_array_may_be_whole_or_local(comm):
    whole = np.arange(48.0 * 40).reshape(48, 40)
    with pdrlogse.Simulation(small(), initial=whole) as one:
        assert np.array_equal(one.u, whole[one.slices])
        with pdrlogse.Simulation(small(), initial=one.u) as other:
            assert other.mass == one.mass


def test_bad_data_on_one_rank_is_an_error_on_all():
    with pytest.raises(pdrlogse.InputError, match=r"not finite at the point \(5, "):
        pdrlogse.Simulation(small(initial__expression="1 / (x - 5)"))


def test_ranks_that_are_told_different_things_are_refused(comm, shared):
    if comm.size == 1:
        pytest.skip("it takes two to differ")
    own, whole = small(equation__lambda=-1 - comm.rank), np.ones((48, 40))
    on_the_first = {"initial": None if comm.rank else whole}
    for name, call in (
        ("case", lambda: pdrlogse.Simulation(own)),
        ("case", lambda: run(own, shared / "sweep")),
        ("run", lambda: pdrlogse.verify(own)),
        ("mass", lambda: pdrlogse.ground_state(small(), mass=1 + comm.rank)),
        ("initial", lambda: pdrlogse.Simulation(small(), **on_the_first)),
        ("out", lambda: run(small(), shared / str(comm.rank), initial=whole)),
        ("observers", lambda: run(small(), shared / "sweep", observers=[print][comm.rank :])),
    ):
        with pytest.raises(pdrlogse.InputError, match=f"`{name}=` differs between the ranks"):
            call()
    assert run(small(time__end=0.01), shared / str(comm.rank)).folder == shared / "0"


def test_ground_state_is_distributed(comm, shared, backend):
    case = pdrlogse.load_case("breather-2d", {"grid.points": [49, 64]})
    pdrlogse.ground_state(case, shared / "many", max_iterations=500)
    if comm.rank == 0:
        pdrlogse.ground_state(case, shared / "one", comm=MPI.COMM_SELF)
        many, one = (field_in(shared / name / "ground-state.h5") for name in ("many", "one"))
        assert abs(many - one).max() < 1e-9
        assert np.array_equal(many, one) or not is_compiled()


def test_communicators_are_freed(backend):
    def next_handle():
        probe = MPI.COMM_WORLD.Dup()
        handle = probe.py2f()
        probe.Free()
        return handle

    before = next_handle()
    for _ in range(3):
        pdrlogse.Simulation(CASES["3-D"]).close()
        for bad in ({"initial__expression": "0"}, {"equation__potential": "t / x"}):
            with pytest.raises(pdrlogse.InputError):
                pdrlogse.Simulation(small(**bad))
    assert next_handle() == before


@pytest.mark.parametrize("name", ["10:30", "long" * 55])
def test_folder_names_that_mpi_io_mishandles(name, shared):
    assert pdrlogse.run(small(time__end=0.01), shared / name, quiet=True).state == "finished"


def test_cartesian_communicator(comm):
    cartesian = comm.Create_cart([comm.size])
    with (
        pdrlogse.Simulation(small(), comm=cartesian) as ours,
        pdrlogse.Simulation(small()) as usual,
    ):
        assert ours.mass == usual.mass
    cartesian.Free()


@pytest.mark.parametrize("name", ["1-D", "uneven", "3-D"])
@pytest.mark.parametrize("formula", ["tanh(x)", "exp(-x**2/40)", "exp(-x**2 + 70j*x)"])
def test_warnings_and_the_estimate_are_those_of_one_rank(name, formula, comm):
    changes = {"initial.expression": formula, "scheme.name": "split4", "time.end": 0.02}
    case = pdrlogse.load_case(CASES[name], changes)
    with pdrlogse.Simulation(case) as ours, pdrlogse.Simulation(case, comm=MPI.COMM_SELF) as alone:
        ours.advance()
        alone.advance()
    assert ours.time_error == pytest.approx(alone.time_error, rel=1e-6, abs=1e-13)
    assert [(one["kind"], one["worst"]) for one in ours.warnings] == [
        (one["kind"], pytest.approx(one["worst"])) for one in alone.warnings
    ]
    assert ours.warnings == alone.warnings or not is_compiled()


@pytest.mark.parametrize("points", [[31], [25, 18], [11, 9, 8], [2, 6, 6]], ids=str)
def test_verify_finds_what_one_rank_does(points, comm, shared):
    """With the fewest points, the reruns arrange the ranks in another way."""
    changes = {"grid": {"points": points, "bounds": [[-4, 4]] * len(points)}, "time.end": 0.03}
    changes |= {"initial.expression": "exp(-x**2 + 1j*x)", "equation.potential": "0.1*x**2"}
    case = pdrlogse.load_case("pendulum-1d", changes | {"scheme.name": "split4"})
    if comm.rank == 0:
        np.save(shared / "u.npy", evolved(case, comm=MPI.COMM_SELF)[0])
    comm.Barrier()
    for one in (case, pdrlogse.load_case(case, {"initial.file": shared / "u.npy"})):
        ours, alone = ([*Verification(one, ranks).findings()] for ranks in (comm, MPI.COMM_SELF))
        assert [x.error for x in ours] == pytest.approx([x.error for x in alone], abs=1e-11)
        assert ours == alone or not is_compiled()


@pytest.mark.parametrize("name", ["1-D", "uneven", "3-D"])
def test_columns_are_distributed(name, comm, shared):
    d = len(CASES[name].grid.points)
    changes = {
        "grid.boundaries": ["neumann", "periodic", "neumann"][:d],
        "equation.potential": "x * t - 0.1j * exp(-r^2)",
        "output.observables": {f"o{x}": f"imag(conj(u) * u_{x}) * (x > t)" for x in "xyz"[:d]},
    }
    case = pdrlogse.load_case(CASES[name], changes)
    pdrlogse.run(case, shared / "all", quiet=True)
    if comm.rank == 0:
        pdrlogse.run(case, shared / "one", comm=MPI.COMM_SELF, quiet=True)
        ours, theirs = rows_of(shared / "all"), rows_of(shared / "one")
        for column in set(ours.dtype.names) - {"iterations"}:
            assert ours[column] == pytest.approx(theirs[column], abs=1e-11), column
        assert same_diagnostics(shared / "all", shared / "one") or not is_compiled()


def test_integrate_has_the_bits_of_one_rank():
    case = CASES["uneven"]
    with pdrlogse.Simulation(case) as ours, pdrlogse.Simulation(case, comm=MPI.COMM_SELF) as alone:
        for values in (
            lambda u: u * (1 + 1j),
            lambda u: abs(u) > 0.1,
            lambda u: u.real,
            lambda _: 1,
        ):
            found, expected = ours.integrate(values(ours.u)), alone.integrate(values(alone.u))
            assert (found, type(found)) == (expected, type(expected))


def test_back_end_is_the_same_on_all_ranks(comm, monkeypatch):
    """A launcher may pass the variable to the ranks of one node only."""
    monkeypatch.delenv("PDRLOGSE_BACKEND", raising=False)
    if comm.rank == 0:
        monkeypatch.setenv("PDRLOGSE_BACKEND", "mpi4py-fft")
    assert choose_backend(comm).space.backend == "mpi4py-fft"
    if comm.size > 1:
        monkeypatch.setenv("PDRLOGSE_BACKEND", "compiled" if comm.rank else "mpi4py-fft")
        with pytest.raises(pdrlogse.InputError, match="differs between the ranks"):
            pdrlogse.Simulation(small())


@pytest.mark.parametrize("symmetry", [{"winding": 1}, {"parity": ("even", "odd")}])
def test_symmetric_states_are_distributed(symmetry):
    """In the trap r², with λ = 0, both have μ = 4."""
    case = small(equation={"lambda": 0, "epsilon": 0, "potential": "r^2"}, grid__points=[64, 54])
    state = pdrlogse.ground_state(case, mass=1, **symmetry)
    assert state.chemical_potential == pytest.approx(4, abs=1e-9)


def test_own_fields_and_observers_on_all_ranks(comm, shared, backend):
    formulas = {"initial__expression": "exp(-x^2 - y^2 + 1j*x)", "equation__potential": "x^2 / 9"}
    case = small(output__observables={"right": "density * (x > 0)"})
    x, y = coordinates_of(case)
    seen = []

    def watch(simulation):
        right = simulation.integrate(
            abs(simulation.u) ** 2
            * np.where(np.isin(x := simulation.coordinates[0], (-10, 0)), 0.5, x > 0)
        )
        if comm.rank == 1:  # reading is local
            assert right == pytest.approx(simulation.observables["right"], rel=1e-13)
        seen.append(simulation.time)
        if simulation.time == 0.1:
            raise KeyError("mine")

    given = {"initial": np.exp(-(x**2) - y**2 + 1j * x), "potential": lambda x, y: x**2 / 9}
    with pytest.raises(KeyError, match="mine"):
        run(case, shared / "own", observers=pdrlogse.Observer(watch, 0.05), **given)
    with pdrlogse.Simulation.open(shared / "own") as simulation:
        assert simulation.time == 0.1
    run(case, shared / "own", observers=pdrlogse.Observer(watch, 0.05), resume=True, **given)
    assert seen == [0, 0.05, 0.1, 0.15, 0.2]
    truth = evolved(small(**formulas), comm=MPI.COMM_SELF)[1]
    assert abs(final_field(shared / "own") - truth).max() < 1e-12


@pytest.mark.parametrize("name", ["1-D", "uneven"])
def test_substeps_and_the_watch_on_the_edges_do_not_depend_on_the_ranks(name, comm):
    changes = {
        "equation.potential": "30 * cos(x + t) * (t > 0.013) * exp(-((t - 0.013)/0.002)^2)",
        "equation.absorber.width": [14] if name == "1-D" else [7, 0],
        "grid.unbounded": True,
        "initial.expression": "exp(-x^2/9 + 1j*x)",
        "time.end": 0.1,
    }

    def outcome(comm):
        with pdrlogse.Simulation(pdrlogse.load_case(CASES[name], changes), comm=comm) as first:
            first.advance(0.01)
            simulation = copy.copy(first)
        with simulation:
            simulation.advance()
            watch = simulation._diagnostics.boundary.to_json()
            return simulation.gather(), watch, simulation.warnings, simulation.time_error

    (shared, *ours), (alone, *theirs) = outcome(comm), outcome(MPI.COMM_SELF)
    assert comm.rank or abs(shared - alone).max() < 1e-12
    assert ours == theirs or not is_compiled()
