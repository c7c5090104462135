"""The tests' plain NumPy schemes, which two scripts measure against. They stay in one file."""

import runpy

from support.processes import ROOT

_reference = runpy.run_path(str(ROOT / "tests/reference.py"))
Plain, PlainSvm = _reference["Plain"], _reference["PlainSvm"]
