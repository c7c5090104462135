"""How Sphinx builds the manual. Run `scripts/docs`."""

import sys
from pathlib import Path

import pdrlogse

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "pdrlogse"
release = pdrlogse.__version__
extensions = [
    "generated_reference",
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_attr_annotations = False  # their types are internal
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pdrlogse {release}"
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # browsers forbid fetching the excerpts from local files
html_static_path = ["static"]
html_css_files = ["manual.css"]
