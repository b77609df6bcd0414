"""What a pandapower network has at its buses: sources, stores, loads and shunts."""

import math

from attrs import evolve

from relsim_formats._cells.table import Row
from relsim_formats._pandapower.net import Net
from relsim_framework import Generator, Storage


def add_units(net: Net) -> None:
    """Add external grids, generators, static generators and stores."""
    for kind in "ext_grid", "gen", "sgen":
        for row, name, (bus,) in net.in_service(kind, "bus"):
            with row:
                _add_generator(net, row, kind, name, bus)
    for row, name, (bus,) in net.in_service("storage", "bus"):
        with row:
            rated = row.optional("sn_mva") or abs(row.number("p_mw", 0.0))
            if not (row.has("max_p_mw") and row.has("min_p_mw")):
                net.draft.note("With no limits on power, stores take sn_mva or else p_mw", name)
            store = Storage(
                id=name,
                bus=bus,
                charge_mw=max(row.number("max_p_mw", rated), 0),
                discharge_mw=max(-row.number("min_p_mw", -rated), 0),
                energy_mwh=row.number("max_e_mwh") - row.number("min_e_mwh", 0.0),
            )
            net.add(store, row)
            if row.has("soc_percent"):
                net.draft.note("The storage model sets the initial charge, not soc_percent", name)


def add_loads(net: Net) -> None:
    """Add loads, motors, shunts and wards to their buses."""
    for kind in "load", "asymmetric_load", "motor", "shunt", "ward", "xward":
        for row, name, (bus,) in net.in_service(kind, "bus"):
            with row:
                net.draft.add_to_bus(bus, **_load_and_shunt(row, kind, net.kv(bus)))
                shares = [column for column in row.table.header if column.startswith("const_")]
                if any(row.optional(column) for column in shares):
                    net.draft.note("Loads that depend on voltage are read as constant power", name)
                if kind == "xward":
                    net.draft.note("The voltage sources of extended wards are left out", name)


def _add_generator(net: Net, row: Row, kind: str, name: str, bus: str) -> None:
    scaling = row.number("scaling", 1.0)
    p_mw = 0.0 if kind == "ext_grid" else row.number("p_mw") * scaling
    q_mvar = row.number("q_mvar", 0.0) * scaling
    is_slack = kind == "ext_grid" or row.flag("slack", default=False)
    if not (row.has("max_p_mw") or is_slack):
        net.draft.note("With no max_p_mw, the capacity of these is their scaled p_mw", name)
    limit = net.draft.bounded(row.number("max_p_mw", math.inf if is_slack else p_mw), name)
    if limit < 0:
        net.draft.add_to_bus(bus, p_peak_mw=-limit, q_peak_mvar=-q_mvar)
        net.draft.leave_out(name, why="Read as load, since their output is negative")
        return
    fixed_q = q_mvar if kind == "sgen" else None  # it holds no voltage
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
    net.add(unit, row)
    if kind != "sgen":
        net.voltage_at.setdefault(bus, unit.v_set_pu)
        if (node := net.draft.buses[bus]).type != "slack":
            net.draft.replace(evolve(node, type="slack" if is_slack else "PV"))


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
    else:
        phases = ("",) if kind == "load" else ("a_", "b_", "c_")
        p_mw = sum(row.number(f"p_{phase}mw") for phase in phases)
        q_mvar = sum(row.number(f"q_{phase}mvar", 0.0) for phase in phases)
    scaling = row.number("scaling", 1.0)
    return {"p_peak_mw": p_mw * scaling, "q_peak_mvar": q_mvar * scaling}
