"""PyPSA's storage units and stores."""

from typing import Any, NamedTuple

import numpy as np

from relsim_formats._pypsa.generators import add_injection, warn_of_set_point
from relsim_formats._pypsa.network import Asset, Network
from relsim_framework import Floats, Storage

_ONE, _ZERO = np.ones(1), np.zeros(1)


class Reservoir(NamedTuple):
    """A store as PyPSA has it: inflow reaches it whole, and all output passes through it."""

    energy_mwh: Floats
    standing_loss: Floats
    initial_mwh: float
    cyclic: bool
    charge_mw: Floats = _ZERO
    """From the grid."""
    discharge_mw: Floats = _ZERO
    """To the grid."""
    charge_efficiency: Floats = _ONE
    discharge_efficiency: Floats = _ONE
    inflow_mw: Floats = _ZERO


def add_stores(net: Network) -> None:
    """Add those at electric buses."""
    for asset in (*net.assets["storage_units"], *net.assets["stores"]):
        if asset.bus not in net.draft.buses:
            continue
        with asset.row:
            if asset.kind == "stores":
                mw = net.draft.bounded(None, asset.id) * _ONE
                store = reservoir_of(net, asset)._replace(charge_mw=mw, discharge_mw=mw)
            else:
                store = _storage_unit(net, asset)
            schedule = net.schedule(asset, "p_set")
            if schedule is None:
                warn_of_set_point(net, asset, float(_output_mw(store).max()))
            elif np.isnan(schedule).any():
                store = _within(net, asset, store, schedule)
            else:
                remark = (
                    "Stores that follow a series p_set are a generator and a load, and no reserve"
                )
                net.draft.warn(remark, asset.id, mw=_output_mw(store).max(), risk="high")
                add_injection(net, asset, asset.bus, 1.0, schedule)
                continue
            add_reservoir(net, asset, asset.bus, store)


def reservoir_of(net: Network, asset: Asset) -> Reservoir:
    """Return a store's energy above its lower limit, without any power yet."""
    size, row = net.draft.bounded(net.nominal(asset, 0), asset.id), asset.row
    floor, loss = net.values(asset, "e_min_pu", 0.0), net.values(asset, "standing_loss", 0.0)
    if np.ptp(floor) or (floor.any() and loss.any()):
        remark = "Stores use only their energy above e_min_pu, and need none to keep up that level"
        net.draft.warn(remark, asset.id, risk="either")
    return Reservoir(
        energy_mwh=size * np.maximum(net.values(asset, "e_max_pu", 1.0) - floor, 0),
        standing_loss=loss,
        initial_mwh=row.number("e_initial", 0.0) - size * float(floor[0]),
        cyclic=row.flag("e_cyclic", default=False),
    )


def add_reservoir(net: Network, asset: Asset, bus: str, store: Reservoir) -> None:
    """Add a store, and a table of the model `storage` for whatever varies."""
    mw = float(_output_mw(store).max())
    if store.initial_mwh < 0 and not store.cyclic:
        remark = "Stores that start below their lower limit need not charge up to it"
        net.draft.warn(remark, asset.id, mw=mw, risk="low")
    if store.inflow_mw.min() < 0:
        net.draft.warn("Inflows below 0 are left out", asset.id, mw=mw, risk="low")
    if np.ptp(store.energy_mwh):
        remark = "When e_max_pu falls, stores lose the excess, where PyPSA can use it in that step"
        net.draft.warn(remark, asset.id, mw=min(mw, float(np.ptp(store.energy_mwh))), risk="high")
    store = _as_yield(net, asset, _in_real_hours(net, asset, _without_zero_efficiency(store)))
    values = {name: getattr(store, name) for name in Reservoir._fields[4:8]}
    values |= {"energy_mwh": store.energy_mwh, "carryover_per_h": 1 - store.standing_loss}
    fields: dict[str, Any] = {"cyclic": store.cyclic, "unit_type": asset.row.text("carrier", "")}
    options: dict[str, Any] = {}
    if store.initial_mwh > 0 and not store.cyclic:
        room = float(store.energy_mwh[0])
        fields["initial_charge"] = min(store.initial_mwh / room, 1.0) if room else None
        if store.initial_mwh > room * (1 + 1e-9):
            remark = "Stores that start with more than they can hold lose the rest"
            net.draft.warn(remark, asset.id, mw=mw, risk="high")
        if store.standing_loss[0] and (steps := len(net.snapshots.hours)) > 1:
            # PyPSA applies no standing loss to the initial energy.
            kept = np.broadcast_to(values["carryover_per_h"], steps)
            values["carryover_per_h"] = np.append(1.0, kept[1:])
    if store.inflow_mw.max() > 0:
        fields["inflow_mw"], fields["profile"] = net.profiled(asset, "inflow", store.inflow_mw)
        values |= {
            "charge_mw": np.array([fields["inflow_mw"] + store.charge_mw.max()]),
            "injection_mw": store.discharge_mw,
            "withdrawal_mw": store.charge_mw,
        }
        if store.charge_mw.any():
            options["inflow_efficiency"] = 1.0
        else:
            values["charge_efficiency"] = _ONE
    for name, each in values.items():
        fields[name], series = net.profiled(asset, name, each if np.ptp(each) else each[:1])
        if series:
            options.setdefault("profiles", {})[name] = series
    net.add(Storage(id=asset.id, bus=bus, **fields), asset, mw)
    if options:
        table = {"name": "storage", "components": [asset.id], **options}
        net.draft.settings.setdefault("models", []).append(table)


def _storage_unit(net: Network, asset: Asset) -> Reservoir:
    size, row = net.draft.bounded(net.nominal(asset), asset.id), asset.row
    return Reservoir(
        energy_mwh=size * row.number("max_hours", 1.0) * _ONE,
        standing_loss=net.values(asset, "standing_loss", 0.0),
        initial_mwh=row.number("state_of_charge_initial", 0.0),
        cyclic=row.flag("cyclic_state_of_charge", default=False),
        charge_mw=np.maximum(-size * net.values(asset, "p_min_pu", -1.0), 0),
        discharge_mw=np.maximum(size * net.values(asset, "p_max_pu", 1.0), 0),
        charge_efficiency=net.values(asset, "efficiency_store", 1.0),
        discharge_efficiency=net.values(asset, "efficiency_dispatch", 1.0),
        inflow_mw=net.values(asset, "inflow", 0.0),
    )


def _output_mw(store: Reservoir) -> Floats:
    """Return the power to name in a warning: for a store without a limit, an hour's worth."""
    return np.minimum(store.discharge_mw, store.energy_mwh + np.maximum(store.inflow_mw, 0))


def _within(net: Network, asset: Asset, store: Reservoir, schedule: Floats) -> Reservoir:
    remark = "Where their series p_set has a value, stores may do less than it says, but no more"
    net.draft.warn(remark, asset.id, mw=np.nanmax(np.abs(schedule)), risk="either")
    return store._replace(
        charge_mw=np.fmin(store.charge_mw, np.maximum(-schedule, 0)),
        discharge_mw=np.fmin(store.discharge_mw, np.maximum(schedule, 0)),
    )


def _without_zero_efficiency(store: Reservoir) -> Reservoir:
    """Say with a power of 0 what the network says with an efficiency of 0."""
    changes = {}
    for action in "charge", "discharge":
        mw, efficiency = (getattr(store, f"{action}_{name}") for name in ("mw", "efficiency"))
        changes[f"{action}_mw"] = mw * (efficiency > 0)
        changes[f"{action}_efficiency"] = np.where(
            efficiency > 0, efficiency, efficiency.max() or 1
        )
    return store._replace(**changes)


def _in_real_hours(net: Network, asset: Asset, store: Reservoir) -> Reservoir:
    """Let a store last as many snapshots as in PyPSA, where it has weightings of its own."""
    hours, own = net.snapshots.hours, net.snapshots.store_hours
    if np.allclose(hours, own):
        return store
    stretch = float(hours.sum() / own.sum()) if own.sum() > 0 else 1.0
    if np.allclose(hours, stretch * own):
        net.draft.note("Stores are scaled by the ratio of the snapshots' weightings", asset.id)
    else:
        remark = "The snapshots' weightings for stores are taken as one multiple of the others"
        net.draft.warn(remark, asset.id, mw=_output_mw(store).max(), risk="either")
    return store._replace(
        energy_mwh=store.energy_mwh * stretch,
        initial_mwh=store.initial_mwh * stretch,
        standing_loss=1 - np.maximum(1 - store.standing_loss, 0) ** (1 / stretch),
    )


def _as_yield(net: Network, asset: Asset, store: Reservoir) -> Reservoir:
    """Count energy as what it yields to the grid, where our own terms need that.

    Our inflow may go straight to the grid, and neither of our efficiencies may exceed 1.
    """
    gains = max(store.charge_efficiency.max(), store.discharge_efficiency.max()) > 1
    if not (gains or store.inflow_mw.max() > 0):
        return store
    net.draft.note("Reservoirs are counted in the energy that they yield to the grid", asset.id)
    mw, best = _output_mw(store).max(), float(store.discharge_efficiency.max())
    if np.ptp(store.discharge_efficiency) and store.inflow_mw.any():
        remark = "Inflow goes straight to the grid at the store's best efficiency"
        net.draft.warn(remark, asset.id, mw=mw, risk="low")
    if (store.charge_efficiency * store.charge_mw.any()).max() * best > 1 + 1e-9:
        net.draft.warn("Stores give back no more than they took", asset.id, mw=mw, risk="high")
    return store._replace(
        energy_mwh=store.energy_mwh * best,
        initial_mwh=store.initial_mwh * best,
        inflow_mw=np.maximum(store.inflow_mw, 0) * best,
        charge_efficiency=np.minimum(store.charge_efficiency * best, 1),
        discharge_efficiency=store.discharge_efficiency / best,
    )
