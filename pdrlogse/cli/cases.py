"""pdrlogse cases"""

from typing import Annotated

import typer

from pdrlogse.cli.common import serial
from pdrlogse.errors import InputError, did_you_mean


def command(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="NAME", help="The built-in case to print. By default, all cases are listed."
        ),
    ] = None,
) -> None:
    """List the built-in cases, or print one of them.

    Without NAME, it prints each case's name and a one-line description. With NAME, it prints that
    case's TOML file, which you can save and edit.
    """
    serial()
    from pdrlogse.case.loading import builtin_cases

    texts = {case: path.read_text(encoding="utf-8") for case, path in builtin_cases().items()}
    if name is None:
        for case, text in texts.items():
            print(f"{case:<{max(map(len, texts))}} {text.splitlines()[0].removeprefix('# ')}")
    elif name.lower() in texts:
        print(texts[name.lower()], end="")
    else:
        raise InputError(f"{name} is not a built-in case. {did_you_mean(name, texts)}")
