"""Units with a limit on their energy, which become stores that start full and never charge."""

import numpy as np

from relsim_formats._draft.draft import Draft
from relsim_framework import HOURS_PER_YEAR, Generator, InputError, Storage


def limit_energy(draft: Draft, unit: str, energy_mwh: float) -> None:
    """Limit a generator's output over the series. It stays one until the draft is completed."""
    if not energy_mwh >= 0:
        raise InputError(f"the energy limit must be at least 0, not {energy_mwh:g}.")
    draft.energy_limits_mwh[unit] = energy_mwh


def to_stores(draft: Draft) -> None:
    """Make a store of each unit that could reach its limit."""
    for name, energy_mwh in draft.energy_limits_mwh.items():
        unit = draft.components[name]
        if not isinstance(unit, Generator) or energy_mwh >= _most_mwh(draft, unit):
            continue
        store = Storage(
            id=name,
            bus=unit.bus,
            mttf_h=unit.mttf_h,
            mttr_h=unit.mttr_h,
            unit_type=unit.unit_type,
            charge_mw=0,
            discharge_mw=unit.p_max_mw,
            energy_mwh=energy_mwh,
            initial_charge=1,
        )
        draft.replace(store)
        draft.note("Units with an energy limit are stores that start full and never charge", name)
        if unit.profile:
            profiles = {"discharge_mw": unit.profile}
            table = {"name": "storage", "components": [name], "profiles": profiles}
            draft.settings["models"] = [*draft.settings.get("models", ()), table]


def _most_mwh(draft: Draft, unit: Generator) -> float:
    """Return what a unit gives if it runs throughout, in its best weather year."""
    steps = max((values.shape[1] for values in draft.series.values()), default=1)
    hours = steps * draft.settings.get("step_h", 1.0) if steps > 1 else HOURS_PER_YEAR
    profile = draft.series.get(unit.profile or "", np.ones((1, 1)))
    return float(unit.p_max_mw * hours * np.maximum(profile, 0).mean(axis=1).max())
