"""Initial data and a potential that come as arrays or functions, which a case cannot hold.

In their place the case names a file: `NO_FILE` in memory, and in a run the one that keeps them.
"""

import dataclasses
import inspect
import os
from collections.abc import Callable, Mapping
from typing import Any

from pdrlogse.case.expressions import AXES
from pdrlogse.case.loading import load_case
from pdrlogse.case.schema import Case
from pdrlogse.errors import InputError
from pdrlogse.runtime.arrays import Array

ArrayOrFunction = Array | Callable[..., Any]

NO_FILE = "/(given in Python).h5"


@dataclasses.dataclass(frozen=True, eq=False)
class UserFields:
    initial: ArrayOrFunction | None = None
    potential: ArrayOrFunction | None = None

    def __bool__(self) -> bool:
        return self.initial is not None or self.potential is not None

    @property
    def has_an_array(self) -> bool:
        return "array" in self.forms.values()

    @property
    def forms(self) -> dict[str, str]:
        """What all ranks have in common, though each may have its own part of an array."""
        return {
            name: "none" if one is None else "function" if callable(one) else "array"
            for name, one in vars(self).items()
        }

    def named_in(self, case: Case, file: str | os.PathLike[str] = NO_FILE) -> Case:
        """The case with a checkpoint's datasets in the place of what is given."""
        changes = {}
        if self.initial is not None:
            check_form("initial", self.initial, case)
            changes["initial.file"] = os.fspath(file)
        if self.potential is not None:
            check_form("potential", self.potential, case)
            changes["equation.potential"] = f"{os.fspath(file)}:/restart/potential"
        return load_case(case, changes) if changes else case


NO_USER_FIELDS = UserFields()


def check_form(name: str, given: object, case: Case) -> None:
    axes = AXES[: len(case.grid.points)]
    if isinstance(given, str | os.PathLike) and not hasattr(given, "__array__"):
        keys = "initial.expression or initial.file" if name == "initial" else f"equation.{name}"
        raise InputError(
            f"`{name}=` takes an array or a function. A formula or a file goes into the case, "
            f"as {keys}."
        )
    if isinstance(given, Mapping):
        raise InputError(f"`{name}=` takes one array or a function. For a Dataset, pass its `.u`.")
    try:
        signature = inspect.signature(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):  # an array, or a function that does not tell
        return
    if name == "potential" and {"t", "time"} & signature.parameters.keys():
        raise InputError(
            "`potential=` cannot depend on the time. Write a time-dependent potential as a formula "
            "in equation.potential."
        )
    try:
        signature.bind(*axes)
    except TypeError:
        raise InputError(
            f"`{name}=` is called with ({', '.join(axes)}) on this grid, but takes {signature}."
        ) from None
