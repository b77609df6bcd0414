"""The source data of the RTS-GMLC, and of systems that are laid out like it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_formats._cells.files import entries, read_table
from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outage_columns import ALIASES
from relsim_formats._draft.outages import add_with_outage
from relsim_formats._draft.profiles import Profiles
from relsim_formats._draft.reader import Reader
from relsim_formats._draft.series import steps_of
from relsim_framework import Branch, Bus, Generator, InputError, Ints, Link, Storage

_KNOWN = among(
    *("Bus ID", "GEN UID", "UID", "From Bus", "To Bus", "Bus Type", "MW Load", "PMax MW"),
    *("Storage", "Simulation", "Object", "Year", "Month", "Day", "Period"),
)
_POINTERS = "timeseries_pointers.csv"
_BUS_TYPES: dict[str, Any] = {"ref": "slack"}


@frozen(kw_only=True)
class RtsGmlc(Reader):
    """The RTS-GMLC's SourceData folder, or a folder above it, with the day-ahead series."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Look for the table that points to the series."""
        return _source_folder(path) is not None

    def draft(self, path: Path) -> Draft:
        """Read the tables, and the series that they point to."""
        if not (folder := _source_folder(path)):
            raise InputError(f"{path}: there is no {_POINTERS} here, or in RTS_Data/SourceData.")
        draft = Draft(name=path.name)
        stores: dict[str, Row] = {}
        for row in _rows(folder, "storage.csv", optional=True):
            is_head = key(row.text("position", "head")) == "head"
            if is_head and stores.setdefault(row.text("GEN UID"), row) is not row:
                raise row.error("GEN UID", "this unit has a head storage already. Check position.")
        for row in _rows(folder, "bus.csv"):
            with row:
                draft.add(_bus(row))
        for row in _rows(folder, "gen.csv"):
            row.table.alias(ALIASES)
            row.table.need("mttf_h")
            with row:
                add_with_outage(draft, _unit(row, stores, draft), row)
        for name, make in ("branch.csv", _branch), ("dc_branch.csv", _link):
            for row in _rows(folder, name, optional=make is _link):
                with row:
                    draft.add(make(row, draft))
        _add_series(draft, folder, {row.text("Storage"): unit for unit, row in stores.items()})
        if flat := [bus.id for bus in draft.buses.values() if bus.p_peak_mw and not bus.profile]:
            remark = "No day-ahead series gives the load of these buses, so it is constant"
            mw = sum(draft.buses[name].p_peak_mw for name in flat)
            draft.warn(remark, *flat, mw=mw, risk="high")
        draft.with_outage_data |= set(draft.components)
        draft.warn(
            "Reserves, scheduled maintenance and transient outages are not modelled", risk="low"
        )
        return draft


def _source_folder(path: Path) -> Path | None:
    places = (
        _below(path, place + _POINTERS) for place in ("", "SourceData/", "RTS_Data/SourceData/")
    )
    return next((file.parent for file in places if file.is_file()), None)


def _below(folder: Path, relative: str) -> Path:
    """Follow a path whatever its letter case: the pointers say HYDRO for the folder Hydro."""
    for part in relative.replace("\\", "/").split("/"):
        alike = [each for each in entries(folder) if each.name.lower() == part.lower()]
        folder = alike[0] if len(alike) == 1 else folder / part
    return folder


def _rows(folder: Path, name: str, *, optional: bool = False) -> Iterator[Row]:
    if (path := _below(folder, name)).exists() or not optional:
        yield from read_table(path, _KNOWN)


def _bus(row: Row) -> Bus:
    return Bus(
        id=row.text("Bus ID"),
        type=_BUS_TYPES.get(kind := row.text("Bus Type").lower(), kind),
        area=row.text("Area"),
        p_peak_mw=row.number("MW Load"),
        q_peak_mvar=row.number("MVAR Load", 0.0),
        g_shunt_mw=row.number("MW Shunt G", 0.0),
        b_shunt_mvar=row.number("MVAR Shunt B", 0.0),
        base_kv=row.optional("BaseKV") or None,
    )


def _unit(row: Row, stores: dict[str, Row], draft: Draft) -> Generator | Storage:
    name, bus, mw = row.text("GEN UID"), row.text("Bus ID"), row.number("PMax MW")
    if (kind := row.text("Unit Type").upper()) in ("STORAGE", "CSP"):
        if name not in stores:
            raise InputError(f"storage.csv has no head storage for {name}.")
        mwh = 1000 * stores[name].number("Max Volume GWh")
        store = Storage(id=name, bus=bus, charge_mw=mw, discharge_mw=mw, energy_mwh=mwh)
        draft.note("The storage model sets the initial charge, not storage.csv", name)
        if kind == "CSP":
            return evolve(store, inflow_mw=mw, injection_mw=mw, withdrawal_mw=0)
        each_way = math.sqrt(max(row.number("Storage Roundtrip Efficiency"), 0) / 100)
        draft.note("The round-trip loss is split evenly between charge and discharge", name)
        pump_mw = row.number("Pump Load MW")
        return evolve(
            store, charge_mw=pump_mw, charge_efficiency=each_way, discharge_efficiency=each_way
        )
    if name in stores:
        draft.note("Units with a reservoir follow their series, and store nothing")
    return Generator(
        id=name,
        bus=bus,
        p_max_mw=mw,
        p_min_mw=row.number("PMin MW", 0.0),
        q_min_mvar=row.optional("QMin MVAR"),
        q_max_mvar=row.optional("QMax MVAR"),
        v_set_pu=row.number("V Setpoint p.u.", 1.0),
        p_set_mw=row.number("MW Inj", 0.0),
        q_set_mvar=row.number("MVAR Inj", 0.0),
        unit_type=row.text("Category", kind),
    )


def _ends(row: Row) -> dict[str, Any]:
    return {"id": row.text("UID"), "from_bus": row.text("From Bus"), "to_bus": row.text("To Bus")}


def _branch(row: Row, draft: Draft) -> Branch:
    return Branch(
        **_ends(row),
        r_pu=row.number("R"),
        x_pu=row.number("X"),
        b_pu=row.number("B"),
        tap_pu=row.number("Tr Ratio", 0.0) or 1.0,
        rating_cont_mva=row.number("Cont Rating") or None,
        rating_long_term_mva=row.optional("LTE Rating") or None,
        rating_short_term_mva=row.optional("STE Rating") or None,
        failure_rate_per_yr=row.number("Perm OutRate"),
        repair_h=row.number("Duration") or None,
    )


def _link(row: Row, draft: Draft) -> Link:
    draft.note("DC lines carry their MW Load either way, and only the line fails", row.text("UID"))
    return Link(
        **_ends(row),
        forward_mw=abs(row.number("MW Load")),
        backward_mw=abs(row.number("MW Load")),
        failure_rate_per_yr=row.number("Line FOR Perm"),
        repair_h=row.number("MTTR Line Hours") or None,
    )


def _add_series(draft: Draft, folder: Path, unit_of_store: dict[str, str]) -> None:
    files: dict[str, tuple[Table, Ints]] = {}
    for row in _rows(folder, _POINTERS):
        parameter, name = key(row.text("Parameter")), row.text("Object")
        if key(row.text("Simulation")) != "dayahead" or parameter in ("requirement", "pminmw"):
            continue
        if parameter not in ("mwload", "pmaxmw", "naturalinflow"):
            draft.warn(
                "Series of these parameters are not read", row.text("Parameter"), risk="either"
            )
            continue
        if (file := row.text("Data File")) not in files:
            table = read_table(_below(folder, file), _KNOWN)
            files[file] = table, steps_of(draft, table)
        table, steps = files[file]
        owner = unit_of_store.get(name, name)
        values = table.numbers(table.need(name if name in table else owner))[steps]
        with row:
            _follow(draft, owner, parameter, values)


def _follow(draft: Draft, name: str, parameter: str, values_mw: np.ndarray) -> None:
    """Attach a series. It is in MW already, so that its scaling factor is not applied."""
    series = f"load in area {name}" if parameter == "mwload" else name
    followers: list[Bus | Generator | Storage] = []
    if parameter == "mwload":
        followers += [bus for bus in draft.buses.values() if bus.area == name]
    elif isinstance(unit := draft.components.get(name), Generator | Storage):
        followers.append(unit)
    if not followers:
        raise InputError(f"there is no area or unit '{name}'.")
    for each in followers:
        draft.replace(evolve(each, profile=series))
    Profiles(draft).add(series, "mw", values_mw)
