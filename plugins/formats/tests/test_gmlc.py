from datetime import datetime

import numpy as np
import pytest

from plugins.formats.tests.helpers import by_id, edit, folder_of, loads_mw, read, refusal


def gmlc_folder(path):
    """A made-up system of two buses, in the layout of the RTS-GMLC."""
    path.mkdir(exist_ok=True)
    series = "Year,Month,Day,Period,1,W,C\n2020,1,1,1,60,10,0\n2020,1,1,2,30,40,12\n"
    folder_of(path / "Series", day=series)
    folder_of(
        path / "SourceData",
        bus="Bus ID,Bus Type,MW Load,Area\n1,Ref,10,1\n2,PQ,20,1\n",
        gen="GEN UID,Bus ID,Unit Type,PMax MW,FOR,MTTF Hr,MTTR Hr,Pump Load MW,"
        "Storage Roundtrip Efficiency\nT,1,CT,50,0.1,450,50,0,0\nW,2,WIND,40,0,0,0,0,0\n"
        "B,2,STORAGE,5,0,0,0,4,81\nC,2,CSP,8,0,0,0,0,0\n",
        branch="UID,From Bus,To Bus,R,X,B,Cont Rating,Perm OutRate,Duration\n"
        "A,1,2,0,0.1,0,70,1,9\n",
        storage="GEN UID,Storage,Max Volume GWh,position\n"
        "B,B_H,0.02,head\nB,B_T,9,tail\nC,C_H,0.1,head",
        timeseries_pointers="Simulation,Category,Object,Parameter,Scaling Factor,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,30,../SERIES/day.csv\n"
        "DAY_AHEAD,Generator,W,PMax MW,40,../SERIES/day.csv\n"
        "DAY_AHEAD,Generator,C_H,Natural_Inflow,8,../SERIES/day.csv\n"
        "REAL_TIME,Generator,W,PMax MW,40,../SERIES/absent.csv\n",
    )
    return path


def test_series_stores_and_outages(tmp_path):
    system = read(gmlc_folder(tmp_path))
    parts = by_id(system)
    assert loads_mw(system).tolist() == [[20, 40], [10, 20]]
    assert (40 * system.series[parts["W"].profile]).tolist() == [[10, 40]]
    assert (parts["C"].inflow_mw * system.series[parts["C"].profile]).tolist() == [[0, 12]]
    battery = parts["B"]
    assert (battery.charge_mw, battery.energy_mwh, battery.charge_efficiency) == (4, 20, 0.9)
    assert (parts["T"].mttf_h, parts["W"].mttf_h, parts["A"].repair_h) == (450, None, 9)


def test_a_missing_series_is_placed(tmp_path):
    edit(gmlc_folder(tmp_path) / "Series" / "day.csv", ",W,", ",V,")
    assert "day.csv, row 1: the column 'W' is missing" in refusal(tmp_path)


def test_the_public_data_agrees_with_its_pras_file(shared):
    system, pras = read(shared / "data" / "rts-gmlc"), read(shared / "data" / "pras" / "rts.pras")
    assert (system.start, system.hours) == (datetime(2020, 1, 1), 8784)
    assert system.total_load_mw.max() == pytest.approx(8191.8, abs=0.05)
    assert system.total_load_mw.sum() == pytest.approx(37_656_000, abs=500)
    assert (len(system.branches), len(system.links), len(system.storages)) == (120, 1, 2)

    def output_mw(each):
        return each.timeline.table[:, each.timeline.unit_profile] @ each.p_max_mw

    # The PRAS file rounds each of its 80 variable units to whole MW.
    assert np.abs(output_mw(system) - output_mw(pras)).max() < 40
