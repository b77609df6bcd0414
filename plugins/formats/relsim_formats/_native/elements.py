"""The tables of buses and components in our own format. Their columns are the classes' fields."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, get_args

from attrs import NOTHING, evolve, fields_dict

from relsim_formats._cells.headings import find_by
from relsim_formats._cells.limits import MAX_ELEMENTS, at_most
from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key, text_of
from relsim_formats._draft import outage_columns, outages
from relsim_formats._draft.draft import ENDS, Draft
from relsim_formats._draft.energy import limit_energy
from relsim_formats._native import headings
from relsim_formats._native.synonyms import PLANT, TOTAL_CAPACITY
from relsim_formats._native.totals import rows_without_totals
from relsim_framework import Bus, Generator, InputError, Storage

# OP, SB, OS, OA and RE are the EIA's codes.
_STATUSES = dict.fromkeys(
    (
        "inservice",
        "in",
        "operating",
        "operational",
        "active",
        "online",
        "existing",
        "commissioned",
        "op",
        "sb",
        "standby",
    ),
    True,
) | dict.fromkeys(
    (
        "outofservice",
        "out",
        "inactive",
        "offline",
        "retired",
        "decommissioned",
        "mothballed",
        "closed",
        "cancelled",
        "os",
        "oa",
        "re",
    ),
    False,
)
_VARIABLE = re.compile(
    r"(?<![a-z])(wind|solar|pv|photovoltaic|batter(y|ies)|bess|storage)(?![a-z])", re.I
)


def add_elements(
    draft: Draft, kind: type, table: Table, fixed: Mapping[str, Any], mttr_h: float | None
) -> None:
    """Add the elements of each row. `fixed` holds the fields that the table does not decide."""
    columns = [name for name in headings.columns_of(kind) if name not in fixed]
    headings.find_columns(draft, kind, table, columns)
    table.keep(rows_without_totals(draft, table))
    ids = _ids(table)
    headings.check_columns(draft, kind, table, columns)
    fields = {name: field for name, field in fields_dict(kind).items() if name in columns}
    has_failures = any(name in table for name in outage_columns.FAILING)
    seen: dict[str, Row] = {}
    for row in table:
        name = ids[row.index] if ids else row.text("id")
        if (first := seen.setdefault(name, row)) is not row:
            raise row.error("id", f"the id '{name}' is in row {first.label} too.")
        if kind is not Bus and not (_is_in_service(row) and _count(row)):
            draft.leave_out(name, *(row.text(end, "") for end in ENDS if end in fields))
            continue
        with row:
            element = kind(id=name, **fixed, **_values(draft, row, fields))
            if kind is Bus:
                draft.add(element)
                continue
            for each in _copies(draft, element, row):
                outages.add_with_outage(draft, each, row, mttr_h)
                if has_failures and not (row.has("mttr_h") or row.has("repair_h")):
                    draft.may_be_firm.add(each.id)
                if kind is Generator and row.has("energy_limit_mwh"):
                    limit_energy(draft, each.id, row.number("energy_limit_mwh"))


def warn_of_firm_renewables(draft: Draft) -> None:
    """Look for wind farms and batteries, which a list of units often has among the rest."""
    for unit in draft.components.values() if not draft.settings.get("models") else ():
        if (
            isinstance(unit, Generator)
            and not unit.profile
            and _VARIABLE.search(f"{unit.id} {unit.unit_type}")
        ):
            remark = (
                "These have no profile, and give their full capacity at all hours unless a model "
                "says otherwise"
            )
            draft.warn(remark, unit.id, mw=unit.p_max_mw, risk="low")


def _ids(table: Table) -> list[str] | None:
    """Make ids where no one column has them: from plant and unit, or from type and size."""
    if (column := table.find("id")) is None:
        parts = [table.find(name) for name in ("unit_type", "p_max_mw", "from_bus", "to_bus")]
        parts = parts if "count" in table else []
    elif len(set(table.column(column))) < len(table) and key(table.header[column]) != "id":
        plant = find_by(table, "plant", PLANT)
        parts = [] if plant is None else [plant, column]
    else:
        return None
    cells = [table.column(column) for column in parts if column is not None]
    ids = [" ".join(map(text_of, row)).strip() for row in zip(*cells, strict=True)]
    if column is None:
        counts = Counter(ids)
        ids = [
            f"{x} (row {n})" if counts[x] > 1 else x
            for x, n in zip(ids, table.labels, strict=False)
        ]
    return ids or None


def _is_in_service(row: Row) -> bool:
    status = _STATUSES.get(key(row.text("in_service", "")))
    return row.flag("in_service", default=True) if status is None else status


def _count(row: Row) -> int:
    count = row.number("count", 1.0)
    if not (0 <= count <= MAX_ELEMENTS and count.is_integer()):
        raise row.error("count", f"this must be a whole number from 0 to {MAX_ELEMENTS:,}.")
    return int(count)


def _copies(draft: Draft, element: Any, row: Row) -> list[Any]:
    """Return the identical units, or parallel circuits, that a row stands for."""
    if (count := _count(row)) == 1:
        return [element]
    at_most(MAX_ELEMENTS, len(draft.components) + count, "components")
    heading = row.table.header[row.table.need("p_max_mw")] if isinstance(element, Generator) else ""
    if TOTAL_CAPACITY.rank(heading) is not None:
        element = evolve(element, p_max_mw=element.p_max_mw / count)
        draft.note(f"'{heading:.60}' is shared among the units of each row", element.id)
    elif "installed" in key(heading):
        remark = (
            f"'{heading:.60}' is read as that of each unit. If it is of all in its row, head it "
            "'Total capacity'"
        )
        draft.warn(remark, element.id, mw=element.p_max_mw * (count - 1), risk="low")
    else:
        each = "unit" if isinstance(element, Generator | Storage) else "parallel circuit"
        draft.note(
            f"The figures of these rows are of each {each}, which fails on its own", element.id
        )
    draft.groups[element.id] = [f"{element.id}#{number + 1}" for number in range(count)]
    return [evolve(element, id=name) for name in draft.groups[element.id]]


def _values(draft: Draft, row: Row, fields: Mapping[str, Any]) -> dict[str, Any]:
    values = _of_store(draft, row) if "energy_mwh" in fields else {}
    for name, field in fields.items():
        is_needed = field.default is NOTHING and name not in values
        if name == "id" or name in outage_columns.COLUMNS or not (row.has(name) or is_needed):
            continue
        types = field.type, *get_args(field.type)
        if float in types or int in types:
            values[name] = row.optional(name) if field.default is None else row.number(name)
        elif bool in types:
            values[name] = row.flag(name, default=False)
        else:
            values[name] = row.text(name)
        if name in ENDS:
            try:
                values[name] = draft.bus(values[name]).id
            except InputError as error:
                raise row.error(name, str(error)) from None
    return values


def _of_store(draft: Draft, row: Row) -> dict[str, Any]:
    """Return the fields that follow from a store's duration and round trip, if they are empty."""
    values = {}
    if row.has("duration_h") and not row.has("energy_mwh"):
        values["energy_mwh"] = row.number("duration_h") * row.number("discharge_mw")
    ways = "charge_efficiency", "discharge_efficiency"
    if row.has("round_trip_efficiency") and not any(map(row.has, ways)):
        if not 0 < (share := row.number("round_trip_efficiency")) <= 1:
            cause = "this must be above 0 and at most 1. If it is in percent, put % in the heading."
            raise row.error("round_trip_efficiency", cause)
        values |= dict.fromkeys(ways, math.sqrt(share))
        draft.note(
            "The round-trip loss is split evenly between charge and discharge", row.text("id", "")
        )
    return values
