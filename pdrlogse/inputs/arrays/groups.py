"""How the arrays of one file belong together, going by their names and shapes."""

from pdrlogse.inputs.arrays.formats import Contents
from pdrlogse.inputs.arrays.names import (
    ANGLES,
    MAGNITUDES,
    Meaning,
    Role,
    axis_of,
    meaning_of_array,
    meaning_of_column,
)

Roles = dict[Role, str]

_FIRST_HALF_OF = {Role.IMAGINARY: (Role.REAL,), **dict.fromkeys(ANGLES, MAGNITUDES)}


class ArrayGroups:
    """A first half is a real part or a magnitude; a second half, an imaginary part or a phase."""

    def __init__(self, contents: Contents) -> None:
        self._arrays, table = contents.arrays, contents.table
        self._is_table = table is not None
        meaning_of = meaning_of_column if table else meaning_of_array
        self.meanings = {
            label: meaning_of(label, contents.units.get(label, "")) for label in self._arrays
        }
        if table:
            aside = {table.index, table.named_x, table.implied.get(Role.X)}
        else:
            aside = {label for label in self._arrays if axis_of(label)}
        self.labels = [label for label in self._arrays if label not in aside]

    def is_complex(self, label: str) -> bool:
        return self._arrays[label].is_complex

    def is_second_half(self, label: str) -> bool:
        return self.meanings[label].role in _FIRST_HALF_OF

    def halves(self, label: str) -> list[str]:
        """The arrays that look like the other half of this one, the likeliest first."""
        if self.is_complex(label):
            return []
        ours, alike = self.meanings[label], set(self.alike(label))
        side = self.is_second_half
        opposite = [one for one in self.labels if side(one) != side(label)]
        taken = {self.meanings[one].owner for one in alike if side(one) == side(label)}
        twins = [
            one
            for one in opposite
            if self.meanings[one].owner == ours.owner and (one in alike or ours.subject)
        ]
        strays = [
            one
            for one in opposite
            if one in alike and self.meanings[one].owner not in taken
            if _are_related(ours, self.meanings[one])
        ]
        found = twins or strays
        if ours.role is not Role.WHOLE and not side(label):
            found = [one for one in found if self._fit(label, one) or not self.first_half(one)]
        return sorted(found, key=lambda one: not (self._fit(label, one) or self._fit(one, label)))

    def first_half(self, second: str) -> str | None:
        """The array that is named as its first half, as u_re is for u_im."""
        owner = self.meanings[second].owner
        twins = (one for one in self.alike(second) if self.meanings[one].owner == owner)
        return next((one for one in twins if self._fit(one, second)), None)

    def pair(self, first: str) -> Roles | None:
        """It and its second half, if their names leave no doubt."""
        ours = self.meanings[first]
        role = Role.REAL if ours.role is Role.WHOLE else ours.role
        halves = [
            one
            for one in self.halves(first)
            if role in _FIRST_HALF_OF.get(self.meanings[one].role, ()) and not self.is_complex(one)
        ]
        if len(halves) != 1:
            return None
        (second,) = halves
        theirs = self.meanings[second]
        is_one_field = ours.subject == theirs.subject or (ours.is_field and theirs.is_field)
        if ours.role is Role.WHOLE:
            # Beside a plain psi, psi_i may be the initial psi, and psi_re makes psi something else.
            is_spelt_out = self._is_table or "im" in second.lower()
            is_one_field &= theirs.subject <= ours.subject
            is_one_field &= is_spelt_out and not self.first_half(second)
        if is_one_field and ours.group == theirs.group:
            return {role: first, theirs.role: second}
        return None

    def rivals(self, label: str) -> list[str]:
        """The other arrays that could be the field or a part of it, and not just follow from it."""
        meaning, derived = self.meanings[label], set[Role]()
        if self.is_complex(label):
            derived = set(Role) - {Role.WHOLE}
        elif meaning.is_symbol or meaning.role in MAGNITUDES:
            derived = set(MAGNITUDES)
        return [one for one in self.alike(label) if self.meanings[one].role not in derived]

    def alike(self, label: str) -> list[str]:
        """The others of its shape."""
        shape = self._arrays[label].shape
        return [one for one in self.labels if one != label and self._arrays[one].shape == shape]

    def _fit(self, first: str, second: str) -> bool:
        return self.meanings[first].role in _FIRST_HALF_OF.get(self.meanings[second].role, ())


def _are_related(one: Meaning, other: Meaning) -> bool:
    if one.is_potential != other.is_potential:
        return Role.IMAGINARY in (one.role, other.role) and not (one.subject and other.subject)
    shared = (one.subject & other.subject) - {"0"}
    return (one.is_field and other.is_field) or bool(shared) or not (one.subject and other.subject)
