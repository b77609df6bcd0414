"""Splits a RAWX file, which is JSON with a table for each kind of record, into records."""

import json
from typing import Any

from relsim_framework import InputError
from relsim_powsybl._psse import layout
from relsim_powsybl._psse.records import Case, Record


def parse(text: str) -> Case:
    """Return the records of a file."""
    try:
        network = json.loads(text, object_pairs_hook=_object).get("network")
    except RecursionError:
        raise InputError("this JSON is nested too deeply.") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"this is not valid JSON, and may be cut short: {error}.") from None
    if not isinstance(network, dict) or "caseid" not in network:
        raise InputError("there is no 'network' with a 'caseid'. Is this a RAWX file?")
    case, known = Case(), layout.fields(35)
    for kind, table in network.items():
        if kind in layout.NO_EFFECT or not table:
            continue
        names, rows = _table(kind, table)
        if kind not in known:
            case.unknown |= {f"the table {kind!r:.40}": None} if rows else {}
            continue
        listed = {name for line in known[kind] for name in line} | layout.RAWX_ONLY
        listed |= {"stat"} if kind == "gne" else set()
        for number, row in enumerate(rows, 1):
            place = f"{kind}, row {number}"
            if len(row) > len(names) or any(isinstance(cell, list | dict) for cell in row):
                raise InputError(f"{place}: this must have one plain value for each field.")
            cells = list(zip(names, row, strict=False))
            case.add(kind, Record(place).fill((c for c in cells if c[0] in listed), place))
            if kind != "gne":
                unread = (name for name, cell in cells if name not in listed and cell)
                case.unknown |= {f"the field {name!r:.40} of '{kind}'": None for name in unread}
    heading = next(case.of("caseid"), None)
    if heading is None or heading.number("rev", 35) != 35:
        raise InputError("caseid: only version 35 of RAWX is read. Export the case as that.")
    return case


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key.strip().lower() in found:
            raise InputError(f"the key {key!r:.40} is given twice. Remove one.")
        found[key.strip().lower()] = value
    return found


def _table(kind: str, table: Any) -> tuple[list[str], list[list[Any]]]:
    names, rows = (
        table.get(key) if isinstance(table, dict) else None for key in ("fields", "data")
    )
    if not isinstance(names, list) or not isinstance(rows, list):
        raise InputError(f"the table {kind!r:.40} must have the lists 'fields' and 'data'.")
    names = [str(name).strip().lower() for name in names]
    if len(set(names)) < len(names):
        raise InputError(f"the table {kind!r:.40} has two fields of one name.")
    return names, rows if all(isinstance(row, list) for row in rows) else [rows]
