"""pdrlogse converge"""

from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Settings, case_on_all_ranks, print_notes_on_files


def command(
    case: CaseName,
    vary: Annotated[
        str, typer.Option(metavar="step|points|epsilon", help="What to refine: τ, h or ε.")
    ] = "step",
    schemes: Annotated[
        list[str] | None,
        typer.Option("--scheme", metavar="NAME", help="A scheme to compare; may be repeated."),
    ] = None,
    regularizations: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME,NAME...",
            help="To compare as ε varies: shift, square, local, or local:4 with a degree.",
        ),
    ] = None,
    levels: Annotated[int, typer.Option(min=2, max=12, metavar="N", help="How many runs.")] = 5,
    values: Annotated[
        str | None,
        typer.Option(metavar="V,V...", help="The steps, points along x, or ε to use instead."),
    ] = None,
    norm: Annotated[
        str, typer.Option(metavar="l2|h1|unweighted", help="The paper's tables are unweighted.")
    ] = "l2",
    reference: Annotated[
        str,
        typer.Option(metavar="auto|exact|fine", help="auto: the exact solution, if there is one."),
    ] = "auto",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the CSV and the plot; by default new.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Measure errors and orders of convergence."""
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
