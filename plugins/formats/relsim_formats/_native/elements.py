"""The tables of buses and components in our own format. Their columns are the classes' fields."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, get_args

from attrs import NOTHING, fields_dict

from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key
from relsim_formats._draft import outages
from relsim_formats._draft.draft import ENDS, Draft
from relsim_framework import Bus, InputError

_ALIASES = outages.ALIASES | {
    "id": ("name", "unit"),
    "p_max_mw": ("capacity_mw",),
    "p_peak_mw": ("load_mw",),
    "in_service": ("status", "active"),
}


def element_columns(kind: type) -> IsHeading:
    """Return a test for the names in the header of a table of these elements."""
    return among(*_columns(kind), *(name for names in _ALIASES.values() for name in names), "bus")


def add_elements(
    draft: Draft, kind: type, table: Table, fixed: Mapping[str, Any], mttr_h: float | None
) -> None:
    """Add an element for each row. `fixed` holds the fields that the table does not decide."""
    columns = [name for name in _columns(kind) if name not in fixed]
    table.alias({"id": ["bus"]} if kind is Bus else {})
    table.alias({name: others for name, others in _ALIASES.items() if name in columns})
    fields = {name: field for name, field in fields_dict(kind).items() if name in columns}
    for name, field in fields.items():
        if field.default is NOTHING:
            table.need(name)
    _check_unread(draft, table, columns, kind)
    has_failures = any(name in table for name in outages.FAILING)
    seen: dict[str, Row] = {}
    for row in table:
        if (first := seen.setdefault(row.text("id"), row)) is not row:
            raise row.error("id", f"the id '{row.text('id')}' is in row {first.label} too.")
        if kind is not Bus and not row.flag("in_service", default=True):
            draft.leave_out(row.text("id"), *(row.text(end, "") for end in ENDS if end in fields))
            continue
        with row:
            element = kind(**fixed, **_values(draft, row, fields))
            if kind is Bus:
                draft.add(element)
                continue
            outages.add_with_outage(draft, element, row, mttr_h)
            if has_failures and not (row.has("mttr_h") or row.has("repair_h")):
                draft.may_be_firm.add(element.id)


def _columns(kind: type) -> list[str]:
    extra = () if kind is Bus else (*outages.COLUMNS, "in_service")
    return list(dict.fromkeys([*fields_dict(kind), *extra]))


def _check_unread(draft: Draft, table: Table, columns: list[str], kind: type) -> None:
    absent = {key(name): name for name in columns if name not in table}
    for column in table.unread(columns):
        name = key(table.header[column])
        stems = [each for each, full in absent.items() if name == key(full.rpartition("_")[0])]
        if name and (close := stems or get_close_matches(name, absent, n=1, cutoff=0.8)):
            raise table.error(
                f"this column is not known. Did you mean '{absent[close[0]]}', in that unit? If "
                "not, give it a name that is less alike.",
                -1,
                column,
            )
        draft.note(f"These {kind.__name__.lower()} columns are not used", table.title(column))
    if not any(name in table for name in outages.FAILING):
        for repair, failing in ("mttr_h", "mttf_h"), ("repair_h", "failure_rate_per_yr"):
            if repair in table and kind is not Bus:
                table.need(failing)


def _values(draft: Draft, row: Row, fields: Mapping[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, field in fields.items():
        if name in outages.COLUMNS or not (row.has(name) or field.default is NOTHING):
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
