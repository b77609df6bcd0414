"""What a pandapower network has at its buses: sources, stores, loads and shunts."""

import math
import re

from attrs import evolve

from relsim_formats._cells.table import Row
from relsim_formats._pandapower.net import Net
from relsim_formats._shedding import Offer, leave_out_stand_ins
from relsim_framework import Generator, Storage


def add_loads(net: Net) -> None:
    """Add loads, motors, shunts and wards to their buses."""
    for kind in "load", "asymmetric_load", "motor", "shunt", "ward", "xward":
        for row, name, (bus,) in net.in_service(kind, "bus"):
            with row:
                amounts = _load_and_shunt(row, kind, net.kv(bus))
                if kind == "load" and row.flag("controllable", default=False):
                    amounts = _at_most_load(net, row, name, amounts)
                net.draft.add_to_bus(bus, **amounts)
                mw = amounts.get("p_peak_mw", 0.0) + amounts.get("g_shunt_mw", 0.0)
                net.record(kind, row, name, mw)


def add_generators(net: Net) -> None:
    """Add external grids, generators and static generators, once the loads are there."""
    found, offers, costs = [], [], _costs(net)
    for kind in "ext_grid", "gen", "sgen", "asymmetric_sgen":
        for row, name, (bus,) in net.in_service(kind, "bus"):
            with row:
                found.append((row, kind, name, bus))
                label = f"{row.text('name', '')} {row.text('type', '')}"
                mw = row.number("max_p_mw", row.number("p_mw", math.inf))
                offers.append(Offer(name, label, costs.get(name, 0.0), mw, net.load_mw(bus)))
    stand_ins = leave_out_stand_ins(net.draft, offers, sum(map(net.load_mw, net.draft.buses)))
    for row, kind, name, bus in found:
        if name not in stand_ins:
            with row:
                _add_generator(net, row, kind, name, bus)


def add_stores(net: Net) -> None:
    """Add the stores. Their power is positive when they charge."""
    for row, name, (bus,) in net.in_service("storage", "bus"):
        with row:
            p_mw = row.number("p_mw", 0.0) * row.number("scaling", 1.0)
            rated = row.optional("sn_mva") or abs(row.number("p_mw", 0.0))
            if not (row.has("max_p_mw") and row.has("min_p_mw")):
                net.draft.note("With no limits on power, stores take sn_mva or else p_mw", name)
            full, empty = row.number("max_e_mwh"), row.number("min_e_mwh", 0.0)
            usable = row.number("soc_percent", 0.0) / 100 * full - empty
            store = Storage(
                id=name,
                bus=bus,
                charge_mw=max(row.number("max_p_mw", rated), 0),
                discharge_mw=max(-row.number("min_p_mw", -rated), 0),
                energy_mwh=full - empty,
                initial_charge=min(usable / (full - empty), 1)
                if usable > 0 < full - empty
                else None,
                unit_type=row.text("type", ""),
            )
            net.add("storage", store, row, store.discharge_mw)
            if not row.flag("controllable", default=False):
                remark = "Stores that are not controllable are dispatched, and not held at p_mw"
                net.draft.warn(remark, name, mw=store.discharge_mw + p_mw, risk="low")


def _costs(net: Net) -> dict[str, float]:
    """Return the cost of each element's first MWh."""
    costs = {}
    for row in net.rows("pwl_cost"):
        numbers = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", row.text("points", "")[:200])
        if len(numbers) > 2 and row.text("power_type", "p") == "p":
            costs[f"{row.text('et')}_{row.text('element')}"] = float(numbers[2])
    for row in net.rows("poly_cost"):
        costs[f"{row.text('et')}_{row.text('element')}"] = row.number("cp1_eur_per_mw", 0.0)
    return costs


def _capacity_mw(net: Net, row: Row, kind: str, name: str, p_mw: float) -> float:
    """Return the most that pandapower's optimal power flow takes from a unit."""
    limit = row.number("max_p_mw", math.inf)
    is_slack = kind == "ext_grid" or row.flag("slack", default=False)
    if kind == "ext_grid" or (is_slack and not row.has("max_p_mw")):
        return net.draft.bounded(limit, name)
    if not row.flag("controllable", default=kind == "gen"):
        fixed = row.number("p_mw") if kind == "gen" else p_mw  # a gen's scaling does not apply
        if fixed < limit < math.inf:
            remark = (
                "Units that are not controllable give p_mw at most, and lack the rest of max_p_mw"
            )
            net.draft.warn(remark, name, mw=limit - fixed, risk="high")
        else:
            net.draft.note("Units that are not controllable have a capacity of p_mw", name)
        return fixed
    if row.has("max_p_mw"):
        return net.draft.bounded(limit, name)
    remark = "With no max_p_mw, the capacity of these is their scaled p_mw"
    net.draft.warn(remark, name, mw=p_mw, risk="high")
    return p_mw


def _add_generator(net: Net, row: Row, kind: str, name: str, bus: str) -> None:
    p_mw, q_mvar = (0.0, 0.0) if kind == "ext_grid" else _power(row, kind)
    limit = _capacity_mw(net, row, kind, name, p_mw)
    if limit < 0:
        net.draft.add_to_bus(bus, p_peak_mw=-limit, q_peak_mvar=-q_mvar)
        net.draft.leave_out(name, why="Read as load, since their output is negative")
        net.record(kind, row, name, -limit)
        return
    holds_voltage = kind in ("ext_grid", "gen")
    fixed_q = None if holds_voltage else q_mvar
    q_min, q_max = row.optional("min_q_mvar"), row.optional("max_q_mvar")
    unit = Generator(
        id=name,
        bus=bus,
        p_max_mw=limit,
        p_min_mw=row.optional("min_p_mw") or 0.0,
        q_min_mvar=fixed_q if q_min is None and q_max is None else q_min,
        q_max_mvar=fixed_q if q_min is None and q_max is None else q_max,
        v_set_pu=row.number("vm_pu", net.voltage_at.get(bus, 1.0)),
        p_set_mw=p_mw,
        q_set_mvar=q_mvar,
        unit_type=row.text("type", kind),
    )
    net.add(kind, unit, row, limit)
    if unit.p_min_mw > 0:
        net.draft.note("Minimum outputs are not enforced, since a unit can be stopped", name)
    if unit.p_min_mw < 0 and not limit:
        remark = "Units that can only consume, and need not, are not counted as load"
        net.draft.warn(remark, name, mw=unit.p_min_mw, risk="low")
    if holds_voltage:
        net.voltage_at.setdefault(bus, unit.v_set_pu)
        is_slack = kind == "ext_grid" or row.flag("slack", default=False)
        if (node := net.draft.buses[bus]).type != "slack":
            net.draft.replace(evolve(node, type="slack" if is_slack else "PV"))


def _at_most_load(net: Net, row: Row, name: str, amounts: dict[str, float]) -> dict[str, float]:
    """Take a controllable load at its upper limit, and its own power factor."""
    given = amounts["p_peak_mw"]
    mw = given if (limit := row.optional("max_p_mw")) is None else limit
    if (flexible_mw := mw - row.number("min_p_mw", 0.0)) > 0:
        remark = "Loads that are controllable are taken at max_p_mw, and any cut is a loss of load"
        net.draft.warn(remark, name, mw=flexible_mw, risk="high")
    return {"p_peak_mw": mw, "q_peak_mvar": amounts["q_peak_mvar"] * (mw / given if given else 1)}


def _power(row: Row, kind: str) -> tuple[float, float]:
    phases = ("a_", "b_", "c_") if kind.startswith("asymmetric") else ("",)
    p_mw = sum(row.number(f"p_{phase}mw") for phase in phases)
    q_mvar = sum(row.number(f"q_{phase}mvar", 0.0) for phase in phases)
    scaling = row.number("scaling", 1.0)
    return p_mw * scaling, q_mvar * scaling


def _load_and_shunt(row: Row, kind: str, kv: float) -> dict[str, float]:
    if kind == "shunt":
        factor = row.number("step", 1.0) * (kv / row.number("vn_kv", kv)) ** 2
        p_mw, q_mvar = row.number("p_mw", 0.0), row.number("q_mvar")
        return {"g_shunt_mw": factor * p_mw, "b_shunt_mvar": -factor * q_mvar}
    if kind in ("ward", "xward"):
        constant = {"p_peak_mw": row.number("ps_mw"), "q_peak_mvar": row.number("qs_mvar")}
        return constant | {
            "g_shunt_mw": row.number("pz_mw"),
            "b_shunt_mvar": -row.number("qz_mvar"),
        }
    if kind == "motor":
        loading = row.number("loading_percent", 100.0) / row.number("efficiency_percent", 100.0)
        p_mw = row.number("pn_mech_mw") * loading
        q_mvar = p_mw * math.sqrt(max(row.number("cos_phi") ** -2 - 1, 0))
        p_mw, q_mvar = (each * row.number("scaling", 1.0) for each in (p_mw, q_mvar))
    else:
        p_mw, q_mvar = _power(row, kind)
    return {"p_peak_mw": p_mw, "q_peak_mvar": q_mvar}
