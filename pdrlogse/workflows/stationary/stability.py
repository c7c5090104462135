"""`stability`: the modes of a stationary state, as a table, a Dataset and a file. Collective."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from pdrlogse.case.loading import load_case
from pdrlogse.case.schema import Case
from pdrlogse.case.values import whole_argument
from pdrlogse.diagnostics.warnings import RunWarning
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import sample_key
from pdrlogse.inputs.files import read_stored
from pdrlogse.inputs.user_fields import NO_USER_FIELDS
from pdrlogse.inputs.user_values import fill_from_user
from pdrlogse.runtime.arrays import Array
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.spelling import call, option
from pdrlogse.stationary.stability import Spectrum, refuse_unless_conservative, spectrum_of
from pdrlogse.storage import faults
from pdrlogse.storage.fields import Field
from pdrlogse.storage.folder import GROUND_STATE, STATIONARY_STATE, path_argument
from pdrlogse.storage.header import UNKNOWN, Header, read_header
from pdrlogse.storage.modes import ATTRIBUTE, ModeRow, dataset_name, rows_to_json
from pdrlogse.storage.sharing import check_same_file
from pdrlogse.workflows.progress import speaker
from pdrlogse.workflows.stationary.states import (
    Destination,
    StationaryState,
    Workspace,
    progress_bar,
    warning_lines,
)

if TYPE_CHECKING:
    import xarray as xr

LARGEST_RESIDUAL = 1e-6  # of a field that counts as stationary
MOST_MODES = 500


def stability(
    state: StationaryState | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    modes: int = 12,
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> "xr.Dataset":
    """Compute the Bogoliubov–de Gennes modes of a stationary state, and its linear stability.

    A mode is a small perturbation `exp(-iμt) (φ + a exp(-iωt) + conj(b exp(-iωt)))`. It oscillates
    with the frequency Re ω ≥ 0 and grows at the rate Im ω ≥ 0. The modes of the symmetries come
    first, then all growing modes from the fastest down, then the lowest of the others. If no mode
    grows, all modes of negative energy are included too. An absorber is ignored.

    Args:
        state: A `StationaryState`, an HDF5 file of one, or the folder that `ground_state` or
            `stationary_state` wrote.
        out: An HDF5 file to write the state and its modes to. By default no file is written.
        modes: How many of the lowest modes to compute, from 0 to 500, in addition to the symmetry
            modes and the growing modes.
        overwrite: If true, replace the file `out` if it exists.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing.

    Returns:
        An `xarray.Dataset` over the dimension `mode` and the axes of the grid. For each mode it has
        the complex `frequency` ω, the `residual` of its equation, its `energy_sign` (±1, or 0 for a
        growing or symmetry mode), the name of its `symmetry` if any, the kinds of its `warnings`,
        and its shapes `a` and `b`. The scalar `growth_rate` is the largest Im ω, and `u` is the
        state. On several ranks, `u`, `a` and `b` are this rank's parts. The attributes are
        `chemical_potential`, `points` (of the whole grid), `messages` (the warnings as text), and
        with `out`, `file`.

    Raises:
        InputError: If the field is not stationary (its residual is above 1e-6), or the potential is
            complex or depends on t.
        RunError: If the modes do not converge.
    """
    comm, is_at_hand = world(comm), isinstance(state, StationaryState)
    file = None if out is None else path_argument(out, "out")
    check_agreement(comm, state="in memory" if is_at_hand else state, out=file, modes=modes)
    source = state if isinstance(state, StationaryState) else state_file(comm, state)
    return find_stability(source, file, modes, overwrite, comm, quiet)


def state_file(comm: MPI.Intracomm, given: Any) -> Path:
    """A folder stands for the one state in it."""
    path = path_argument(given, "state")

    def find() -> Path:
        if faults.is_regular_file(path):
            return path
        files = (path / name for name in (GROUND_STATE, STATIONARY_STATE))
        if len(found := list(filter(faults.is_present, files))) == 1:
            return found[0]
        cause = (
            f"holds {len(found) or 'no'} states" if faults.is_present(path) else "does not exist"
        )
        raise InputError(f"{path} {cause}. Give a file that `ground-state` or `stationary` wrote.")

    return on_root(comm, find)


def find_stability(
    source: StationaryState | Path,
    out: Path | None,
    modes: Any,
    overwrite: bool,
    comm: MPI.Intracomm,
    quiet: bool,
) -> "xr.Dataset":
    from pdrlogse.postprocess.modes import modes_dataset

    if not 0 <= (count := whole_argument("modes", modes)) <= MOST_MODES:
        raise InputError(f"{option('modes')} must be from 0 to {MOST_MODES}, not {count}.")
    if out and on_root(comm, lambda: faults.is_folder(out)):
        raise InputError(f"{out} is a folder. {option('out')} needs a file's name, as in modes.h5.")
    if destination := out and Destination(out.parent, out.name, overwrite):
        destination.check(comm)
    if isinstance(source, Path):
        header = on_root(comm, lambda: read_header(source))
        check_same_file(comm, source)
        case = load_case(header.parsed_case, {"grid.strips": 1})
        opened = Workspace.of(case, comm, NO_USER_FIELDS, functools.partial(_kept, source, header))
    else:
        opened = Workspace.of(source._inputs.case, comm, source._given)
    with opened as workspace:
        problem, u = workspace.problem, workspace.fields.u
        refuse_unless_conservative(problem, "The stability analysis")
        if isinstance(source, Path):
            read_stored(source, header, "u", problem.decomposition, u)
            workspace.localised = header.localised.replace(UNKNOWN, "")
        else:
            fill_from_user(source.u, problem.decomposition, u, "The state", is_potential=False)
        state = workspace.hold(u)
        hamiltonian = workspace.hamiltonian(state.targets.mass)
        at = hamiltonian.evaluate(u)
        if not (residual := hamiltonian.error(at)) <= hamiltonian.reachable(at, LARGEST_RESIDUAL):
            raise InputError(
                f"The field is not stationary: its residual is {residual:.1e}, and at most "
                f"{LARGEST_RESIDUAL:g} is allowed. Give it to `stationary` as initial.file to find "
                "the nearest stationary state."
            )
        if of_the_state := workspace.warnings_of(state):
            kinds = " and ".join(one["kind"] for one in of_the_state)
            speaker(comm, quiet)(
                f"Note: the state has a warning ({kinds}), so its modes may be inaccurate and slow "
                "to converge. Consider finding it again with more points or in a wider box."
            )
        with progress_bar(comm, quiet) as report:
            spectrum = spectrum_of(problem, hamiltonian, at, count, workspace.localised, report)
        rows, mu = _rows(spectrum), at.mu + hamiltonian.offset
        alarms = [*of_the_state, *spectrum.warnings]
        part = problem.decomposition.subdomain
        if destination:
            datasets = {
                dataset_name(name, number): Field(part, getattr(mode, name))
                for number, mode in enumerate(spectrum.modes)
                for name in "ab"
            }
            attributes = {"chemical_potential": mu, "residual": residual}
            table = {ATTRIBUTE: rows_to_json(rows)}
            workspace.save(destination.made(comm), state, alarms, {**attributes, **table}, datasets)
    speaker(comm, quiet)("\n".join(_report(rows, spectrum, alarms, out)))
    shapes = {name: np.array([getattr(mode, name) for mode in spectrum.modes]) for name in "ab"}
    return modes_dataset(rows, problem.grid, part, u.copy(), shapes, mu, alarms, out)


def _kept(path: Path, header: Header, case: Case, key: str, decomposition: Decomposition) -> Array:
    """The potential that the file keeps, or else the case's."""
    if f"restart/{key}" not in header.checksums:
        return sample_key(case, key, decomposition)
    values = np.empty(decomposition.subdomain.shape, np.complex128)
    read_stored(path, header, f"restart/{key}", decomposition, values)
    return values


def _rows(spectrum: Spectrum) -> list[ModeRow]:
    return [
        ModeRow(mode.frequency, mode.residual, mode.energy_sign, mode.symmetry, kinds)
        for mode, kinds in zip(spectrum.modes, spectrum.unresolved, strict=True)
    ]


def _report(
    rows: list[ModeRow], spectrum: Spectrum, alarms: list[RunWarning], file: Path | None
) -> Iterator[str]:
    yield from spectrum.notes
    yield f"{'mode':>4}  {'frequency':>15}  {'growth rate':>15}  {'residual':>8}"
    for number, row in enumerate(rows):
        omega = row.frequency
        remarks = [
            f"symmetry: {row.symmetry}" * bool(row.symmetry),
            "negative energy" * (row.energy_sign < 0),
            f"warning: {row.warnings}" * bool(row.warnings),
        ]
        numbers = f"{number:4}  {omega.real:15.9g}  {omega.imag:15.9g}  {row.residual:8.0e}"
        yield f"{numbers}  {', '.join(filter(None, remarks))}".rstrip()
    yield from warning_lines(alarms)
    growing = [row for row in rows if row.frequency.imag]
    if not growing and alarms:
        yield "No mode grows on this grid, but see the warning before you call the state stable."
    elif not growing:
        yield "The state is linearly stable: no mode grows."
    else:
        is_sure = not all(row.warnings for row in growing)
        count = "1 mode grows," if len(growing) == 1 else f"{len(growing)} modes grow, the fastest"
        verdict = "is unstable" if is_sure else "is unstable on this grid, but see the warning"
        yield f"The state {verdict}: {count} at the rate {spectrum.growth_rate:.6g}."
    if file:
        yield f"The modes are in {file}; plot them with {call('plot', file)}."
