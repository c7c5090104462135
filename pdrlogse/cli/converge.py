"""pdrlogse converge"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Settings, case_on_all_ranks, print_notes_on_files


def command(
    case: CaseName,
    vary: Annotated[
        str,
        typer.Option(
            metavar="step|points|epsilon",
            help="The quantity to refine: the time step τ, the number of grid points, or the "
            "regularization parameter ε.",
        ),
    ] = "step",
    schemes: Annotated[
        list[str] | None,
        typer.Option(
            "--scheme",
            metavar="NAME",
            help="A time-stepping scheme to study. Repeat the option to compare several. The "
            "default is the case's scheme.",
        ),
    ] = None,
    regularizations: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,NAME...",
            help="The regularizations of the logarithm to compare, with `--vary epsilon`. Choose "
            "from shift, square and local; local:4 means local with degree 4. By default, "
            "only the case's regularization is used.",
        ),
    ] = None,
    levels: Annotated[
        int,
        typer.Option(
            min=2,
            max=12,
            metavar="N",
            help="The number of refinement levels. Successive levels halve the case's time step, "
            "divide its number of grid points by 1.5, or take ε = 1e-2, 1e-3 and so on.",
        ),
    ] = 5,
    values: Annotated[
        str | None,
        typer.Option(
            metavar="VALUE,VALUE...",
            help="The time steps, numbers of grid points along x, or values of ε to use. They "
            "replace the series that --levels would give.",
        ),
    ] = None,
    norm: Annotated[
        str,
        typer.Option(
            metavar="l2|h1|unweighted",
            help="The norm of the error. l2 is the L² norm, h1 also includes the gradient, and "
            "unweighted is l2 without the square root of the cell volume.",
        ),
    ] = "l2",
    reference: Annotated[
        str,
        typer.Option(
            metavar="auto|exact|fine",
            help="The reference solution. exact is the exact solution for ε = 0, and fine is a "
            "finer run. auto uses the exact solution if the case has one that is accurate "
            "enough, and otherwise a finer run.",
        ),
    ] = "auto",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for convergence.csv and convergence.png. The default is a new "
            "folder, runs/converge-DATE-TIME.",
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """Measure errors and orders of convergence.

    It runs the case with a series of time steps, grid resolutions or values of ε, and compares each
    result with a reference solution at the end time. It prints a table of errors and orders, and
    writes convergence.csv and convergence.png into the output folder.
    """
    from pdrlogse.case.values import numbers_argument, words_argument
    from pdrlogse.runtime.parallel import world
    from pdrlogse.workflows.accuracy.convergence import Study
    from pdrlogse.workflows.accuracy.convergence_report import publish

    comm = world()
    base = case_on_all_ranks(comm, case, settings)
    print_notes_on_files(comm, base)
    names, numbers = words_argument(schemes), numbers_argument("values", values)
    compared = words_argument(regularizations)
    study = Study(base, vary, names, numbers, levels, norm, reference, regularizations=compared)
    publish(study, comm, out)
