"""What a run says as it begins and as it ends."""

import socket
from collections.abc import Iterator

from pdrlogse.case.durations import describe_duration
from pdrlogse.case.notes import notes_of
from pdrlogse.diagnostics.edges import assumptions
from pdrlogse.diagnostics.recorder import Diagnostics
from pdrlogse.solver.cutting import longest_step
from pdrlogse.solver.problem import Problem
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
    text += "".join(f"\n{line}" for line in _of_the_strips(stepper.problem))
    every = case.output.snapshot_every or case.time.end
    between, offset = every / case.time.step, (clock.origin.time % every) / case.time.step
    is_uneven = any(abs(steps - round(steps)) > 1e-6 for steps in (between, offset))
    if not stepper.is_adaptive and between > 1 and is_uneven:
        text += (
            f"\nMultiples of {every:g} fall between time steps, so each snapshot is taken at the "
            "next step."
        )
    guessed = assumptions(stepper.problem, diagnostics.localised + diagnostics.boundary.absorbing)
    return "\n".join(
        [text, *guessed, *diagnostics.boundary.assumptions(), *inputs.readings, *notes_of(case)]
    )


def _of_the_strips(problem: Problem) -> Iterator[str]:
    case, decomposition, ranks = problem.case, problem.decomposition, problem.comm.size
    is_line, teams = len(case.grid.points) == 1, decomposition.ranks_of_strips
    if not (strips := decomposition.strips):
        if is_line and ranks > 1:
            yield (
                "A 1-D grid runs on one rank, so the other ranks are idle. Set grid.strips to use "
                "them."
            )
        return
    yield (
        f"The box is cut into {strips.count} strips with halos of {strips.halo} cells. Each "
        f"strip's FFTs have {strips.strip_grid.points[0]} points along x."
    )
    if case.time.tolerance:
        yield f"These halos allow steps of up to {longest_step(case, strips):.2g}."
    if is_line and ranks > strips.count:
        yield "A 1-D strip runs on one rank, so the extra ranks are idle."
    elif min(teams) < max(teams):
        yield (
            f"The strips have {min(teams)} to {max(teams)} ranks each, so some ranks wait. To "
            "avoid that, use the same number of strips on each node and the same number of ranks "
            "for each strip."
        )


def summary(status: Status, job: Job) -> str:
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
            f"Drift that the balance laws do not explain: mass {status.mass_balance:.1e}, energy "
            f"{status.energy_balance:.1e}."
        )
    if status.time_error is not None:
        lines.append(
            f"Time-stepping error: about {status.time_error:.0e} (relative L²; an estimate that is "
            f"usually too high). {call('verify', folder)} measures all errors."
        )
    if status.cut_error:
        lines.append(f"Error from the cuts between strips: about {status.cut_error:.0e}.")
    lines += [f"Warning ({one['kind']}): {one['message']}" for one in status.warnings]
    follow = "" if job.is_supervised else f"; resume with {call('restart', folder)}"
    if finished:
        follow = f"; plot them with {call('plot', folder)}"
    return "\n".join([*lines, f"The results are in {folder}{follow}."])
