"""`tune`: refine until the error is reached, then coarsen, then confirm. Collective."""

import contextlib
import dataclasses
import math
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from pdrlogse.case.durations import describe_duration
from pdrlogse.case.loading import Source, load_case, stated_tables
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.values import number_argument, walltime_argument, words_argument
from pdrlogse.case.writing import tables_to_toml
from pdrlogse.errors import InputError, Interrupted, PdrlogseError, RunError
from pdrlogse.inputs.files import inspect_files
from pdrlogse.runtime.parallel import check_agreement, on_root, world
from pdrlogse.solver.problem import Problem
from pdrlogse.solver.starting import start_of
from pdrlogse.spelling import call, option
from pdrlogse.storage import atomic, faults
from pdrlogse.storage.folder import check_folder, path_argument
from pdrlogse.workflows.progress import speaker
from pdrlogse.workflows.simulation import warn_of
from pdrlogse.workflows.tuning import report
from pdrlogse.workflows.tuning.coarsening import Coarsening
from pdrlogse.workflows.tuning.obstacles import Unreachable, evident_obstacle
from pdrlogse.workflows.tuning.refining import refine
from pdrlogse.workflows.tuning.settings import Freedom
from pdrlogse.workflows.tuning.trials import Trials, Verified

SMALLEST_ERROR, LARGEST_ERROR = 1e-13, 0.1
RUNS_TO_CONFIRM = 7  # the cost of `verify`


@dataclasses.dataclass(frozen=True)
class Tuned:
    """The result of `tune`.

    Attributes:
        case: The tuned `Case`, ready for `run`.
        error: Its measured relative L² error at `time.end`.
        changes: The settings that changed, as overrides by dotted key that `load_case` takes.
        seconds: The wall time that its time steps took, on the ranks used for tuning.
    """

    case: Case = dataclasses.field(repr=False)
    error: float
    changes: dict[str, Any]
    seconds: float


def tune(
    case: Source,
    error: float,
    out: str | os.PathLike[str] | None = None,
    *,
    hold: str | Iterable[str] | None = None,
    walltime: str | float | None = "30m",
    overwrite: bool = False,
    comm: MPI.Intracomm | None = None,
    quiet: bool = False,
) -> Tuned:
    """Find a cheap scheme, time step, grid resolution and box size that reach a given error.

    The search takes about 20 to 50 runs, so it pays off for a case that you will run many times. It
    does not change the equation, the initial data, the end time or the output.

    Args:
        case: A built-in name, a path, a dict or a `Case`, as for `load_case`.
        error: The relative L² error to reach at `time.end`, from 1e-13 to 0.1.
        out: A file to write the tuned case to, as TOML. By default no file is written.
        hold: The settings that must not change, as a list or a comma-separated string of
            `"scheme"`, `"step"`, `"points"` and `"box"`.
        walltime: The time limit of the search, as a duration or a number of seconds; `None` means
            no limit. At the limit, the cheapest case confirmed so far is returned.
        overwrite: If true, replace the file `out` if it exists.
        comm: The MPI communicator to work on, by default all ranks.
        quiet: If true, print nothing.

    Returns:
        A `Tuned` with the tuned `case`, its measured `error`, the `changes`, and the `seconds` that
        its time steps took.

    Raises:
        InputError: If the input is invalid, or the case uses strips.
        RunError: If the error is not reached. The message gives the reason and the smallest error
            that was found.
    """
    comm, file = world(comm), None if out is None else path_argument(out, "out")
    check_agreement(comm, case=case, error=error, hold=(held := words_argument(hold)))
    loaded = on_root(comm, lambda: load_case(case))
    warn_of([*notes_of(loaded), *on_root(comm, lambda: inspect_files(loaded))], comm)
    return tune_case(loaded, error, file, held, walltime, overwrite, comm, quiet)


def tune_case(
    case: Case,
    error: Any,
    out: Path | None,
    hold: list[str],
    walltime: str | float | None,
    overwrite: bool,
    comm: MPI.Intracomm,
    quiet: bool,
) -> Tuned:
    began, wanted, say = time.monotonic(), number_argument("error", error), speaker(comm, quiet)
    if not SMALLEST_ERROR <= wanted <= LARGEST_ERROR:
        raise InputError(
            f"{option('error')} must be a relative error from {SMALLEST_ERROR:g} to "
            f"{LARGEST_ERROR:g}, not {wanted:g}."
        )
    freedom = Freedom(case, hold)
    trials = Trials(freedom, comm, began + (walltime_argument(walltime) or math.inf), say)
    if out:
        on_root(comm, lambda: _check_free(out, overwrite))
    with Problem.build(case, comm) as problem:
        start_of(problem)  # so that bad input is not taken for a run that needs a shorter step
    say(f"Tuning to a relative L² error of {wanted:g} at t = {case.time.end:g}.\n{report.HEADING}")
    best, measured = _search(trials, wanted)
    changes = freedom.overrides(best.trial.settings)
    tuned = Tuned(load_case(case, changes), measured, changes, best.trial.seconds)
    say(f"That took {trials.count} runs and {describe_duration(time.monotonic() - began)}.")
    say("\n".join(report.result(trials, best, measured, comm.size)))
    if out:
        on_root(comm, lambda: _write(out, tuned))
        say(f"The tuned case is {out}; run it with {call('run', out)}.")
    return tuned


def _search(trials: Trials, wanted: float) -> tuple[Verified, float]:
    """The result, and the larger of the two measurements of its error."""
    try:
        known = refine(trials, trials.freedom.own, wanted)
    except Unreachable as why:
        raise _failure(trials, wanted, str(why)) from None
    except Interrupted as why:
        walltime = option("walltime")
        cause = evident_obstacle(trials.verified[-1]) if trials.verified else ""
        reason = f"{why} {cause or f'The search needs more time, so raise {walltime}.'}"
        raise _failure(trials, wanted, reason) from None
    trials.say("This is accurate enough. Cheaper settings are now compared with a finer run.")
    cheapest = None
    with _noting_failure(trials), trials.leaving(RUNS_TO_CONFIRM * known.trial.seconds):
        for candidate in Coarsening(trials, known, wanted).ever_cheaper():
            cheapest = candidate
    with _noting_failure(trials):
        if (
            cheapest
            and (found := refine(trials, cheapest.settings, wanted)).trial.cost < known.trial.cost
        ):
            is_same = found.trial.settings == cheapest.settings
            return found, max(found.error, cheapest.distance * is_same)
    return known, known.error


@contextlib.contextmanager
def _noting_failure(trials: Trials) -> Iterator[None]:
    """Once a run is known to be accurate enough, nothing that follows may lose it."""
    try:
        yield
    except Interrupted:
        trials.say("Note: the search was cut short. With more time it may find cheaper settings.")
    except (Unreachable, PdrlogseError) as why:
        trials.say(f"Note: no cheaper run was confirmed. {why}")


def _failure(trials: Trials, wanted: float, reason: str) -> RunError:
    return RunError(f"An error of {wanted:g} was not reached. {reason} {report.best_found(trials)}")


def _check_free(out: Path, overwrite: bool) -> None:
    check_folder(out.parent)
    if faults.is_folder(out):
        raise InputError(f"{out} is a folder. {option('out')} needs the name of a case file.")
    if faults.is_present(out) and not overwrite:
        raise InputError(
            f"{out} exists. Choose another {option('out')}, or give {option('overwrite', True)}."
        )


def _write(out: Path, tuned: Tuned) -> None:
    heading = f"# Tuned by pdrlogse. Its measured relative L² error is {tuned.error:.1e}.\n\n"
    with faults.writing(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        atomic.write_text(out, heading + tables_to_toml(stated_tables(tuned.case)))
