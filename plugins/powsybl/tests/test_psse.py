import subprocess
import sys

import attrs
import pytest
import relsim_formats
from relsim_powsybl._psse import layout

from plugins.powsybl.tests import psse_files
from plugins.powsybl.tests.checks import (
    ac_flows_mw,
    assert_flows_agree,
    by_id,
    elements,
    read,
    refusal,
    shed_mw,
    warning,
)
from plugins.powsybl.tests.psse_files import TWO_TERMINAL, VSC_LINE, grid, rated
from relsim_framework import InputError, Registry, load_study, run

pytestmark = pytest.mark.filterwarnings("ignore:Column .* is deprecated")


@pytest.fixture
def saved(tmp_path):
    def save(records, version=35, edit=str):
        path = tmp_path / ("case.rawx" if version == "rawx" else "case.raw")
        text = psse_files.rawx(records) if version == "rawx" else psse_files.raw(records, version)
        path.write_text(edit(text), encoding="utf-8", newline="")
        return path

    return save


def test_a_case_is_read_as_it_is_written(saved):
    system = read(saved(grid()))
    found = by_id(system)
    assert system.p_peak_mw.sum() == 170
    assert [(each.id, each.p_max_mw) for each in system.generators] == [
        ("B1-G1", 200),
        ("B2-G1", 80),
    ]
    assert (found["6"].area, found["6"].v_max_pu, found["6"].b_shunt_mvar) == ("2", 1.06, 6)
    assert (found["3"].g_shunt_mw, found["3"].b_shunt_mvar) == pytest.approx((1, 15 - 5))
    assert "L-2-3-2" not in found
    ratings = {
        each.id: (each.rating_cont_mva, each.rating_long_term_mva, each.rating_short_term_mva)
        for each in system.branches
    }
    assert ratings["L-1-2-1"] == (150, 170, 190)
    assert ratings["L-1-3-1"] == (None, None, None)
    assert ratings["L-2-3-1"] == (120, 1e8, 1e8)
    assert ratings["T-3-4-5-1_3"] == (25, 30, 35)
    assert [found[f"T-3-4-5-1_{n}"].x_pu for n in "123"] == pytest.approx([0.09, -0.01, 0.21])


@pytest.mark.parametrize("version", [32, 33, 34, "rawx"])
def test_every_version_gives_the_same_system(saved, version):
    records = grid() | {"twotermdc": [TWO_TERMINAL], "vscdc": [VSC_LINE]}
    records["bus"][5] |= {"nvhi": 1.1, "nvlo": 0.9}  # version 32 has none
    expected, found = read(saved(records)), read(saved(records, version))
    assert (elements(found), found.warnings) == (elements(expected), expected.warnings)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace("BUS, ", "O'BRIEN/").replace(",", "  "),
        lambda text: text.replace("'", '"').replace(",", " ,\t"),
        lambda text: "@!IC,SBASE\n" + text.replace("DATA\n", "DATA\n@! I,'NAME\n\n"),
        lambda text: text.replace(",0,0,0,0,", ",0,,,0,").replace("0.08", "8.0D-2"),
        lambda text: text.replace("0 / END OF SYSTEM", "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM"),
        lambda text: text.replace("0 / END OF SYSTEM-WIDE DATA\n", ""),
        lambda text: text.replace("\n1,2,'1'", "\n1,-2,'1'").removesuffix("Q\n"),
        lambda text: text.partition("0 / END OF SWSHUNT")[0] + "Q",
    ],
)
def test_a_file_as_other_programs_write_it_reads_the_same(saved, edit):
    assert elements(read(saved(grid(), edit=edit))) == elements(read(saved(grid())))


def in_other_units(records):
    """Give the transformers in kV, watts and exciting current, and on their own bases."""
    two, three = records["transformer"]
    two |= {"cw": 2, "windv1": 235.75, "windv2": 112.7, "cz": 3, "sbase1_2": 50, "r1_2": 75e3}
    two |= {"x1_2": 0.045, "cm": 2, "mag2": 0.008, "nomv1": 220}
    three |= {"cw": 3, "nomv1": 240, "nomv3": 13.2, "cz": 2, "sbase2_3": 80, "ang3": 30}
    return records


@pytest.mark.parametrize("units", [dict, in_other_units])
def test_flows_agree_with_pypowsybls(saved, units):
    from pypowsybl import network

    path = saved(units(grid()))
    assert_flows_agree(network.load(path), read(path), ac_mw=2e-3)


def test_a_star_leg_of_next_to_no_impedance_is_solved_behind_a_tap(saved):
    flows = []
    for x in 0.21996, 0.219999:  # the second makes the leg a coupler
        records = grid()
        records["transformer"][1] |= {"x2_3": x, "r2_3": 0.002, "windv1": 1.05, "windv2": 1.09}
        flows.append(ac_flows_mw(read(saved(records)))["T-3-4-5-1_1"])
    assert flows[0] == pytest.approx(flows[1], abs=0.01)


@pytest.mark.parametrize(
    ("rating", "mw"), [("continuous", 15), ("long-term", 10), ("short-term", 5)]
)
def test_each_rating_limits_the_load_behind_a_winding(saved, rating, mw):
    records = grid()
    records["load"][3]["pl"] = 40
    assert shed_mw(saved(records), **{"system.rating": rating}) == pytest.approx(mw)


def test_other_rating_sets_can_be_chosen(saved):
    records = grid()
    records["acline"][0] |= rated(1, 2, 3, 40, 50, 60)
    assert by_id(read(saved(records), rating_sets=[4, 5, 6]))["L-1-2-1"].rating_short_term_mva == 60


@pytest.mark.parametrize(("status", "legs"), [(0, ""), (2, "13"), (3, "12"), (4, "23")])
def test_a_winding_can_be_out_of_service(saved, status, legs):
    records = grid()
    records["transformer"][1]["stat"] = status
    system = read(saved(records))
    assert "".join(each.id[-1] for each in system.branches if "3-4-5" in each.id) == legs
    if "3" not in legs:
        assert "5 (10 MW). The risk may be understated" in warning(system, "cut off from every")


def test_an_isolated_bus_takes_its_equipment_with_it(saved):
    records = grid()
    records["bus"][5]["ide"] = 4
    system = read(saved(records))
    assert not {"6", "L-4-6-1", "T-2-6-1"} & by_id(system).keys()
    assert "B6-L1 (30 MW)" in warning(system, "Disconnected loads")


@pytest.mark.parametrize(
    ("version", "table"), [(33, "7,0.9,2.0,1.1,1.0"), (35, "7,0.9,2.0,0,1.1,1.0,0,0,0,0")]
)
def test_an_impedance_is_corrected_for_its_tap(saved, version, table):
    records = grid() | {"impcor": [table]}
    records["transformer"][0]["tab1"] = 7
    assert by_id(read(saved(records, version)))["T-2-6-1"].x_pu == pytest.approx(0.09 * 1.375)


def substation(coupler, feeder):
    """Bus 3 has two busbars. The second has the load and, behind a breaker, the line from 2."""
    nodes = [f"{n},'N{n}',3,1,1.0,0.0" for n in (1, 2, 3)]
    switches = [f"{n},{n + 1},'1','S{n}',2,{s},1,0,0,0,0" for n, s in ((1, coupler), (2, feeder))]
    terminals = ["3,1,'B',1,'1'", "3,1,'3',4,5,'1'", "3,1,'F','1'", "3,2,'L','1'", "3,3,'B',2,'1'"]
    terminals.append("3,1,'B',2,'2'")
    return grid() | {"sub": ["1,'YARD',0,0,0.1", *nodes, "0", *switches, "0", *terminals, "0"]}


def test_switches_decide_the_buses(saved):
    assert elements(read(saved(substation(1, 1)))) == elements(read(saved(grid())))
    split = by_id(read(saved(substation(0, 1))))
    assert (split["3"].p_peak_mw, split["3_2"].p_peak_mw, split["L-2-3-1"].to_bus) == (0, 90, "3_2")
    assert "L-2-3-1" not in by_id(read(saved(substation(1, 0))))
    assert "B3-L1 (90 MW)" in warning(read(saved(substation(0, 0))), "Disconnected loads")


@pytest.mark.parametrize("switches", [(0, 1), (1, 0)])
def test_node_breaker_flows_agree_with_pypowsybls(saved, switches):
    from pypowsybl import network

    path = saved(substation(*switches))
    assert_flows_agree(network.load(path), read(path), ac_mw=2e-3)


def test_a_switching_device_is_a_rated_branch_that_does_not_fail_by_default(saved):
    records = grid() | {"sysswd": [{"ibus": 1, "jbus": 3, "ckt": "@1", "xpu": 1e-4} | rated(75)]}
    found = by_id(read(saved(records), branch_failure_rate_per_yr=1, branch_repair_h=5))
    assert (found["Sw-1-3-@1"].rating_cont_mva, found["Sw-1-3-@1"].failure_rate_per_yr) == (75, 0)
    assert found["L-1-3-1"].failure_rate_per_yr == 1


def test_dc_lines_are_links_with_their_losses(saved):
    blocked, in_amperes = {"name": "OFF", "mdc": 0}, {"name": "AMPS", "mdc": 2, "setvl": 200}
    lines = [TWO_TERMINAL, TWO_TERMINAL | blocked, TWO_TERMINAL | in_amperes]
    system = read(saved(grid() | {"twotermdc": lines, "vscdc": [VSC_LINE]}))
    pole, amperes, light = system.links
    assert (pole.from_bus, pole.to_bus, pole.forward_mw, pole.backward_mw) == ("1", "6", 50, 0)
    assert pole.efficiency == pytest.approx(1 - 5 * 0.2**2 / 50)
    assert amperes.forward_mw * amperes.efficiency == pytest.approx(50)
    assert (light.to_bus, light.forward_mw, light.backward_mw) == ("4", 70, 70)
    assert by_id(system)["VscConverter-4-LIGHT"].q_max_mvar == 30
    assert "POLE, TwoTerminalDc-AMPS (100.2 MW)" in warning(system, "no rating given")
    changed = {pole.id: {"backward_mw": 90}}
    assert read(saved(grid() | {"twotermdc": lines}), changed=changed).links[0].backward_mw == 90


MULTI_TERMINAL = [
    "'MT',2,1,0,1,1,400,0",
    *(f"{n},2,{'0,' * 10}{v}" for n, v in ((1, 400), (6, -25))),
]


@pytest.mark.parametrize(
    ("kind", "record", "words", "load_mw"),
    [
        (
            "load",
            {"ibus": 1, "pl": 5, "ip": 2, "yp": 1},
            "constant power at any voltage: B1-L1 (3",
            8,
        ),
        ("load", {"ibus": 1, "pl": 9, "dgenp": 4, "dgenm": 1}, "never fails: B1-L1 (4 MW)", 5),
        ("load", {"ibus": 1, "pl": 9, "intrpt": 1}, "loss of load: B1-L1 (9 MW)", 9),
        ("load", {"ibus": 1, "pl": 9, "scale": 0}, "as others do: B1-L1 (9 MW)", 9),
        ("load", {"ibus": 3, "pl": 9}, "keeps the last: B3-L1 (9 MW)", 9),
        ("generator", {"ibus": 1, "machid": "P", "pg": -7, "pb": -9}, "load: B1-GP (7 MW)", 7),
        ("generator", {"ibus": 1, "machid": "X", "pt": 9999}, "default of 9999 MW", 0),
        ("generator", {"ibus": 1, "machid": "X", "pg": 30, "pt": 0}, "capacity: B1-GX (30 MW)", 0),
        ("generator", {"ibus": 1, "machid": "B", "pt": 9, "pb": -9}, "energy: B1-GB (9 MW)", 0),
        ("generator", {"ibus": 1, "machid": "R", "pt": 9, "ireg": 3}, "voltage: B1-GR (9 MW)", 0),
        ("generator", {"ibus": 4, "pt": 9}, "count as supply: B4-G1 (9 MW)", 0),
        ("indmach", {"ibus": 4, "pset": 6}, "no reactive power: B4-IM1 (6 MW)", 6),
        ("swshunt", {"ibus": 4, "modsw": 1}, "not stepped up: B4-SwSH1", 0),
        ("facts", {"name": "UP", "ibus": 1, "jbus": 2, "pdes": 40}, "FactsDevice-UP (40 MW)", 0),
        ("transformer", {"ibus": 1, "jbus": 6, "x1_2": 1, "cod1": 3}, "present angles: T-1-6-1", 0),
        ("transformer", {"ibus": 1, "jbus": 6, "x1_2": 1, "cod1": 1}, "positions: T-1-6-1", 0),
        ("ntermdc", "\n".join([*MULTI_TERMINAL, "1,1"]), "left out: MT (25 MW)", 0),
        ("gne", "'BOX','MODEL',1,3,2,0,0\n1,1,3\n0.5,0.7", "GNE devices are left out: BOX", 0),
        ("fixshunt", "1,'1',1,0,0,77", "not known, and not read: the last fields of line", 0),
    ],
)
def test_what_is_not_modelled_raises_a_warning(saved, kind, record, words, load_mw):
    records = grid()
    records.setdefault(kind, []).append(record)
    system = read(saved(records))
    assert "The risk may be" in warning(system, words)
    assert system.p_peak_mw.sum() == 170 + load_mw


def test_every_section_is_read_or_known_to_have_no_effect():
    assert set(layout.sections(35)) <= layout.fields(35).keys() | layout.NO_EFFECT
    assert layout.sections(35) == list(psse_files.LAYOUT)


def test_an_unknown_table_or_field_of_rawx_raises_a_warning(saved):
    def edit(text):
        return text.replace('"swshunt"', '"novelty"').replace('"bpu"', '"bq"')

    found = warning(read(saved(grid(), "rawx", edit)), "not known")
    assert "the field 'bq' of 'acline', the table 'novelty'" in found


@pytest.mark.parametrize(
    ("version", "old", "new", "words"),
    [
        (33, "100, 33", "100, 30", "line 1: this is version 30"),
        (33, "100, 33", "100, 35", "must be a number"),
        (35, "100, 35", "100, 33", "version in the heading wrong"),
        (33, "0, 100", "1, 100", "only changes another case"),
        (33, "\n4,6,", "\n4,7,", "line 28: bus 7 (JBUS) is not in the bus data"),
        (33, ",0.12,", ",none,", "line 28: XPU must be a number"),
        (33, ",0.12,", ",nan,", "line 28: XPU must be a number"),
        (33, "'BUS, 2'", "'BUS, 2", "line 5: a quotation mark is not closed"),
        (33, "\n2,'BUS", "\n1,'BUS", "line 5: bus 1 is listed twice"),
        (33, "\nQ", "\n1,2,3\nQ", "follows the last section"),
        (33, "\nQ", "\n" + "'" * 9999, "longer than the limit"),
        ("rawx", '"network"', '"net"', "Is this a RAWX file?"),
        ("rawx", '"load"', '"bus"', "given twice"),
        ("rawx", "0.12", '"x"', "acline, row 5: XPU must be a number"),
        ("rawx", "0.12", "[" * 99_999, "nested too deeply"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_bad_file_is_refused_by_its_place(saved, version, old, new, words):
    path = saved(grid(), version, lambda text: text.replace(old, new, 1))
    assert words in refusal(path)


@pytest.mark.parametrize("version", [33, 35, "rawx"])
def test_a_file_that_is_cut_short_is_refused(saved, version):
    text = saved(grid(), version).read_text()
    end = len(text) if version == "rawx" else text.index("0 / END OF SWSHUNT")
    for length in range(0, end, end // 40):
        assert refusal(saved(grid(), version, lambda text, n=length: text[:n]))


def test_outages_and_series_are_added_and_convert_keeps_all(saved, tmp_path, relsim):
    outages, series = tmp_path / "outages.csv", tmp_path / "load.csv"
    outages.write_text(
        "id,from_bus,to_bus,mttf_h,mttr_h\nB*-G*,,,900,100\nT-3-4-5-1,,,8760,50\n,3,2,4380,10\n"
    )
    series.write_text("load_mw\n85\n170\n")
    path = saved(grid())
    system = read(path, outages=outages, series=series)
    rates = {each.id: each.failure_rate_per_yr for each in system.branches}
    assert (rates["T-3-4-5-1_2"], rates["L-2-3-1"], rates["L-1-2-1"]) == (1, 2, 0)
    result = run(system, evaluator="capacity", strategy="outage-table")
    assert result["LOLE"].value == pytest.approx(2 * 0.1)  # the 200 MW unit is needed in both hours
    options = "--set", f"system.outages={outages}", "--set", f"system.series={series}"
    assert relsim("convert", path, tmp_path / "tables", *options).status == 0
    assert elements(read(tmp_path / "tables")) == elements(system)


def test_without_the_plugin_the_message_says_what_to_install(saved):
    registry = Registry()
    registry.add(relsim_formats, "relsim-formats")
    with pytest.raises(InputError, match="install plugins/powsybl"):
        load_study(saved(grid()), registry=registry)


def test_listing_the_plugins_does_not_import_pypowsybl():
    command = [sys.executable, "-X", "importtime", "-m", "relsim_framework", "plugins"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "cgmes" in done.stdout
    assert "relsim_powsybl" in done.stderr
    assert "pypowsybl" not in done.stderr


def test_the_rts_gmlc_is_that_of_matpowers_file(shared):
    from pypowsybl import network

    path = shared / "data" / "psse" / "RTS-GMLC.RAW"
    ours, matpower = read(path), read(shared / "data" / "matpower" / "case_RTS_GMLC.m")
    assert_flows_agree(network.load(path), ours)

    def figures(system):
        return (
            sorted((each.id, each.area, each.p_peak_mw) for each in system.buses),
            sorted((each.bus, each.p_max_mw) for each in system.generators if each.p_max_mw),
            sorted(
                (*sorted((b.from_bus, b.to_bus)), round(b.x_pu * b.tap_pu, 9), b.rating_cont_mva)
                for b in system.branches
            ),
        )

    assert figures(ours) == figures(matpower)
    assert (len(ours.links), len(matpower.links)) == (0, 1)
    stressed = {"system.rating_scale": 0.45, "system.load_scale": 1.03}
    without_link = attrs.evolve(matpower, links=())
    assert shed_mw(ours, **stressed) == pytest.approx(shed_mw(without_link, **stressed))
    assert shed_mw(ours, **stressed) > 1
