"""Made-up networks with one of everything, solved by the programs whose files we read.

`python -m plugins.formats.tests.networks pandapower` (or `pypsa`) writes them to data/.
"""

import gzip
import json
import sys
from pathlib import Path


def pandapower_network():
    import pandapower as pp

    net = pp.create_empty_network(name="harbour", sn_mva=10, f_hz=60, add_stdtypes=False)
    for index, kv in {1: 110, 2: 110, 3: 110, 5: 20, 6: 20, 8: 20, 9: 10, 12: 20}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 12)
    pp.create_ext_grid(net, 1, vm_pu=1.02)
    pp.create_switch(net, 2, 3, "b")
    cable = {"r_ohm_per_km": 0.12, "x_ohm_per_km": 0.35, "c_nf_per_km": 12, "max_i_ka": 0.4}
    pp.create_line_from_parameters(net, 1, 2, 30, parallel=2, df=0.9, **cable)
    pp.create_line_from_parameters(net, 5, 6, 4, **cable)
    pp.create_line_from_parameters(net, 6, 8, 3, **cable | {"c_nf_per_km": 0})
    pp.create_line_from_parameters(net, 6, 12, 3, **cable | {"c_nf_per_km": 0})
    pp.create_switch(net, 8, 2, "l", closed=False)
    tap = {"tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, 3, 5, 25, 115, 20.5, 0.4, 11, 0, 0.3, 5, tap_side="lv", tap_pos=2, **tap
    )
    pp.create_transformer_from_parameters(
        net,
        2,
        5,
        16,
        110,
        20,
        0.5,
        9,
        0,
        0,
        4,
        tap_side="hv",
        tap_pos=-1,
        tap_step_degree=60,
        **tap,
    )
    pp.create_transformer3w_from_parameters(
        *(net, 2, 8, 9, 112, 21, 10, 30, 20, 12, 10, 7, 14, 0.3, 0.25, 0.35, 0, 0, 3, 6),
        **{"tap_side": "mv", "tap_pos": -2, **tap},
    )
    pp.create_impedance(net, 5, 8, 0.02, 0.09, sn_mva=20)
    pp.create_gen(net, 6, 6, vm_pu=1.01, max_p_mw=9, min_q_mvar=-5, max_q_mvar=5)
    pp.create_sgen(net, 9, 4, 0.5, scaling=0.5, type="PV")
    pp.create_sgen(net, 8, -0.7)
    pp.create_load(net, 3, 20, 5)
    pp.create_load(net, 6, 12, 3, scaling=1.25)
    pp.create_load(net, 9, 5, 1)
    pp.create_load(net, 9, 50, in_service=False)
    pp.create_motor(net, 8, 2, 0.85, efficiency_percent=94, loading_percent=80)
    pp.create_ward(net, 5, 1, 0.3, 0.4, -0.6)
    pp.create_shunt(net, 8, -1.2, 0.01, vn_kv=21, step=2, max_step=3)
    pp.create_storage(net, 9, 0, 8, min_e_mwh=1, max_p_mw=2, min_p_mw=-3)
    pp.create_svc(net, 5, 1, -10, 1, 145, in_service=False)
    net.gen["mttf_h"], net.gen["mttr_h"] = 950.0, 50.0
    pp.runpp(net, trafo_model="pi", numba=False, tolerance_mva=1e-10)
    return net


def pypsa_network():
    import pandas as pd
    import pypsa

    n = pypsa.Network(name="delta")
    n.set_snapshots(pd.date_range("2031-03-01", periods=3, freq="2h"))
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Bus", ["north", "south", "isle"], v_nom=220.0, v_mag_pu_set=[1.03, 1.0, 1.0])
    n.add("Bus", "city", v_nom=110.0)
    n.add("LineType", "twin", f_nom=50, r_per_length=0.06, x_per_length=0.3, c_per_length=11)
    n.add("Line", "1", bus0="north", bus1="south", r=4, x=25, b=2e-4, s_nom=300, s_max_pu=0.7)
    n.add("Line", "2", bus0="south", bus1="isle", type="twin", length=40, num_parallel=2, s_nom=90)
    ends = {"bus0": "south", "bus1": "city", "model": "pi", "r": 0.004, "x": 0.11}
    n.add("Transformer", "1", s_nom=150, b=-0.002, tap_ratio=1.04, phase_shift=2, **ends)
    n.add("Transformer", "2", s_nom=80, tap_ratio=0.98, tap_side=1, phase_shift=-1, **ends)
    n.add("Link", "cable", bus0="north", bus1="isle", p_nom=60, p_min_pu=-0.5, p_set=0.0)
    n.add("Generator", "dam", bus="north", p_nom=250, control="Slack", mttf_h=1960.0, mttr_h=40.0)
    n.add("Generator", "wind", bus="isle", p_nom=80, p_set=20, p_max_pu=[0.5, 0.25, 0.0])
    n.add("Generator", "old", bus="south", p_nom=70, active=False)
    n.add("Generator", "shed", bus="city", p_nom=1e6, p_set=0, carrier="load shedding")
    n.add("Load", "homes", bus="city", p_set=[90.0, 120.0, 60.0], q_set=15)
    n.add("Load", "works", bus="city", p_set=30)
    n.add("ShuntImpedance", "bank", bus="city", b=1e-3)
    n.add(
        "StorageUnit", "battery", bus="city", p_nom=10, max_hours=4, efficiency_store=0.9, p_set=0
    )
    n.add("StorageUnit", "lake", bus="north", p_nom=20, p_min_pu=0, inflow=[5.0, 10, 0], p_set=0)
    n.add("GlobalConstraint", "carbon", constant=100)
    n.pf(x_tol=1e-10)
    n.add("Bus", "tank", carrier="H2")
    n.add("Link", "electrolyser", bus0="city", bus1="tank", p_nom=10, efficiency=0.7, p_set=0.0)
    return n


def _write_pandapower(folder):
    import pandapower as pp

    net = pandapower_network()
    saved = json.loads(pp.to_json(net))
    saved["_object"] = {
        name: value
        for name, value in saved["_object"].items()
        if not hasattr(net[name], "empty")
        or not (net[name].empty or (name.startswith("res_") and name != "res_bus"))
    }
    (folder / "harbour.json").write_text(json.dumps(saved, indent=0) + "\n")


def _write_pypsa(folder):
    n = pypsa_network()
    for kind in "generators", "loads", "lines", "transformers", "links", "storage_units":
        series = getattr(n, f"{kind}_t")
        for name in series.keys() - {"p_set", "p_max_pu", "inflow"}:
            series[name] = series[name].iloc[:, :0]
    n.export_to_netcdf(file := folder / "delta.nc")
    (folder / "delta.nc.gz").write_bytes(gzip.compress(file.read_bytes(), mtime=0))
    file.unlink()
    n.export_to_csv_folder(folder / "delta")
    for file in (folder / "delta").iterdir():
        if file.suffix == ".json" or file.stem.endswith(("-p", "-q")):
            file.unlink()


if __name__ == "__main__":
    writers = {"pandapower": _write_pandapower, "pypsa": _write_pypsa}
    writers[sys.argv[1]](Path(__file__).parent / "data")
