"""The time-stepping schemes, one method in each file. `case/registry.py` lists them."""

import importlib

from pdrlogse.case.registry import SCHEMES
from pdrlogse.case.schema import SchemeSection
from pdrlogse.schemes.base import Scheme


def scheme_for(section: SchemeSection) -> Scheme:
    module = importlib.import_module(f"{__name__}.{SCHEMES[section.name].module}")
    scheme: Scheme = module.from_case(section)
    return scheme
