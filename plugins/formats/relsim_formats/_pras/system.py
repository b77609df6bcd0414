"""From the groups of a PRAS file to buses, components, series and models."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from relsim_formats._draft.notes import Notes
from relsim_formats._pras.file import Column, PrasFile, whole
from relsim_formats._pras.schema import DIRECTIONS, OUTAGES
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
_STORES = "storages", "generatorstorages", "demandresponses"
_NEVER_IN_SERVICE = (
    "With failure and repair probabilities that both start at 0, PRAS has these out of service "
    "until they are repaired, and so does relsim. Give a firm one a repair probability of 1"
)
_Row = dict[str, Column]


class SystemBuilder:
    """Gathers the system while it reads the groups."""

    def __init__(self, contents: PrasFile) -> None:
        self._file, self._notes = contents, Notes()
        length = whole(contents.attributes, "timestep_length")
        self._step_h = length * self._unit("timestep_unit", _HOURS)
        self._mw = self._unit("power_unit", _MEGA)
        self._mwh = self._unit("energy_unit", {f"{unit}h": size for unit, size in _MEGA.items()})
        self._series: dict[str, Floats] = {}
        self._models: list[dict[str, Any]] = [{"name": "per-step"}]
        self._ids: set[str] = set()

    def system(self, name: str) -> System:
        """Return the system."""
        buses = [
            Bus(id=id, area=id, p_peak_mw=row["p_peak_mw"].high, profile=self._load(id, row))
            for (id,), row in self._rows("regions")
        ]
        generators, storages = list(self._generators()), list(self._storages())
        if not buses or not (generators or storages):
            raise InputError("it needs regions, and generators or generatorstorages.")
        links = list(self._links(buses))
        if unknown := self._file.unknown:
            remark = "These parts of the file are not in PRAS's format, and are not read"
            self._notes.warn(remark, *unknown, risk="either")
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
            notes=(*self._notes.sentences(), *self._notes.warnings()),
            warnings=self._notes.warnings(),
        )

    def _generators(self) -> Iterator[Generator]:
        for (name, bus, kind), row in self._rows("generators"):
            id, capacity = self._id(name, "generators"), row["p_max_mw"]
            fields = self._outages(id, row, capacity.high)
            fields["profile"] = self._profile(id, capacity)
            yield Generator(id=id, bus=bus, unit_type=kind, p_max_mw=capacity.high, **fields)

    def _storages(self) -> Iterator[Storage]:
        for group in _STORES:
            for (name, bus, kind), row in self._rows(group):
                id = self._id(name, group)
                fields: dict[str, Any] = self._outages(id, row, row["discharge_mw"].high)
                _idle_without_efficiency(row)
                profiles = {key: self._profile(f"{id} {key}", each) for key, each in row.items()}
                fields |= {key: each.high for key, each in row.items()}
                if fields.get("payback_h") == 0:  # which forbids borrowing
                    fields |= {"payback_h": self._step_h, "discharge_mw": 0}
                fields["profile"] = profiles.pop("inflow_mw", None)
                options: dict[str, Any] = {}
                if varying := {key: series for key, series in profiles.items() if series}:
                    options["profiles"] = varying
                if "payback_h" in row and min(row[k].array.min() for k in row if "effic" in k) < 1:
                    options["borrowing"] = "pras"
                if options:
                    self._models.append({"name": "storage", "components": [id], **options})
                yield Storage(id=id, bus=bus, unit_type=kind, **fields)

    def _links(self, buses: list[Bus]) -> Iterator[Link]:
        """Yield the lines. An interface that limits several gets a bus, and a firm link to it."""
        lines: dict[frozenset[str], list[tuple[str, str, _Row]]] = {}
        for (name, *ends, _), row in self._rows("lines"):
            lines.setdefault(frozenset(ends), []).append((self._id(name, "lines"), ends[0], row))
        seen = set()
        for (start, end), limit in self._rows("interfaces"):
            if (pair := frozenset((start, end))) in seen:
                raise InputError(f"interfaces: {start} and {end} have more than one. Keep one.")
            seen.add(pair)
            members = [
                (id, row if at == start else _reversed(row)) for id, at, row in lines.pop(pair, [])
            ]
            if any(
                (sum(row[direction].array for _, row in members) > limit[direction].array).any()
                for direction in DIRECTIONS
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
        mw = max(row[direction].high for direction in DIRECTIONS)
        if "failure" in row and (means := self._outages(id, row, mw)):
            rate = HOURS_PER_YEAR / means["mttf_h"]
            fields = {"failure_rate_per_yr": rate, "repair_h": means["mttr_h"]}
        for direction in "forward", "backward":
            limit = row[f"{direction}_mw"]
            fields |= {
                f"{direction}_mw": limit.high,
                f"{direction}_profile": self._profile(f"{id} {direction}", limit),
            }
        return Link(id=id, from_bus=start, to_bus=end, **fields)

    def _outages(self, id: str, row: _Row, mw: float) -> dict[str, Any]:
        """Take the probabilities out of `row`, and return the mean times that they imply."""
        probabilities = {key: row.pop(key) for key in OUTAGES}
        if not any(each.array[0] for each in probabilities.values()):
            # Its availability at the start is 0 / 0, which PRAS takes as out of service.
            self._notes.warn(_NEVER_IN_SERVICE, id, mw=mw, risk="high")
            later = probabilities["failure"].array[1:]
            is_repaired = probabilities["repair"].high > 0
            first_step = np.r_[1.0, later if later.size else np.zeros(self._file.steps - 1)]
            probabilities["failure"] = Column.of(first_step if is_repaired else np.ones(1))
        failure, repair = (each.array.mean() for each in probabilities.values())
        if not failure:
            return {}
        if not repair or any(each.values is not None for each in probabilities.values()):
            table: dict[str, Any] = {"name": "per-step", "components": [id]}
            for key, (high, values) in probabilities.items():
                given = high if values is None else self._keep(f"{id} {key}", values)
                table[f"{key}_probability"] = given
            self._models.append(table)
        return {"mttf_h": self._step_h / failure, "mttr_h": self._step_h / repair} if repair else {}

    def _rows(self, group: str) -> Iterator[tuple[tuple[str, ...], _Row]]:
        """Yield each item's fields, and its column of each dataset in our units."""
        for index, item in enumerate(self._file.items[group]):
            columns = self._file.columns[group].items()
            yield item, {key: self._converted(group, key, each[index]) for key, each in columns}

    def _converted(self, group: str, key: str, column: Column) -> Column:
        if key == "carryover_per_h":
            is_interest = group == "demandresponses"
            return Column.of((column.array + is_interest) ** (1 / self._step_h))
        scale = {"mw": self._mw, "mwh": self._mwh, "h": self._step_h}.get(key.split("_")[-1], 1)
        return Column.of(column.array * scale)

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
        if (unit := self._file.attributes[attribute]) not in sizes:
            raise InputError(f"{attribute} must be one of {', '.join(sizes)}, not '{unit:.20}'.")
        return sizes[unit]

    def _start(self) -> datetime:
        text = self._file.attributes["start_timestamp"]
        try:
            return datetime.fromisoformat(text).replace(tzinfo=None)
        except ValueError:
            raise InputError(f"start_timestamp '{text:.40}' is not an ISO 8601 time.") from None


def _reversed(row: _Row) -> _Row:
    return row | {"forward_mw": row["backward_mw"], "backward_mw": row["forward_mw"]}


def _idle_without_efficiency(row: _Row) -> None:
    """Say with a power of 0 what the file says with an efficiency of 0."""
    for action in "charge", "discharge":
        if not (efficiency := row[f"{action}_efficiency"].array).all():
            row[f"{action}_mw"] = Column.of(row[f"{action}_mw"].array * (efficiency > 0))
            row[f"{action}_efficiency"] = Column.of(np.where(efficiency > 0, efficiency, 1))
