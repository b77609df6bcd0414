"""The headings of the tables of elements: our own, and those of the lists that planners keep."""

import re
from difflib import get_close_matches
from typing import Any

from attrs import NOTHING, fields_dict

from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.headings import Synonyms, find_by
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_formats._cells.units import split_heading
from relsim_formats._draft import outage_columns
from relsim_formats._draft.draft import Draft
from relsim_framework import Branch, Bus, Generator, Link, Storage

_ALIASES = outage_columns.ALIASES | {
    "id": ("name", "unit"),
    "p_max_mw": ("capacity_mw",),
    "p_peak_mw": ("load_mw",),
    "in_service": ("status", "active"),
}
_MW, _PU = ("mw",), ("pu",)
_COUNT = "count, unit count, number of units, no of units, num units, n units, units, quantity, qty"
_UNIT = {
    "bus": Synonyms(
        "bus id, bus name, bus number, bus no, node, busbar, substation, zone, region, area"
    ),
    "count": Synonyms(_COUNT),
}
_CONNECTION = {
    "id": Synonyms("line, line id, line name, branch, branch id, link, uid, no"),
    "from_bus": Synonyms("from node, bus from, bus0, sending bus, from zone, from area"),
    "to_bus": Synonyms("to node, bus to, bus1, receiving bus, to zone, to area"),
    "count": Synonyms(
        "count, circuits, number of circuits, no of circuits, num circuits, n circuits, circuit "
        "count, parallel, num parallel, n parallel, parallel circuits, parallel lines, number of "
        "lines, no of lines, number of parallel circuits, number of units, unit count, quantity"
    ),
}
TOTAL_CAPACITY = Synonyms(
    "total capacity, plant capacity, station capacity, total installed capacity, total", _MW
)
_SYNONYMS: dict[type, dict[str, Synonyms]] = {
    Bus: {
        "id": Synonyms("bus id, bus name, bus number, bus no, node, zone, region"),
        "p_peak_mw": Synonyms("peak load, peak demand, peak, load, demand, max load, pd", _MW),
    },
    Generator: {
        "id": Synonyms(
            "unit id, unit name, generator id, generator name, generator, gen id, gen uid, gen, "
            "generating unit, unit no, resource name, resource, plant name, plant, power plant, "
            "station"
        ),
        "p_max_mw": Synonyms(
            "unit size, unit capacity, capacity per unit, p max, net capacity, net maximum "
            "capacity, "
            "net dependable capacity, dependable capacity, capacity, max capacity, maximum "
            "capacity, "
            "net summer capacity, summer capacity, net winter capacity, winter capacity, current "
            "installed capacity, installed capacity, icap, nameplate capacity, nameplate, rated "
            "capacity, rated power, rating, max output, maximum output, max power, p nom, mw, "
            f"{TOTAL_CAPACITY.names}",
            _MW,
        ),
        **_UNIT,
        "energy_limit_mwh": Synonyms(
            "energy limit, max energy, maximum energy, e sum max", ("mwh",)
        ),
    },
    Storage: {
        "id": Synonyms("unit id, unit name, storage, storage name, battery, plant name, plant"),
        "discharge_mw": Synonyms(
            "discharge power, discharge, max discharge, power, p max, capacity", _MW
        ),
        "charge_mw": Synonyms("charge power, charge, max charge, pumping", _MW),
        "energy_mwh": Synonyms("energy, energy capacity, storage capacity, capacity", ("mwh",)),
        "duration_h": Synonyms("duration, storage duration, max hours, hours", ("h",)),
        "round_trip_efficiency": Synonyms("round trip efficiency, rte, efficiency", _PU),
        "initial_charge": Synonyms("initial charge, initial soc, initial state of charge", _PU),
        "cyclic": Synonyms("cyclic state of charge, cyclic soc"),
        **_UNIT,
    },
    Branch: {
        **_CONNECTION,
        "rating_cont_mva": Synonyms(
            "continuous rating, cont rating, normal rating, rating, rate a, thermal rating, "
            "thermal "
            "limit, capacity, limit",
            ("mva", "mw"),
        ),
    },
    Link: {
        **_CONNECTION,
        "forward_mw": Synonyms("forward, capacity, transfer capacity, ntc, rating, limit", _MW),
        "backward_mw": Synonyms("backward, reverse, reverse capacity", _MW),
        "efficiency": Synonyms("efficiency", _PU),
    },
}
_LONG_NAMES = {
    "x_pu": "reactance",
    "r_pu": "resistance",
    "b_pu": "susceptance",
    "p_max_mw": "size, power",
    "charge_efficiency": "charge efficiency",
    "discharge_efficiency": "discharge efficiency",
}
"""These count only with a unit, as do the fields' own names."""
UNIT_TYPE = Synonyms("technology, production type, fuel, fuel type, type, primary fuel, carrier")
PLANT = Synonyms("plant name, plant, power plant, station, plant code, plant id")
_LOSSES = Synonyms("losses, loss, loss factor", _PU)
_OF_WEIGHT = re.compile(
    r"outage|failure|avail|^[ew]*ford?|mt[tb][fr]|repair|mainten|derat|retire|decommis|ratin"
    r"|circuit.|parallel|ofunits|energy|loss(es)?$|efficiency"
)
_LATER = "count", "energy_limit_mwh", "efficiency", "initial_charge", "cyclic", "rating_profile"
"""Older tables may have columns that are merely like these, so that is no error."""


def element_columns(kind: type) -> IsHeading:
    """Return a test for the names in the header of a table of these elements."""
    own = among(*columns_of(kind), *(name for names in _ALIASES.values() for name in names), "bus")
    others = [*_SYNONYMS[kind].values(), *outage_columns.SYNONYMS.values()]
    return lambda cell: own(cell) or 0.9 * any(each.rank(cell) is not None for each in others)


def columns_of(kind: type) -> list[str]:
    """Return the names of the columns that a table of these elements may have."""
    extra = () if kind is Bus else (*outage_columns.COLUMNS, "in_service")
    return list(dict.fromkeys([*fields_dict(kind), *extra, *_SYNONYMS[kind]]))


def find_columns(draft: Draft, kind: type, table: Table, columns: list[str]) -> None:
    """Settle which column stands for each name, and in what unit."""
    table.alias({"id": ["bus"]} if kind is Bus else {})
    table.alias({name: others for name, others in _ALIASES.items() if name in columns})
    for name in columns:
        synonyms = _SYNONYMS[kind].get(name, Synonyms("", _bases(name)))
        if (column := table.find(name)) is not None and name not in outage_columns.COLUMNS:
            table.use(name, column, synonyms.unit(table.header[column]))
    found = {name: column for name in columns if (column := _find(kind, table, name)) is not None}
    is_foreign = kind is not Bus and outage_columns.find_outage_columns(draft, table)
    if (found or is_foreign) and kind in (
        Generator,
        Storage,
    ):  # our own headings keep to themselves
        find_by(table, "unit_type", UNIT_TYPE)
    if kind is Link and (column := find_by(table, "efficiency", _LOSSES)) is not None:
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
        and (others := _SYNONYMS[kind]["p_max_mw"].columns(table))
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
        if name not in _LATER and (name in fields or name not in _SYNONYMS[kind])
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


def _bases(name: str) -> tuple[str, ...]:
    unit = split_heading(name)[1]
    return _PU if "efficiency" in name else (unit.base,) if unit and "_per_" not in name else ()


def _find(kind: type, table: Table, name: str) -> int | None:
    if name in table or name in outage_columns.COLUMNS:
        return None
    if bases := _bases(name):
        own = Synonyms(f"{split_heading(name)[0]}, {_LONG_NAMES.get(name, name)}", bases)
        for column in own.columns(table):
            if unit := split_heading(table.header[column])[1]:
                table.use(name, column, unit)
                return column
    if name == "count":  # a column Units may hold "MW"
        for column in _SYNONYMS[kind][name].columns(table):
            if all(re.fullmatch(r"[-+.,\d]*", str(cell)) for cell in table.column(column)):
                table.use(name, column)
                return column
        return None
    return find_by(table, name, _SYNONYMS[kind][name]) if name in _SYNONYMS[kind] else None
