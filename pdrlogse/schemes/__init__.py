"""The time-stepping schemes, by name."""

from pdrlogse.case.schema import SchemeSection
from pdrlogse.schemes.base import Method
from pdrlogse.schemes.ieq import Ieq
from pdrlogse.schemes.splitting import BlanesMoan, Strang
from pdrlogse.schemes.svm import Svm

_WITHOUT_OPTIONS: dict[str, type[Method]] = {"ieq4": Ieq, "strang": Strang, "split4": BlanesMoan}


def method_for(scheme: SchemeSection) -> Method:
    if scheme.sweeps is None:
        return _WITHOUT_OPTIONS[scheme.name]()
    return Svm(scheme.stages, scheme.sweeps, extrapolated=scheme.start == "extrapolated")
