"""What follows the colon in `file.npz:psi`, `file.npy:[:,2]` and `file.h5:re=a,im=b,axes=yx`."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

from pdrlogse.case.expressions import AXES
from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.formats import Contents, Index
from pdrlogse.inputs.arrays.names import ANGLES, MAGNITUDES, Role
from pdrlogse.spectral.grid import Grid

_INDEXED = re.compile(r"(.*)\[((?: *(?::|-?\d{1,18}) *,)* *(?::|-?\d{1,18}) *)\]")
_AXES_ITEM = re.compile(r"(?:^|,) *axes *=([^,]*(?:, *[xyz] *(?=,|$))*)", re.IGNORECASE)
_WAYS_TO_MAKE_A_FIELD = [
    {Role.WHOLE},
    {Role.REAL},
    {Role.REAL, Role.IMAGINARY},
    *({magnitude} for magnitude in MAGNITUDES),
    *({magnitude, angle} for magnitude in MAGNITUDES for angle in ANGLES),
]


@dataclass(frozen=True)
class Pick:
    """An array, or one frame of it."""

    label: str
    index: Index = ()

    def __str__(self) -> str:
        entries = ",".join(":" if entry is None else str(entry) for entry in self.index)
        return f"{self.label}[{entries}]" if entries else self.label


Picks = dict[Role, Pick]


@dataclass(frozen=True)
class Request:
    """A key of the case that names an array file."""

    key: str
    path: Path
    selection: str | None
    axes: str | None = None  # the order that the array has them in, if the key says

    @classmethod
    def of(cls, key: str, path: Path, text: str | None) -> "Request":
        """From all that follows the colon."""
        if not (orders := _AXES_ITEM.findall(text or "")):
            return cls(key, path, text)
        selection = _AXES_ITEM.sub("", text or "").strip(", ")
        return cls(key, path, selection or None, ",axes=".join(orders).strip().lower())

    def order_on(self, grid: Grid) -> str:
        own = "".join(AXES[: len(grid.points)])
        if self.axes is not None and sorted(self.axes) != list(own):
            raise InputError(
                f"{self.key}: axes={self.axes[:20]} is not an ordering of the grid's axes. Give "
                f"each axis letter once, without commas, as in axes={own[::-1]}."
            )
        return self.axes or own

    @property
    def is_potential(self) -> bool:
        return self.key.startswith("equation.")

    @property
    def symbol(self) -> str:
        return "V" if self.is_potential else "u"

    def word(self, role: Role) -> str:
        return self.symbol if role is Role.WHOLE else role.value

    def setting_with(self, order: str) -> str:
        return replace(self, axes=order).setting(self.selection or "")

    def setting(self, selection: Picks | Pick | str) -> str:
        """The line of a case file that asks for a selection."""
        text = str(selection)
        if isinstance(selection, dict):
            text = ",".join(f"{self.word(role)}={pick}" for role, pick in selection.items())
        text = ",".join(filter(None, [text, self.axes and f"axes={self.axes}"]))
        return f"{self.key} = {json.dumps(f'{self.path}:{text}', ensure_ascii=False)}"


def parse_selection(request: Request, contents: Contents) -> Picks | Pick:
    """A single pick leaves the role to the array's name, and without a label the array too."""
    text = request.selection or ""
    if contents.table and text == "u" and text not in contents.arrays:
        text = ""  # whatever its columns are called, a text file holds u
    if not text or _label(text, contents) is not None or not re.match(r"\w+ *=", text):
        return _pick(text, request, contents)
    roles = {request.word(role).lower(): role for role in Role}
    picks = {}
    for item in re.split(r", *(?=\w+ *=(?![^(]*\)))", text):
        word, _, name = (piece.strip() for piece in item.partition("="))
        role = roles.get(word.lower())
        if role is None or role in picks:
            raise _bad_roles(request)
        picks[role] = _pick(name, request, contents)
        if not picks[role].label:
            picks[role] = Pick(_only_label(request, contents), picks[role].index)
    if set(picks) - {Role.X} not in _WAYS_TO_MAKE_A_FIELD:
        raise _bad_roles(request)
    return picks


def listed(labels: list[str], most: int = 10) -> str:
    shown = ", ".join(label[:60] for label in labels[:most])
    return f"{shown}, …" if len(labels) > most else shown


def _pick(text: str, request: Request, contents: Contents) -> Pick:
    name, index = text, Index()
    if _label(text, contents) is None and (found := _INDEXED.fullmatch(text)):
        name = found[1].strip()
        index = tuple(None if ":" in entry else int(entry) for entry in found[2].split(","))
    label = _label(name, contents) if name else ""
    if label is None:
        others = listed([label or "one without a name" for label in contents.arrays]) or "none"
        brackets = " An index holds whole numbers and colons, as in u[:,0]." if "[" in name else ""
        missing = f"{contents.noun} {name.lstrip('/')[:60]!r}"
        raise InputError(f"{request.path} has no {missing}. It has: {others}.{brackets}")
    return Pick(label, index)


def _label(name: str, contents: Contents) -> str | None:
    spellings = (name, name.lstrip("/"), contents.aliases.get(name))
    return next((label for label in spellings if label in contents.arrays), None)


def _only_label(request: Request, contents: Contents) -> str:
    if len(contents.arrays) != 1:
        labels = listed(list(contents.arrays)) or "none"
        raise InputError(f"{request.key}: put a name after each =. {request.path} has: {labels}.")
    return next(iter(contents.arrays))


def _bad_roles(request: Request) -> InputError:
    return InputError(
        f"{request.key}: {str(request.selection)[:80]!r} does not define {request.symbol}. After "
        f"the colon, give {request.symbol}=NAME; or re=NAME,im=NAME; or abs=NAME or density=NAME, "
        "with phase=NAME or degrees=NAME if there is one. Each may have x=NAME too."
    )
