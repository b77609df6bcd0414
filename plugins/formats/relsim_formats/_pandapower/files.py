"""The tables and settings of a pandapower network: in JSON, in a workbook, or in memory."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from relsim_formats._cells.files import Sheet, parse_json, sheets_of
from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Table, table_of
from relsim_formats._cells.text import key, text_of
from relsim_formats._pandapower.schema import COSTS, LEFT_OUT, TABLES, has_no_effect
from relsim_framework import InputError

_KNOWN = *TABLES, *COSTS, *LEFT_OUT
_SETTINGS = "name", "version", "sn_mva", "sn_kva", "f_hz"
_VERSION_1_NAMES = {"^tp_": "tap_", "_st_": "_step_", "_mid$": "_neutral", "^vsc": "vk"}
_VERSION_1_NAMES |= {"^imax_ka$": "max_i_ka"}


class Saved(NamedTuple):
    """What a network holds. The labels of a table's rows are its index."""

    tables: dict[str, Table]
    """Those that the format has, if they have rows."""
    unknown: list[str]
    settings: Mapping[str, Any]

    def setting(self, name: str, usual: float) -> float:
        """Return a number that must be above 0."""
        value = self.settings.get(name, usual)
        try:
            number = float(value["_object"] if isinstance(value, dict) else value)
        except (TypeError, ValueError, KeyError, OverflowError):
            number = math.nan
        if not 0 < number < math.inf:
            raise InputError(f"{name} must be a number above 0.")
        return number


def in_json(text: str) -> Saved:
    """Read what `to_json` wrote. No class that it names is built."""
    net = parse_json(text)
    net = _unwrapped(net) if isinstance(net, dict) and "_object" in net else net
    if not isinstance(net, dict):
        raise InputError("this is not a network that pandapower's to_json wrote.")
    frames = {
        name: _unwrapped(value)
        for name, value in net.items()
        if isinstance(value, dict)
        and value.get("_class") == "DataFrame"
        and not has_no_effect(name)
    }
    tables = {name: _table(name, frame) for name, frame in frames.items() if name in _KNOWN}
    unknown = [name for name, frame in frames.items() if name not in _KNOWN and _has_rows(frame)]
    return _saved(tables, unknown, net)


def in_memory(net: Any) -> Saved:
    """Read a `pandapowerNet`."""
    frames = {
        name: value
        for name, value in net.items()
        if hasattr(value, "columns") and len(value) and not has_no_effect(name)
    }
    tables = {n: _table(n, frame.to_dict("split")) for n, frame in frames.items() if n in _KNOWN}
    return _saved(tables, [name for name in frames if name not in _KNOWN], net)


def in_workbook(path: Path) -> Saved:
    """Read what `to_excel` wrote."""
    sheets = {sheet.name.strip().lower(): sheet for sheet in sheets_of(path)}
    filled = {
        name: sheet
        for name, sheet in sheets.items()
        if (name == "parameters" or not has_no_effect(name)) and len(sheet.grid(among()).cells) > 1
    }
    settings = _parameters(filled.pop("parameters")) if "parameters" in filled else {}
    tables = {name: _indexed(sheet) for name, sheet in filled.items() if name in _KNOWN}
    return _saved(tables, [name for name in filled if name not in _KNOWN], settings)


def _saved(tables: Mapping[str, Table | None], unknown: list[str], net: Mapping[str, Any]) -> Saved:
    saved = Saved({name: table for name, table in tables.items() if table}, unknown, net)
    if net.get("profiles"):
        unknown.append("profiles")
    is_version_1 = "sn_kva" in net or str(net.get("version")).startswith("1.")
    if not is_version_1:
        return saved
    settings = {**net, "sn_mva": saved.setting("sn_kva", 1000) / 1000}
    return Saved({n: _from_version_1(n, t) for n, t in saved.tables.items()}, unknown, settings)


def _unwrapped(value: Mapping[str, Any]) -> Any:
    content = value.get("_object")
    return parse_json(content) if isinstance(content, str) else content


def _has_rows(frame: Any) -> bool:
    return bool(frame.get("data", any(frame.values())) if isinstance(frame, dict) else frame)


def _table(name: str, frame: Any) -> Table | None:
    given: Any = frame if isinstance(frame, dict) else {"": None}
    if all(isinstance(column, dict) for column in given.values()):  # pandas's other layout
        columns, index = list(given), list(next(iter(given.values()), ()))
        data = [[column.get(label) for column in given.values()] for label in index]
    else:
        columns, data, index = map(given.get, ("columns", "data", "index"))
    if not (_are_lists([columns, data, index]) and _are_lists(data)):
        raise InputError(f"the table '{name}' is not as pandapower's to_json writes it.")
    if any(len(row) != len(columns) for row in data):
        raise InputError(f"table {name}: the rows and the names of the columns differ in length.")
    return table_of(f"table {name}", columns, data, list(map(text_of, index))) if index else None


def _are_lists(values: Any) -> bool:
    return all(isinstance(value, list) for value in values)


def _indexed(sheet: Sheet) -> Table | None:
    """Label the rows by pandas's index, which is the column without a name."""
    table = sheet.table(among("name", "in_service", "bus", "element", "et", "vn_kv", "from_bus"))
    if not table:
        return None
    nameless = (
        c for c, title in enumerate(table.header) if key(title) in ("", "index", "unnamed0")
    )
    index = next((c for c in nameless if table.holds(c)), None)
    if index is None:
        raise table.error("the index, which to_excel puts in the first column, is missing.", -1)
    labels = [f"{table.finite(row, index):.0f}" for row in range(len(table))]
    rows = [row[:index] + row[index + 1 :] for row in table.cells]
    return table_of(
        f"sheet {sheet.name}", table.header[:index] + table.header[index + 1 :], rows, labels
    )


def _parameters(sheet: Sheet) -> dict[str, Any]:
    """Return the settings, which stand in one row or, in older files, in one column."""
    table = sheet.table(among(*_SETTINGS, "parameter"))
    if (column := table.find("parameter")) is not None:
        places = {str(name): (row, column) for row, name in enumerate(table.column(0))}
    else:
        places = {name: (0, table.need(name)) for name in _SETTINGS if table and name in table}
    return {
        name: table.cell(row, column) if name in _SETTINGS[:2] else table.number(row, column)
        for name, (row, column) in places.items()
        if name in _SETTINGS
    }


def _from_version_1(name: str, table: Table) -> Table:
    """Convert from kW, and from generation that is negative."""
    header, columns = [], []
    for column, title in enumerate(table.header):
        cells = table.column(column)
        for old, new in _VERSION_1_NAMES.items():
            title = re.sub(old, new, title)
        if title != "pfe_kw" and re.search("_k(wh?|var?)$", title):
            title, scale = re.sub("_k(wh?|var?)$", r"_m\1", title), 1000
            if name in ("gen", "sgen", "ext_grid") and title.endswith(("p_mw", "q_mvar")):
                title = {"min_": "max_", "max_": "min_"}.get(title[:4], title[:4]) + title[4:]
                scale = -scale
            numbers = (table.number(row, column) for row in range(len(table)))
            cells = [None if number is None else number / scale for number in numbers]
        header.append(title)
        columns.append(cells)
    return table_of(table.place, header, zip(*columns, strict=True), table.labels)
