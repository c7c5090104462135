"""What can be checked of a case on a login node, without ranks or the run's memory."""

import functools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from pdrlogse.batch.memory import megabytes_for, nodes_of_ranks
from pdrlogse.batch.supervisor import has_reached, time_reached
from pdrlogse.case.loading import anchored_tables, case_maker, load_case, parse_settings
from pdrlogse.case.notes import notes_of
from pdrlogse.case.schema import Case
from pdrlogse.case.writing import to_toml
from pdrlogse.equation.drive import SAMPLE_TIMES, Drive
from pdrlogse.equation.equation import Equation
from pdrlogse.equation.term import Setting
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import (
    NO_INITIAL_DATA,
    ZERO_FIELD,
    check_finite,
    initial_values,
    key_values,
)
from pdrlogse.inputs.files import inspect_files
from pdrlogse.runtime import notices
from pdrlogse.runtime.arrays import Array, Box, Subdomain
from pdrlogse.schemes import scheme_for
from pdrlogse.solver.cutting import advice_on_strips, parts_of_ranks
from pdrlogse.solver.reopening import check_same_problem
from pdrlogse.solver.stiffness import StepLimit
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.folder import RunFolder, refuse_if_member
from pdrlogse.sweeps.folder import SweepFolder
from pdrlogse.sweeps.plan import count_groups, make_plan, refusal
from pdrlogse.sweeps.variations import parse_variations

MOST_POINTS = 2**26  # formulas are tried on grids up to this size, which takes a few seconds


class Checked(NamedTuple):
    """What a batch script needs to know of the work."""

    case_text: str
    arguments: list[str]  # of `pdrlogse job`
    megabytes: int  # for each rank


def checked_run(source: str, settings: list[str], ranks: int, nodes: int, out: Path) -> Checked:
    case = load_case(source, parse_settings(settings))
    for note in notes_of(case):
        notices.give(note)
    refuse_if_member(out)
    check_before_queueing(case, ranks, nodes, folder := RunFolder(out))
    reached = time_reached(folder)
    if has_reached(reached, case.time.end):
        notices.give(
            f"Note: the run in {out} has already reached time.end = {case.time.end:g}, so the job "
            "will have nothing to do. To extend the run, raise time.end."
        )
    elif reached is not None:
        notices.give(f"Note: the job will continue the run in {out} from t = {reached:g}.")
    return Checked(to_toml(case), [], megabytes_for(case, ranks, nodes))


def checked_sweep(
    source: str,
    settings: list[str],
    vary: list[str],
    ranks_per_run: int,
    ranks: int,
    nodes: int,
    out: Path,
) -> Checked:
    """The script gets the case as it was written, so that its defaults follow the varied keys."""
    count_groups(ranks, ranks_per_run)
    (folder := SweepFolder(out)).check_usable()
    overrides, variations = parse_settings(settings), parse_variations(vary)
    plan = make_plan(case_maker(source), overrides, variations, folder.member_names())
    for note in plan.notes:
        notices.give(note)
    own_nodes, megabytes = math.ceil(ranks_per_run / math.ceil(ranks / nodes)), 0
    for member in plan.distinct_members():
        case = plan.case_of(member)
        try:
            check_before_queueing(case, ranks_per_run, own_nodes, folder.member(member.folder_name))
        except InputError as error:
            raise refusal(member.description, error) from None
        megabytes = max(megabytes, megabytes_for(case, ranks_per_run, own_nodes))
    arguments = [f"--set={one}" for one in settings] + [f"--vary={one}" for one in vary]
    arguments.append(f"--ranks-per-run={ranks_per_run}")
    return Checked(tomli_w.dumps(anchored_tables(source)), arguments, megabytes)


def check_before_queueing(case: Case, ranks: int, nodes: int, folder: RunFolder) -> None:
    grid = Grid.of(case)
    parts_of_ranks(case, nodes_of_ranks(ranks, nodes))
    if nodes > 1 and case.grid.strips == 1:
        whole = "each FFT sends the field over the network, which may take most of the time"
        if len(grid.points) == 1:
            whole = "a 1-D grid runs on one rank"
        notices.give(f"Note: without strips, {whole}. {advice_on_strips(case, nodes)}")
    folder.check_usable()
    if folder.checkpoints():
        if stored := folder.case():
            check_same_problem(stored, case, may_regrid=False)
        return
    if case.initial is None or not case.initial.has_data:
        raise InputError(NO_INITIAL_DATA)
    for note in inspect_files(case):
        notices.give(note)
    if not (case.initial.file or case.initial.perturbation) and grid.size <= MOST_POINTS:
        _check_initial(initial_values(case.initial, grid), grid)
    tried = grid.points if grid.size <= MOST_POINTS // SAMPLE_TIMES else (0,) * len(grid.points)
    part = Subdomain(grid.points, (0,) * len(tried), tried)
    extremes, drive = functools.partial(_extremes, case, grid), Drive.of(case, comm=None)
    setting = Setting(grid, part, case.time.end, extremes, drive=drive)
    equation = Equation(case, setting)
    StepLimit(case, scheme_for(case.scheme), equation, equation.stiffness()).check()


def _sampled(values: Callable[[Box], Any], grid: Grid) -> Iterator[tuple[Subdomain, Array]]:
    for _, box in Subdomain.all_of(grid.points).pieces():
        piece = Subdomain.of_box(grid.points, box)
        with np.errstate(all="ignore"):
            yield piece, np.broadcast_to(values(box), piece.shape)


def _check_initial(initial: Callable[[Box], Any], grid: Grid) -> None:
    is_zero = True
    for piece, values in _sampled(initial, grid):
        check_finite(values, grid, piece, "The initial field")
        is_zero = is_zero and not values.any()
    if is_zero:
        raise InputError(ZERO_FIELD)


def _extremes(case: Case, grid: Grid, key: str) -> Array:
    """Checks a key's formula. Returns its extremes for the stiffness, if they come cheap."""
    name, extremes = f"equation.{key}", [0.0]
    if key not in case.equation.file_keys and grid.size <= MOST_POINTS:
        for piece, values in _sampled(key_values(case, key, grid), grid):
            check_finite(values, grid, piece, name)
            extremes += [values.real.min(), values.real.max(), 1j * np.abs(values.imag).max()]
    return np.array(extremes)
