"""PyPSA's links and processes, which draw at some buses and deliver at others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relsim_formats._pypsa.generators import limits_pu
from relsim_formats._pypsa.network import Asset, Network
from relsim_framework import Floats, Link


class Conversion(NamedTuple):
    """A link or process in one direction. A rate is in MW at a bus, for each MW of dispatch."""

    asset: Asset
    limit_mw: Floats
    inputs: dict[str, Floats]
    outputs: dict[str, Floats]


def add_links(net: Network) -> list[Conversion]:
    """Add those between electric buses, and return the others."""
    conversions: list[Conversion] = []
    for asset in (*net.assets["links"], *net.assets["processes"]):
        with asset.row:
            size, rates = net.draft.bounded(net.nominal(asset), asset.id), _rates(net, asset)
            lower, upper = limits_pu(net, asset, size, 0.0)
            forced_mw = size * max(lower.max(), -upper.min(), 0)
            if forced_mw and net.draft.buses.keys() & rates:
                remark = "Links that must carry power may carry less, or none"
                net.draft.warn(remark, asset.id, mw=forced_mw, risk="low")
            if asset.ports[0] == asset.ports[1]:
                net.draft.leave_out(asset.id, why="With both ends at one bus, and left out")
            elif all(asset.ports[port] in net.draft.buses for port in (0, 1)):
                _add_link(net, asset, size, (lower, upper), rates)
            else:
                conversions += _directions(asset, size * lower, size * upper, rates)
    return conversions


def _rates(net: Network, asset: Asset) -> dict[str, Floats]:
    """Return what each bus receives for a MW of dispatch."""
    rates: dict[str, Floats] = {}
    for port, bus in asset.ports.items():
        if asset.kind == "processes":
            rate = net.values(asset, f"rate{port}", 1.0 if port else -1.0)
        elif port:
            rate = net.values(asset, f"efficiency{port if port > 1 else ''}", 1.0)
        else:
            rate = -np.ones(1)
        rates[bus] = rates.get(bus, 0) + rate
    return rates


def _directions(
    asset: Asset, lower_mw: Floats, upper_mw: Floats, rates: dict[str, Floats]
) -> Iterator[Conversion]:
    for sign, bound in (1, upper_mw), (-1, -lower_mw):
        if bound.max() > 0:
            inputs, outputs = (
                {bus: np.maximum(s * rate, 0) for bus, rate in rates.items() if s * rate.mean() > 0}
                for s in (-sign, sign)
            )
            yield Conversion(asset, np.maximum(bound, 0), inputs, outputs)


def _add_link(
    net: Network, asset: Asset, size: float, pu: tuple[Floats, Floats], rates: dict[str, Floats]
) -> None:
    """Add a link that can deliver, either way, exactly what PyPSA's can."""
    (start, drawn), (end, delivered), *further = rates.items()
    lower, upper = pu
    if drawn.min() > 0 > delivered.max():  # a process whose dispatch runs from bus1 to bus0
        (start, drawn), (end, delivered) = (end, delivered), (start, drawn)
    mw = size * float(max(upper.max(), -lower.min(), 0))
    if drawn.max() >= 0 or delivered.min() < 0 or not delivered.any():
        net.draft.left_out[asset.id] = frozenset((start, end))
        remark = "Links that do not carry power from one end to the other are left out"
        net.draft.warn(remark, asset.id, mw=mw, risk="either")
        return
    ratio = delivered / -drawn
    efficiency = min(float(ratio[ratio > 0].mean() if np.ptp(ratio) else ratio[0]), 1.0)
    if np.ptp(ratio[ratio > 0]) > 1e-9 or ratio.max() > 1:
        remark = "Links deliver up to their true limit, but at one efficiency of at most 1"
        net.draft.warn(remark, asset.id, mw=mw, risk="either")
    if efficiency < 1 and lower.min() < 0:
        remark = "Links lose power in reverse too, where PyPSA's efficiency makes them gain it"
        net.draft.warn(remark, asset.id, mw=size * lower.min(), risk="high")
    if any(bus in net.draft.buses or rate.min() < 0 for bus, rate in further):
        remark = "Links between electric buses draw and deliver nothing at their further buses"
        net.draft.warn(remark, asset.id, mw=mw, risk="either")
    forward_mw, forward = net.profiled(asset, "p_max_pu", upper * (delivered / efficiency), size)
    backward_mw, backward = net.profiled(asset, "p_min_pu", lower * (-drawn / efficiency), -size)
    link = Link(
        id=asset.id,
        from_bus=start,
        to_bus=end,
        forward_mw=forward_mw,
        backward_mw=backward_mw,
        forward_profile=forward,
        backward_profile=backward,
        efficiency=efficiency,
    )
    net.add(link, asset, mw)
