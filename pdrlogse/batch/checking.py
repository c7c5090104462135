"""What can be checked of a case on a login node, without ranks or the run's memory."""

from pdrlogse.case.schema import Case
from pdrlogse.driver.resuming import check_same_problem
from pdrlogse.errors import InputError
from pdrlogse.inputs.fields import NO_INITIAL_DATA
from pdrlogse.inputs.files import inspect_file
from pdrlogse.spectral.grid import Grid
from pdrlogse.storage.folder import RunFolder


def check_before_queueing(case: Case, ranks: int, folder: RunFolder) -> None:
    grid = Grid(case.grid.points, case.grid.bounds)
    grid.process_grid(ranks)
    folder.check_usable()
    if folder.checkpoints():
        if stored := folder.case():
            check_same_problem(stored, case, may_regrid=False)
        return
    if case.initial is None:
        raise InputError(NO_INITIAL_DATA)
    if case.initial.file:
        inspect_file(case.initial.file, "initial.file", grid)
    if case.equation.potential and case.equation.potential_is_file:
        inspect_file(case.equation.potential, "equation.potential", grid)
