"""Strang splitting: half a linear step, a nonlinear step, half a linear step."""

from pdrlogse.case.schema import SchemeSection
from pdrlogse.schemes.base import Scheme
from pdrlogse.schemes.splitting import PlainSplitting


def from_case(_section: SchemeSection) -> Scheme:
    return Strang()


class Strang(PlainSplitting):
    order = 2
    linear, nonlinear = (0.5, 0.5), (1.0,)
