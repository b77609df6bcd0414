import cmath
import csv
import gzip
from datetime import datetime
from importlib.util import find_spec

import h5py
import pytest
from relsim_formats import from_pypsa

from plugins.formats.tests.helpers import (
    DATA,
    by_id,
    contents,
    copy_of,
    edit,
    loads_mw,
    noted,
    read,
    refusal,
    voltages,
)
from plugins.formats.tests.networks import pypsa_network

DELTA = DATA / "delta"


@pytest.mark.parametrize("step", range(3))
def test_the_power_flow_is_pypsas(step):
    size, angle = (
        list(csv.DictReader((DELTA / f"buses-{name}.csv").read_text().splitlines()))[step]
        for name in ("v_mag_pu", "v_ang")
    )
    ours = voltages(read(DELTA), step)
    for bus in "south", "isle", "city":
        assert ours[bus] == pytest.approx(cmath.rect(float(size[bus]), float(angle[bus])), abs=1e-7)


def test_netcdf_and_csv_agree(tmp_path):
    (tmp_path / "delta.nc").write_bytes(gzip.decompress((DATA / "delta.nc.gz").read_bytes()))
    assert contents(read(tmp_path / "delta.nc"), without=()) == contents(read(DELTA), without=())


def test_series_limits_and_outage_columns():
    system = read(DELTA)
    parts = by_id(system)
    assert (system.start, system.step_h, system.hours) == (datetime(2031, 3, 1), 2, 6)
    assert loads_mw(system)[:, system.bus_index["city"]] == pytest.approx([120, 150, 90])
    wind, lake = parts["wind"], parts["lake"]
    assert (wind.p_max_mw * system.series[wind.profile]).tolist() == [[40, 20, 0]]
    assert (lake.inflow_mw * system.series[lake.profile]).tolist() == [[5, 10, 0]]
    assert (parts["1"].rating_cont_mva, parts["transformers 1"].rating_cont_mva) == (210, 150)
    assert (parts["cable"].forward_mw, parts["cable"].backward_mw) == (60, 30)
    assert (parts["battery"].energy_mwh, parts["battery"].charge_efficiency) == (40, 0.9)
    assert (parts["dam"].mttf_h, wind.mttf_h) == (1960, None)


def test_what_is_left_out_is_listed():
    system = read(DELTA)
    assert not {"old", "shed", "electrolyser"} & by_id(system).keys()
    for words in ("Out of", "old"), ("shedding", "shed"), ("electrolyser",), ("global_con",):
        assert noted(system, *words)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("snapshots", "04:00:00,2,2,2", "04:00:00,2,2,-9", "at least 0"),
        ("snapshots", "04:00:00", "02:00:00", "a time or name of its own"),
        ("snapshots", "2031-03-01 04", "2031-13-01 04", "row 4, column snapshot: write this time"),
        ("generators", "control", "scenario", "scenarios are not read"),
        ("snapshots", "objective", "period", "investment periods"),
        ("loads-p_set", "2,60.0\n", "", "2 rows, but there are 3 snapshots"),
        ("loads-p_set", "homes", "houses", "column houses: no component"),
        ("lines", "twin", "triple", "row 3, column type"),
        ("generators", "wind,isle", "wind,aisle", "row 3: there is no bus 'aisle'"),
    ],
)
def test_refusals(tmp_path, file, old, new, words):
    edit(copy_of(DELTA, tmp_path) / f"{file}.csv", old, new)
    assert words in refusal(tmp_path / "delta")


def test_netcdf_that_is_huge_or_points_elsewhere_is_refused(tmp_path):
    with h5py.File(tmp_path / "huge.nc", "w") as file:
        file.create_dataset("loads_t_p_set", (10**6, 10**6), "f8", chunks=(10, 10))
    assert "limit of 20,000,000" in refusal(tmp_path / "huge.nc")
    with h5py.File(tmp_path / "link.nc", "w") as file:
        file["buses_i"] = h5py.ExternalLink(str(tmp_path / "huge.nc"), "loads_t_p_set")
    assert "not followed" in refusal(tmp_path / "link.nc")


@pytest.mark.parametrize(("optimised", "mw"), [((0, 0), (70, 30)), ((90, 0), (90, 0))])
def test_extendable_units_have_their_optimised_size_if_there_is_one(tmp_path, optimised, mw):
    (copy_of(DELTA, tmp_path) / "generators.csv").write_text(
        "name,bus,p_nom,p_nom_extendable,p_nom_opt\n"
        "a,north,70,True,{}\nb,north,30,True,{}\n".format(*optimised)
    )
    (tmp_path / "delta" / "generators-p_max_pu.csv").unlink()
    assert tuple(read(tmp_path / "delta").p_max_mw) == mw


@pytest.mark.skipif(not find_spec("pypsa"), reason="needs the extra `pypsa`")
def test_a_network_in_memory_and_standard_types(tmp_path):
    network = pypsa_network()
    assert contents(from_pypsa(network)) == contents(read(DELTA))
    network.lines.loc["2", "type"] = "Al/St 240/40 2-bundle 220.0"
    network.transformers.loc["2", ["type", "tap_position"]] = "100 MVA 220/110 kV", 2
    network.export_to_netcdf(tmp_path / "typed.nc")
    system = read(tmp_path / "typed.nc")
    network.remove("Link", "electrolyser")
    network.remove("Bus", "tank")
    network.pf(x_tol=1e-10)
    # PyPSA counts the iron losses, which we leave out.
    expected = network.buses_t.v_mag_pu["city"].iloc[0]
    assert abs(voltages(system)["city"]) == pytest.approx(expected, abs=2e-5)
