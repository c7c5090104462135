"""Spans of wall time: 90s, 45m, 12h, 1h30m, or as SLURM writes them."""

import math
import re

from pdrlogse.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_TERM = (
    r"(\d+(?:\.\d*)?|\.\d+) ?(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?) ?"
)


def has_unit(text: str) -> bool:
    """Whether the text is a duration, and not a number. 1-12 is SLURM's, and no difference."""
    return ":" in text or bool(re.fullmatch(rf"(?:{_TERM})+|\d+-\d\d?", text.strip().lower()))


def parse_duration(text: str) -> float:
    """Seconds. As in SLURM, 30 is minutes, 30:15 minutes and seconds, 1-12 days and hours."""
    clean = text.strip().lower()
    seconds = 0.0
    if re.fullmatch(f"(?:{_TERM})+", clean):
        seconds = sum(float(size) * _UNITS[unit[0]] for size, unit in re.findall(_TERM, clean))
    elif found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", clean):
        days, fields = found[1], found[2].split(":")
        units = (3600, 60, 1) if days or len(fields) == 3 else (60, 1)
        seconds = 86400 * float(days or 0)
        seconds += sum(float(field) * unit for field, unit in zip(fields, units, strict=False))
    if not 0 < seconds < 1e10:
        raise ValueError(
            f"{text!r} is not a positive duration; write it like 90s, 45m, 12h or 1-12:00:00"
        )
    return seconds


def duration_option(name: str, text: str) -> float:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from None


def slurm_duration(seconds: float) -> str:
    """D-HH:MM:SS, rounded up to SLURM's whole minutes."""
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours // 24}-{hours % 24:02}:{minutes:02}:00"


def describe_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
