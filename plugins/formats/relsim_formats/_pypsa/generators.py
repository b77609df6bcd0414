"""PyPSA's generators, which may also consume, follow a schedule or stand for load shedding."""

import math
from typing import Any

import numpy as np
from attrs import evolve

from relsim_formats._cells.text import key
from relsim_formats._draft.energy import limit_energy
from relsim_formats._pypsa.network import Asset, Network
from relsim_formats._shedding import Offer, leave_out_stand_ins
from relsim_framework import Floats, Generator


def add_generators(net: Network) -> None:
    """Add those at electric buses, once the loads are known."""
    stand_ins = _stand_ins(net)
    net.assets["generators"] = [a for a in net.assets["generators"] if a.id not in stand_ins]
    for asset in (each for each in net.assets["generators"] if each.bus in net.draft.buses):
        with asset.row:
            _add_generator(net, asset)


def limits_pu(net: Network, asset: Asset, size: float, least: float) -> tuple[Floats, Floats]:
    """Return the bounds on dispatch, which a series `p_set` closes up."""
    lower, upper = net.values(asset, "p_min_pu", least), net.values(asset, "p_max_pu", 1.0)
    if (schedule := net.schedule(asset, "p_set")) is not None and size:
        is_free = np.isnan(schedule)
        held = np.where(is_free, 0, np.maximum(upper * size - schedule, 0))
        remark = "These are held to their series p_set, as in PyPSA's optimisation, and lack"
        net.draft.warn(f"{remark} the rest of their capacity", asset.id, mw=held.max(), risk="high")
        lower, upper = (np.where(is_free, each, schedule / size) for each in (lower, upper))
    else:
        warn_of_set_point(net, asset, float(upper.max()) * size)
    return lower, upper


def warn_of_set_point(net: Network, asset: Asset, most_mw: float) -> None:
    """Warn of a static `p_set`, which is far more often a base case than a limit."""
    if (mw := asset.row.optional("p_set")) is not None and (
        mw < most_mw or asset.kind != "generators"
    ):
        remark = "A static p_set is no limit here, though PyPSA 1's optimisation holds these to it"
        net.draft.warn(remark, asset.id, mw=most_mw - mw, risk="low")


def add_injection(
    net: Network, asset: Asset, bus: str, size: float, pu: Floats, **more: Any
) -> None:
    """Add a generator that can give `size` times `pu`, and a load where that is below 0."""
    if (drawn := np.maximum(-size * pu, 0)).any():
        net.add_load(bus, drawn)
        net.draft.note("What these must consume is load", asset.id)
    p_max_mw, profile = net.profiled(asset, "p_max_pu", pu, size)
    kind = asset.row.text("carrier", "")
    unit = Generator(id=asset.id, bus=bus, p_max_mw=p_max_mw, profile=profile, unit_type=kind)
    net.add(evolve(unit, **more), asset, max(p_max_mw, drawn.max()))


def add_energy_limit(net: Network, name: str, energy_mwh: float) -> None:
    """Limit a generator's output over all the snapshots."""
    if len(net.snapshots.hours) == 1:
        hours = float(net.snapshots.hours[0])
        unit = net.draft.components[name]
        assert isinstance(unit, Generator)
        net.draft.replace(evolve(unit, p_max_mw=min(unit.p_max_mw, max(energy_mwh, 0) / hours)))
    elif energy_mwh < math.inf:
        limit_energy(net.draft, name, max(energy_mwh, 0))


def _add_generator(net: Network, asset: Asset) -> None:
    row, sign = asset.row, asset.row.number("sign", 1.0)
    size = net.draft.bounded(net.nominal(asset, abs(sign)), asset.id)
    lower, upper = limits_pu(net, asset, size, 0.0)
    if sign < 0:
        lower, upper = upper, lower
    add_injection(
        net,
        *(asset, asset.bus, size * sign, upper),
        v_set_pu=net.buses[asset.bus].number("v_mag_pu_set", 1.0),
        p_set_mw=row.number("p_set", 0.0),
        q_set_mvar=row.number("q_set", 0.0),
    )
    least_mw, most_mw = size * sign * lower, size * sign * upper
    if (optional_mw := (np.minimum(most_mw, 0) - least_mw).max()) > 0:
        remark = "What generators may consume, but need not, is not counted as load"
        if most_mw.max() > 0:
            net.draft.note(remark, asset.id)
        else:
            net.draft.warn(remark, asset.id, mw=optional_mw, risk="low")
    if least_mw.max() > 0:
        net.draft.note("Minimum outputs are not enforced, since a unit can be stopped", asset.id)
    if sign > 0:
        add_energy_limit(net, asset.id, sign * row.number("e_sum_max", math.inf))
        if row.optional("e_sum_max") is not None and least_mw.min() < 0:
            remark = "What these consume does not add to their e_sum_max"
            net.draft.warn(remark, asset.id, mw=most_mw.max(), risk="high")
    control: Any = row.text("control", "PQ")
    if key(control) != "pq" and net.draft.buses[asset.bus].type != "slack":
        net.draft.replace(evolve(net.draft.buses[asset.bus], type=control))


def _stand_ins(net: Network) -> set[str]:
    loads = {
        bus.id: bus.p_peak_mw + net.loads_mw.get(bus.id, 0) for bus in net.draft.buses.values()
    }
    offers = []
    for asset in net.assets["generators"]:
        with (row := asset.row):
            carrier, sign = row.text("carrier", ""), row.number("sign", 1.0)
            label = f"{'load shedding' if key(carrier) == 'load' else carrier} {row.text('name')}"
            mw = row.number("p_nom", 0.0)
            if row.flag("p_nom_extendable", default=False):
                mw = row.number("p_nom_max", math.inf)
            if sign > 0:
                cost = float(net.values(asset, "marginal_cost", 0.0).min()) / sign
                load_mw = float(np.max(loads.get(asset.bus, math.inf)))
                offers.append(Offer(asset.id, label, cost, mw * sign, load_mw))
    return leave_out_stand_ins(net.draft, offers, float(np.max(sum(loads.values()))))
