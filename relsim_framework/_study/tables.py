"""A study's tables as plain data: read from a file, tidied, and changed by settings."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relsim_framework._common.errors import InputError, located, suggest
from relsim_framework._common.text import read_text

SECTIONS = "seed", "system", "model", "evaluator", "sampler", "strategy", "stop", "output"
_MAX_BYTES = 1 << 20
_MAX_DEPTH = 16
_TYPED = (
    # A decimal comma, unless it could be a thousands separator.
    (r"(?m)^(\s*[\w.-]+\s*=\s*[-+]?(?:0(?=,)|\d+(?!,\d{3}\b))),(\d+\s*(?:#.*)?)$", r"\1.\2"),
    (r"(?im)(?<==)\s*(true|false)\s*$", lambda match: match[0].lower()),
    ("[\u201c\u201d]", '"'),
    ("\u00a0", " "),
)


def read_tables(path: Path) -> dict[str, Any]:
    """Read a study file."""
    text = read_text(path, _MAX_BYTES)
    with located(path):
        try:
            return tidied(_toml(text))
        except tomllib.TOMLDecodeError:
            for pattern, replacement in _TYPED:
                text = re.sub(pattern, replacement, text)
        try:
            return tidied(_toml(text))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"not valid TOML: {error}. Text needs quotes; numbers, a point."
            ) from None


def tidied(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a study's tables, with keys in lower case and every section in its full form."""
    tidy = _lower(tables)
    for name, section in tidy.items():
        if name not in SECTIONS:
            raise InputError(f"unknown section '{name}'. {suggest(name, SECTIONS)}")
        if name == "model":
            many = section if isinstance(section, list | tuple) else [section]
            tidy[name] = [as_table(each, name) for each in many]
        elif name != "seed":
            tidy[name] = as_table(section, name)
    return tidy


def as_table(section: Any, name: str) -> Any:
    """Return a table for a table or a bare name, and any other object as it is."""
    if isinstance(section, Mapping):
        return _lower(section)
    if isinstance(section, str) and name not in ("stop", "output"):
        return {"case" if name == "system" else "name": section}
    if type(section).__module__ in ("builtins", "datetime"):
        raise InputError(f"'{name}' must be a table, such as [{name}], not {section!r:.60}.")
    return section


def parse_setting(text: str) -> tuple[str, Any]:
    """Split `SECTION.KEY=VALUE`. The value is TOML, and a bare word is a string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write SECTION.KEY=VALUE, such as system.load=peak.")
    try:
        return key, _toml(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if (word := value.strip()).startswith("[") and word.endswith("]"):  # the shell ate quotes
            return key, [parse_setting(f"={item}")[1] for item in word[1:-1].split(",")]
        return key, word


def apply_setting(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set one dotted key. `model.2.KEY` is in the second [[model]], `model.KEY` in the only one."""
    section, *inner = (part.strip() for part in key.split("."))
    section = section.lower()
    with located(f"setting {key}"):
        if not inner or section not in SECTIONS:
            tables.update(tidied({section: value}))
            return
        inner[0] = inner[0].lower()
        table = _model(tables, inner) if section == "model" else tables.setdefault(section, {})
        for part in inner[:-1]:
            if isinstance(table, dict):
                below = table.get(part, {})
                table[part] = dict(below) if isinstance(below, Mapping) else {"name": below}
                table = table[part]
        if not isinstance(table, dict):
            raise InputError(f"'{section}' is not a table that can be changed.")
        table[inner[-1]] = value


def _model(tables: dict[str, Any], inner: list[str]) -> Any:
    models = tables.setdefault("model", [])
    numbered = len(inner) > 1 and inner[0].isdecimal()
    number = int(inner.pop(0)) if numbered else 1
    if not 1 <= number <= len(models) + 1 or (len(models) > 1 and not numbered):
        raise InputError(
            f"the study has {len(models)} [[model]] tables. Write model.N.KEY, from 1."
        )
    if number > len(models):
        models.append({})
    return models[number - 1]


def _lower(table: Mapping[str, Any]) -> dict[str, Any]:
    lowered = {str(key).strip().lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError(f"two of the keys {', '.join(table)} differ only in letter case.")
    return lowered


def _toml(text: str) -> dict[str, Any]:
    too_deep = InputError(f"tables and lists are nested beyond the limit of {_MAX_DEPTH} levels.")
    if re.search(rf"(?m)^[ \t\[]*(?:[\w\"'-]+[ \t]*\.[ \t]*){{{_MAX_DEPTH}}}", text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError("a number has too many digits.") from None
    level: list[Any] = [tables]
    for _ in range(_MAX_DEPTH):
        nested = (each for each in level if isinstance(each, dict | list))
        level = [x for each in nested for x in (each.values() if isinstance(each, dict) else each)]
    if level:
        raise too_deep
    return tables
