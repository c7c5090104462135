"""pdrlogse submit"""

import shlex
import shutil
from pathlib import Path
from typing import Annotated

import typer

from pdrlogse.cli.common import CaseName, Launcher, Settings, print_notes, serial
from pdrlogse.errors import InputError


def command(
    case: CaseName,
    ntasks: Annotated[int, typer.Option(min=1, metavar="P", help="Ranks in all.")],
    time: Annotated[str, typer.Option(metavar="D", help="The limit of each allocation.")],
    nodes: Annotated[int, typer.Option(min=1, metavar="N", help="Nodes.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; a run there is resumed.")
    ] = None,
    launcher: Launcher = "srun",
    modules: Annotated[
        list[str] | None,
        typer.Option("--module", metavar="NAME", help="A site module to load; may be repeated."),
    ] = None,
    settings: Settings = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the script, and do nothing else.")
    ] = False,
    sbatch_arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[-- SBATCH ARGS]", help="Passed on to sbatch.")
    ] = None,
) -> None:
    """Queue a SLURM job that requeues itself until the run ends."""
    serial()
    from pdrlogse.batch.checking import check_before_queueing
    from pdrlogse.batch.memory import megabytes_for, names_memory
    from pdrlogse.batch.script import Request, batch_script, submit
    from pdrlogse.case.durations import duration_option
    from pdrlogse.case.loading import load_case, parse_settings
    from pdrlogse.storage.folder import RunFolder, fresh_path, make_fresh, name_for

    checked, seconds = (
        load_case(case, parse_settings(settings or [])),
        duration_option("--time", time),
    )
    print_notes(checked)
    if ntasks < nodes:
        raise InputError(f"--ntasks {ntasks} is fewer than --nodes {nodes}; it counts all ranks.")
    check_before_queueing(checked, ntasks, nodes, RunFolder(out or fresh_path(name_for(case))))
    if not dry_run and not shutil.which("sbatch"):
        raise InputError("sbatch is not found. Submit from a login node, or use --dry-run.")
    out = out or (fresh_path if dry_run else make_fresh)(name_for(case))
    arguments = sbatch_arguments or []
    megabytes = None if names_memory(arguments) else megabytes_for(checked, ntasks, nodes)
    request = Request(out, nodes, ntasks, seconds, launcher, modules or [], megabytes)
    if dry_run:
        print(batch_script(checked, request), end="")
        return
    print(submit(checked, request, arguments))
    print(f"The run goes into {out}; `pdrlogse info {shlex.quote(str(out))}` shows how it stands.")
