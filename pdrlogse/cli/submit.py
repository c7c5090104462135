"""pdrlogse submit"""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import (
    CaseName,
    Launcher,
    RanksPerRun,
    Settings,
    Variations,
    group_size,
    serial,
)
from pdrlogse.errors import InputError


def command(
    case: CaseName,
    ntasks: Annotated[
        int,
        typer.Option(
            min=1, metavar="RANKS", help="The total number of MPI ranks, on all nodes together."
        ),
    ],
    time: Annotated[
        str,
        typer.Option(
            metavar="DURATION",
            help="The time limit of each allocation. Write it as 90s, 45m, 12h or 1-12:00:00; a "
            "bare number means minutes.",
        ),
    ],
    nodes: Annotated[int, typer.Option(min=1, metavar="N", help="The number of nodes.")] = 1,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder of the run or sweep. If it already contains one, that is resumed. "
            "The default is a new folder under runs/.",
        ),
    ] = None,
    launcher: Launcher = "srun",
    modules: Annotated[
        list[str] | None,
        typer.Option(
            "--module",
            metavar="NAME",
            help="An environment module that the script loads with `module load`. This option may "
            "be repeated.",
        ),
    ] = None,
    settings: Settings = None,
    vary: Variations = None,
    ranks_per_run: RanksPerRun = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            help="Check the case and print the batch script, without writing or submitting it.",
        ),
    ] = False,
    sbatch_arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="-- SBATCH_ARGUMENT",
            help="Arguments after -- are passed to `sbatch`, as in `-- --partition=long`.",
        ),
    ] = None,
) -> None:
    """Submit a run or a sweep as a SLURM job.

    It checks the case, writes the batch script job.sh into the output folder, calls `sbatch` and
    prints the job number. The job requeues itself until the run ends, and its log is slurm-JOB.out
    in the same folder. With --vary, the job runs a sweep.
    """
    serial()
    from pdrlogse.batch.checking import checked_run, checked_sweep
    from pdrlogse.batch.memory import names_memory
    from pdrlogse.batch.script import Request, batch_script, submit
    from pdrlogse.case.durations import duration_option
    from pdrlogse.storage.folder import fresh_path, make_fresh, name_for

    size, seconds = group_size(ranks_per_run, vary), duration_option("--time", time)
    if ntasks < nodes:
        raise InputError(
            f"--ntasks {ntasks} is fewer than --nodes {nodes}. --ntasks is the total number of "
            "ranks, so give at least one for each node."
        )
    name = f"sweep-{name_for(case)}" if vary else name_for(case)
    place = out or fresh_path(name)
    if vary:
        work = checked_sweep(case, settings or [], vary, size, ntasks, nodes, place)
    else:
        work = checked_run(case, settings or [], ntasks, nodes, place)
    if not dry_run and not shutil.which("sbatch"):
        raise InputError("sbatch is not found. Submit from a login node, or use --dry-run.")
    out, arguments = out or (place if dry_run else make_fresh(name)), sbatch_arguments or []
    megabytes = None if names_memory(arguments) else work.megabytes
    request = Request(
        work.case_text,
        work.arguments,
        out,
        nodes,
        ntasks,
        seconds,
        launcher,
        modules or [],
        megabytes,
    )
    if dry_run:
        print(batch_script(request), end="")
        return
    print(submit(request, arguments))
    print(
        f"The {'sweep' if vary else 'run'} will be written to {out}; "
        f"`pdrlogse info {shlex.quote(str(out))}` shows its status."
    )
