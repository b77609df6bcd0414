"""From the groups of a PRAS file to buses, components, series and models."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from relsim_formats._draft.notes import Notes
from relsim_formats._pras.file import Column, PrasFile
from relsim_framework import (
    HOURS_PER_YEAR,
    Bus,
    Floats,
    Generator,
    InputError,
    Link,
    Storage,
    System,
)

_MEGA = {"kW": 1e-3, "MW": 1.0, "GW": 1e3, "TW": 1e6}
_HOURS = {"sec": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
_OUTAGES = {"failure": "failureprobability", "repair": "repairprobability"}
_DIRECTIONS = {"forward_mw": "forwardcapacity", "backward_mw": "backwardcapacity"}
_STORE = {
    "charge_mw": "chargecapacity",
    "discharge_mw": "dischargecapacity",
    "energy_mwh": "energycapacity",
    "charge_efficiency": "chargeefficiency",
    "discharge_efficiency": "dischargeefficiency",
    "carryover_per_h": "carryoverefficiency",
}
_STORES = {
    "storages": _STORE,
    "generatorstorages": {
        **_STORE,
        "inflow_mw": "inflow",
        "injection_mw": "gridinjectioncapacity",
        "withdrawal_mw": "gridwithdrawalcapacity",
    },
    "demandresponses": {
        "charge_mw": "paybackcapacity",
        "discharge_mw": "borrowcapacity",
        "energy_mwh": "energycapacity",
        "charge_efficiency": "paybackefficiency",
        "discharge_efficiency": "borrowefficiency",
        "carryover_per_h": "borrowedenergyinterest",
        "payback_h": "allowablepaybackperiod",
    },
}
"""Each group's datasets, by the field that they fill."""
_GROUPS = "regions", "generators", *_STORES, "interfaces", "lines"
_Row = dict[str, Column]


class SystemBuilder:
    """Gathers the system while it reads the groups."""

    def __init__(self, contents: PrasFile) -> None:
        version = contents.text("pras_dataversion")
        if not re.fullmatch(r"v?0\.[5-8](\.\d+)?", version):
            raise InputError(f"its version is '{version:.20}'; versions 0.5 to 0.8 can be read.")
        contents.check_size(_GROUPS)
        self._file, self._notes = contents, Notes()
        self._step_h = contents.whole("timestep_length") * self._unit("timestep_unit", _HOURS)
        self._mw = self._unit("power_unit", _MEGA)
        self._mwh = self._unit("energy_unit", {f"{unit}h": size for unit, size in _MEGA.items()})
        self._series: dict[str, Floats] = {}
        self._models: list[dict[str, Any]] = [{"name": "per-step"}]
        self._ids: set[str] = set()

    def system(self, name: str) -> System:
        """Return the system."""
        buses = [
            Bus(id=id, area=id, p_peak_mw=row["p_peak_mw"].high, profile=self._load(id, row))
            for (id,), row in self._rows("regions", ("name",), {"p_peak_mw": "load"})
        ]
        generators, storages = list(self._generators()), list(self._storages())
        if not buses or not (generators or storages):
            raise InputError("it needs regions, and generators or generatorstorages.")
        links = list(self._links(buses))
        if unused := self._file.unused(_GROUPS):
            self._notes.add("These parts of the file are not read", *unused)
        if storages:
            units = {"unit_mw": self._mw, "unit_mwh": self._mwh}
            self._models.append(
                {"name": "storage", "components": [s.id for s in storages], **units}
            )
        defaults: dict[str, Any] = {"evaluator": {"name": "transport", "sharing": "nearest"}}
        if self._file.steps == 1:
            defaults["sampler"] = {"hours": self._step_h}
        return System(
            name=name,
            buses=tuple(buses),
            generators=tuple(generators),
            storages=tuple(storages),
            links=tuple(links),
            series=self._series,
            step_h=self._step_h,
            start=self._start(),
            models=tuple(self._models),
            defaults=defaults,
            notes=self._notes.sentences(),
        )

    def _generators(self) -> Iterator[Generator]:
        tables = {"p_max_mw": "capacity", **_OUTAGES}
        for (name, kind, bus), row in self._rows(
            "generators", ("name", "category", "region"), tables
        ):
            id, capacity = self._id(name, "generators"), row["p_max_mw"]
            fields = self._outages(id, row)
            fields["profile"] = self._profile(id, capacity)
            yield Generator(id=id, bus=bus, unit_type=kind, p_max_mw=capacity.high, **fields)

    def _storages(self) -> Iterator[Storage]:
        for group, tables in _STORES.items():
            for (name, bus), row in self._rows(group, ("name", "region"), tables | _OUTAGES):
                id = self._id(name, group)
                fields: dict[str, Any] = self._outages(id, row)
                profiles = {key: self._profile(f"{id} {key}", each) for key, each in row.items()}
                fields |= {key: each.high for key, each in row.items()}
                if fields.get("payback_h") == 0:  # which forbids borrowing
                    fields |= {"payback_h": self._step_h, "discharge_mw": 0}
                if "payback_h" in row and min(row[k].array.min() for k in row if "effic" in k) < 1:
                    self._notes.add("Efficiencies add to what demand response must pay back", id)
                fields["profile"] = profiles.pop("inflow_mw", None)
                if varying := {key: series for key, series in profiles.items() if series}:
                    self._models.append(
                        {"name": "storage", "components": [id], "profiles": varying}
                    )
                yield Storage(id=id, bus=bus, **fields)

    def _links(self, buses: list[Bus]) -> Iterator[Link]:
        """Yield the lines. An interface that limits several gets a bus, and a firm link to it."""
        lines: dict[frozenset[str], list[tuple[str, str, _Row]]] = {}
        fields = "region_from", "region_to"
        for (name, *ends), row in self._rows("lines", ("name", *fields), _DIRECTIONS | _OUTAGES):
            lines.setdefault(frozenset(ends), []).append((self._id(name, "lines"), ends[0], row))
        seen = set()
        for (start, end), limit in self._rows("interfaces", fields, _DIRECTIONS):
            if (pair := frozenset((start, end))) in seen:
                raise InputError(f"interfaces: {start} and {end} have more than one. Keep one.")
            seen.add(pair)
            members = [
                (id, row if at == start else _reversed(row)) for id, at, row in lines.pop(pair, [])
            ]
            if any(
                (sum(row[direction].array for _, row in members) > limit[direction].array).any()
                for direction in _DIRECTIONS
            ):
                id = self._id(f"{start} to {end}", "interfaces")
                buses.append(Bus(id=id, area=start))
                yield self._link(id, start, id, limit)
                start = id
            yield from (self._link(id, start, end, row) for id, row in members)
        for pair, ((id, *_), *_) in lines.items():
            raise InputError(
                f"lines: {id} joins {' and '.join(sorted(pair))}, but no interface does."
            )

    def _link(self, id: str, start: str, end: str, row: _Row) -> Link:
        fields: dict[str, Any] = {}
        if "failure" in row and (means := self._outages(id, row)):
            rate = HOURS_PER_YEAR / means["mttf_h"]
            fields = {"failure_rate_per_yr": rate, "repair_h": means["mttr_h"]}
        for direction in "forward", "backward":
            limit = row[f"{direction}_mw"]
            fields |= {
                f"{direction}_mw": limit.high,
                f"{direction}_profile": self._profile(f"{id} {direction}", limit),
            }
        return Link(id=id, from_bus=start, to_bus=end, **fields)

    def _outages(self, id: str, row: _Row) -> dict[str, Any]:
        """Take the probabilities out of `row`, and return the mean times that they imply."""
        probabilities = {key: row.pop(key) for key in _OUTAGES}
        failure, repair = (each.array.mean() for each in probabilities.values())
        if not failure:
            if not repair:
                self._notes.add("With both probabilities zero, these are always in service", id)
            return {}
        if not repair or any(each.values is not None for each in probabilities.values()):
            table: dict[str, Any] = {"name": "per-step", "components": [id]}
            for key, (high, values) in probabilities.items():
                given = high if values is None else self._keep(f"{id} {key}", values)
                table[f"{key}_probability"] = given
            self._models.append(table)
        return {"mttf_h": self._step_h / failure, "mttr_h": self._step_h / repair} if repair else {}

    def _rows(
        self, group: str, fields: tuple[str, ...], tables: Mapping[str, str]
    ) -> Iterator[tuple[tuple[str, ...], _Row]]:
        """Yield each item's `fields`, and its column of each table in our units."""
        if items := self._file.items(group, *fields):
            names = [item[0] for item in items]
            if fields[0] == "name" and len(set(names)) < len(names):
                twice = next(a for a, b in pairwise(sorted(names)) if a == b)
                raise InputError(f"{group}: two items are named '{twice}'. Rename one.")
            read = [self._table(group, key, table, names) for key, table in tables.items()]
            for item, *columns in zip(items, *read, strict=True):
                yield item, dict(zip(tables, columns, strict=True))

    def _table(self, group: str, key: str, table: str, names: list[str]) -> list[Column]:
        path, interest = f"{group}/{table}", table == "borrowedenergyinterest"
        if group == "demandresponses" and not self._file.has(path):  # as the specification has it
            if key.endswith("efficiency"):
                return [Column(1.0, None)] * len(names)
            path = f"{group}/borrowed_energy_interest" if interest else path
        scale = {"mw": self._mw, "mwh": self._mwh}.get(key.split("_")[-1])
        scale = self._step_h if key == "payback_h" else scale
        columns = self._file.columns(path, names, -int(interest), 1e19 if scale else 1)
        if key == "carryover_per_h":
            return [Column.of((each.array + interest) ** (1 / self._step_h)) for each in columns]
        return [Column.of(each.array * (scale or 1)) for each in columns]

    def _load(self, id: str, row: _Row) -> str:
        """Give every region a series, even a flat one, since the series set the horizon."""
        load = row["p_peak_mw"]
        values = np.broadcast_to(load.array, self._file.steps)
        return self._keep(f"{id} load", values / load.high if load.high else np.ones(len(values)))

    def _profile(self, name: str, column: Column) -> str | None:
        return None if column.values is None else self._keep(name, column.values / column.high)

    def _keep(self, name: str, values: Floats) -> str:
        while name in self._series or name.lower() == "load":
            name += "+"
        self._series[name] = values
        return name

    def _id(self, name: str, group: str) -> str:
        """Names need only be unique within their group."""
        id = f"{name} ({group})" if name in self._ids else name
        self._ids.add(id)
        return id

    def _unit(self, attribute: str, sizes: Mapping[str, float]) -> float:
        if (unit := self._file.text(attribute)) not in sizes:
            raise InputError(f"{attribute} must be one of {', '.join(sizes)}, not '{unit:.20}'.")
        return sizes[unit]

    def _start(self) -> datetime:
        text = self._file.text("start_timestamp")
        try:
            return datetime.fromisoformat(text).replace(tzinfo=None)
        except ValueError:
            raise InputError(f"start_timestamp '{text:.40}' is not an ISO 8601 time.") from None


def _reversed(row: _Row) -> _Row:
    return row | {"forward_mw": row["backward_mw"], "backward_mw": row["forward_mw"]}
