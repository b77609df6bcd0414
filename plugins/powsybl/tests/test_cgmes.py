import math
import re
import zipfile

import pytest
from pypowsybl import network

from plugins.powsybl.tests.cgmes_files import (
    at_a_boundary,
    beside_the_city,
    cim,
    extended,
    files_of,
    grid,
    inverter,
    zipped,
)
from plugins.powsybl.tests.checks import (
    assert_flows_agree,
    by_id,
    elements,
    read,
    refusal,
    shed_mw,
    warning,
)
from relsim_framework import run

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated")
CITY = "Town 132"


@pytest.fixture(scope="module")
def files():
    return files_of(grid())


@pytest.fixture
def saved(tmp_path):
    def save(files):
        (path := tmp_path / "model.zip").write_bytes(
            files if isinstance(files, bytes) else zipped(files)
        )
        return path

    return save


def test_a_model_is_read_as_it_is_written(files, saved):
    system = read(saved(files))
    found = by_id(system)
    capacities = {each.id: each.p_max_mw for each in system.generators}
    assert capacities == {"Dam": 500, "Gas": 60, "Border_EI": 20}
    assert (found["Gas"].q_min_mvar, found["Gas"].v_set_pu) == pytest.approx((-25, 1.01))
    assert (found["A1"].p_peak_mw, found["A1"].area, found["A1"].v_max_pu) == (30, "NO", 1.15)
    assert (found[CITY].p_peak_mw, found[CITY].area, "A2" in found) == (180, "SE", False)
    east = found["East"]
    ratings = east.rating_cont_mva, east.rating_long_term_mva, east.rating_short_term_mva
    assert ratings == pytest.approx([math.sqrt(3) * 0.4 * amperes for amperes in (300, 350, 400)])
    assert found["Shifter"].rating_cont_mva == 150
    assert "Border" in warning(system, "no operational limit")


@pytest.mark.parametrize(("version", "coupler_open"), [("100", False), ("100", True), ("16", True)])
def test_flows_agree_with_pypowsybls(saved, version, coupler_open):
    path = saved(files_of(grid(coupler_open=coupler_open), version))
    system = read(path)
    assert len(system.buses) == 6 + coupler_open
    assert_flows_agree(network.load(path), system)


def test_an_open_coupler_leaves_the_town_behind_one_line(saved):
    path = saved(files_of(grid(coupler_open=True)))
    shed = 30 + 180 - 60 - 20 - 0.5 * math.sqrt(3) * 0.4 * 300
    assert shed_mw(path, **{"system.rating_scale": 0.5}) == pytest.approx(shed)


def test_the_lowest_of_several_sets_of_limits_holds(files, saved):
    text = files["EQ.xml"]
    terminal = re.search(r'OperationalLimitSet.Terminal rdf:resource="(#_East.*?)"', text)[1]
    kind = re.search(r'OperationalLimitType rdf:ID="(_PATL.*?)"', text)[1]
    limit = {
        "OperationalLimit_OperationalLimitSet": "#_hot",
        "OperationalLimit_OperationalLimitType": f"#{kind}",
    }
    summer = [
        cim(
            "OperationalLimitSet",
            "hot",
            IdentifiedObject_name="Summer",
            OperationalLimitSet_Terminal=terminal,
        ),
        cim(
            "CurrentLimit",
            "amps",
            IdentifiedObject_name="PATL",
            CurrentLimit_normalValue=250,
            **limit,
        ),
    ]
    system = read(saved(extended(files, EQ=summer)))
    assert by_id(system)["East"].rating_cont_mva == pytest.approx(math.sqrt(3) * 100)
    assert "East" in warning(system, "several sets of limits")


def test_a_dc_line_has_its_converters_rating_or_else_its_schedule(saved):
    files = files_of(grid(with_dc=True))
    system = read(saved(files))
    (cable,) = system.links
    assert (cable.from_bus, cable.to_bus, cable.backward_mw) == ("A1", CITY, 0)
    assert (cable.forward_mw, cable.efficiency) == pytest.approx((50, 0.99**2), rel=1e-3)
    assert "Cable (50 MW)" in warning(system, "no rating given")
    rating = "<cim:ACDCConverter.maxP>80</cim:ACDCConverter.maxP></cim:VsConverter>"
    files["EQ.xml"] = files["EQ.xml"].replace("</cim:VsConverter>", rating)
    (cable,) = read(saved(files)).links
    assert (cable.forward_mw, cable.backward_mw) == (80, 80)


def test_a_battery_is_a_store_and_a_solar_farm_a_unit(files, saved):
    energy = {"BatteryUnit_ratedE": 40, "BatteryUnit_storedE": 10}
    (store,) = read(saved(inverter(files, "BatteryUnit", **energy))).storages
    assert (store.bus, store.discharge_mw, store.charge_mw) == (CITY, 12, 10)
    assert (store.energy_mwh, store.initial_charge) == (40, 0.25)
    system = read(saved(inverter(files, "PhotoVoltaicUnit")))
    farm = by_id(system)["New"]
    assert (farm.p_max_mw, farm.p_set_mw, system.p_peak_mw.sum()) == (12, 5, 210)
    assert "New (12 MW)" in warning(system, "wind and solar")


@pytest.mark.parametrize(
    ("kind", "mw", "words", "load_mw"),
    [
        ("EquivalentInjection", -15, "present output and no more", 0),
        ("EquivalentInjection", 15, "only consume are load", 15),
        ("Novelty", 15, "class Novelty are not read", 0),
    ],
)
def test_what_is_not_modelled_raises_a_warning(files, saved, kind, mw, words, load_mw):
    system = read(saved(beside_the_city(files, kind, {f"{kind}_p": mw, f"{kind}_q": 0})))
    assert re.search(r"New.* MW\). The risk may be", warning(system, words))
    assert system.p_peak_mw.sum() == 210 + load_mw


def test_equipment_marked_as_out_of_service_is_left_out(files, saved):
    marks = [cim("Equipment", each, True, Equipment_inService="false") for each in ("Gas", "S3")]
    assert not {"Gas", "East"} & by_id(read(saved(extended(files, SSH=marks)))).keys()


def test_folders_and_nested_zip_files_read_the_same(files, saved, tmp_path, relsim):
    expected = elements(read(saved(files)))
    nested = {f"model/{name}.zip": zipped({"x.xml": text}) for name, text in files.items()}
    assert elements(read(saved(nested | {"__MACOSX/._EQ.xml": "\0"}))) == expected
    (folder := tmp_path / "folder").mkdir()
    for name, text in files.items():
        (folder / name.upper()).write_text(text, encoding="utf-8-sig", newline="\r\n")
    (folder / "load.csv").write_text("load_mw\n100\n200\n")
    (folder / "readme.xml").write_text("<about/>")
    assert elements(read(folder)) == expected
    assert relsim("convert", folder, tmp_path / "tables").status == 0
    assert elements(read(tmp_path / "tables")) == expected


def test_outages_go_by_name_or_mrid(saved, tmp_path):
    n = grid()
    n.update_generators(id="Dam", name="High dam")
    n.update_lines(id=["East", "West"], name=["Twin", "Twin"])
    outages = tmp_path / "outages.csv"
    outages.write_text("id,mttf_h,mttr_h\nDam,900,100\nGas,950,50\nWest,8760,10\nStar,4380,9\n")
    found = by_id(read(saved(files_of(n)), outages=outages))
    assert (found["High dam"].mttf_h, found["Gas"].mttf_h) == (900, 950)
    assert (found["West"].failure_rate_per_yr, found["Star_3"].failure_rate_per_yr) == (1, 2)


@pytest.mark.parametrize(
    ("exports_mw", "load_mw", "capacity_mw", "words"),
    [([25], 235, 580, "Exports"), ([-25], 210, 605, "Imports"), ([25, -25], 210, 580, "")],
)
def test_a_boundary_line_has_its_schedule_unless_it_is_half_a_tie_line(
    files, saved, exports_mw, load_mw, capacity_mw, words
):
    model, boundary = at_a_boundary(files, exports_mw)
    path = saved({f"m_{name}": text for name, text in (model | {"EQ_BD_.xml": boundary}).items()})
    system = read(path)
    assert system.p_peak_mw.sum() == load_mw
    assert sum(each.p_max_mw for each in system.generators) == capacity_mw
    assert len([each for each in system.branches if "Half" in each.id]) == 1
    assert not words or "Half0 (25 MW)" in warning(system, words)
    assert not [each for each in system.warnings if "left out" in each]
    assert_flows_agree(network.load(path), system)


def test_a_boundary_set_may_be_kept_apart_and_a_series_leaves_exports_alone(files, saved, tmp_path):
    model, text = at_a_boundary(files, [25])
    boundary, series = tmp_path / "set.xml", tmp_path / "load.csv"
    boundary.write_text(text)
    series.write_text("load_mw\n105\n900\n")
    assert "system.boundary" in refusal(saved(model))
    system = read(saved(model), boundary=boundary, series=series)
    result = run(system, evaluator="capacity", strategy="outage-table")
    assert result["EENS"].value == pytest.approx(900 + 25 - 580)


def edited(name, old, new):
    def edit(files):
        assert old in files[name]
        return files | {name: files[name].replace(old, new, 1)}

    return edit


def without(name):
    return lambda files: {key: text for key, text in files.items() if key != name}


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda files: zipped(files)[:-200], "damaged or cut short"),
        (lambda files: zipped(files).replace(b"EQ.xml", b"EQ.xml\0", 1), "damaged or cut short"),
        (lambda files: files | {"EQ.xml": files["EQ.xml"][:5000]}, "EQ.xml: this is not valid XML"),
        (lambda files: files | {"big.xml": " " * (20 << 20)}, "200 times its size"),
        (
            lambda files: {"a.zip": zipped({"b.zip": zipped({"c.zip": zipped(files)})})},
            "nested deeper",
        ),
        (lambda files: {f"{n}.xml": "" for n in range(1001)}, "more files than the limit"),
        (lambda files: zipped(files, zipfile.ZIP_BZIP2), "other than deflate"),
        (lambda files: files | {"deep.xml": "<a>" * 99}, "nested deeper than the limit"),
        (
            lambda files: files | {"later.xml": files["SSH.xml"].replace(">180<", ">99<")},
            "one time only",
        ),
        (lambda files: files | {"long.xml": "<a><!--" + "<" * (5 << 20)}, "no element starts"),
        (without("SSH.xml"), "no steady-state hypothesis profile"),
        (without("EQ.xml"), "no equipment profile"),
        (edited("EQ.xml", "<rdf:RDF", '<!DOCTYPE a [<!ENTITY b "c">]><rdf:RDF'), "DOCTYPE"),
        (edited("EQ.xml", "<rdf:RDF", '<!DOCTYPE a SYSTEM "SV.xml"><rdf:RDF'), "DOCTYPE"),
        (edited("SSH.xml", ">180<", ">180,5<"), "p must be a number, not '180,5'"),
        (
            edited("SSH.xml", "<cim:EnergyConsumer.p>180</cim:EnergyConsumer.p>", ""),
            "power of 'City'",
        ),
        (
            edited("EQ.xml", 'ConnectivityNode rdf:ID="', 'ConnectivityNode rdf:ID="x'),
            "system.boundary",
        ),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(files, saved, damage, words):
    assert words in refusal(saved(damage(files)))


def test_the_conformity_model_has_pypowsybls_flows_and_all_its_ratings(shared):
    path = shared / "data" / "cgmes" / "CGMES_Full.zip"
    system = read(path)
    assert (system.p_peak_mw.sum(), sum(each.p_max_mw for each in system.generators)) == (987, 1900)
    assert all(each.rating_cont_mva for each in system.branches)
    # Half of a transformer's iron loss, up to 0.45 MW here, is drawn at its other end.
    assert_flows_agree(network.load(path), system, ac_mw=0.45)
