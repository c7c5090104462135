"""A stepper from the newest sound file of a run, as the same problem. Collective."""

import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from pdrlogse.case.loading import Overrides, load_case
from pdrlogse.case.rules import LEAST_DEGREE
from pdrlogse.case.schema import Case, problem_formulas
from pdrlogse.case.values import split_array_name
from pdrlogse.errors import InputError
from pdrlogse.runtime.parallel import on_root
from pdrlogse.solver.restoring import Restored, restore
from pdrlogse.solver.same_start import check_same_start
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.stepper import Stepper
from pdrlogse.spelling import option
from pdrlogse.storage.folder import RunFolder
from pdrlogse.storage.header import DamagedFile, Header, read_header
from pdrlogse.storage.sharing import check_same_file

NOTABLE_SHIFT = 1e-13  # of the energy

ADJUSTABLE: dict[str, Any] = {
    "time": True,
    "scheme": True,
    "output": True,
    "grid": {"unbounded", "strips", "halo"},
}


class Resumption(NamedTuple):
    restored: Restored
    inputs: Inputs
    path: Path
    header: Header
    damaged: dict[Path, str]  # the newer files that were passed over, and why

    @property
    def stepper(self) -> Stepper:
        return self.restored.stepper

    @property
    def names_another_initial_file(self) -> bool:
        """`check_same_problem` leaves only its folder free to differ."""
        return self.inputs.case.initial != self.header.parsed_case.initial

    @property
    def changed_settings(self) -> list[str]:
        before, after = _settings(self.header.parsed_case), _settings(self.inputs.case)
        return [f"{key} = {_shown(after[key])}" for key in after if after[key] != before[key]]

    @property
    def remarks(self) -> list[str]:
        """What is not as it was in the newest file, other than settings."""
        remarks = [f"Warning: {why} An older checkpoint is used." for why in self.damaged.values()]
        if self.restored.regridded:
            before, after = self.header.parsed_case.grid.points, self.inputs.case.grid.points
            text = (
                f"Resampled from {list(before)} to {list(after)} points. The invariants were "
                "recomputed on the new grid."
            )
            dropped = self.restored.dropped_mass
            if any(new < old for new, old in zip(after, before, strict=True)):
                share = dropped / (self.stepper.now.targets.mass + dropped)
                text += f" Coarsening removed a mass of {dropped:.3e} ({share:.1e} of the total)."
            remarks.append(text)
        if (shift := self.restored.energy_shift) is not None:
            share = abs(shift) / self.stepper.now.targets.energy_unit
            if share > NOTABLE_SHIFT:
                remarks.append(
                    "Note: with the new strips or halos, the computed energy differs by a relative "
                    f"{share:.1e}, because the grid does not fully resolve the field. The reported "
                    "energy drift excludes this difference."
                )
        return remarks


def reopen(
    comm: MPI.Intracomm, path: Path, home: RunFolder | None, overrides: Overrides, may_regrid: bool
) -> Resumption:
    """From a file, or from the checkpoints of a folder. `home` is the run that it belongs to."""
    # The folder's case.toml has the settings of the last restart, which older files lack.
    latest = on_root(comm, home.case) if home else None
    found = restore_newest(
        comm,
        on_root(comm, home.checkpoints) if home and home.path == path else [path],
        lambda stored: load_case(latest or stored, overrides),
        may_regrid=may_regrid,
        compare_files=False,
    )
    if found.names_another_initial_file:
        with found.stepper.problem.closed_on_refusal():
            return found._replace(inputs=check_same_start(found.stepper, found.inputs, home))
    return found


def restore_newest(
    comm: MPI.Intracomm,
    files: list[Path],
    case_from: Callable[[Case], Case],
    *,
    may_regrid: bool,
    compare_files: bool,
) -> Resumption:
    """Try the files from last to first, changing nothing. `case_from` gets the stored case."""
    damaged: dict[Path, str] = {}
    for path in reversed(files):
        try:
            header = on_root(comm, functools.partial(read_header, path))
            stored = header.parsed_case
            case = on_root(comm, functools.partial(case_from, stored))
            check_same_problem(stored, case, may_regrid)
            check_same_file(comm, path)
            restored = restore(case, comm, path, header, compare_files)
        except DamagedFile as error:
            damaged[path] = str(error)
        else:
            inputs = Inputs(case, tuple(restored.readings), header.initial_fingerprint)
            return Resumption(restored, inputs, path, header, damaged)
        gc.collect()  # the error's traceback may hold a whole stepper
    raise InputError(
        f"There is no intact checkpoint, and nothing was changed. {' '.join(damaged.values())} "
        f"Restart from a file in snapshots/, or start again with {option('overwrite', True)}."
    )


def check_same_problem(stored: Case, wanted: Case, may_regrid: bool) -> None:
    before, after = _problem(stored), _problem(wanted)
    changed = [key for key in before if key in after and before[key] != after[key]]
    if changed == ["grid.points"] and may_regrid:
        return
    if changed:
        changes = "; ".join(
            _other_initial(before[key], after[key])
            if key == "initial"
            else f"{key} is {_shown(after[key])}, but the run has {_shown(before[key])}"
            for key in changed
        )
        fix = "Start a new run. To start it from a snapshot of this run, set initial.file."
        if changed == ["grid.points"]:
            fix = (
                "To continue at a different grid resolution, use `restart` with "
                f"{option('out', 'NEW')}."
            )
        raise InputError(f"The run cannot continue with a different problem: {changes}. {fix}")


def _other_initial(before: Any, after: Any) -> str:
    if isinstance(before, str) and isinstance(after, str):
        return f"the initial data differ, or their file was renamed from {before} to {after}"
    return "the initial data differ"


def _problem(case: Case) -> dict[str, Any]:
    """What a restart may not change: every key that is not `ADJUSTABLE`."""
    tables = case.model_dump(mode="json", by_alias=True, exclude=ADJUSTABLE | {"parameters": True})
    # Files may have moved, so their folders do not count.
    initial = tables.pop("initial") or {}
    keys = {}
    for section, table in tables.items():
        for key, value in table.items():
            if isinstance(value, str):
                value = "an array file" if split_array_name(value) else "".join(value.split())
            keys[f"{section}.{key}"] = value
    # A default that is spelled out is no change.
    keys["equation.rotation"] = case.equation.rotation or 0.0
    keys["equation.fractional_order"] = case.equation.dispersion_order
    keys["equation.regularization_degree"] = case.equation.regularization_degree or LEAST_DEGREE
    # A number that uses a parameter is worked out, but the text of a formula hides its value.
    for formula in problem_formulas(case):
        keys |= {f"parameters.{name}": value for name, value in formula.parameters.items()}
    keys |= {f"initial.{key}": initial.pop(key, None) for key in ("perturbation", "mode")}
    if keys["initial.perturbation"]:
        keys["initial.seed"] = initial.pop("seed")
    return keys | {"initial": Path(initial["file"]).name if initial.get("file") else initial}


def _settings(case: Case) -> dict[str, Any]:
    tables = case.model_dump(mode="json", include=ADJUSTABLE)
    return {f"{name}.{key}": value for name in tables for key, value in tables[name].items()}


def _shown(value: Any) -> str:
    return "none" if value is None else str(value)
