"""From the bytes of a file to tables, however an editor saved it."""

import codecs
import functools
import re
import tomllib
import unicodedata
from typing import Any

from pdrlogse.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNREADABLE = "\ufffd"
# Far above what a case needs. The parser's time and memory grow with the square of a key's parts.
DEEPEST = 10
LONGEST_KEY = 200
MOST_ENTRIES = 50_000  # values, and parts of keys

# No group is repeated possessively: Debian 12's Python, 3.11.2, gets that wrong.
_STRING = (
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*"{3,5}'
    r"|'''[\s\S]*?'{3,5}"
    r'|"(?!"")(?:[^"\\\n]++|\\.)*"'
    r"|'(?!'')[^'\n]*'"
)
_TOKEN = re.compile(
    rf"(?P<string>{_STRING})|(?P<curly>[“„][^“”\n]*[”“]|‘[^’\n]*’)|(?P<comment>#.*)"
    r"|(?P<mark>[\[\]{},=\n])|(?P<bare>(?:\([^()\n#\"']*\)|\(|[^(\[\]{},=\n#\"'“„‘]++)+)"
    r"|(?P<unclosed>.)"
)


class _Refused(ValueError):
    """What the parser is not given, with the number of its line."""

    def __init__(self, cause: str, token: re.Match[str]) -> None:
        super().__init__(cause)
        self.line = token.string.count("\n", 0, token.start()) + 1


class _Oversized(_Refused):
    """A key or a value beyond the limits."""


def encoding_of(data: bytes) -> str:
    """From the first bytes of a file."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        return "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    return encoding


def decode(data: bytes) -> str:
    """Text with plain line ends. Bytes of a legacy code page become `UNREADABLE`, not a guess."""
    text = data.decode(encoding_of(data), errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    return re.sub("(?<!\r)\r++\n", "\n", text).replace("\r", "\n")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """TOML, in which an unquoted value such as 1d-12, 1/40 or svm4 is taken as a string."""
    lines = text.split("\n")
    try:
        fixed = _mend(text)
    except _Oversized as error:
        raise _at_line(name, lines, error.line, f"in a case's TOML, {error}") from None
    except _Refused as error:
        raise _at_line(name, lines, error.line, _cause(lines[error.line - 1], error)) from None
    for number, line in enumerate(fixed.split("\n"), start=1):
        if UNREADABLE in line:
            raise InputError(f"{name}, line {number}: it is not UTF-8 text; save it as UTF-8.")
    try:
        return tomllib.loads(fixed)
    except ValueError as error:
        found = re.search(r"(.*) \(at line (\d+), column", str(error))
        if not found:
            raise InputError(f"{name} is not valid TOML: {error}.") from None
        number = int(found[2])
        raise _at_line(name, lines, number, _cause(lines[number - 1], found[1])) from None


def parse_value(text: str) -> Any:
    """A TOML value; anything else is a string."""
    try:
        table = tomllib.loads(_mend(f"value = {text}"))
    except _Oversized as error:
        raise InputError(f"The value `{text[:40]}…` cannot be parsed: {error}.") from None
    except ValueError:
        return text.strip()
    whole = len(table) == 1 and (text.lstrip()[:1] in "\"'[{" or "#" not in text)
    return table["value"] if whole else text.strip()


def line_of(text: str, key: str) -> int | None:
    """The line that sets a dotted key, or failing that its table."""
    wanted, table, seen, best = key.lower().split("."), list[str](), dict[str, int](), None
    for number, line in enumerate(text.lower().split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)\s*([a-z_][\w.]*)\s*\]\]?\s*(#|$)", line):
            table = path = header[2].split(".")
            if header[1] == "[[":
                seen[header[2]] = seen.get(header[2], -1) + 1
                table.append(str(seen[header[2]]))
        elif entry := re.match(r"\s*[\"']?([\w.-]+)[\"']?\s*=", line):
            path = table + entry[1].split(".")
        else:
            continue
        if path == wanted[: len(path)]:
            best = number
    return best


def _at_line(name: str, lines: list[str], number: int, cause: str) -> InputError:
    return InputError(f"{name}, line {number}: `{lines[number - 1].strip()[:80]}`: {cause}.")


def _cause(line: str, finding: object) -> str:
    line = line[:1000].partition("#")[0]
    if re.search(r"=[^\[]*\d,\d", line):
        return "the comma is ambiguous; write decimals with a point, and no thousands separator"
    if re.search(r'"[^"]*\\', line):
        return "a backslash between double quotes starts an escape; use / or single quotes"
    return f"it is not valid TOML ({finding})"


def _mend(text: str) -> str:
    """Quote the values that TOML would refuse. Lines keep their numbers."""
    pieces, brackets, in_value = [], list[str](), False
    key, entries = "", 0
    for token in _TOKEN.finditer(text):
        piece, kind = token[0], token.lastgroup
        if kind == "unclosed":
            raise _Refused("a quote is not closed", token)
        if kind == "comment":
            piece = ""
        elif kind == "curly":
            piece = f"'{piece[1:-1]}'"
        elif kind == "bare":
            piece = "".join(_plain(character) for character in piece)
            if in_value and piece.strip() and not _is_toml(piece):
                piece = f"'{piece.strip()}'"
        elif piece == "=":
            in_value = True
        elif piece in "[{" and in_value:
            brackets.append(piece)
            in_value = piece == "["
        elif piece in "]}" and brackets:
            brackets.pop()
            in_value = True
        elif piece == "," and brackets:
            in_value = brackets[-1] == "["
        elif piece == "\n" and not brackets:
            in_value = False
        key = "" if in_value or kind == "mark" else key + piece.strip()
        if piece.strip() and piece not in ("]", "}", ",", "="):
            entries += 1 if in_value else 1 + piece.count(".")
        _check_size(key, len(brackets), entries, token)
        pieces.append(piece)
    return "".join(pieces)


def _check_size(key: str, depth: int, entries: int, token: re.Match[str]) -> None:
    if key.count(".") >= DEEPEST:
        raise _Oversized(f"a key may have at most {DEEPEST} dotted parts", token)
    if len(key) > LONGEST_KEY:
        raise _Oversized(f"a key may have at most {LONGEST_KEY} characters", token)
    if depth > DEEPEST:
        raise _Oversized(f"brackets may be nested at most {DEEPEST} deep", token)
    if entries > MOST_ENTRIES:
        raise _Oversized(f"there may be at most {MOST_ENTRIES:,} keys and values", token)


def _plain(character: str) -> str:
    """Spaces of all kinds as the plain one, and invisible marks as nothing."""
    return {"Zs": " ", "Cf": ""}.get(unicodedata.category(character), character)


@functools.lru_cache(maxsize=1024)
def _is_toml(value: str) -> bool:
    """Dates do not count: 12:00:00 is a duration here. 024 is most likely the end of 1,024."""
    try:
        return isinstance(tomllib.loads(f"value = {value}")["value"], int | float)
    except ValueError:
        return bool(re.fullmatch(r"\s*0\d+\s*", value))
