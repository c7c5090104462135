"""The commands put together, and what becomes of their errors."""

import contextlib
import io
import os
import sys
import traceback
from typing import Annotated, Any

import typer

from pdrlogse import spelling
from pdrlogse.cli import (
    cases,
    converge,
    doctor,
    export,
    ground_state,
    info,
    job,
    plot,
    restart,
    run,
    stability,
    stationary,
    submit,
    sweep,
    tune,
    verify,
)
from pdrlogse.errors import PdrlogseError
from pdrlogse.runtime import launcher, libraries
from pdrlogse.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (
    run,
    restart,
    sweep,
    cases,
    info,
    plot,
    export,
    verify,
    converge,
    tune,
    ground_state,
    stationary,
    stability,
    submit,
    job,
    doctor,
):
    app.command(module.__name__.rpartition(".")[2].replace("_", "-"))(module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pdrlogse {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Solve the regularized logarithmic Schrödinger equation, conserving mass and energy.

    Use `pdrlogse COMMAND --help` to see the options of a command.

    The exit status is 0 if the command finished, 1 if it failed while running, 2 if the input or
    the installation is at fault, and 75 if it stopped early and can be resumed.
    """


def execute() -> int:
    """Run the command in sys.argv, and return the exit status. Only rank 0 is heard."""
    spelling.use_flags()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # batch jobs often have an ASCII locale
    speaks = launcher.rank() == 0
    with contextlib.ExitStack() as silence:
        if not speaks:
            nowhere = silence.enter_context(open(os.devnull, "w"))
            silence.enter_context(contextlib.redirect_stdout(nowhere))
            silence.enter_context(contextlib.redirect_stderr(nowhere))
        status = _dispatch()
    if world := _world():
        world.Barrier()  # a launcher kills rank 0, mid-message, when another rank exits badly
        return status
    return status if speaks else 0


def _dispatch() -> int:
    try:
        with libraries.explained():
            app(prog_name="pdrlogse")
    except SystemExit as exit_:
        return exit_.code if isinstance(exit_.code, int) else 1
    except PdrlogseError as error:
        print(f"Error: {error}", file=sys.stderr, flush=True)
        return error.exit_status
    except BaseException:
        # Other ranks know nothing of this, and would wait until the allocation ends.
        os.write(2, traceback.format_exc().encode(errors="replace"))
        if world := _world():
            world.Abort(1)
        return 1
    return 0


def _world() -> Any:
    """MPI's world, if it is up and has other ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1:
        return mpi.COMM_WORLD
    return None
