"""The README and the manual: their examples run, their links work, and they leave nothing out.

Blocks marked `text` need a cluster. `scripts/docs` builds the site, with its own check of links.
"""

import dataclasses
import inspect
import re
import sys

import pytest
import typer
from support.processes import ON_PATH, ROOT, finish, started

import pdrlogse
from pdrlogse.case.loading import _keys, builtin_cases, parse_case
from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import Case
from pdrlogse.cli.app import app
from pdrlogse.storage.status import Status
from pdrlogse.workflows.stationary.states import StationaryState
from pdrlogse.workflows.tuning.tune import Tuned

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md")), DOCS / "start/tutorial.ipynb"]
on_every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
COMMANDS = typer.main.get_command(app).commands


@on_every_page
@pytest.mark.full
def test_examples_run(page):
    for language, code in re.findall(r"```(\S+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "toml":
            assert parse_case(code, page.name).initial
        elif language in ("sh", "python") and "scripts/" not in code:
            shell = ["bash", "-e"] if language == "sh" else [sys.executable]
            with started([*shell, "-c", code], ON_PATH) as process:
                finish(process)


@on_every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


def test_api_page_lists_every_public_name():
    rows = re.findall(r"\| (`.*`) \|", (DOCS / "reference/api.md").read_text())
    assert sorted([*re.findall(r"`(\w+)`", " ".join(rows)), "__version__"]) == pdrlogse.__all__


def described_in(value, section):
    """The names in one section of a docstring."""
    text = re.search(rf"^{section}:\n((?: .*\n?)*)", inspect.getdoc(value), re.MULTILINE)
    return re.findall(r"^    (\w+):", text[1], re.MULTILINE) if text else []


def test_docstrings_describe_every_argument():
    members = [one for name, one in inspect.getmembers(pdrlogse.Simulation) if name[0] != "_"]
    assert all(map(inspect.getdoc, members))
    public = [getattr(pdrlogse, name) for name in pdrlogse.__all__]
    routines = filter(inspect.isroutine, public + members)
    for one in (*routines, pdrlogse.Simulation, pdrlogse.Observer):
        arguments = [name for name in inspect.signature(one).parameters if name != "self"]
        assert described_in(one, "Args") == arguments, one


@pytest.mark.parametrize("result", [Status, StationaryState, Tuned])
def test_docstrings_describe_every_attribute_of_a_result(result):
    is_dataclass = dataclasses.is_dataclass(result)
    names = [one.name for one in dataclasses.fields(result)] if is_dataclass else result._fields
    assert described_in(result, "Attributes") == [name for name in names if name[0] != "_"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_documented(name):
    assert re.search(rf"`{name}[ `]", (DOCS / "reference/commands.md").read_text())
    assert [one.name for one in COMMANDS[name].params if not (one.help or one.hidden)] == []


def test_every_builtin_case_is_in_the_gallery():
    text = (DOCS / "start/gallery.md").read_text()
    assert [name for name in builtin_cases() if f"`{name}`" not in text] == []


def test_every_key_is_documented():
    page = (DOCS / "reference/case.md").read_text()
    for key in _keys(Case):
        assert len(key) == 1 or f"`{'.'.join(key) if len(key) == 2 else key[-1]}`" in page, key


@pytest.mark.parametrize("page", ["reference/case.md", "method/schemes.md", "guides/cluster.md"])
def test_every_scheme_is_documented(page):
    text = (DOCS / page).read_text()
    assert [name for name in SCHEMES if f"`{name}`" not in text] == []
