"""A state into a snapshot or checkpoint. Collective."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pdrlogse.case.writing import to_toml
from pdrlogse.schemes.base import Fields
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.state import StepState
from pdrlogse.spectral.decomposition import Decomposition
from pdrlogse.storage.fields import Field, write_fields
from pdrlogse.storage.header import UNKNOWN, Header


class Saver:
    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        self._problem, self._fingerprint = problem, inputs.fingerprint
        self._case = to_toml(inputs.case)

    def save(
        self,
        path: Path,
        state: StepState,
        *,
        checkpoint: bool,
        localised: str = UNKNOWN,
        boundary: str = "",
        warnings: Sequence[Mapping[str, Any]] = (),
        notes: Mapping[str, float | str] | None = None,
        datasets: Mapping[str, Field] | None = None,
    ) -> None:
        """`localised`, `boundary` and `warnings` are the diagnostics'. `notes` are further
        attributes, and a checkpoint may have further `datasets`.
        """
        problem, result, clock = self._problem, state.result, state.clock
        strips = problem.decomposition.strips
        header = Header(
            case=self._case,
            step=clock.step,
            time=clock.time,
            mass=state.measured.invariants.mass,
            energy=state.measured.invariants.energy,
            initial_mass=state.targets.mass,
            initial_energy=state.targets.energy,
            initial_energy_size=state.targets.energy_scale,
            origin_step=clock.origin.step,
            origin_time=clock.origin.time,
            last_step=result.last_tau or 0.0,
            next_step=state.next_tau if problem.case.time.tolerance else clock.tau,
            solved=result.solved,
            localised=localised,
            boundary=boundary,
            warnings=json.dumps(warnings),
            time_error=state.time_error.size_at(clock.time),
            time_error_samples=state.time_error.to_json(),
            initial_fingerprint=self._fingerprint,
            balance=state.balance.to_json() if state.balance else "",
            halo=strips.halo if strips else 0,
            cut_error=state.cut_error,
        )
        subdomain = problem.decomposition.subdomain
        fields = {"u": Field(subdomain, state.u), **(datasets or {})}
        if checkpoint:
            for key in problem.case.equation.file_keys:
                fields[f"restart/{key}"] = Field(subdomain, problem.equation.sampled[key])
        if checkpoint and result.last_tau:
            fields |= carried_datasets(problem.decomposition, result.fields)
        write_fields(problem.comm, path, problem.grid, header, fields, notes, checkpoint)


def carried_datasets(decomposition: Decomposition, fields: Fields) -> dict[str, Field]:
    """Views, by the datasets' names. In a file, a spectrum has the axes k_z, k_y, k_x."""
    if decomposition.strips:  # their spectra are made anew in each step
        return {}
    modes, datasets = decomposition.modes, {}
    for name, spectrum in fields.spectra.items():
        datasets[name] = Field(modes.subdomain.transposed(), modes.in_grid_order(spectrum).T)
    for name, values in fields.real_fields.items():
        datasets[name] = Field(decomposition.subdomain, values)
    return {f"restart/{name}": field for name, field in datasets.items()}
