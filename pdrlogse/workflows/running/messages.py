"""What a run says as it begins and as it ends."""

import socket

from pdrlogse.case.durations import describe_duration
from pdrlogse.case.notes import notes_of
from pdrlogse.diagnostics.edges import assumptions
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.solver.starting import Inputs
from pdrlogse.solver.stepper import Stepper
from pdrlogse.spelling import call
from pdrlogse.storage.status import Status
from pdrlogse.workflows.running.job import Job


def introduction(stepper: Stepper, inputs: Inputs, diagnostics: Diagnostics, job: Job) -> str:
    """Collective."""
    case, clock, ranks = inputs.case, stepper.now.clock, job.comm.size
    step = (
        f"tolerance {case.time.tolerance:g}" if stepper.is_adaptive else f"step {case.time.step:g}"
    )
    process_grid = stepper.problem.decomposition.process_grid
    workers = " × ".join(map(str, process_grid)) if process_grid and ranks > 1 else ranks
    nodes = len(set(job.comm.allgather(socket.gethostname())))
    text = (
        f"{case.scheme.name} on {' × '.join(map(str, case.grid.points))} points, "
        f"t = {clock.time:g} to {case.time.end:g}, {step}, "
        f"{workers} rank{'s' * (ranks > 1)}{f' on {nodes} nodes' * (nodes > 1)}, "
        f"into {job.folder.path}\nIt uses the {stepper.problem.space.backend} back end."
    )
    if ranks > 1 and not process_grid:
        text += "\nA 1-D grid runs on one rank: the others wait."
    every = case.output.snapshot_every or case.time.end
    between, offset = every / case.time.step, (clock.origin.time % every) / case.time.step
    is_uneven = any(abs(steps - round(steps)) > 1e-6 for steps in (between, offset))
    if not stepper.is_adaptive and between > 1 and is_uneven:
        text += f"\nMultiples of {every:g} fall between steps: each snapshot is of the step after."
    guessed = assumptions(stepper.problem, diagnostics.localised + diagnostics.boundary.absorbing)
    return "\n".join(
        [text, *guessed, *diagnostics.boundary.assumptions(), *inputs.readings, *notes_of(case)]
    )


def summary(status: Status) -> str:
    folder = status.folder
    spent = ", ".join(f"{name} {describe_duration(s)}" for name, s in status.seconds.items())
    finished = status.state == "finished"
    lines = [
        f"{'Finished' if finished else f'Stopped ({status.reason})'} at t = {status.time:g}, "
        f"step {status.step} ({spent}).",
        f"Drift: mass {status.mass_drift:.1e}, energy {status.energy_drift:.1e}.",
    ]
    if status.mass_balance is not None:
        lines.append(
            f"The balance laws account for all of that but: mass {status.mass_balance:.1e}, "
            f"energy {status.energy_balance:.1e}."
        )
    if status.time_error is not None:
        lines.append(
            f"Error from the time steps: about {status.time_error:.0e} (relative L²). "
            f"{call('verify', folder)} measures all errors."
        )
    lines += [f"Warning ({one['kind']}): {one['message']}" for one in status.warnings]
    follow = (
        f"{call('plot', folder)} draws them" if finished else f"{call('restart', folder)} goes on"
    )
    return "\n".join([*lines, f"The results are in {folder}; {follow}."])
