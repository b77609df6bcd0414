"""Each attribute that bears on adequacy gives the answer worked by hand, or a warning."""

from datetime import datetime

import numpy as np
import openpyxl
import pytest

from plugins.formats.tests.deterministic import unserved_mwh
from plugins.formats.tests.helpers import by_id, contents, folder_of, read, refusal, warned

LOAD = 30, 70, 80
"""Against a unit of 50 MW, which leaves 20 MW over and then lacks 20 and 30."""


def series(name, *values):
    return f",{name}\n" + "".join(f"{row},{value}\n" for row, value in enumerate(values))


def snapshots(*rows, columns="generators"):
    lines = (f"{n},2032-{row}" for n, row in enumerate(rows))
    return f",snapshot,{columns}\n" + "\n".join(lines)


def network(folder, load=LOAD, **tables):
    usual = {
        "snapshots": snapshots(*(f"06-01 {hour:02}:00,1" for hour in range(len(load)))),
        "buses": "name,carrier\nA,AC\nB,AC",
        "loads": "name,bus\ncity,A",
        "loads-p_set": series("city", *load),
        "generators": units(),
    }
    return folder_of(folder, **usual | {k.replace("__", "-"): v for k, v in tables.items()})


def units(columns="", *rows):
    """The unit of 50 MW at A, and others that give their name, bus, size and `columns`."""
    empty = "," * len(columns.split(",")) if columns else ""
    header = f"name,bus,p_nom,{columns}".rstrip(",")
    return "\n".join([header, f"base,A,50{empty}", *rows])


FAR = units("", "far,B,500")
HUB = "name,carrier\nA,AC\nB,{}".format
BATTERY = "name,bus,p_nom,max_hours,{}\ncell,A,40,1,{}".format
PORTS = "name,bus0,bus1,p_nom,efficiency\n"
CHARGER_AND_DISCHARGER = PORTS + "in,A,B,10,0.8\nout,B,A,100,0.5"
CASES = {
    "a line of no size": (50, {"generators": FAR, "lines": "name,bus0,bus1,x\nl,B,A,1"}),
    "a line that may carry nothing holds the angle of its neighbour": (
        50,
        {"generators": FAR, "lines": "name,bus0,bus1,x,s_nom,s_max_pu\nl,B,A,1,9,0\nm,B,A,1,9,1"},
    ),
    "a rating that varies": (
        20 + 5,
        {
            "generators": FAR,
            "lines": "name,bus0,bus1,x,s_nom\nl,B,A,1,50",
            "lines__s_max_pu": series("l", 1, 0, 0.5),
        },
    ),
    "direct current": (
        5 + 15,
        {
            "buses": "name,carrier\nA,DC\nB,DC",
            "generators": FAR,
            "lines": "name,bus0,bus1,x,r,s_nom\nl,B,A,1,1,10\nm,B,A,1,2,10",
        },
    ),
    "a link with losses": (4 + 14, {"generators": FAR, "links": PORTS + "k,B,A,20,0.8"}),
    "a link whose efficiency varies": (
        10 + 12,
        {
            "generators": FAR,
            "links": PORTS + "k,B,A,20,1",
            "links__efficiency": series("k", 1, 0.5, 0.9),
        },
    ),
    "a process": (
        5 + 15,
        {"generators": FAR, "processes": "name,bus0,bus1,p_nom,rate0,rate1\nk,B,A,10,-2,1.5"},
    ),
    "a generator that must consume": (
        30 + 40,
        {"generators": units("sign,p_min_pu", "smelter,A,20,-1,0.5")},
    ),
    "a generator that gives and then consumes": (
        10 + 35,
        {
            "generators": units("p_min_pu", "tie,A,10,-1"),
            "generators__p_max_pu": series("tie", 0, 1, -0.5),
        },
    ),
    "a schedule with gaps": (
        16 + 5,
        {"generators": units("", "chp,A,25"), "generators__p_set": series("chp", "", 4, "")},
    ),
    "an energy limit": (50 - 33, {"generators": units("e_sum_max", "dam,A,30,33")}),
    "load shedding, by its name": (50, {"generators": units("", "unserved_A,A,5")}),
    "load shedding, by its cost": (
        50,
        {"generators": units("marginal_cost,sign", "x,A,1e9,8,1e-3", "y,A,0,70,1")},
    ),
    "a fleet whose costs are in a small currency": (
        0,
        {"generators": "name,bus,p_nom,marginal_cost\nwind,A,10,0\nbase load,A,90,4000"},
    ),
    "a dear peaker": (0, {"generators": units("marginal_cost", "y,A,0,70", "OCGT 1,A,90,1500")}),
    "an initial charge": (50 - 20 - 12, {"storage_units": BATTERY("state_of_charge_initial", 12)}),
    "a cyclic charge": (
        50 - 35,
        {"load": (70, 80, 15), "storage_units": BATTERY("cyclic_state_of_charge", True)},
    ),
    "no standing loss on the initial charge": (
        50 - 20 - 10,
        {
            "load": (70, 80),
            "storage_units": BATTERY("state_of_charge_initial,standing_loss", "40,0.5"),
        },
    ),
    "a standing loss that varies": (
        50 - 15,
        {
            "storage_units": BATTERY("type", ""),
            "storage_units__standing_loss": series("cell", 0, 0.25, 0),
        },
    ),
    "an efficiency that varies": (
        50 - 8,
        {
            "storage_units": BATTERY("type", ""),
            "storage_units__efficiency_store": series("cell", 0.4, 0, 1),
        },
    ),
    "inflow with lossy pumping": (
        50 - (20 * 0.5 + 3 * 4) * 0.8,
        {"storage_units": BATTERY("inflow,efficiency_store,efficiency_dispatch", "4,0.5,0.8")},
    ),
    "a store's schedule": (
        5 + 14 + 11,
        {"storage_units": BATTERY("type", ""), "storage_units__p_set": series("cell", -25, 6, 19)},
    ),
    "a store whose size varies": (
        50 - 6,
        {"stores": "name,bus,e_nom\ns,A,60", "stores__e_max_pu": series("s", 0.1, 1, 1)},
    ),
    "a store with a floor": (
        50 - 20 - 5,
        {"stores": "name,bus,e_nom,e_min_pu,e_initial\ns,A,100,0.2,25"},
    ),
    **{
        f"a store behind two links, on {carrier}": (
            50 - 10 * 0.8 * 0.5,
            {
                "buses": HUB(carrier),
                "stores": "name,bus,e_nom\ns,B,99",
                "links": CHARGER_AND_DISCHARGER,
            },
        )
        for carrier in ("H2", "AC")
    },
    "a reservoir behind a link, filled by a generator": (
        50 - 3 * 6 * 0.5,
        {
            "buses": HUB("water"),
            "generators": units("", "rain,B,6"),
            "stores": "name,bus,e_nom\ns,B,99",
            "links": PORTS + "out,B,A,100,0.5",
        },
    ),
    "a fuel link": (
        4 + 14,
        {"buses": HUB("gas"), "generators": FAR, "links": PORTS + "ocgt,B,A,40,0.4"},
    ),
    "fuel that is short": (
        50 - 2 * (10 * 0.6 + 15 * 0.4),
        {
            "buses": HUB("gas"),
            "generators": units("", "well,B,25"),
            "links": PORTS + "ocgt,B,A,40,0.4\nccgt,B,A,10,0.6",
        },
    ),
    "fuel with an energy limit": (
        50 - 12,
        {
            "buses": HUB("gas"),
            "generators": units("e_sum_max", "well,B,500,30"),
            "links": PORTS + "ocgt,B,A,99,0.4",
        },
    ),
    "fuel in a tank": (
        50 - 12,
        {
            "buses": HUB("oil"),
            "stores": "name,bus,e_nom,e_initial\ntank,B,90,30",
            "links": PORTS + "ocgt,B,A,99,0.4",
        },
    ),
    "electricity at a second output": (
        10 + 20,
        {
            "buses": HUB("gas") + "\nC,heat",
            "generators": FAR,
            "links": "name,bus0,bus1,bus2,p_nom,efficiency2\nchp,B,C,A,40,0.25",
        },
    ),
    "a heat pump": (
        50 + 2 * 4,
        {
            "buses": HUB("heat"),
            "loads": "name,bus,p_set\ncity,A,\nheat,B,12",
            "links": PORTS + "hp,A,B,9,3",
        },
    ),
    "weightings that are not the times": (
        4 * 50,
        {"snapshots": snapshots("06-01 00:00,4", "06-01 01:00,4", "06-01 02:00,4")},
    ),
    "unequal weightings": (
        0.5 * 20 + 4 * 30,
        {"snapshots": snapshots("06-01 00:00,2", "06-01 02:00,0.5", "06-01 02:30,4")},
    ),
    "weightings of a store's own": (
        10 * (50 - 8),
        {
            "snapshots": snapshots(
                *(f"06-01 0{h}:00,10,1" for h in range(3)), columns="generators,stores"
            ),
            "stores": "name,bus,e_nom\ns,A,8",
        },
    ),
    "snapshots with names": (2 * 20 + 30, {"snapshots": "name,generators\nlow,9\nhigh,2\npeak,1"}),
    "a series that was sorted": (
        2 * 20 + 30,
        {"snapshots": ",generators\n0,1\n1,2\n2,1", "loads__p_set": ",city\n2,80\n0,30\n1,70"},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_energy_not_served(tmp_path, name):
    expected, tables = CASES[name]
    system = read(network(tmp_path, **tables))
    on_one_bus = not system.branches and not system.links
    assert unserved_mwh(system, "capacity" if on_one_bus else "dc-opf") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"generators": units("ramp_limit_up", "g,A,7,0.1")},
            ("ramp_limit_up", "g (7 MW)", "under"),
        ),
        (
            {
                "generators": units("", "g,A,7"),
                "generators__ramp_limit_down": series("g", "", 0.2, ""),
            },
            ("ramp_limit_down", "g (7 MW)"),
        ),
        ({"generators": units("maintainable", "g,A,7,True")}, ("Maintenance", "g (7 MW)")),
        ({"generators": units("p_set", "g,A,7,2")}, ("p_set", "g (5 MW)", "understated")),
        ({"generators": units("derate", "g,A,7,0.5")}, ("not known (derate)", "g (7 MW)")),
        ({"generators__derate": series("base", 1, 1, 0)}, ("series derate", "base (50 MW)")),
        ({"generators": units("p_nom_extendable", "g,A,7,True")}, ("extendable", "overstated")),
        ({"generators": units("sign", "g,A,7,-1")}, ("may consume", "g (7 MW)", "understated")),
        ({"generators": units("marginal_cost", "g,A,7,9000")}, ("lost load", "g (7 MW)")),
        ({"storage_units": BATTERY("state_of_charge_set", 0)}, ("schedule", "cell (40 MW)")),
        ({"global_constraints": "name,constant\nCO2,5"}, ("CO2", "understated")),
        ({"reserves": "name\nr"}, ("not known", "reserves")),
        ({"links": "name,bus0,bus1,p_nom,p_min_pu\nk,A,B,8,0.5"}, ("must carry", "k (4 MW)")),
        ({"links": "name,bus0,bus1,p_nom,delay\nk,A,B,8,1"}, ("delay", "k (8 MW)")),
        ({"lines": "name,bus0,bus1,x,s_nom,v_ang_max\nl,A,B,1,8,30"}, ("angle", "l (8 MW)")),
        (
            {
                "buses": HUB("heat"),
                "loads": "name,bus,p_set\ncity,A,\nheat,B,12",
                "links": PORTS + "hp,A,B,9,3\nrod,A,B,2,1",
            },
            ("not counted as load", "hp, rod (11 MW)", "understated"),
        ),
        (
            {
                "buses": HUB("gas") + "\nC,gas",
                "generators": units("", "well,C,1"),
                "links": PORTS + "pipe,C,B,9,1\nocgt,B,A,20,0.4",
            },
            ("ample", "ocgt (8 MW)", "understated"),
        ),
        (
            {
                "stores": "name,bus,e_nom\ns,B,99",
                "links": "name,bus0,bus1,p_nom,p_min_pu,mttf_h,mttr_h\nk,A,B,8,-1,99,1",
            },
            ("without their outage data", "k (8 MW)"),
        ),
        ({"snapshots": snapshots("06-01 00:00,1", "06-01 03:00,1", "06-01 06:00,1")}, ("times",)),
    ],
)
def test_what_is_not_modelled_is_a_warning(tmp_path, tables, words):
    assert warned(read(network(tmp_path, **tables)), *words)


def test_what_has_no_effect_raises_no_warning(tmp_path):
    generators = "name,bus,p_nom,capital_cost,ramp_limit_up,min_up_time,mttf,mttr\ng,A,9,5,1,0,99,1"
    tables = {"generators__p": series("g", 1, 2, 3), "carriers": "name\ngas"}
    limit = "name,type\nv,transmission_volume_expansion_limit"
    system = read(network(tmp_path, generators=generators, global_constraints=limit, **tables))
    assert system.warnings == ()


def test_snapshots_set_the_horizon_without_any_series(tmp_path):
    folder = network(tmp_path, loads="name,bus,p_set\ncity,A,57")
    (folder / "loads-p_set.csv").unlink()
    assert unserved_mwh(read(folder), "capacity") == pytest.approx(3 * 7)


def test_a_dropped_leap_day(tmp_path):
    times = snapshots("02-28 22:00,1", "02-28 23:00,1", "03-01 00:00,1")
    system = read(network(tmp_path, snapshots=times))
    assert (system.start, system.calendar) == (datetime(2032, 2, 28, 22), "noleap")
    assert not warned(system, "times")


def test_a_fuel_link_keeps_its_outage_data(tmp_path):
    links = "name,bus0,bus1,p_nom,efficiency,mttf_h,mttr_h\nocgt,B,A,40,0.4,450,50"
    unit = by_id(read(network(tmp_path, buses=HUB("gas"), generators=FAR, links=links)))["ocgt"]
    assert (unit.p_max_mw, unit.mttf_h) == (16, 450)


def test_a_workbook_is_read_as_its_folder(tmp_path):
    tables = {"storage_units__efficiency_dispatch": series("cell", 0.4, 0.5, 1)}
    folder = network(tmp_path / "grid", storage_units=BATTERY("type", ""), **tables)
    book = openpyxl.Workbook()
    book.remove(book.active)
    for file in folder.iterdir():
        sheet = book.create_sheet(file.stem.replace("efficiency_dis", "eff_dis"))
        for line in file.read_text().splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "grid.xlsx")
    system = read(tmp_path / "grid.xlsx")
    assert contents(system) == contents(read(folder))
    assert np.ptp(system.series["storage_units cell discharge_efficiency"]) == 0.6


def test_titles_totals_and_remarks_change_nothing(tmp_path):
    clean = read(network(tmp_path / "clean"))
    edited = {
        "generators": "Units of 2032\n" + units(),
        "buses": "name,carrier\nA,AC\nB,AC\nTotal,",
        "loads__p_set": "Forecast\n,city,remark\n0,30,\n1,70,cold\n2,80,",
    }
    assert contents(read(network(tmp_path / "edited", **edited))) == contents(clean)


def test_a_network_with_no_electric_bus_is_refused(tmp_path):
    assert "no bus is electric" in refusal(network(tmp_path, buses="name,carrier\nA,heat"))
