"""A Sphinx extension that completes the command and API references from the code."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer
from sphinx.application import Sphinx

import pdrlogse
from pdrlogse.cli.app import app as command_line
from pdrlogse.postprocess.pictures.picture import Pictures
from pdrlogse.stationary.minimiser import Minimum
from pdrlogse.storage.status import Status
from pdrlogse.workflows.stationary.states import StationaryState
from pdrlogse.workflows.tuning.tune import Tuned

INSERTION_POINT = re.compile(r"<!-- The site inserts .* here\. -->")
RESULT_TYPES = (Status, Tuned, StationaryState, Minimum, Pictures)
# Where the default would show too little, or the internals of a base class.
DIRECTIVES = {
    "Case": ".. autoclass:: pdrlogse.Case()\n   :members: to_dict",
    "Simulation": ".. autoclass:: pdrlogse.Simulation\n   :members:",
}


def _as_markdown(help_text: str) -> str:
    """Help is plain text, in which only backticks are markup. Options are set as code too."""

    def replacement(found: re.Match[str]) -> str:
        return found["code"] or (f"`{found[0]}`" if found["option"] else f"\\{found[0]}")

    special = r"(?P<code>`[^`]*`)|(?P<option>--[\w-]*)|[*_$<\[\\]"
    return re.sub(special, replacement, inspect.cleandoc(help_text))


def _command(name: str, command: Any) -> Iterator[str]:
    context = typer.Context(command, info_name=f"pdrlogse {name}")
    yield f"## pdrlogse {name}"
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"```text\n{usage}\n```"
    yield _as_markdown(command.help)
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            spelling, description = record
            spelling = re.sub(r" <[\w\[\]]+>$", "", spelling)  # the name of a Python type
            yield f"`{spelling}`\n: {_as_markdown(description)}"


def commands(_page: str) -> Iterator[str]:
    for name, command in typer.main.get_command(command_line).commands.items():
        yield from _command(name, command)


def _public_name(name: str) -> str:
    kind = "class" if inspect.isclass(getattr(pdrlogse, name)) else "function"
    directive = DIRECTIVES.get(name, f".. auto{kind}:: pdrlogse.{name}")
    return f"```{{eval-rst}}\n{directive}\n```"


def _result(result: type) -> Iterator[str]:
    """Only its docstring, because its module and its constructor are internal."""
    description, attributes = inspect.getdoc(result).split("\nAttributes:\n")
    yield description
    for name, meaning in re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", attributes, re.MULTILINE):
        yield f"`{name}`\n: {_as_markdown(' '.join(meaning.split()))}"


def api(page: str) -> Iterator[str]:
    """A section for each row of the page's table."""
    for purpose, names in re.findall(r"^\| (.*) \| (`.*`) \|$", page, re.MULTILINE):
        yield f"## {purpose}"
        yield from map(_public_name, re.findall(r"`(\w+)`", names))
    yield "## Results"
    yield "The functions above return these types. You do not import or create them yourself."
    for result in RESULT_TYPES:
        yield f"### {result.__name__}"
        yield from _result(result)


def _complete(_app: Sphinx, name: str, source: list[str]) -> None:
    if generate := {"reference/commands": commands, "reference/api": api}.get(name):
        before, after = INSERTION_POINT.split(source[0])
        source[0] = before + "\n\n".join(generate(before)) + after


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
