"""A stepper's state into a snapshot or checkpoint. Collective."""

import json
from collections.abc import Mapping
from pathlib import Path

from pdrlogse.case.loading import to_toml
from pdrlogse.case.schema import Case
from pdrlogse.schemes.base import Fields
from pdrlogse.simulation.diagnostics import Diagnostics
from pdrlogse.simulation.stepper import Stepper
from pdrlogse.storage.fields import Field, write_fields
from pdrlogse.storage.header import UNKNOWN, Header


class Saver:
    """Writes a stepper's present state. `case` is the one to store, if not the stepper's own."""

    def __init__(
        self, stepper: Stepper, diagnostics: Diagnostics | None = None, case: Case | None = None
    ) -> None:
        self._stepper, self._diagnostics = stepper, diagnostics
        self._case = to_toml(case or stepper.case)

    def save(
        self, path: Path, checkpoint: bool = False, notes: Mapping[str, float] | None = None
    ) -> None:
        stepper, diagnostics = self._stepper, self._diagnostics
        state, clock, part = stepper.now.state, stepper.now.clock, stepper.decomposition.point_part
        header = Header(
            case=self._case,
            step=clock.step,
            time=clock.time,
            mass=state.measured.invariants.mass,
            energy=state.measured.invariants.energy,
            initial_mass=stepper.targets.mass,
            initial_energy=stepper.targets.energy,
            initial_energy_size=stepper.targets.energy_scale,
            origin_step=clock.origin.step,
            origin_time=clock.origin.time,
            last_step=state.last_tau or 0.0,
            next_step=stepper.now.next_tau if stepper.step_control else clock.tau,
            solved=state.solved,
            localised=diagnostics.localised if diagnostics else UNKNOWN,
            warnings=json.dumps(diagnostics.given if diagnostics else []),
            time_error=stepper.now.time_error.size_at(clock.time),
            time_error_samples=stepper.now.time_error.to_json(),
            initial_fingerprint=stepper.initial_fingerprint,
            balance=stepper.now.balance.to_json() if stepper.now.balance else "",
        )
        fields = {"u": Field(part, state.fields.u)}
        if checkpoint:
            for key in stepper.case.equation.file_keys:
                fields[f"restart/{key}"] = Field(part, stepper.problem.equation.sampled[key])
        if checkpoint and state.last_tau:
            fields |= carried_datasets(stepper, state.fields)
        write_fields(stepper.comm, path, stepper.grid, header, fields, notes, checkpoint)


def carried_datasets(stepper: Stepper, fields: Fields) -> dict[str, Field]:
    """Views, by the datasets' names. In a file, a spectrum has the axes k_z, k_y, k_x."""
    modes, datasets = stepper.decomposition.modes, {}
    for name, values in fields.carried.items():
        if name in stepper.scheme.carried_spectra:
            field = Field(modes.part.transposed(), modes.in_grid_order(values).T)
        else:
            field = Field(stepper.decomposition.point_part, values)
        datasets[f"restart/{name}"] = field
    return datasets
