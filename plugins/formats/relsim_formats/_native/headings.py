"""The headings of the tables of elements: our own, and those of the lists that planners keep."""

import re
from difflib import get_close_matches
from typing import Any

import numpy as np
from attrs import NOTHING, fields_dict

from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.headings import Synonyms, find_by
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key, text_of
from relsim_formats._cells.units import split_heading
from relsim_formats._draft import outage_columns
from relsim_formats._draft.draft import Draft
from relsim_formats._native.synonyms import LONG_NAMES, LOSSES, NUMBER, SYNONYMS, UNIT_TYPE
from relsim_framework import Bus, Generator, Link, Storage

_ALIASES = outage_columns.ALIASES | {
    "id": ("name", "unit"),
    "p_max_mw": ("capacity_mw",),
    "p_peak_mw": ("load_mw",),
    "in_service": ("status", "active"),
}
_OF_WEIGHT = re.compile(
    r"outage|failure|avail|^[ew]*ford?|mt[tb][fr]|repair|mainten|derat|retire|decommis|ratin"
    r"|circuit.|parallel|ofunits|energy|loss(es)?$|efficiency"
)
_LATER = (
    "count",
    "energy_limit_mwh",
    "efficiency",
    "initial_charge",
    "cyclic",
    "rating_profile",
    "g_pu",
)
"""Older tables may have columns that are merely like these, so that is no error."""


def element_columns(kind: type) -> IsHeading:
    """Return a test for the names in the header of a table of these elements."""
    own = among(*columns_of(kind), *(name for names in _ALIASES.values() for name in names), "bus")
    others = [*SYNONYMS[kind].values(), *outage_columns.SYNONYMS.values()]
    return lambda cell: own(cell) or 0.9 * any(each.rank(cell) is not None for each in others)


def columns_of(kind: type) -> list[str]:
    """Return the names of the columns that a table of these elements may have."""
    extra = () if kind is Bus else (*outage_columns.COLUMNS, "in_service")
    return list(dict.fromkeys([*fields_dict(kind), *extra, *SYNONYMS[kind]]))


def find_columns(draft: Draft, kind: type, table: Table, columns: list[str]) -> None:
    """Settle which column stands for each name, and in what unit."""
    table.alias({"id": ["bus"]} if kind is Bus else {})
    table.alias({name: others for name, others in _ALIASES.items() if name in columns})
    for name in columns:
        synonyms = SYNONYMS[kind].get(name, Synonyms("", _bases(name)))
        if (column := table.find(name)) is not None and name not in outage_columns.COLUMNS:
            table.use(name, column, synonyms.unit(table.header[column]))
    found = {name: column for name in columns if (column := _find(kind, table, name)) is not None}
    if kind is not Bus and "count" not in table:
        _guess_count(draft, table)
    is_foreign = kind is not Bus and outage_columns.find_outage_columns(draft, table)
    if (found or is_foreign) and kind in (
        Generator,
        Storage,
    ):  # our own headings keep to themselves
        find_by(table, "unit_type", UNIT_TYPE)
    if kind is Link and (column := find_by(table, "efficiency", LOSSES)) is not None:
        table.quantities.complement(column)
    for name, same in ("charge_mw", "discharge_mw"), ("backward_mw", "forward_mw"):
        if (
            same in found
            and name not in table
            and not re.search("charge|forward", key(table.header[found[same]]))
        ):
            table.use(name, found[same])
    for name, column in found.items():
        if key(name) != key(split_heading(table.header[column])[0]):
            draft.note(
                f"These {kind.__name__.lower()} columns are read",
                f"{table.title(column)} as {name}",
            )
    if (
        "p_max_mw" in found
        and (others := SYNONYMS[kind]["p_max_mw"].columns(table))
        and "count" not in table
    ):
        remark = (
            f"Capacity is read from '{table.title(found['p_max_mw'])}'. Head another p_max_mw to "
            "use it"
        )
        draft.warn(remark, *map(table.title, others), risk="either")


def check_columns(draft: Draft, kind: type, table: Table, columns: list[str]) -> None:
    """Refuse a missing or misspelt column, and list those that are not read."""
    fields: dict[str, Any] = fields_dict(kind)
    derived = {"id": "count", "energy_mwh": "duration_h"}
    for name in columns:
        if (
            name in fields
            and fields[name].default is NOTHING
            and derived.get(name, name) not in table
        ):
            table.need(name)
    absent = {key(name): name for name in columns if name not in table}
    usual = {
        k: name
        for k, name in absent.items()
        if name not in _LATER and (name in fields or name not in SYNONYMS[kind])
    }
    usual.pop("unittype" if kind is Storage else "", None)
    later = [k for k in absent if k not in usual and k != "count"]
    for column in table.unread([*columns, "plant"]):
        name, what = key(table.header[column]), kind.__name__.lower()
        stems = [each for each, full in usual.items() if name == key(full.rpartition("_")[0])]
        if name and (close := stems or get_close_matches(name, usual, n=1, cutoff=0.8)):
            raise table.error(
                f"this column is not known. Did you mean '{absent[close[0]]}', in that unit? If "
                "not, give it a name that is less alike.",
                -1,
                column,
            )
        if kind is not Bus and (
            _OF_WEIGHT.search(name) or get_close_matches(name, later, cutoff=0.85)
        ):
            remark = f"These {what} columns are not used, though they may bear on the answer"
            draft.warn(remark, table.title(column))
        else:
            draft.note(f"These {what} columns are not used", table.title(column))
    if kind is not Bus and not any(name in table for name in outage_columns.FAILING):
        for repair, failing in ("mttr_h", "mttf_h"), ("repair_h", "failure_rate_per_yr"):
            if repair in table:
                table.need(failing)


def _guess_count(draft: Draft, table: Table) -> None:
    """Take a column Number for a count, unless it could number the rows or a plant's units."""
    for column in NUMBER.columns(table)[:1]:
        cells = list(map(text_of, table.column(column)))
        counts = [int(cell) for cell in cells if re.fullmatch(r"\d\d?", cell)]
        if len(counts) < len(list(filter(None, cells))) or max(counts) < 2:
            return
        names = map(text_of, table.column(table.need("id")) if "id" in table else ())
        steps, title = np.diff(counts), table.title(column)
        counts_up = len(steps) and (
            (steps > 0).all()
            or (((steps == 1) | (np.array(counts[1:]) == 1)).all() and counts[0] == 1)
        )
        if counts_up or any(map(str.endswith, names, filter(None, cells))):
            draft.warn(f"If '{title}' counts identical components, head it 'count'")
        else:
            table.use("count", column)
            remark = (
                f"'{title}' is read as a count of identical components. If it is not, rename it"
            )
            draft.warn(remark, risk="low")


def _bases(name: str) -> tuple[str, ...]:
    unit = split_heading(name)[1]
    return ("pu",) if "efficiency" in name else (unit.base,) if unit and "_per_" not in name else ()


def _find(kind: type, table: Table, name: str) -> int | None:
    if name in table or name in outage_columns.COLUMNS:
        return None
    if bases := _bases(name):
        own = Synonyms(f"{split_heading(name)[0]}, {LONG_NAMES.get(name, name)}", bases)
        for column in own.columns(table):
            if unit := split_heading(table.header[column])[1]:
                table.use(name, column, unit)
                return column
    if name == "count":  # a column Units may hold "MW"
        for column in SYNONYMS[kind][name].columns(table):
            if all(re.fullmatch(r"[-+.,\d]*", str(cell)) for cell in table.column(column)):
                table.use(name, column)
                return column
        return None
    return find_by(table, name, SYNONYMS[kind][name]) if name in SYNONYMS[kind] else None
