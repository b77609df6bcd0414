"""The electric buses of a PyPSA network, and their loads and shunts."""

from collections import defaultdict

import numpy as np

from relsim_formats._cells.text import is_total, key
from relsim_formats._pypsa.network import Network
from relsim_framework import Bus, InputError, listing

_ELECTRIC = "", "ac", "dc", "electricity", "lowvoltage", "electric", "elec", "el", "power"


def add_buses(net: Network) -> None:
    """Add the electric buses, but for those that only join a store to its two links."""
    kinds, neighbours = defaultdict(set), defaultdict(set)
    for asset in (asset for assets in net.assets.values() for asset in assets):
        for bus in asset.ports.values():
            kinds[bus].add(asset.kind.replace("processes", "links"))
            neighbours[bus].update(set(asset.ports.values()) - {bus})
    electric = {
        name
        for name, row in net.buses.items()
        if key(row.text("carrier", "")) in _ELECTRIC or kinds[name] & {"lines", "transformers"}
    }
    stores = {name for name in net.buses if kinds[name] == {"stores", "links"}}
    charged = {asset.ports[1] for asset in (*net.assets["links"], *net.assets["processes"])}
    grid = electric - stores
    for name in sorted(name for name in stores if neighbours[name] <= grid):
        if len(neighbours[name]) == 1:
            electric.discard(name)
        elif name not in electric and name in charged:
            electric.add(name)
            net.draft.warn(
                "These buses join a store to several others. The evaluator capacity, which has no "
                "network, ignores the limits and losses of their links",
                name,
                risk="low",
            )
    if not electric:
        carriers = listing(sorted({row.text("carrier") for row in net.buses.values()}))
        raise InputError(f"no bus is electric: their carriers are {carriers}. Change one to AC.")
    for name, row in net.buses.items():
        with row:
            if is_total(name) and not kinds[name]:
                net.draft.note("Rows of totals are left out", name)
                continue
            if name not in electric:
                net.draft.note("Buses of these carriers are left out", row.text("carrier", "AC"))
                continue
            node = Bus(
                id=name,
                base_kv=row.number("v_nom", 1.0),
                area=row.text("country", "1"),
                v_min_pu=row.optional("v_mag_pu_min") or 0.9,
                v_max_pu=row.optional("v_mag_pu_max") or 1.1,
            )
            net.draft.add(node)


def add_loads_and_shunts(net: Network) -> None:
    """Add those at electric buses."""
    for asset in (each for each in net.assets["loads"] if each.bus in net.draft.buses):
        with asset.row:
            sign = -asset.row.number("sign", -1.0)
            mw, mvar = (sign * net.values(asset, name, 0.0) for name in ("p_set", "q_set"))
            net.add_load(asset.bus, mw)
            net.draft.add_to_bus(asset.bus, q_peak_mvar=float(mvar[np.abs(mvar).argmax()]))
            net.modelled_mw["loads"].append((asset, float(np.abs(mw).max())))
    for asset in (each for each in net.assets["shunt_impedances"] if each.bus in net.draft.buses):
        with asset.row:
            mva = (net.draft.buses[asset.bus].base_kv or 1.0) ** 2 * -asset.row.number("sign", -1.0)
            g, b = (asset.row.number(name, 0.0) * mva for name in "gb")
            net.draft.add_to_bus(asset.bus, g_shunt_mw=g, b_shunt_mvar=b)
            net.modelled_mw["shunt_impedances"].append((asset, g))
            if g:
                remark = "Shunts draw power, as in PyPSA's power flow but not in its optimisation"
                net.draft.note(remark, asset.id)
