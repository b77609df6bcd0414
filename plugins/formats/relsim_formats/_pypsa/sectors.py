"""What lies behind links to other carriers, as the electric buses see it.

A link from a fuel is a generator, a store behind its links is a store, and a demand that only one
link can meet is load. What fits none of these is approximated, with a warning.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from relsim_formats._draft.notes import Risk
from relsim_formats._pypsa.fuels import AMPLE, demand_mw, stock_of, supply_of
from relsim_formats._pypsa.generators import add_energy_limit, add_injection
from relsim_formats._pypsa.links import Conversion
from relsim_formats._pypsa.network import SIZES, Asset, Network
from relsim_formats._pypsa.stores import Reservoir, add_reservoir, reservoir_of
from relsim_framework import Floats


def add_sectors(net: Network, conversions: list[Conversion]) -> None:
    """Add what each bus of another carrier gives to, or takes from, the electric ones."""
    hubs = {name: _Hub(net, name) for name in net.buses if name not in net.draft.buses}
    for kind in "generators", "loads", "stores", "storage_units":
        for asset in (each for each in net.assets[kind] if each.bus in hubs):
            hubs[asset.bus].assets[kind].append(asset)
    for each in conversions:
        sources, sinks = ([hubs[b] for b in ends if b in hubs] for ends in each[2:])
        if net.draft.buses.keys() & each.outputs and sources:
            sources[0].plants.append(each)
        elif net.draft.buses.keys() & each.inputs and sinks:
            sinks[0].chargers.append(each)
        elif net.draft.buses.keys() & {*each.inputs, *each.outputs}:
            remark = "Links with no input or no output are left out"
            net.draft.warn(remark, each.asset.id, mw=each.limit_mw.max(), risk="either")
        elif sources:
            sources[0].exports.append(each)
            for sink in sinks:
                sources[0].downstream.append(sink)
                sink.upstream.append(sources[0])
    fed = _reached((hub for hub in hubs.values() if hub.is_source()), lambda hub: hub.downstream)
    ends = (hub for hub in hubs.values() if hub.assets["loads"])
    feeding = _reached(ends, lambda hub: hub.upstream)
    for hub in hubs.values():
        hub.add(is_fed=hub in fed, feeds=hub in feeding)
    taking_part = {asset.id for kind in SIZES for asset, _ in net.modelled_mw[kind]}
    for asset in (each for kind in SIZES for each in net.assets[kind]):
        if asset.id not in taking_part and asset.id not in net.draft.left_out:
            why = "Not wholly electric, and left out"
            net.draft.leave_out(asset.id, *asset.ports.values(), why=why)


def _reached(starts: Iterable["_Hub"], neighbours: Callable[["_Hub"], list["_Hub"]]) -> set["_Hub"]:
    """Return the hubs that are one or more steps from any of `starts`."""
    reached: set[_Hub] = set()
    queue = list(starts)
    while queue:
        new = set(neighbours(queue.pop())) - reached
        reached |= new
        queue += new
    return reached


class _Hub:
    """A bus that is not electric."""

    def __init__(self, net: Network, name: str) -> None:
        self._net, self._name = net, name
        self.assets: dict[str, list[Asset]] = defaultdict(list)
        self.plants: list[Conversion] = []
        """From here to an electric bus."""
        self.chargers: list[Conversion] = []
        """From an electric bus to here."""
        self.exports: list[Conversion] = []
        self.upstream: list[_Hub] = []
        self.downstream: list[_Hub] = []

    def is_source(self) -> bool:
        return bool(self.assets["generators"] or stock_of(self._net, self.assets["stores"]))

    def add(self, *, is_fed: bool, feeds: bool) -> None:
        """`is_fed` if other hubs can send fuel here, and `feeds` if it can meet their load."""
        net, demand = self._net, _total(demand_mw(self._net, a) for a in self.assets["loads"])
        if self.plants:
            with self.plants[0].asset.row:
                self._add_plants(demand, is_fed=is_fed)
        others = [self.plants, self.upstream, *(v for k, v in self.assets.items() if k != "loads")]
        if len(self.chargers) == 1 and demand.any() and not (feeds or any(others)):
            self._add_demand(self.chargers[0], demand)
        elif feeds or demand.any():
            remark = "The electricity that these draw to meet other demand is not counted as load"
            for each in self.chargers:
                mw = (each.limit_mw * self._grid(each.inputs)[1]).max()
                net.draft.warn(remark, each.asset.id, mw=mw, risk="low")

    def _add_plants(self, demand: Floats, *, is_fed: bool) -> None:
        supplies = [supply_of(self._net, asset) for asset in self.assets["generators"]]
        supply_mw = _total(mw for mw, _ in supplies) - demand
        stock_mwh = stock_of(self._net, self.assets["stores"])
        supply_mwh = sum(mwh for _, mwh in supplies) - self._net.energy_mwh(demand) + stock_mwh
        need = _total(c.limit_mw * c.inputs[self._name] for c in (*self.plants, *self.exports))
        lacking_mwh = self._net.energy_mwh(np.maximum(need - supply_mw, 0))
        is_ample = lacking_mwh <= stock_mwh and self._net.energy_mwh(need) <= supply_mwh
        if any(len(each.inputs) > 1 or self._on_grid(each.outputs) > 1 for each in self.plants):
            self._warn(
                "Links with several inputs or electric outputs have the first of each", "either"
            )
        if is_ample or is_fed:
            if not is_ample:
                self._warn("Fuel that comes through other links is taken to be ample", "low")
            for each in self.plants:
                self._add_generator(each, each.limit_mw)
            return
        if self.upstream or self.exports or self.assets["storage_units"]:
            self._warn(
                "Exchange with other carriers' buses and storage units is left out", "either"
            )
        ends = {self._grid(each.outputs)[0] for each in self.plants}
        ends |= {self._grid(each.inputs)[0] for each in self.chargers}
        if self.assets["stores"] and len(ends) == 1:
            if any(mwh < self._net.energy_mwh(mw) for mw, mwh in supplies):
                self._warn("The e_sum_max of what fills these links' stores is left out", "low")
            self._add_store(ends.pop(), supply_mw)
        else:
            self._share_out(supply_mw + AMPLE * bool(stock_mwh), supply_mwh)

    def _share_out(self, supply_mw: Floats, supply_mwh: float) -> None:
        """Give a short supply to the most efficient plants first."""
        if len(self.plants) > 1 or self.chargers or self.assets["stores"]:
            self._warn("Plants whose fuel can run short have fixed shares of it", "high")
        draws = []
        for each in sorted(self.plants, key=lambda plant: -self._efficiency(plant).mean()):
            rate = each.inputs[self._name]
            draws.append((each, np.clip(supply_mw, 0, each.limit_mw * rate)))
            supply_mw = supply_mw - draws[-1][1]
        total_mwh = sum(self._net.energy_mwh(mw) for _, mw in draws)
        for each, mw in draws:
            self._add_generator(each, mw / np.maximum(each.inputs[self._name], 1 / AMPLE))
            if total_mwh > max(supply_mwh, 0) * (1 + 1e-9):
                output_mwh = self._net.energy_mwh(mw * self._efficiency(each))
                add_energy_limit(self._net, each.asset.id, output_mwh * supply_mwh / total_mwh)

    def _add_generator(self, plant: Conversion, limit_mw: Floats) -> None:
        bus, rate = self._grid(plant.outputs)
        with plant.asset.row:
            add_injection(self._net, plant.asset, bus, 1.0, limit_mw * rate)
        self._net.draft.note("Links from a fuel are generators", plant.asset.id)

    def _add_store(self, bus: str, inflow_mw: Floats) -> None:
        net, assets = self._net, self.assets["stores"]
        stores = [reservoir_of(net, asset) for asset in assets]
        charge_mw = [c.limit_mw * self._grid(c.inputs)[1] for c in self.chargers]
        stored_mw = [c.limit_mw * c.outputs[self._name] for c in self.chargers]
        discharge_mw = [c.limit_mw * self._grid(c.outputs)[1] for c in self.plants]
        drawn_mw = [c.limit_mw * c.inputs[self._name] for c in self.plants]
        if max(len(stores), len(self.chargers), len(self.plants)) > 1:
            self._warn("Stores and links in parallel are taken together, as one", "either")
        if any(net.schedule(a, "p_set") is not None or a.row.has("p_set") for a in assets):
            self._warn("The p_set of the stores behind these links is left out", "low")
        store: Reservoir = stores[0]._replace(
            energy_mwh=_total(each.energy_mwh for each in stores),
            initial_mwh=sum(each.initial_mwh for each in stores),
            charge_mw=_total(charge_mw),
            discharge_mw=_total(discharge_mw),
            charge_efficiency=_ratio(_total(stored_mw), _total(charge_mw)),
            discharge_efficiency=_ratio(_total(discharge_mw), _total(drawn_mw)),
            inflow_mw=inflow_mw,
        )
        with assets[0].row:
            add_reservoir(net, assets[0], bus, store)
        links = {each.asset.id: each.asset for each in (*self.plants, *self.chargers)}.values()
        for part in (*links, *assets[1:]):
            why = "Part of a store, whose name and outage data stand for the whole"
            net.add_as_part(part, float(store.discharge_mw.max()), why)

    def _add_demand(self, link: Conversion, demand: Floats) -> None:
        bus, rate = self._grid(link.inputs)
        dispatch_mw = demand / np.maximum(link.outputs[self._name], 1 / AMPLE)
        if (short_mw := ((dispatch_mw - link.limit_mw) * rate).max()) > 1e-9:
            remark = "Demand for other carriers beyond what these links can carry is left out"
            self._net.draft.warn(remark, link.asset.id, mw=short_mw, risk="low")
        self._net.add_load(bus, mw := np.clip(dispatch_mw, 0, link.limit_mw) * rate)
        why = "Read as load, since they alone meet a demand for another carrier"
        self._net.add_as_part(link.asset, float(mw.max()), why)

    def _efficiency(self, plant: Conversion) -> Floats:
        return _ratio(self._grid(plant.outputs)[1], plant.inputs[self._name])

    def _grid(self, rates: dict[str, Floats]) -> tuple[str, Floats]:
        return next(each for each in rates.items() if each[0] in self._net.draft.buses)

    def _on_grid(self, rates: dict[str, Floats]) -> int:
        return len(self._net.draft.buses.keys() & rates)

    def _warn(self, remark: str, risk: Risk) -> None:
        for each in self.plants:
            mw = (each.limit_mw * self._grid(each.outputs)[1]).max()
            self._net.draft.warn(remark, each.asset.id, mw=mw, risk=risk)


def _total(values: Iterable[Floats]) -> Floats:
    return sum(values, np.zeros(1))


def _ratio(output: Floats, given: Floats) -> Floats:
    """Return an efficiency: one number if it does not vary, and 0 where nothing can flow."""
    ratio = np.round(output / np.where(given > 0, given, np.inf), 12)
    flowing = np.unique(ratio[ratio > 0])
    return flowing if len(flowing) == 1 else ratio
