"""What the name of an array or of a column says about its values."""

import enum
import functools
import re
from collections.abc import Hashable
from dataclasses import dataclass


class Role(enum.Enum):
    """What an array can be read as. The values are the words that a setting uses."""

    X = "x"
    WHOLE = "u"
    REAL = "re"
    IMAGINARY = "im"
    MODULUS = "abs"
    DENSITY = "density"
    PHASE = "phase"
    DEGREES = "degrees"


MAGNITUDES = (Role.MODULUS, Role.DENSITY)
ANGLES = (Role.PHASE, Role.DEGREES)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_ROLE_WORDS = {
    Role.REAL: _set("re real ℜ"),
    Role.IMAGINARY: _set("im imag imaginary ℑ"),
    Role.MODULUS: _set("abs absolute amp ampl amplitude mod modulus mag magnitude"),
    Role.DENSITY: _set("density dens intensity probability prob"),
    Role.PHASE: _set("phase arg argument angle theta θ"),
}
_ROLE_LETTERS = {"r": Role.REAL, "i": Role.IMAGINARY}
_SYMBOLS = _set("u psi ψ")
_FIELD_WORDS = _SYMBOLS | _set(
    "a f phi φ wf wave function wavefunction wavefunc wavefn field envelope soliton gausson "
    "gaussian packet wavepacket solution sol state profile data dataset array arr value values "
    "val vals ans xarray dataarray variable 0 1 init initial ic condition start final exact "
    "ground gs"
)
_POTENTIAL_WORDS = _set("v pot potential")
_SPECTRAL_WORDS = _set(
    "k kx hat fft fftn ft dft fourier spec spectrum spectra spectral kspace momentum modes "
    "coef coefs coeff coeffs coefficients"
)
_COORDINATE_WORDS = _set("x y z r t xi ξ pos position coord coordinate distance radius time")
_DEGREE_WORDS = _set("deg degree degrees")
_SCALE_WORDS = _set("db dbm log ln squared")
_FILLERS = _set("part of the rad radian radians")

_AFFIX = "|".join(sorted(_set("hat fft ft").union(*_ROLE_WORDS.values())))
_GLUED = re.compile(rf"({_AFFIX})?(u|psi|phi|v|ψ|φ)({_AFFIX}|[rik])?")
_BRACKETS_AT_END = re.compile(r"(?<=.)[\[(]([^\[\]()]*)[\])]$")
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Meaning:
    """`run/psi_imag` is the imaginary part of the subject psi, in the group run."""

    role: Role
    subject: frozenset[str]
    group: str = ""
    is_spectrum: bool = False

    @property
    def owner(self) -> Hashable:
        """What the halves of one field have in common."""
        return self.group, self.subject

    @property
    def is_field(self) -> bool:
        """Whether the subject is u, or says nothing that speaks against it."""
        return self.subject <= _FIELD_WORDS and not self.is_spectrum

    @property
    def is_symbol(self) -> bool:
        """Whether it is called u or psi, and not just data."""
        return self.is_field and bool(self.subject & _SYMBOLS)

    @property
    def is_potential(self) -> bool:
        return bool(self.subject & _POTENTIAL_WORDS) and self.subject <= _POTENTIAL_WORDS | {"0"}

    @property
    def is_rho(self) -> bool:
        """Some write ρ for |u|, and others for |u|²."""
        return bool(self.subject & {"rho", "ρ"})


def meaning_of_array(path: str, units: str = "") -> Meaning:
    """A group may give the role, as in imag/psi or density/values."""
    group, _, name = path.rpartition("/")
    above, _, parent = group.rpartition("/")
    found, outer = _meaning(name, units), _meaning(parent, "")
    folders = {folder.lower().replace("_", "") for folder in group.split("/")}
    is_spectrum = found.is_spectrum or bool(folders & _SPECTRAL_WORDS)
    inherits = outer.role in (Role.REAL, Role.IMAGINARY) or not found.is_symbol
    if found.role is Role.WHOLE and outer.role is not Role.WHOLE and outer.is_field and inherits:
        return Meaning(outer.role, found.subject | outer.subject, above, is_spectrum)
    return Meaning(found.role, found.subject, group, is_spectrum)


def meaning_of_column(name: str, units: str = "") -> Meaning:
    """Units may follow a slash, and y is the values, as in a plot."""
    name, *scale = re.split(r"/(?![^\[(]*[\])])", name[:_LONGEST_NAME], maxsplit=1)
    return _meaning("values" if name.lower() == "y" else name, " ".join([*scale, units]))


def axis_of(name: str) -> str | None:
    """The axis whose coordinates an array called x, X, xx or x_grid holds."""
    found = re.fullmatch(r"([xyz])(\1|s|v|_?grid)?", name.rpartition("/")[2].lower())
    return found[1] if found else None


def is_x(name: str) -> bool:
    """For a column, which may have units."""
    return axis_of(name) == "x" or bool(re.match(r"x\b", name.lower()))


def is_coordinate(name: str) -> bool:
    """Whether a column could be the one coordinate of 1-D data."""
    return is_x(name) or bool(_COORDINATE_WORDS.intersection(_words(name[:_LONGEST_NAME])[:1]))


def is_index(name: str) -> bool:
    return bool(re.fullmatch(r"|[ijn#]|idx?|index|row|n[or]\.?|unnamed: 0", name.lower()))


def is_placeholder(name: str) -> bool:
    """What pandas, R, MATLAB and Excel call a column that was given no name."""
    return bool(re.fullmatch(r"(v|var|col|column)?[ _]?\d+|", name.lower()))


@functools.lru_cache(maxsize=4096)
def _meaning(name: str, units: str) -> Meaning:
    name = name[:_LONGEST_NAME].strip()
    if brackets := _BRACKETS_AT_END.search(name):
        name, units = name[: brackets.start()], f"{brackets[1]} {units}"
    words = _words(name)
    remarks = [word for word in _words(units.lower()) if word not in _ROLE_LETTERS]
    plain, full = _parsed(words), _parsed(words + remarks)
    # Brackets may hold the subject or the role. Units matter only for a phase and for decibels.
    gives_subject = full.is_field and not plain.subject
    gives_role = full.role not in (plain.role, Role.WHOLE)
    gives_scale = plain.role in ANGLES or _SCALE_WORDS.intersection(remarks)
    found = full if gives_subject or gives_role or gives_scale else plain
    is_spectrum = bool(_SPECTRAL_WORDS.intersection(words + remarks))
    return Meaning(found.role, found.subject, is_spectrum=is_spectrum)


def _words(text: str) -> list[str]:
    text = re.sub(r"(\^|\*\*)2|²", " squared ", text[:_LONGEST_NAME])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower().replace("°", " deg ")
    text = re.sub(r"(?<=\|)2|(?<=abs|mod)2", " squared ", text).replace("|", " abs ")
    words: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", text):
        glued = _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    return [word for word in words if word not in _FILLERS]


def _parsed(words: list[str]) -> Meaning:
    if len(words) > 1 and words[-1] in _ROLE_LETTERS:
        return Meaning(_ROLE_LETTERS[words[-1]], frozenset(words[:-1]))
    present = frozenset(words)
    role = next((role for role, known in _ROLE_WORDS.items() if known & present), Role.WHOLE)
    subject = present - _ROLE_WORDS.get(role, frozenset())
    if role is Role.MODULUS and (square := subject & {"squared", "sq"}):
        return Meaning(Role.DENSITY, subject - square)
    if role is Role.PHASE and subject & _DEGREE_WORDS:
        return Meaning(Role.DEGREES, subject - _DEGREE_WORDS)
    return Meaning(role, subject)
