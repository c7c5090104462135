"""The members of a sweep: each one's case, and the name of its folder.

The name ends in a digest of the member's settings and input files. A folder is reused only for the
same digest, whichever command made it.
"""

import dataclasses
import hashlib
import itertools
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pdrlogse.case.loading import Overrides
from pdrlogse.case.notes import notes_by_key
from pdrlogse.case.schema import Case, input_files
from pdrlogse.case.tables import assign
from pdrlogse.errors import InputError
from pdrlogse.inputs.files import locate
from pdrlogse.solver.cost import cost_of
from pdrlogse.spelling import option
from pdrlogse.storage import faults
from pdrlogse.storage.identity import Stamp, digest_of
from pdrlogse.sweeps.folder import DIGEST_LENGTH, OWN_COLUMNS, digest_in
from pdrlogse.sweeps.variations import Label, Variation, check_variations, described, shown

LONGEST_LABEL = 80  # in a folder's name


def _stamp_of(path: Path) -> Stamp:
    with faults.looking_at(path):
        return Stamp.of(os.stat(path))


class FileContent(NamedTuple):
    digest: str
    stamp: Stamp

    @classmethod
    def of(cls, path: Path) -> "FileContent":
        stamp = _stamp_of(path)
        if not faults.is_regular_file(path):
            raise InputError(f"{path} is not a file. Name the file that holds the array.")
        return cls(digest_of(path), stamp)


class Member(NamedTuple):
    folder_name: str
    description: str  # its varied keys and their values
    overrides: Overrides
    cost: float


@dataclasses.dataclass
class Plan:
    """It holds no case but makes them on demand, so that a large sweep takes little memory."""

    make_case: Callable[[Overrides], Case]
    variations: list[Variation]
    # One for each combination, with the last key changing fastest. Equal cases share a folder.
    members: list[Member] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    files: dict[Path, FileContent] = dataclasses.field(default_factory=dict)

    def case_of(self, member: Member) -> Case:
        """Raises InputError if an input file is no longer the one that went into the digest."""
        case = self.make_case(member.overrides)
        for path, _ in map(locate, input_files(case).values()):
            known = self.files[path]
            if _stamp_of(path) != known.stamp and FileContent.of(path).digest != known.digest:
                raise InputError(
                    f"{path} has changed since the sweep began. Start the sweep again."
                )
        return case

    def distinct_members(self) -> list[Member]:
        """The most costly come first, so that no group is left with a long run at the end."""
        by_folder = {member.folder_name: member for member in self.members}
        return sorted(by_folder.values(), key=lambda member: -member.cost)


def make_plan(
    make_case: Callable[[Overrides], Case],
    overrides: Overrides,
    variations: list[Variation],
    existing_names: Sequence[str],
) -> Plan:
    """Checks the keys of every member. `existing_names` are those of the members made earlier."""
    check_variations(variations, overrides)
    plan, names = Plan(make_case, variations), {digest_in(name): name for name in existing_names}
    first_notes, examples, counts = dict[str, str](), dict[str, str](), Counter[str]()
    for values, labels in _combinations(variations):
        description = described(labels)
        try:
            case = make_case(settings := {**overrides, **values})
            _check_columns(case)
            digest = _digest(case, plan.files)
        except InputError as error:
            raise refusal(description, error) from None
        name = names.setdefault(digest, f"{_label(labels)}_{digest}")
        plan.members.append(Member(name, description, settings, cost_of(case)))
        for key, note in notes_by_key(case).items():
            first_notes.setdefault(key, f"Note: {key} {note}")
            examples.setdefault(key, description)
            counts[key] += 1
    varied = [variation.key.lower() for variation in variations]
    for key, note in first_notes.items():
        if counts[key] < len(plan.members):
            note = f"{note} This applies to {counts[key]} of the runs, such as {examples[key]}."
        elif key.lower() in varied:
            raise InputError(f"{option('vary')}: {note.removeprefix('Note: ')} Vary another key.")
        plan.notes.append(note)
    return plan


def count_groups(ranks: int, ranks_per_run: int) -> int:
    if ranks_per_run < 1 or ranks % ranks_per_run:
        raise InputError(
            f"{option('ranks_per_run', ranks_per_run)} does not divide the number of ranks, which "
            f"is {ranks}. Choose a divisor, or start another number of ranks."
        )
    return ranks // ranks_per_run


def refusal(description: str, error: InputError) -> InputError:
    return InputError(f"The run with {description} is refused, so no run was started. {error}")


def _combinations(variations: list[Variation]) -> Iterator[tuple[dict[str, Any], dict[str, Label]]]:
    """The values of each, and their labels."""
    keys = [variation.key for variation in variations]
    values = itertools.product(*(variation.values for variation in variations))
    labels = itertools.product(*(variation.labels for variation in variations))
    for some_values, their_labels in zip(values, labels, strict=True):
        yield dict(zip(keys, some_values, strict=True)), dict(zip(keys, their_labels, strict=True))


def _check_columns(case: Case) -> None:
    for name in case.output.observables or ():
        if name.lower() in OWN_COLUMNS:
            raise InputError(
                f"output.observables.{name}: a sweep's table has a column of this name. "
                "Rename the observable."
            )


def _digest(case: Case, files: dict[Path, FileContent]) -> str:
    """Keys at their defaults are left out, so that a release with more keys gives the same."""
    tables = case.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    for key, source in input_files(case).items():
        path, selection = locate(source)
        if path not in files:
            files[path] = FileContent.of(path)
        assign(tables, key, [path.name, selection, files[path].digest])
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:DIGEST_LENGTH]


def _label(labels: dict[str, Label]) -> str:
    """Only for the reader, and made of characters that need no quotes in a shell."""
    pairs = (f"{key.rpartition('.')[2]}={shown(label, 4)}" for key, label in labels.items())
    return re.sub(r"[^A-Za-z0-9_.=+-]+", "~", "_".join(pairs))[:LONGEST_LABEL]
