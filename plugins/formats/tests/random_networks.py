"""Seeded random networks, and the energy that their own programs' optimisers shed in them."""

import logging
from pathlib import Path

import numpy as np

STEPS = 6


def _pypsa_frame(rng, *, equal_weights):
    import pandas as pd
    import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    n = pypsa.Network()
    hours = rng.choice([0.5, 1, 2, 3], 1 if equal_weights else STEPS) * np.ones(STEPS)
    n.set_snapshots(pd.Timestamp("2030-01-01") + pd.to_timedelta(np.cumsum(hours) - hours, "h"))
    n.snapshot_weightings = pd.DataFrame(dict.fromkeys(n.snapshot_weightings, hours), n.snapshots)

    def draw(low, high, varying=0.5):
        return rng.uniform(low, high, STEPS if rng.random() < varying else None)

    return n, draw


def pypsa_grid(seed):
    """A meshed AC grid, a DC grid and other carriers. Return it, and each bus's load."""
    rng = np.random.default_rng(seed)
    n, draw = _pypsa_frame(rng, equal_weights=False)
    ac, dc, size = list("abcde"), list("xyz"), rng.uniform
    n.add("Bus", ac, v_nom=[220, 220, 220, 110, 110])
    n.add("Bus", dc, v_nom=320, carrier="DC")
    n.add("Bus", ["gas", "heat", "air"], carrier=["gas", "heat", "co2"])
    load = {bus: draw(10, 60, 1) for bus in ac + dc[1:]}
    for bus, mw in load.items():
        sign = rng.choice([-1, -2])
        n.add("Load", bus, bus=bus, p_set=mw / -sign, sign=sign)
    for ends in "ab", "bc", "ca", "de", "xy", "yz", "zx":
        given = {"x": size(5, 30), "r": size(1, 5), "s_nom": size(20, 60), "s_max_pu": draw(0.3, 1)}
        if ends == "bc":
            given |= {
                "type": "Al/St 240/40 2-bundle 220.0",
                "length": size(20, 90),
                "num_parallel": 2,
            }
        if ends == "ca" and rng.random() < 0.2:
            given[rng.choice(["s_nom", "s_max_pu"])] = 0.0
        n.add("Line", ends, bus0=ends[0], bus1=ends[1], **given)
    n.add("Link", "idle", bus0="a", bus1="c", p_nom=99, active=False)
    taps = {"tap_ratio": size(0.9, 1.1), "tap_side": rng.integers(2), "s_max_pu": draw(0.5, 1)}
    if "phase_shift_min" in n.transformers:  # before that, PyPSA's optimisation ignored shifts
        taps["phase_shift"] = size(-0.5, 0.5) * bool(n.lines.s_nom["ca"] * n.lines.s_max_pu["ca"])
    n.add("Transformer", "bd", bus0="b", bus1="d", x=size(0.05, 0.2), b=-0.05, s_nom=50, **taps)
    standard = {"type": "100 MVA 220/110 kV", "tap_position": rng.integers(-3, 4), "s_max_pu": 0.3}
    n.add("Transformer", "ce", bus0="c", bus1="e", num_parallel=rng.integers(1, 3), **standard)
    for ends in "ax", "xa", "ez":
        lossy = {"efficiency": size(0.7, 1), "p_max_pu": draw(0.3, 1)}
        n.add("Link", ends, bus0=ends[0], bus1=ends[1], p_nom=size(20, 60), **lossy)
    n.add("Link", "ad", bus0="a", bus1="d", p_nom=15, p_min_pu=draw(-1, 0), p_max_pu=draw(0, 1))
    if hasattr(n, "processes"):
        n.add(
            "Process",
            "cy",
            bus0="c",
            bus1="y",
            p_nom=8,
            rate0=-2,
            rate1=size(1.5, 2),
            p_max_pu=draw(0, 1),
        )
    for bus in "acx":
        n.add("Generator", bus, bus=bus, p_nom=size(40, 160), p_max_pu=draw(0.3, 1))
    n.add("Generator", "kW", bus="e", p_nom=size(5e3, 2e4), sign=1e-3)
    n.add("Generator", "new", bus="b", p_nom_extendable=True, p_nom_set=size(5, 30), capital_cost=1)
    n.add("Generator", "retired", bus="d", p_nom=99, active=False)
    schedule = np.where(rng.random(STEPS) < 0.7, size(0, 9, STEPS), np.nan)
    n.add("Generator", "chp", bus="d", p_nom=25, p_set=schedule)
    export = size(-1, 0.5, STEPS)
    n.add("Generator", "export", bus="b", p_nom=12, p_min_pu=-1, p_max_pu=export)
    load["b"] = load["b"] + 12 * np.maximum(-export, 0)
    n.add("Generator", "well", bus="gas", p_nom=size(20, 90), p_max_pu=draw(0.5, 1))
    n.add("Store", "air", bus="air", e_nom=1e6)
    fired = {"efficiency": draw(0.3, 0.6), "efficiency2": 0.2, "p_max_pu": draw(0.5, 1)}
    n.add("Link", "ccgt", bus0="gas", bus1="d", bus2="air", p_nom=50, **fired)
    heat, cop = draw(5, 20), draw(2, 4)
    n.add("Load", "heat", bus="heat", p_set=heat)
    n.add("Link", "pump", bus0="e", bus1="heat", p_nom=30, efficiency=cop)
    load["e"] = load["e"] + heat / cop
    return n, load


def pypsa_store(seed):
    """One bus with one store, of a kind for which the greedy rule is optimal."""
    rng = np.random.default_rng(seed)
    decays = rng.random() < 0.5  # within a snapshot that is split into steps, decay would differ
    n, draw = _pypsa_frame(rng, equal_weights=decays)
    size, load = rng.uniform, rng.permutation([20, 30, 45, 70, 80, 90]) + rng.uniform(0, 9, STEPS)
    n.add("Bus", "a")
    n.add("Load", "a", bus="a", p_set=load)
    n.add("Generator", "a", bus="a", p_nom=55)
    loss, cyclic, mwh = draw(0, 0.2) * decays, rng.random() < 0.4, size(20, 90)
    if seed % 4 == 0:
        n.add(
            *("StorageUnit", "s"),
            **{"bus": "a", "p_nom": 25, "max_hours": mwh / 25, "standing_loss": loss},
            **{"p_min_pu": draw(-1, -0.3), "p_max_pu": draw(0.4, 1)},
            **{"efficiency_store": draw(0.5, 1), "efficiency_dispatch": size(0.6, 1)},
            **{"cyclic_state_of_charge": cyclic, "state_of_charge_initial": size(0, mwh)},
            inflow=draw(0, 6) * rng.integers(2),
        )
    elif seed % 4 == 1:
        limits = {"p_max_pu": draw(0.4, 1), "e_sum_max": mwh}
        n.add("Generator", "s", bus="a", p_nom=30, **limits)
    else:
        bus, most = "a" if seed % 4 == 2 else "cells", draw(0.5, 1)
        if np.ndim(most):  # the rule spills what no longer fits, so let it fall only in surplus
            most[load > 55] = 1
        if bus == "cells":
            n.add("Bus", bus, carrier=str(rng.choice(["AC", "battery"])))
            for ends in ("a", bus), (bus, "a"):
                given = {
                    "p_nom": size(10, 30),
                    "efficiency": size(0.6, 1),
                    "p_max_pu": draw(0.5, 1),
                }
                n.add("Link", f"to {ends[1]}", bus0=ends[0], bus1=ends[1], **given)
        levels = {
            "e_max_pu": most,
            "e_min_pu": 0.1 * (not decays),
            "e_initial": size(0.1, 0.5) * mwh,
        }
        n.add("Store", "s", bus=bus, e_nom=mwh, e_cyclic=cyclic, standing_loss=loss, **levels)
    if not decays and seed % 4 != 1:
        n.snapshot_weightings["stores"] /= rng.choice([1, 4])
    return n, {"a": load}


def add_pypsa_shedding(n, load):
    for bus, mw in load.items():
        given = {"p_nom": mw.max(), "p_max_pu": mw / mw.max(), "marginal_cost": 1e4}
        n.add("Generator", f"{bus} extra", bus=bus, **given)


def shed_by_pypsa(n):
    """What is held to a schedule, or must leave a store, may be spilled here as in relsim."""
    if "chp" in n.generators.index:
        held = n.generators_t.p_set["chp"].fillna(0)
        n.add("Generator", "spill", bus="d", p_nom=1, sign=-1, p_max_pu=held)
    elif len(n.stores):
        n.add("Generator", "spill", bus=n.stores.bus["s"], p_nom=1e4, sign=-1)
    status = n.optimize(solver_options={"output_flag": False, "threads": 1}, io_api="direct")
    assert status == ("ok", "optimal")
    return n.snapshot_weightings.generators @ n.generators_t.p.filter(like="extra").sum(axis=1)


def exported(n, folder: Path, form):
    if form == "nc":
        n.export_to_netcdf(folder / "n.nc")
    else:
        n.export_to_csv_folder(folder / "n")
    return folder / ("n.nc" if form == "nc" else "n")


def pandapower_grid(seed):
    """A meshed grid with one of every element that is read."""
    import pandapower as pp

    rng = np.random.default_rng(seed)
    size = rng.uniform
    net = pp.create_empty_network(sn_mva=rng.choice([10, 100]), add_stdtypes=False)
    for kv in 110, 110, 110, 110, 110, 20, 20, 10:
        pp.create_bus(net, kv)
    idle = pp.create_bus(net, 110, in_service=False)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=size(60, 160))

    def limited():
        return {"max_loading_percent": size(60, 100)}

    for a, b in (0, 1), (0, 2), (1, 2), (1, 3), (2, 4), (5, 6), (0, 4), (1, idle):
        ka, more = size(0.1, 0.3) * (4 if a == 5 else 1), {"parallel": rng.integers(1, 3)}
        km = size(0.5, 2) if a == 5 else size(5, 40)
        pp.create_line_from_parameters(net, a, b, km, 0.1, 0.4, 9, ka, df=0.9, **more, **limited())
    pp.create_switch(net, 4, 6, "l", closed=False)
    pp.create_switch(net, 3, 4, "b", z_ohm=rng.choice([0, size(1, 20)]))
    pp.create_impedance(net, 0, 3, 0.01, size(0.02, 0.1), sn_mva=size(20, 50))

    def tap(side):
        kind = rng.choice(["Ratio", "Symmetrical"])
        steps = {"tap_neutral": 1, "tap_pos": rng.integers(-2, 4), "tap_step_percent": 1.5}
        return {"tap_side": side, "tap_changer_type": kind, "tap_step_degree": 10, **steps}

    second = {k.replace("tap_", "tap2_"): v for k, v in tap("lv").items()}
    pp.create_transformer_from_parameters(
        *(net, 1, 5, size(15, 30), 112, 20, 0.4, size(8, 14), 0, 0, size(0, 1)),
        **tap(rng.choice(["hv", "lv"])) | second | limited(),
        parallel=rng.integers(1, 3),
    )
    pp.create_transformer3w_from_parameters(
        *(net, 2, 6, 7, 110, 21, 10, 40, 25, 12, 10, 8, 12, 0.3, 0.3, 0.3, 0, 0),
        **tap(rng.choice(["hv", "mv"])) | limited(),
    )
    pp.create_dcline(net, 0, 4, 1, size(0, 8), size(0, 0.5), 1, 1, max_p_mw=size(5, 20))
    for bus in range(1, 8):
        pp.create_load(net, bus, size(8, 35), scaling=size(0.7, 1.2))
    pp.create_load(net, 2, 50, in_service=False)
    pp.create_load(net, 3, 2, controllable=True, min_p_mw=7, max_p_mw=7)
    pp.create_motor(net, 6, size(1, 3), 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 1, size(1, 5), 0, size(1, 5), 0)
    pp.create_xward(net, 2, size(1, 5), 0, size(1, 5), 0, 0, 5, 1)
    pp.create_shunt(net, 5, 1, size(0, 1), step=2, max_step=2, vn_kv=21)
    for create, bus in (
        (pp.create_gen, 3),
        (pp.create_gen, 1),
        (pp.create_sgen, 6),
        (pp.create_sgen, 7),
    ):
        limits = {"min_p_mw": 0, "max_p_mw": size(8, 30), "controllable": rng.random() < 0.5}
        create(net, bus, size(1, 5), scaling=size(0.5, 1), **limits)
    return net


def shed_by_pandapower(net):
    """Each bus may shed the load that pandapower's own DC power flow finds there."""
    import pandapower as pp

    net.load.loc[net.load.controllable, "p_mw"] = net.load.max_p_mw
    pp.rundcpp(net, numba=False)
    load = dict.fromkeys(net.bus.index[net.bus.in_service], 0.0)
    for kind in "load", "motor", "ward", "xward":
        for bus, mw in zip(net[kind].bus, net[f"res_{kind}"].p_mw, strict=True):
            load[bus] += mw
    load[5] += net.shunt.p_mw[0] * 2 * (20 / 21) ** 2
    shedding = []
    for bus in (bus for bus, mw in load.items() if mw):
        shedding.append(
            pp.create_sgen(net, bus, 0, controllable=True, min_p_mw=0, max_p_mw=load[bus])
        )
        pp.create_poly_cost(net, shedding[-1], "sgen", 1000)
    for kind in "gen", "sgen":  # what is not controllable may be spilled here, as in relsim
        for _, unit in net[kind][~net[kind].controllable].iterrows():
            mw = unit.p_mw * (unit.scaling if kind == "sgen" else 1)
            pp.create_load(net, unit.bus, 0, controllable=True, min_p_mw=0, max_p_mw=mw)
    net.dcline.loss_mw /= net.sn_mva  # its optimal power flow takes this as per unit
    pp.rundcopp(net, numba=False)
    return net.res_sgen.p_mw[shedding].sum()
