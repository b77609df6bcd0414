"""The buses that closed switches make, and the ids of buses and equipment."""

import math
from collections import Counter
from typing import Any

from relsim_framework import Bus
from relsim_powsybl._cgmes import classes
from relsim_powsybl._cgmes.model import Model
from relsim_powsybl._grid import Grid


class Buses:
    """Adds the buses, and finds those of pypowsybl's elements."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self._model, self._grid = model, grid
        self._levels = {each.id: each for each in model.rows("voltage_levels")}
        self._ids: dict[str, str] = {}
        self._solved_kv: dict[str, float] = {}
        self._names = Counter(each.name for each in model.of(classes.EQUIPMENT | {"DCLineSegment"}))
        self._taken: set[str] = set()
        stations = {each.id: each for each in model.rows("substations")}
        labels = self._labels()
        for row in model.rows("buses"):
            level = self._levels[row.voltage_level_id]
            station = stations.get(level.substation_id)
            place = f"{station.name or station.id} {level.nominal_v:g}" if station else level.name
            self._ids[row.id] = self.new_bus_id(labels.get(row.id) or place or row.id)
            self._solved_kv[row.id] = row.v_mag
            limits = level.low_voltage_limit, level.high_voltage_limit
            low, high = (round(kv / level.nominal_v, 12) for kv in limits)
            if not (low > 0 and 0 < high < math.inf):
                remark = "Where a voltage limit is not given, it is 0.9 or 1.1 pu"
                grid.draft.note(remark, self._ids[row.id])
            region = getattr(station, "CGMES.regionName", "") or getattr(station, "country", "")
            bus = Bus(
                id=self._ids[row.id],
                base_kv=level.nominal_v,
                area=region or "1",
                v_min_pu=low if low > 0 else 0.9,
                v_max_pu=high if 0 < high < math.inf else 1.1,
            )
            grid.draft.add(bus)
        if any(model.of(classes.SWITCHES)):
            grid.note_switches()

    def _labels(self) -> dict[str, str]:
        """Return for each bus the first of the names of its busbars, or else of its nodes."""
        nodes = [
            each
            for each in self._model.rows("bus_breaker_view_buses")
            if each.id in self._model.objects
        ]
        labels: dict[str, str] = {}
        for rows in self._model.rows("busbar_sections"), nodes:
            for row in sorted(rows, key=lambda each: str(each.name)):
                if row.name:
                    labels.setdefault(row.bus_id, row.name)
        return labels

    def new_bus_id(self, name: str) -> str:
        """Return `name`, numbered if a bus has it already."""
        found, number = name, 1
        while found in self._grid.draft.buses:
            found = f"{name}_{(number := number + 1)}"
        return found

    def name(self, row: Any) -> str:
        """Return an element's id: its name if that is unique, and else its mRID."""
        is_unique = row.name and self._names[row.name] <= 1 and row.name not in self._taken
        name = str(row.name if is_unique else row.id)
        self._taken.add(name)
        if name != row.id:
            for mrid in row.id.split(" + "):
                self._grid.draft.groups[mrid] = [name]
        return name

    def at(self, row: Any, side: object = "") -> str | None:
        """Return the bus at one side of an element, or `None` if it is not connected."""
        if not all(map(self._model.is_in_service, row.id.split(" + "))):
            return None
        return self._ids.get(getattr(row, f"bus{side}_id"))

    def kv(self, row: Any, side: object = "") -> float:
        """Return the nominal voltage at one side of an element."""
        return float(self._levels[getattr(row, f"voltage_level{side}_id")].nominal_v)

    def set_point_pu(self, row: Any) -> tuple[float, bool]:
        """Return the voltage to hold at an element's own bus, and whether it regulates another."""
        own, regulated = row.bus_id, row.regulated_bus_id
        kv = row.regulation_value if row.regulation_value > 0 else row.local_target_v
        if regulated == own or regulated not in self._ids:
            return kv / self.kv(row), False
        if (solved := self._solved_kv[own]) > 0:
            return solved / self.kv(row), True
        return kv / self._grid.draft.buses[self._ids[regulated]].base_kv, True
