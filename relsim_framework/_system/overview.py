"""A system at a glance."""

from typing import Any

import numpy as np

from relsim_framework._common.arrays import Floats
from relsim_framework._system.elements import TABLES
from relsim_framework._system.system import System


def overview_of(system: System, demand_mwh: float) -> dict[str, Any]:
    """Return a system's size, load and capacity as data that JSON can hold."""
    capacity: dict[str, float] = {}
    for unit in system.generators:
        capacity[unit.unit_type] = capacity.get(unit.unit_type, 0.0) + unit.p_max_mw
    return {
        "name": system.name,
        **{name: len(getattr(system, name)) for name in TABLES},
        "areas": len({bus.area for bus in system.buses}),
        "weather_years": system.timeline.years,
        "peak_load_mw": float(system.total_load_mw.max()),
        "energy_mwh": demand_mwh,
        "capacity_mw": capacity,
        "storage_mw": sum(store.discharge_mw for store in system.storages),
        "storage_mwh": sum(store.energy_mwh for store in system.storages),
    }


def demand_by_bus(system: System, hours: float) -> Floats:
    """Return each bus's energy demand over `hours`, as the mean of the weather years."""
    timeline, peak = system.timeline, system.p_peak_mw
    start = timeline.changes(hours)
    steps = timeline.step_at(start, np.zeros(1, np.int64))
    within = np.bincount(steps, np.diff(start, append=hours), timeline.steps)
    lasts = np.tile(within, timeline.years) / timeline.years
    signed, down = (timeline.table < 0).any(axis=0), np.zeros(timeline.table.shape[1])
    down[signed] = lasts @ np.maximum(-timeline.table[:, signed], 0)
    up = lasts @ timeline.table + down
    mwh: Floats = np.where(peak > 0, up[timeline.load_profile], -down[timeline.load_profile]) * peak
    return mwh
