"""A system's stores as arrays, with the settings of its `storage` tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from relsim_areas._network.network import series_table
from relsim_framework import Floats, InputError, Ints, Storage, System, located, suggest


class Settings(Protocol):
    """What is read of a `storage` table, besides `_SETTINGS`."""

    @property
    def components(self) -> tuple[str, ...]:
        """Patterns of the stores that it applies to."""

    @property
    def profiles(self) -> Mapping[str, str]:
        """The series that scales each field."""


class Limits(NamedTuple):
    """The fields of a store that may vary with time."""

    charge_mw: float
    discharge_mw: float
    inflow_mw: float
    energy_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    carryover_per_h: float
    injection_mw: float
    withdrawal_mw: float
    payback_h: float


_SETTINGS = "unit_mw", "unit_mwh", "initial_charge", "inflow_efficiency", "borrowing"
FIELDS = *Limits._fields, *_SETTINGS, "cyclic"
CHARGE, DISCHARGE, INFLOW, ENERGY, _, _, CARRYOVER, _, WITHDRAWAL, PAYBACK = range(10)
UNIT_MW, UNIT_MWH, INITIAL, INFLOW_EFFICIENCY, PRAS_BORROWING, CYCLIC = range(10, 16)
_ABSENT = {"injection_mw": 1e30, "withdrawal_mw": 1e30}


class Fleet(NamedTuple):
    """Field f of store s is `size[s, f] * table[row, profile[s, f]]`."""

    size: Floats
    profile: Ints
    table: Floats
    step_h: float
    """The time over which each dispatch is planned."""

    def unrounded(self) -> "Fleet":
        """Return the fleet with no rounding to whole units."""
        size = self.size.copy()
        size[:, [UNIT_MW, UNIT_MWH]] = 0
        return self._replace(size=size)


def fleet_of(system: System, tables: Sequence[Settings] | None) -> Fleet:
    """Gather the stores, or none if `tables` is `None`. Of two settings, the later holds."""
    stores = () if tables is None else system.storages
    settings: list[dict[str, Any]] = [{} for _ in stores]
    profiles = [{"inflow_mw": store.profile} for store in stores]
    for table in tables or ():
        given = {key: getattr(table, key) for key in _SETTINGS}
        given["borrowing"] = given["borrowing"] and given["borrowing"] == "pras"
        for column in system.select(table.components):
            if (store := column - system.columns.storages.start) >= 0:
                settings[store] |= {key: value for key, value in given.items() if value is not None}
                profiles[store] |= table.profiles
    size = np.zeros((len(stores), len(FIELDS)))
    for place, each in enumerate(stores):
        with located(f"storage {each.id}"):
            _check_profiles(system, each, profiles[place])
        cyclic = each.cyclic and not each.payback_h and "initial_charge" not in settings[place]
        settings[place] |= {"cyclic": True, "initial_charge": 1} if cyclic else {"cyclic": False}
        values = (settings[place].get(key, getattr(each, key, None)) for key in FIELDS)
        size[place] = [
            _ABSENT.get(k, 0) if v is None else v for k, v in zip(FIELDS, values, strict=True)
        ]
    series, profile = series_table(system, (own.get(key) for own in profiles for key in FIELDS))
    return Fleet(size, profile.reshape(size.shape), series, system.step_h)


def _check_profiles(system: System, store: Storage, profiles: dict[str, str | None]) -> None:
    for key, name in profiles.items():
        if key not in Limits._fields:
            raise InputError(f"'{key}' can have no profile. {suggest(key, Limits._fields)}")
        if not name:
            continue
        if name not in system.series:
            raise InputError(f"no series is named '{name}'. {suggest(name, system.series)}")
        if getattr(store, key) is None:
            raise InputError(f"it has no {key} for series '{name}' to scale. Give it one.")
        values = getattr(store, key) * system.series[name]
        low, high = values.min(), values.max()
        efficiency = key.endswith("efficiency")
        share = efficiency or (key == "carryover_per_h" and store.payback_h is None)
        if low < 0 or (efficiency and low == 0) or (share and high > 1 + 1e-12):
            raise InputError(
                f"series '{name}' takes {key} out of its range, from {low:g} to {high:g}."
            )
