"""Describes the installed plugins and their options, as data and on the terminal."""

import inspect
from collections.abc import Mapping
from typing import Any

import attrs

from relsim_framework._commands.display import print_table
from relsim_framework._common.options import describe_type, option_fields
from relsim_framework._plugins.compatibility import combinations
from relsim_framework._plugins.registry import KINDS, Registry


def catalogue(registry: Registry) -> dict[str, Any]:
    """Describe everything that is installed, as plain data."""
    kinds: dict[str, Any] = {plural: {} for plural, _ in KINDS.values()}
    for entry in registry:
        kinds[KINDS[entry.kind][0]][entry.name] = {
            "package": entry.package,
            "summary": (inspect.getdoc(entry.plugin) or "").partition("\n")[0],
            "provides": [each.__name__ for each in getattr(entry.plugin, "provides", ())],
            "needs": [each.__name__ for each in getattr(entry.plugin, "needs", ())],
            "options": options_of(entry.plugin) if isinstance(entry.plugin, type) else {},
        }
    extras = {"combinations": combinations(registry), "problems": registry.problems}
    return kinds | extras | {"versions": registry.versions}


def options_of(kind: type) -> dict[str, Any]:
    """Describe a class's options: the type, default and help of each."""
    described = {}
    for name, field in option_fields(kind).items():
        default: Any = field.default
        default = (
            default.factory() if hasattr(default, "factory") and not default.takes_self else default
        )
        plain = default is None or isinstance(default, str | int | float | tuple | dict)
        described[name] = {
            "type": describe_type(field.type),
            "required": default is attrs.NOTHING,
            "default": default if plain else None,
            "help": field.metadata.get("help", ""),
        }
    return described


def print_catalogue(described: Mapping[str, Any]) -> None:
    """Print each kind of plugin, and what combines with what."""
    for plural, _ in KINDS.values():
        rows = [[name, _with_options(each)] for name, each in described[plural].items()]
        if rows:
            print_table([plural.capitalize(), ""], rows)
    print_table(
        ["Strategy", "Sampler", "Works with the evaluators"],
        [
            [each["strategy"], each["sampler"], ", ".join(each["evaluators"])]
            for each in described["combinations"]
            if each["evaluators"]
        ],
    )
    print("\n`relsim plugins NAME` explains one plugin's options.")


def _with_options(described: Mapping[str, Any]) -> str:
    options = ", ".join(described["options"])
    return f"{described['summary']}\n  options: {options}" if options else described["summary"]


def print_plugin(name: str, described: Mapping[str, Any]) -> None:
    """Print one plugin's options."""
    print(f"{name} ({described['package']}): {described['summary']}")
    print_table(
        ["Option", "Default", "Meaning", "Takes"],
        [
            [key, "needed" if o["required"] else str(o["default"]), o["help"], o["type"]]
            for key, o in described["options"].items()
        ],
    )
