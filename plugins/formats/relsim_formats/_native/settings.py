"""The table `system` of our own format: what is neither an element nor a series."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from relsim_formats._cells.files import parse_json
from relsim_formats._cells.grid import among
from relsim_formats._cells.limits import MAX_DEPTH
from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key
from relsim_formats._draft.times import lone_datetime
from relsim_framework import InputError, System, suggest

FORMAT = 1
HEADER = "key", "value"
is_settings_column = among(*HEADER)
_ONCE = "format", "name", "start", "step_h", "calendar", "base_mva", "defaults"
_REPEATED = "weather_year", "model", "note", "warning"


def settings_in(table: Table) -> dict[str, Any]:
    """Return the fields of `System` that the table gives, and its `format`."""
    table.need("key")
    table.need("value")
    names = {key(name): name for name in (*_ONCE, *_REPEATED)}
    settings: dict[str, Any] = {}
    for row in sorted(table, key=lambda row: key(row.text("key")) != "format"):
        if not (name := names.get(key(given := row.text("key")))):
            raise row.error("key", f"{given!r:.60} is not known. {suggest(given, names.values())}")
        if name in settings:
            raise row.error("key", f"'{name}' is given twice.")
        with row:
            if name in _REPEATED:
                settings.setdefault(f"{name}s", []).append(_value(name, row))
            elif row.has("value"):
                settings[name] = _value(name, row)
    return settings


def rows_of(system: System) -> Iterator[tuple[str, Any]]:
    """Yield the rows that `settings_in` reads."""
    yield "format", FORMAT
    yield "name", system.name or None
    yield "start", system.start.isoformat(" ")
    yield "step_h", system.step_h
    if system.calendar != "standard":
        yield "calendar", system.calendar
    yield from (("weather_year", label) for label in system.weather_years)
    yield "base_mva", system.base_mva
    if system.defaults:
        yield "defaults", _json(system.defaults)
    yield from (("model", _json(model)) for model in system.models)
    yield from (("note", note) for note in system.notes if note not in system.warnings)
    yield from (("warning", warning) for warning in system.warnings)


def _value(name: str, row: Row) -> Any:
    if name in ("name", "calendar", "weather_year", "note", "warning"):
        return row.text("value")
    if name == "start":
        return lone_datetime(row.cell("value"))
    if name in ("model", "defaults"):
        table = parse_json(row.text("value"))
        inner = table.values() if name == "defaults" and isinstance(table, dict) else [table]
        if not all(isinstance(each, dict) for each in inner) or _depth(table) > MAX_DEPTH:
            raise InputError(f"write a study's tables as JSON, at most {MAX_DEPTH} levels deep.")
        return table
    number = row.number("value")
    if name == "format" and number != FORMAT:
        raise InputError(f"this is format {number:g}, but this relsim reads {FORMAT}. Upgrade it.")
    if not 0 < number < 1e300:
        raise InputError(f"{name} must be above 0, not {number:g}.")
    return number


def _depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [each for each in level if isinstance(each, dict | list)]:
        level = [x for each in level for x in (each.values() if isinstance(each, dict) else each)]
        depth += 1
    return depth


def _json(table: Mapping[str, Any]) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        if hasattr(value, "tolist"):
            return value.tolist()
        raise InputError(f"a model or default holds {value!r:.60}, which a table cannot store.")

    return json.dumps(table, default=plain)
