"""The supply of, stock of and demand for a carrier other than electricity."""

import math

from relsim_formats._pypsa.generators import limits_pu
from relsim_formats._pypsa.network import SIZES, Asset, Network
from relsim_framework import Floats

AMPLE = 1e12


def demand_mw(net: Network, load: Asset) -> Floats:
    """Return a load."""
    return -load.row.number("sign", -1.0) * net.values(load, "p_set", 0.0)


def supply_of(net: Network, generator: Asset) -> tuple[Floats, float]:
    """Return what a generator can give, in MW and in MWh."""
    with (row := generator.row):
        size, sign = _most(generator), row.number("sign", 1.0)
        lower, upper = limits_pu(net, generator, size, 0.0)
        mw = size * sign * (upper if sign > 0 else lower)
        limit_mwh = sign * row.number("e_sum_max", math.inf) if sign > 0 else math.inf
        net.add_as_part(generator, float(mw.max()), "Fuel supplies, which limit their plants")
        return mw, min(net.energy_mwh(mw), limit_mwh)


def stock_of(net: Network, stores: list[Asset]) -> float:
    """Return the MWh in store that neither decay nor have to be put back."""
    stock_mwh = 0.0
    for store in stores:
        if store.row.flag("e_cyclic", default=False) or net.values(store, "standing_loss", 0).any():
            continue
        floor_pu = float(net.values(store, "e_min_pu", 0.0).max())
        size = _most(store) if floor_pu < 0 else store.row.number("e_nom", 0.0)
        stock_mwh += max(store.row.number("e_initial", 0.0) - floor_pu * size, 0)
    return stock_mwh


def _most(asset: Asset) -> float:
    """Return a size. Fuel that is extendable can be bought at need, whatever was optimal."""
    column = SIZES[asset.kind]
    if asset.row.flag(f"{column}_extendable", default=False):
        return min(asset.row.number(f"{column}_max", AMPLE), AMPLE)
    return min(asset.row.number(column, 0.0), AMPLE)
