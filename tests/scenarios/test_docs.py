"""The examples in the README and the docs run as written. Blocks marked `text` need a cluster."""

import re
import sys
from pathlib import Path

import pytest
from support.processes import ENVIRONMENT, ROOT, finish, started

from pdrlogse.case.loading import _keys, parse_case
from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import Case

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page):
    path = {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}
    text = page.read_text()
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            assert parse_case(code, page.name).initial
        elif language in ("sh", "python") and "scripts/" not in code:
            shell = ["bash", "-e"] if language == "sh" else [sys.executable]
            with started([*shell, "-c", code], path) as process:
                finish(process)
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in file.read_text().lower(), anchor


def test_every_key_is_documented():
    page = (ROOT / "docs/case.md").read_text()
    for key in _keys(Case):
        assert len(key) == 1 or f"`{'.'.join(key) if len(key) == 2 else key[-1]}`" in page, key


@pytest.mark.parametrize("page", ["case.md", "method.md", "cluster.md"])
def test_every_scheme_is_documented(page):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in SCHEMES if f"`{name}`" not in text] == []
