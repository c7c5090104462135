"""Which arrays of a file make up the field. What is in doubt is refused."""

from collections.abc import Callable

from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.ambiguities import Ambiguities
from pdrlogse.inputs.arrays.formats import Contents
from pdrlogse.inputs.arrays.groups import ArrayGroups, Roles
from pdrlogse.inputs.arrays.names import Meaning, Role
from pdrlogse.inputs.arrays.selection import Pick, Picks, Request, parse_selection

_USUAL_NAMES = {"u": ("u", "u0", "psi", "psi0"), "V": ("v", "potential")}


def choose(request: Request, contents: Contents) -> Picks:
    """The arrays to read, each with its role."""
    selection = parse_selection(request, contents)
    if isinstance(selection, Pick):
        chooser = _Chooser(request, contents)
        roles = chooser.named(selection.label) if selection.label else chooser.unnamed()
        selection = {role: Pick(label, selection.index) for role, label in roles.items()}
    x = contents.table.named_x if contents.table else None
    if x and Pick(x) not in selection.values():
        return {Role.X: Pick(x)} | selection
    return selection


class _Chooser:
    def __init__(self, request: Request, contents: Contents) -> None:
        self._request, self._table, self._groups = request, contents.table, ArrayGroups(contents)
        self._implied = self._table.implied if self._table else {}
        self._implied_x = {Role.X: self._implied[Role.X]} if Role.X in self._implied else {}
        self._ambiguities = Ambiguities(request, self._groups, contents.noun, self._implied_x)

    def named(self, label: str) -> Roles:
        """The case vouches for a name that says nothing, but not for half a field."""
        groups, meaning = self._groups, self._groups.meanings[label]
        x = {} if label in self._implied_x.values() else self._implied_x
        if self._request.is_potential or groups.is_complex(label):
            return x | {Role.WHOLE: label}
        if halves := groups.halves(label):
            raise self._ambiguities.two_halves(label, halves[0])
        if meaning.is_rho or groups.is_second_half(label):
            raise self._ambiguities.unclear(label)
        return x | {meaning.role if meaning.is_field else Role.WHOLE: label}

    def unnamed(self) -> Roles:
        if not self._groups.labels:
            raise InputError(f"{self._request.path} holds no array of numbers.")
        if self._table and self._table.doubt:
            raise self._ambiguities.unnamed_columns(self._table.doubt)
        if self._implied != self._implied_x:
            return self._implied
        return self._implied_x | self._completed(self._lead())

    def _lead(self) -> str:
        """The field, or its first half."""
        labels, meanings = self._groups.labels, self._groups.meanings
        if len(labels) == 1:
            return labels[0]
        for is_preferred in self._preferences():
            found = [label for label in labels if is_preferred(label, meanings[label])]
            if len(found) == 1:
                return found[0]
            if found:
                raise self._ambiguities.several(found[0])
        raise self._ambiguities.several(labels[0])

    def _preferences(self) -> list[Callable[[str, Meaning], bool]]:
        if self._request.is_potential:
            return [
                lambda label, _: self._is_usual(label),
                lambda _, name: name.is_potential and name.role in (Role.WHOLE, Role.REAL),
                lambda _, name: name.role is Role.REAL and not name.is_symbol,
            ]
        return [
            lambda label, _: self._is_usual(label) and not self._table,
            lambda _, name: name.role is Role.REAL and name.is_field,
            lambda _, name: name.role is Role.WHOLE and name.is_symbol,
            lambda label, name: self._groups.is_complex(label) and not name.is_spectrum,
            lambda _, name: name.role is Role.REAL and not (name.is_potential or name.is_spectrum),
            lambda _, name: name.role is Role.MODULUS and not name.is_spectrum,
            lambda _, name: name.role is Role.DENSITY and not name.is_spectrum,
            lambda _, name: name.role is Role.WHOLE and name.is_field,
        ]

    def _completed(self, lead: str) -> Roles:
        groups, meaning = self._groups, self._groups.meanings[lead]
        is_whole = groups.is_complex(lead) or self._request.is_potential
        if meaning.is_spectrum and not self._request.is_potential:
            raise self._ambiguities.spectrum(lead)
        if pair := groups.pair(lead):
            return pair
        if halves := groups.halves(lead):
            raise self._ambiguities.two_halves(lead, halves[0])
        # Files of arrays hold all sorts of things, but a column beside u may well be Im u.
        is_sure = self._is_usual(lead) and (is_whole or not self._table)
        if not is_sure and (rivals := groups.rivals(lead)):
            if is_whole or groups.is_complex(rivals[0]):
                raise self._ambiguities.several(lead)
            raise self._ambiguities.two_halves(lead, rivals[0])
        if is_whole:
            return {Role.WHOLE: lead}
        if not meaning.is_field or groups.is_second_half(lead):
            raise self._ambiguities.unclear(lead)
        return {meaning.role: lead}

    def _is_usual(self, label: str) -> bool:
        return label.lower() in _USUAL_NAMES[self._request.symbol]
