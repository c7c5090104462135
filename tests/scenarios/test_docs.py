"""The examples in the README and the docs run as written. Blocks marked `text` need a cluster."""

import dataclasses
import inspect
import re
import sys

import pytest
from support.processes import ON_PATH, ROOT, finish, started

import pdrlogse
from pdrlogse.case.loading import _keys, builtin_cases, parse_case
from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import Case
from pdrlogse.workflows.stationary.states import StationaryState

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "docs/tutorial.ipynb"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.full
def test_examples_run(page):
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "toml":
            assert parse_case(code, page.name).initial
        elif language in ("sh", "python") and "scripts/" not in code:
            shell = ["bash", "-e"] if language == "sh" else [sys.executable]
            with started([*shell, "-c", code], ON_PATH) as process:
                finish(process)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = file.read_text().lower().replace(".", "")
            assert f"# {anchor.replace('-', ' ')}\n" in headings, anchor


def documented(heading):
    """From the first column of a table in the Python page: names, with their arguments if any."""
    section = (ROOT / "docs/python.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    return dict(re.findall(r"`(\w+)(\(.*?\))?`", " ".join(re.findall(r"\n\| (`.*?) \|", section))))


def arguments_of(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(bare)).replace("'", '"')


@pytest.mark.parametrize(
    ("heading", "owner"), [("Names", pdrlogse), ("A simulation", pdrlogse.Simulation)]
)
def test_every_public_name_is_documented_with_its_arguments(heading, owner):
    names = documented(heading)
    public = getattr(owner, "__all__", [name for name in dir(owner) if name[0] != "_"])
    assert sorted(names) == sorted(public)
    for name, arguments in names.items():
        if arguments or inspect.isroutine(getattr(owner, name)):
            assert arguments == arguments_of(getattr(owner, name)), name


def test_every_attribute_of_a_ground_state_is_documented():
    (row,) = re.findall(r"`ground_state\(.*", (ROOT / "docs/python.md").read_text())
    names = [field.name for field in dataclasses.fields(StationaryState) if field.name[0] != "_"]
    assert re.findall(r"`(\w+)`", row) == names


def test_every_builtin_case_is_in_the_gallery():
    text = (ROOT / "docs/gallery.md").read_text()
    assert [name for name in builtin_cases() if f"`{name}`" not in text] == []


def test_every_key_is_documented():
    page = (ROOT / "docs/case.md").read_text()
    for key in _keys(Case):
        assert len(key) == 1 or f"`{'.'.join(key) if len(key) == 2 else key[-1]}`" in page, key


@pytest.mark.parametrize("page", ["case.md", "method.md", "cluster.md"])
def test_every_scheme_is_documented(page):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in SCHEMES if f"`{name}`" not in text] == []
