"""The facts that `info` shows. Reading them takes no lock and never disturbs a run."""

import contextlib
import dataclasses
import json
from pathlib import Path
from typing import Any

from pdrlogse.errors import InputError
from pdrlogse.runtime import paths
from pdrlogse.runtime.arrays import Subdomain
from pdrlogse.storage import diagnostics, faults, lock
from pdrlogse.storage.branches import BranchFolder
from pdrlogse.storage.folder import RunFolder, step_of
from pdrlogse.storage.header import read_header, read_part, reading, verify_checksum
from pdrlogse.storage.status import Status
from pdrlogse.sweeps.folder import SweepFolder
from pdrlogse.sweeps.table import Table


def summarise(path: Path) -> dict[str, Any]:
    facts = _of_file(path) if faults.is_regular_file(path) else _of_folder(RunFolder.existing(path))
    return {"path": str(path), **facts, "progress": facts["time"] / (facts["end"] or 1)}


def summarise_sweep(path: Path) -> dict[str, Any]:
    table = Table.read(SweepFolder(path))
    return {
        "path": str(path),
        "state": table.manifest.state,
        "reason": table.manifest.reason,
        "varied": table.manifest.varied,
        "runs": table.counts(),
        "warnings": table.warnings(),
        "failures": table.failures(),
    }


def summarise_branch(path: Path) -> dict[str, Any]:
    branch = BranchFolder(path).existing()
    return {
        "path": str(path),
        **{name: getattr(branch, name) for name in ("state", "reason", "key", "first", "end")},
        "points": len(branch.rows),
        "events": list(branch.events()),
        "warnings": branch.warning_lines(),
    }


def _of_folder(folder: RunFolder) -> dict[str, Any]:
    held = lock.seems_held(folder.path)  # first: a run writes its last status before letting go
    status = folder.status() or Status()
    if status.state == "running" and not held and not lock.seems_held(folder.path):
        status.state, status.reason = "stopped", "killed"
    case = None
    with contextlib.suppress(InputError):
        case = folder.case()
    facts = dataclasses.asdict(status)
    del facts["folder"]
    rows = diagnostics.read_columns(folder.diagnostics_file, ("mass_drift", "energy_drift"))
    return {
        **facts,
        **{f"max_{name}": float(abs(values).max(initial=0)) for name, values in rows.items()},
        "snapshots": len(folder.snapshots()),
        "checkpoints": [found for path in folder.checkpoints() if (found := _checkpoint(path))],
        "case": case and case.to_dict(),
    }


def _checkpoint(path: Path) -> dict[str, Any] | None:
    facts = {"file": path.name, "step": step_of(path)}
    try:
        return {**facts, "time": read_header(path).time}
    except InputError as error:
        with contextlib.suppress(OSError):
            if not paths.is_present(path):  # it was pruned meanwhile
                return None
        return {**facts, "problem": str(error)}


def _of_file(path: Path) -> dict[str, Any]:
    header = read_header(path)
    with reading(path) as file:
        version = int(file.attrs["format_version"])
        names = (name for name in ("chemical_potential", "residual") if name in file.attrs)
        of_a_state = {name: float(file.attrs[name]) for name in names}
        for name in header.checksums:
            whole = Subdomain.all_of(file[name].shape)
            verify_checksum(path, header, name, read_part(file, name, whole, None))
    return {
        "format_version": version,
        "step": header.step,
        "time": header.time,
        "end": header.parsed_case.time.end,
        "initial_mass": header.initial_mass,
        "initial_energy": header.initial_energy,
        "checksum": header.checksum,
        "time_error": header.time_error or None,
        "cut_error": header.cut_error or None,
        "warnings": json.loads(header.warnings),
        "case": header.parsed_case.to_dict(),
        **of_a_state,
    }
