"""The refusals of names that are in doubt, each with the settings that would settle it."""

from dataclasses import dataclass

from pdrlogse.errors import InputError
from pdrlogse.inputs.arrays.groups import ArrayGroups, Roles
from pdrlogse.inputs.arrays.names import ANGLES, MAGNITUDES, Role
from pdrlogse.inputs.arrays.selection import Pick, Request, listed


@dataclass
class Ambiguities:
    request: Request
    groups: ArrayGroups
    noun: str  # for one array
    implied_x: Roles  # which a setting has to repeat

    def two_halves(self, label: str, other: str) -> InputError:
        role = self.groups.meanings[label].role
        alone = {role if role in MAGNITUDES else Role.WHOLE: label}
        return InputError(
            f"{self.request.path} holds {label} and {other}, which may be two components of "
            f"{self.request.symbol}. To join them, set {self._joined(label, other)}. To take "
            f"{label} alone, set {self._settings(alone)}."
        )

    def unclear(self, label: str) -> InputError:
        whole = self._settings({Role.WHOLE: label})
        if self.groups.is_second_half(label):
            return InputError(
                f"{self.request.path}: {label} looks like an imaginary part or a phase, and the "
                f"other component of u is missing. Add it to the file. If {label} is u itself, set "
                f"{whole}."
            )
        return InputError(
            f"{self.request.path}: the name {label[:60]!r} does not say what its values are. "
            f"If they are u or |u|, set {whole}. "
            f"If they are |u|², set {self._settings({Role.DENSITY: label})}."
        )

    def spectrum(self, label: str) -> InputError:
        return InputError(
            f"{self.request.path}: {label} looks like a spectrum. Save u at the grid's points. If "
            f"it already holds those values, set {self._example(label)}."
        )

    def several(self, example: str) -> InputError:
        groups, alike = self.groups, self.groups.alike(example)
        message = (
            f"{self.request.path} holds several {self.noun}s ({listed(groups.labels)}). "
            f"Say which to read, as in {self._example(example)}."
        )
        are_two_reals = len(alike) == 1 and not any(map(groups.is_complex, (example, *alike)))
        if are_two_reals and not (self.request.is_potential or groups.halves(example)):
            message += f" If they are two components of u, set {self._joined(example, *alike)}."
        return InputError(message)

    def unnamed_columns(self, finding: str) -> InputError:
        first, *others = self.groups.labels
        way = {Role.X: first} if others else {Role.WHOLE: first}
        roles = (Role.WHOLE,) if len(others) == 1 else (Role.REAL, Role.IMAGINARY)
        way |= zip(roles, others, strict=False)
        return InputError(
            f"{self.request.path}, {finding}. Give each column one name in a header, or identify "
            f"the columns by number, as in {self._settings(way)}."
        )

    def _example(self, label: str) -> str:
        """A setting that reads this array, and never just half of the field."""
        if halves := self.groups.halves(label):
            return self._joined(label, halves[0])
        if self.groups.meanings[label].is_rho and not self.request.is_potential:
            return self._settings(*({magnitude: label} for magnitude in MAGNITUDES))
        if self.groups.is_second_half(label):
            return self._settings({Role.WHOLE: label})
        return self.request.setting(Pick(label))

    def _joined(self, first: str, second: str) -> str:
        if self.groups.is_second_half(first):
            first, second = second, first
        first = self.groups.first_half(second) or first
        role, other = (self.groups.meanings[label].role for label in (first, second))
        if role not in MAGNITUDES and other not in ANGLES:
            return self._settings({Role.REAL: first, Role.IMAGINARY: second})
        angle = other if other in ANGLES else Role.PHASE
        magnitudes = [role] if role in MAGNITUDES else MAGNITUDES
        return self._settings(*({magnitude: first, angle: second} for magnitude in magnitudes))

    def _settings(self, *ways: Roles) -> str:
        return " or ".join(
            self.request.setting({role: Pick(label) for role, label in roles.items()})
            for roles in (self.implied_x | way for way in ways)
        )
