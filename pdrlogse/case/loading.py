"""Reading a case from a name, a file or a dict, and changing its keys."""

import contextlib
import copy
import dataclasses
import functools
import io
import itertools
import os
import re
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from pdrlogse.case import DEFAULT_CASE, notes, parameters
from pdrlogse.case.registry import DEFAULT_SCHEME
from pdrlogse.case.rules import completed
from pdrlogse.case.schema import INITIAL_KINDS, Case, EquationSection, Provenance, values_of
from pdrlogse.case.tables import KeyProblem, assign, entries
from pdrlogse.case.text import decode, line_of, parse_toml, parse_value
from pdrlogse.case.values import split_array_name, unwrapped
from pdrlogse.errors import InputError, did_you_mean
from pdrlogse.runtime import paths
from pdrlogse.runtime.peeking import first_bytes, is_hdf5

Source = str | os.PathLike[str] | Mapping[str, Any] | Case
Overrides = Mapping[str, Any]

LARGEST_FILE = 2**20
MOST_KEY_PARTS = 8
SAVED_MARK = "# The case of this pdrlogse run, with every default filled in.\n"
# The names in these tables are the user's own, and keep their letter case.
USER_NAMED = ("output.observables.", parameters.PREFIX)
_ARGUMENTS_FOR_FIELDS = {
    "equation.potential": "potential",
    **dict.fromkeys(("initial", "initial.expression", "initial.file"), "initial"),
}
_BUILTIN = Path(__file__).parent / "builtin"


def load_case(source: Source = DEFAULT_CASE, overrides: Overrides | None = None) -> Case:
    """Load and validate a case, optionally changing some of its keys.

    Defaults that depend on other keys are recomputed after the overrides are applied, even if
    `source` is an already loaded `Case`. Under MPI, a single rank may call this function alone.

    Args:
        source: The name of a built-in case (`pdrlogse cases` lists them), the path of a TOML case
            file, a dict with the same tables as such a file, or a `Case`. A leading `~` in a path
            is expanded. Relative paths inside a case file are relative to that file's folder.
        overrides: New values by dotted key, such as `{"grid.points": [128, 96], "time.end": 0.5}`.
            A number selects an entry of a list, as in `"initial.gaussians.0.width"`. The value
            `None` removes a key, so that its default applies.

    Returns:
        A new, read-only `Case` with every default filled in.

    Raises:
        InputError: If the case cannot be found or read, or if a key is unknown, is missing or has
            an invalid value.
    """
    return case_maker(source)(overrides or {})


def case_maker(source: Source) -> Callable[[Overrides], Case]:
    """`load_case` for many sets of overrides. A file is read only now, and the result pickles."""
    if isinstance(source, Case):
        return functools.partial(_changed, source)
    if isinstance(source, Mapping):
        return functools.partial(_build, source, folder=Path())
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A case is a name, a path, a dict or a Case, not {repr(source)[:40]}.")
    path = _find(name := os.fspath(source))
    return functools.partial(parse_case, _read(path), name, folder=path.parent)


def anchored_tables(name: str) -> dict[str, Any]:
    """The tables of a case file as it has them, but with absolute paths. They are not checked."""
    path = _find(name)
    tables: dict[str, Any] = _lowered(parse_toml(_read(path), name), "")
    _anchor_paths(tables, path.parent)
    return tables


def _read(path: Path) -> str:
    try:
        return case_text(first_bytes(path, LARGEST_FILE + 1), str(path))
    except OSError as error:
        raise InputError(f"The case file {path} cannot be read: {error.strerror}.") from None


def case_text(data: bytes, name: str) -> str:
    """From the first `LARGEST_FILE` + 1 bytes of what should be a case file."""
    if is_hdf5(io.BytesIO(data)):
        raise InputError(
            f"{name} is an HDF5 file, not a case. To continue from it, use `restart`. To start "
            "from its array, name it in initial.file."
        )
    if len(data) > LARGEST_FILE:
        raise InputError(
            f"{name} is too large for a case file, which has at most {LARGEST_FILE >> 20} MiB. "
            "Arrays belong in initial.file."
        )
    return decode(data)


def parse_case(
    text: str, name: str, overrides: Overrides | None = None, folder: Path = Path()
) -> Case:
    """The case in a TOML text, whose relative paths start from `folder`."""
    tables, overrides = parse_toml(text, name), overrides or {}
    if text.startswith(SAVED_MARK):
        saved = None
        with contextlib.suppress(InputError):  # the overrides may be what fixes it
            saved = _build(tables, {}, folder)
        if saved:
            saved._provenance = dataclasses.replace(saved._provenance, saved_in=name)
            return _changed(saved, overrides)
    return _build(tables, overrides, folder, name, text)


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The overrides given as `--set KEY=VALUE`."""
    overrides = {}
    for setting in settings:
        key, _, text = setting.partition("=")
        if not key.strip() or not text.strip():
            raise InputError(f"--set needs KEY=VALUE, as in --set time.end=10, not {setting!r}.")
        overrides[key.strip()] = parse_setting_value(text)
    return overrides


def parse_setting_value(text: str) -> Any:
    return None if text.strip().lower() == "none" else parse_value(text)


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


def _find(name: str) -> Path:
    path, builtins = Path(os.path.expanduser(name)), builtin_cases()
    try:
        is_folder = paths.is_folder(path)
        if paths.is_present(path) and not is_folder:
            return path
    except OSError as error:
        # A built-in case does not need the right to look into the current folder.
        if not (isinstance(error, PermissionError) and name.lower() in builtins):
            raise InputError(f"The case file {path} cannot be read: {error.strerror}.") from None
        is_folder = False
    if name.lower() in builtins:
        return builtins[name.lower()]
    if is_folder:
        raise InputError(
            f"{name} is a folder, not a case. If it holds a run, give {path / 'case.toml'}, or "
            "continue the run with `restart`."
        )
    if path.suffix or os.sep in name:
        raise InputError(f"The case file {name} does not exist.")
    raise InputError(
        f"{name} is neither a file nor a built-in case. {did_you_mean(name, builtins)}"
    )


def stated_tables(case: Case, changes: Collection[str] = ()) -> dict[str, Any]:
    """Without the defaults that follow other keys, unless `changes` are to set a part of them."""
    tables = case.to_dict()
    values = dict(entries(tables))
    for key, default in case._provenance.defaults.items():
        if values.get(key) == default and not any(set_.startswith(f"{key}.") for set_ in changes):
            assign(tables, key, None)
    return tables


def _changed(source: Case, overrides: Overrides) -> Case:
    earlier, changes = source._provenance, _dotted(overrides)
    case = _build(stated_tables(source, changes), overrides, Path())
    found = earlier.notes
    if earlier.saved_in:
        found = found | notes.left_behind(source, case, earlier.saved_in)
    found = {
        key: note
        for key, note in found.items()
        if not _is_touched(key, changes)
        and not key.startswith(parameters.PREFIX)  # another key may use it now
        and not (key.startswith("scheme.") and case.scheme.name != source.scheme.name)
    }
    case._provenance = dataclasses.replace(
        case._provenance, notes=found | case._provenance.notes, saved_in=earlier.saved_in
    )
    return case


def standard_key(key: str) -> str:
    """In lower case, but for a name of the user's own, and with dots in place of brackets."""
    for table in USER_NAMED:
        if key.lower().startswith(table):
            return table + key[len(table) :]
    return re.sub(r"\[(\d+)\]", r".\1", key.lower())


def _dotted(overrides: Overrides) -> dict[str, Any]:
    if not isinstance(overrides, Mapping):
        raise InputError(
            f'`overrides=` needs a dict such as {{"time.end": 2}}, not {repr(overrides)[:40]}.'
        )
    changes = {standard_key(key): value for key, value in overrides.items()}
    names = [key for key in changes if key.startswith(parameters.PREFIX)]
    for one, other in itertools.combinations(names[: parameters.MOST_PARAMETERS], 2):
        if one.lower() == other.lower():
            raise InputError(
                f"{one} and {other} are the same parameter, because names are not case-sensitive."
            )
    return changes


def _is_touched(key: str, changes: Iterable[str]) -> bool:
    return any(f"{key}.".startswith(f"{set_}.") or set_.startswith(f"{key}.") for set_ in changes)


def _build(
    source: Mapping[str, Any], overrides: Overrides, folder: Path, name: str = "", text: str = ""
) -> Case:
    changes = _dotted(overrides)
    try:
        tables = _lowered(source, "")
        _anchor_paths(tables, folder)
        declared = copy.copy(tables.get("parameters"))
        _apply(tables, changes)
        _anchor_paths(tables, Path())
        tables.setdefault("output", {})  # so that it is given the parameters too
        values = parameters.resolved(tables.get("parameters") or {})
        try:
            given = Case.model_validate(tables, context=values)
        except ValidationError as error:
            raise _first_problem(error) from None
        case, validated = completed(given), values_of(given)
        derived = parameters.derived_numbers(tables, validated, values)
        unused = parameters.unused(case, derived)
        _refuse_misspelt(unused, declared, changes)
    except KeyProblem as error:
        key, place = error.key, f"{name}: " if name else ""
        if _is_touched(key, changes):
            place = ""
        elif line := line_of(text, key):
            place = f"{name}, line {line}: "
        ending = "" if error.problem.endswith((".", "?")) else "."
        raise InputError(f"{place}{key}: {error.problem}{ending}") from None
    stated = dict(entries(validated))
    defaults = {key: value for key, value in entries(values_of(case)) if key not in stated}
    found = notes.without_effect(given.scheme, case, changes, unused) | _removed_in_vain(changes)
    case._provenance = Provenance(defaults, found, derived=derived)
    return case


def _refuse_misspelt(unused: list[str], declared: Any, changes: dict[str, Any]) -> None:
    """An override that adds a parameter, which nothing uses, was meant for another one."""
    known = list(declared) if isinstance(declared, dict) else []
    for name in unused:
        if name not in known and (key := parameters.PREFIX + name) in changes:
            hint = (
                did_you_mean(name, known)
                if known
                else "To add a parameter, also use its name in another key's value."
            )
            raise KeyProblem(key, f"the case has no such parameter, and no key uses it. {hint}")


def _removed_in_vain(changes: dict[str, Any]) -> dict[str, str]:
    return {
        key: f"has no effect: there is no such key. {_nearest_key(key)}"
        for key, value in changes.items()
        if value is None
        and not key.startswith(USER_NAMED)
        and tuple(word for word in key.split(".") if not word.isdecimal()) not in _keys(Case)
    }


def _lowered(value: Any, prefix: str) -> Any:
    """A copy with keys in lower case, and Python's own types as values."""
    if prefix.count(".") > MOST_KEY_PARTS:
        raise KeyProblem(f"{prefix[:40]}…", f"no key has more than {MOST_KEY_PARTS} parts")
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    _refuse_a_field(value, prefix[:-1])
    if isinstance(value := unwrapped(value), list | tuple):
        return [_lowered(item, f"{prefix}{index}.") for index, item in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    table, seen = {}, set()
    for key, item in value.items():
        lower = str(key).strip().lower()
        if lower in seen:
            raise KeyProblem(prefix + lower, "it is given twice, in different letter case")
        seen.add(lower)
        table[str(key) if prefix in USER_NAMED else lower] = _lowered(item, f"{prefix}{lower}.")
    for section, key in (("initial.", "gaussians"), ("equation.", "powers")):
        if prefix == section and isinstance(table.get(key), dict):
            table[key] = [table[key]]
    return table


def _refuse_a_field(value: Any, key: str) -> None:
    argument = _ARGUMENTS_FOR_FIELDS.get(key)
    if argument and (callable(value) or getattr(value, "shape", ()) != ()):
        raise KeyProblem(
            key,
            "a case cannot hold an array or a function; give it to `run` or `Simulation` as "
            f"`{argument}=`",
        )


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """Make paths absolute, so that the case means the same wherever it is saved."""
    sources = [("equation", key) for key in EquationSection.source_keys()]
    for section, key in (("initial", "file"), *sources):
        table = tables.get(section)
        if isinstance(table, dict) and isinstance(text := table.get(key), str) and text.strip():
            found = split_array_name(text.strip())
            if found or key == "file":
                file, dataset = found or (text.strip(), None)
                path = os.path.abspath(folder / os.path.expanduser(file))
                table[key] = f"{path}:{dataset}" if dataset else path


def _apply(tables: dict[str, Any], changes: dict[str, Any]) -> None:
    scheme = tables.get("scheme")
    for key, default in (("name", DEFAULT_SCHEME), ("start", "constant")):
        # The sweeps of one scheme would silently lower the order of another.
        wanted = str(changes.get(f"scheme.{key}", "")).lower()
        if isinstance(scheme, dict) and wanted not in ("", str(scheme.get(key, default)).lower()):
            scheme.pop("sweeps", None)
            if scheme.get("start") == "constant":
                del scheme["start"]
    if any(changes.get(f"initial.{kind}") is not None for kind in INITIAL_KINDS):
        earlier = tables.pop("initial", None)
        earlier = earlier if isinstance(earlier, dict) else {}
        kept = ["perturbation", "mode"]
        kept += ["seed"] * ("initial.expression" in changes or "perturbation" in earlier)
        tables["initial"] = {key: earlier[key] for key in kept if key in earlier}
    for key, value in changes.items():
        assign(tables, key, _lowered(value, f"{key}."))


def _first_problem(failure: ValidationError) -> KeyProblem:
    # A misspelt key also shows up as a missing one, and the misspelling is the cause.
    error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = ".".join(map(str, error["loc"]))
    context, given = error.get("ctx", {}), repr(error["input"])[:40]
    match error["type"]:
        case "extra_forbidden":
            return KeyProblem(key, f"there is no such key. {_nearest_key(key)}")
        case "missing" if key.count(".") > 1:
            return KeyProblem(key, "it is missing")
        case "missing" if key == "time":
            return KeyProblem(
                key, "it is missing; every case needs a table [time] with step and end"
            )
        case "missing":
            return KeyProblem(
                key,
                "it is missing; the command `pdrlogse cases pendulum-2d` prints a complete example",
            )
        case "value_error":
            return KeyProblem(key, str(context["error"]))
        case "literal_error":
            choices = re.findall(r"'(\w+)'", context["expected"])
            return KeyProblem(key, f"{given} is not one of {', '.join(choices)}")
        case "model_type" | "dict_type":
            return KeyProblem(key, f"a table of keys is needed, not {given}")
    return KeyProblem(key, f"{error['msg'].lower()}, not {given}")


def _nearest_key(key: str) -> str:
    *path, word = key.split(".")
    above = [part for part in path if not part.isdecimal()]
    known = list(_keys(Case))
    if elsewhere := [other for other in known if other[-1] == word]:
        return f"Did you mean {'.'.join(elsewhere[0])}?"
    return did_you_mean(word, [other[-1] for other in known if list(other[:-1]) == above])


def _keys(kind: Any) -> Iterable[tuple[str, ...]]:
    """The paths of all keys below a model, or below the models in a type."""
    if typing.get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            yield (field.alias or name,)
            yield from ((field.alias or name, *below) for below in _keys(field.annotation))
    for argument in typing.get_args(kind):
        yield from _keys(argument)
