"""A case as TOML."""

import itertools
from collections.abc import Mapping
from typing import Any

import tomli_w

from pdrlogse.case.schema import Case


def to_toml(case: Case) -> str:
    """Text that loads as the same case."""
    return tables_to_toml(case.to_dict())


def tables_to_toml(sections: Mapping[str, Any]) -> str:
    tables = (_tables(name, f"[{name}]", table) for name, table in sections.items())
    return "\n".join(itertools.chain(*tables))


def _tables(name: str, header: str, table: Mapping[str, Any]) -> list[str]:
    """The text of a table's own values, and that of each table inside it."""
    lines, inner = [], []
    for key, value in table.items():
        if isinstance(value, dict):
            inner += _tables(f"{name}.{key}", f"[{name}.{key}]", value)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for entry in value:
                inner += _tables(f"{name}.{key}", f"[[{name}.{key}]]", entry)
        else:
            lines.append(f"{key} = {_toml(value)}\n")
    return ["".join([f"{header}\n", *lines]), *inner] if lines or not inner else inner


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
