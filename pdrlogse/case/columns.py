"""The names that a user may give to a column of diagnostics.csv."""

import re
from typing import NamedTuple

LONGEST = 64
TAKEN = "pdrlogse has a column of this name; choose another"
CUT_ERROR = "cut_error"  # only in a run with strips
ANGULAR_MOMENTUM, ROTATIONAL_ENERGY = "angular_momentum", "rotational_energy"  # with a rotation

# The columns of every run; a test keeps this in step. The terms of the equation add their own.
_OURS = re.compile(
    r"step|time|step_size|(mass|energy)(_drift|_balance)?|(center|momentum|width)_[xyz]"
    r"|peak_density|iterations|correction|phase_per_step|spectral_tail|edge_mass|kinetic_energy",
    re.IGNORECASE,
)
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|nov(ember)?|dec(ember)?"
)
_NO_TEXT = re.compile(rf"true|false|nan|inf|infinity|({_MONTHS})\d+", re.IGNORECASE)


class PartColumns(NamedTuple):
    real: str
    imag: str


def of_parts(name: str) -> PartColumns:
    """The two columns of a complex observable."""
    return PartColumns(f"{name}_real", f"{name}_imag")


def check_name(name: str) -> None:
    """Raises ValueError with the cause."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or len(name) > LONGEST:
        raise ValueError(
            f"a column name must begin with a letter and have at most {LONGEST} characters (A to "
            "Z, digits and _), so that spreadsheets keep it as text"
        )
    if _NO_TEXT.fullmatch(name):
        raise ValueError("a spreadsheet would read this name as a value or a date; choose another")
    if _OURS.fullmatch(name):
        raise ValueError(TAKEN)
