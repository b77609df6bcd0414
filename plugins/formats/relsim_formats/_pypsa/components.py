"""The components of a PyPSA network, in our terms. Per-unit values are on 100 MVA."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from attrs import evolve

from relsim_formats._cells.files import read_table
from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Row
from relsim_formats._cells.text import key
from relsim_formats._draft.profiles import add_loads
from relsim_formats._pypsa.network import Network
from relsim_framework import Branch, Floats, Generator, Link, Storage

_BASE_MVA = 100.0


def add_components(net: Network) -> None:
    """Add everything besides the buses."""
    _add_generators(net)
    for kind, read in ("lines", _line), ("transformers", _transformer):
        types = _Types(net, kind.removesuffix("s") + "_types")
        for row, name, buses in net.active(kind, "bus0", "bus1"):
            with row:
                _add_branch(net, row, name, buses, read(net, row, types.of(row), buses[0]))
    for row, name, buses in net.active("links", "bus0", "bus1"):
        with row:
            net.add(_link(net, row, name, buses), row)
    for kind, make in ("storage_units", _storage_unit), ("stores", _store):
        for row, name, (bus,) in net.active(kind, "bus"):
            with row:
                net.add(make(net, row, name, bus), row)
                net.draft.note(
                    "The storage model sets the initial charge, and none is cyclic", name
                )
    _add_loads(net)


class _Types:
    """Standard types: the network's own, and then those of an installed PyPSA."""

    def __init__(self, net: Network, name: str) -> None:
        self._name, self._known = name, {row.text("name"): row for row in net.table(name) or ()}

    def of(self, row: Row) -> Row | None:
        if (name := row.text("type", "")) and name not in self._known:
            self._known = {each.text("name"): each for each in self._installed()} | self._known
            if name not in self._known:
                raise row.error(
                    "type",
                    f"the type {name!r:.60} is not in the network. If it is a standard type, "
                    "install PyPSA (the extra `pypsa`), which has their figures.",
                )
        return self._known.get(name)

    def _installed(self) -> Iterator[Row]:
        if (spec := find_spec("pypsa")) and spec.origin:
            for file in Path(spec.origin).parent.glob(f"**/standard_types/{self._name}.csv"):
                yield from read_table(file, among("name", "f_nom"))


def _add_generators(net: Network) -> None:
    set_point = {
        row.text("name"): row.number("v_mag_pu_set", 1.0) for row in net.table("buses") or ()
    }
    for row, name, (bus,) in net.active("generators", "bus"):
        with row:
            carrier, sign = row.text("carrier", ""), row.number("sign", 1.0)
            if key(carrier) == "load" or "loadshed" in key(carrier + name):
                net.draft.leave_out(name, why="Stand-ins for load shedding, and left out")
                continue
            size = net.draft.bounded(net.nominal(row, "p_nom"), name) * sign
            p_max_mw, profile = net.scaled("generators", row, "p_max_pu", size, 1.0)
            if sign < 0 or row.number("p_min_pu", 0.0) < 0:
                net.draft.note("Generators that can consume do not do so", name)
            if row.optional("e_sum_max") is not None:
                net.draft.note("Limits on generators' total energy are not enforced", name)
            unit = Generator(
                id=name,
                bus=bus,
                p_max_mw=p_max_mw,
                profile=profile,
                v_set_pu=set_point[bus],
                p_set_mw=row.number("p_set", 0.0),
                q_set_mvar=row.number("q_set", 0.0),
                unit_type=carrier,
            )
            net.add(unit, row)
            control: Any = row.text("control", "PQ")
            if key(control) != "pq" and net.draft.buses[bus].type != "slack":
                net.draft.replace(evolve(net.draft.buses[bus], type=control))


def _add_branch(
    net: Network, row: Row, name: str, buses: list[str], values: dict[str, Any]
) -> None:
    rating = values.pop("s_nom") * row.number("s_max_pu", 1.0)
    if not rating and row.flag("s_nom_extendable", default=False):
        net.draft.leave_out(name, *buses, why="Not built, and left out")
        return
    if not rating:
        net.draft.note("With an s_nom of 0, these are taken to have no limit", name)
    if row.number("g", 0.0):
        net.draft.note("The shunt conductance of branches is left out", name)
    if values.pop("tap_side", 0):  # the same branch, seen from its other end
        buses, values["shift_deg"] = buses[::-1], -values["shift_deg"]
    limit = rating if 0 < rating < math.inf else None
    net.add(
        Branch(id=name, from_bus=buses[0], to_bus=buses[1], rating_cont_mva=limit, **values), row
    )


def _line(net: Network, row: Row, standard: Row | None, bus: str) -> dict[str, Any]:
    r, x, b = (row.number(name, 0.0) for name in "rxb")
    if standard:
        km, parallel = row.number("length", 0.0), row.number("num_parallel", 1.0)
        r, x = (standard.number(f"{name}_per_length") * km / parallel for name in "rx")
        farad = 1e-9 * standard.number("c_per_length", 0.0) * km * parallel
        b = 2 * math.pi * standard.number("f_nom", 50.0) * farad
    base_ohm = (net.draft.buses[bus].base_kv or 1.0) ** 2 / _BASE_MVA
    values = {"r_pu": r / base_ohm, "x_pu": (x or r) / base_ohm, "b_pu": b * base_ohm}
    if not x:
        net.draft.note("With no reactance, flow divides by the resistance of", row.text("name"))
    return values | {"s_nom": net.nominal(row, "s_nom")}


def _transformer(net: Network, row: Row, standard: Row | None, bus: str) -> dict[str, Any]:
    r, x, b = (row.number(name, 0.0) for name in "rxb")
    mva, tap = row.number("s_nom", 0.0), row.number("tap_ratio", 1.0)
    if standard:
        mva, parallel = standard.number("s_nom"), row.number("num_parallel", 1.0)
        z, r = standard.number("vsc") / 100, standard.number("vscr", 0.0) / 100
        y, g = standard.number("i0", 0.0) / 100, standard.number("pfe", 0.0) / 1000 / mva
        x, b = math.sqrt(max(z**2 - r**2, 0)), -math.sqrt(max(y**2 - g**2, 0))
        r, x, b = r / parallel, x / parallel, b * parallel
        steps = row.number("tap_position", 0.0) - standard.number("tap_neutral", 0.0)
        tap = 1 + steps * standard.number("tap_step", 0.0) / 100
    scale = _BASE_MVA / mva
    return {
        "r_pu": r * scale,
        "x_pu": x * scale,
        "b_pu": b / scale,
        "tap_pu": tap or 1.0,
        "shift_deg": (standard or row).number("phase_shift", 0.0),
        "tap_side": (standard or row).number("tap_side", 0.0),
        "s_nom": mva if standard else net.nominal(row, "s_nom"),
    }


def _link(net: Network, row: Row, name: str, buses: list[str]) -> Link:
    size = net.draft.bounded(net.nominal(row, "p_nom"), name)
    forward_mw, forward = net.scaled("links", row, "p_max_pu", size, 1.0)
    backward_mw, backward = net.scaled("links", row, "p_min_pu", -size, 0.0)
    if row.number("efficiency", 1.0) != 1 or row.has("bus2") or net.table("links-efficiency"):
        net.draft.note("Links are lossless, and have two ends only", name)
    return Link(
        id=name,
        from_bus=buses[0],
        to_bus=buses[1],
        forward_mw=forward_mw,
        backward_mw=backward_mw,
        forward_profile=forward,
        backward_profile=backward,
    )


def _storage_unit(net: Network, row: Row, name: str, bus: str) -> Storage:
    size = net.nominal(row, "p_nom")
    inflow_mw, profile = net.scaled("storage_units", row, "inflow", 1.0, 0.0)
    charge_mw, discharge_mw = (
        -size * row.number("p_min_pu", -1.0),
        size * row.number("p_max_pu", 1.0),
    )
    store, dispatch = (row.number(f"efficiency_{way}", 1.0) for way in ("store", "dispatch"))
    unit = Storage(
        id=name,
        bus=bus,
        charge_mw=charge_mw if store else 0.0,
        discharge_mw=discharge_mw,
        energy_mwh=size * row.number("max_hours", 1.0),
        charge_efficiency=store or 1.0,
        discharge_efficiency=dispatch,
        carryover_per_h=1 - row.number("standing_loss", 0.0),
    )
    if not inflow_mw:
        return unit
    # PyPSA's inflow reaches the reservoir whole. Ours may go straight to the grid, so that it and
    # the reservoir are counted as what they yield there.
    net.draft.note("Reservoirs are counted in the energy that they yield to the grid", name)
    if unit.charge_mw:
        net.draft.note("Pumping into a reservoir that has an inflow is left out", name)
    return evolve(
        unit,
        inflow_mw=inflow_mw * dispatch,
        profile=profile,
        energy_mwh=unit.energy_mwh * dispatch,
        charge_mw=inflow_mw * dispatch,
        injection_mw=discharge_mw,
        withdrawal_mw=0.0,
        charge_efficiency=1.0,
        discharge_efficiency=1.0,
    )


def _store(net: Network, row: Row, name: str, bus: str) -> Storage:
    usable = row.number("e_max_pu", 1.0) - row.number("e_min_pu", 0.0)
    mw = net.draft.bounded(None, name)
    return Storage(
        id=name,
        bus=bus,
        charge_mw=mw,
        discharge_mw=mw,
        energy_mwh=net.nominal(row, "e_nom") * usable,
        carryover_per_h=1 - row.number("standing_loss", 0.0),
    )


def _add_loads(net: Network) -> None:
    varying: dict[str, Floats] = {}
    for row, _, (bus,) in net.active("loads", "bus"):
        with row:
            sign, values = -row.number("sign", -1.0), net.varying("loads", row, "p_set")
            constant = row.number("p_set", 0.0) if values is None else 0.0
            mvar = sign * row.number("q_set", 0.0)
            net.draft.add_to_bus(bus, p_peak_mw=sign * constant, q_peak_mvar=mvar)
            if values is not None:
                varying[bus] = varying.get(bus, 0) + sign * values
    for row, _, (bus,) in net.active("shunt_impedances", "bus"):
        with row:
            mva = (net.draft.buses[bus].base_kv or 1.0) ** 2
            g, b = (row.number(name, 0.0) * mva for name in "gb")
            net.draft.add_to_bus(bus, g_shunt_mw=g, b_shunt_mvar=b)
    add_loads(net.draft, varying)
