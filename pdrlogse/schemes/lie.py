"""Lie–Trotter splitting, of order 1: a whole nonlinear step, and then a whole linear one."""

from pdrlogse.case.schema import SchemeSection
from pdrlogse.schemes.base import Scheme
from pdrlogse.schemes.splitting import PlainSplitting


def from_case(_section: SchemeSection) -> Scheme:
    return Lie()


class Lie(PlainSplitting):
    order = 1
    linear, nonlinear = (0.0, 1.0), (1.0,)
