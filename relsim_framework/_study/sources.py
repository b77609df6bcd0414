"""The [system] table: finds the case, file or data that it names, and reads the system."""

import typing
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from relsim_framework._common.errors import InputError, listing, located, suggest
from relsim_framework._common.options import from_table, option_fields
from relsim_framework._plugins.registry import Registry
from relsim_framework._study.conditions import Source
from relsim_framework._system.elements import TABLES
from relsim_framework._system.system import System


def read_system(
    table: Mapping[str, Any], folder: Path, registry: Registry
) -> tuple[System, Source, dict[str, Any]]:
    """Return the system as read, the conditions to apply, and the table with nothing implied."""
    usual = option_fields(Source)
    own = {key: value for key, value in table.items() if key in usual}
    rest = {key: value for key, value in table.items() if key not in usual}
    with located("[system]"):
        source = from_table(Source, own)
        if [source.case, source.path, source.data].count(None) != 2:
            raise InputError('give one of case = "NAME" and path = "FILE".')
        path = (folder / Path(source.path).expanduser()).resolve() if source.path else None
        kind: Any = registry.get("case", source.case) if source.case is not None else object
    if path:
        kind = _reader(path, source.format, registry)
    with located("[system]"):
        for key in rest.keys() - option_fields(kind):
            raise InputError(f"unknown option '{key}'. {suggest(key, usual | option_fields(kind))}")
        plugin = from_table(kind, rest | _paths(kind, rest, folder))
        given = _from_data(source.data) if isinstance(source.data, Mapping) else source.data
    system = given or (plugin.read(path) if path else plugin.build())
    source = from_table(Source, {**system.defaults.get("system", {}), **own})
    options = {key: getattr(plugin, key) for key in option_fields(kind)}
    full = {key: getattr(source, key) for key in usual} | {"path": path, "data": given} | options
    for key in "changed", "changed_buses":  # a study's tables cannot hold None
        full[key] = {
            name: {field: "" if value is None else value for field, value in fields.items()}
            for name, fields in getattr(source, key).items()
        }
    return system, source, full


def _from_data(data: Mapping[str, Any]) -> System:
    fields = dict(data)
    with located("data"):
        try:
            for name in fields.keys() & TABLES:
                with located(name):
                    fields[name] = [from_table(TABLES[name], dict(row)) for row in fields[name]]
            if isinstance(fields.get("start"), str):
                fields["start"] = datetime.fromisoformat(fields["start"])
            return from_table(System, fields)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"this is not a system's tables ({error}).") from None


def _reader(path: Path, name: str | None, registry: Registry) -> Any:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if name:
        return registry.get("reader", name)
    readers = registry.of_kind("reader")
    for reader in readers.values():
        if reader.recognises(path):
            return reader
    remedy = f"Known formats: {listing(readers)}." if readers else "Install plugins/formats."
    if "psse" not in readers:
        remedy += " For PSS/E and CGMES files, install plugins/powsybl."
    with suppress(OSError, InputError):
        inside = sorted(islice(path.iterdir(), 20))
        if known := [p.name for p in inside if any(r.recognises(p) for r in readers.values())]:
            remedy = f"Did you mean something inside it? These can be read: {listing(known, 5)}."
    raise InputError(f"{path}: no installed reader recognises this. {remedy}")


def _paths(kind: type, table: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    hints = typing.get_type_hints(kind)
    return {
        key: (folder / Path(value).expanduser()).resolve()
        for key, value in table.items()
        if isinstance(value, str) and Path in (hints[key], *typing.get_args(hints[key]))
    }
