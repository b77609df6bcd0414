"""Each column that bears on adequacy gives the answer worked by hand, or a warning."""

import json

import openpyxl
import pytest

from plugins.formats.tests.deterministic import unserved_mwh
from plugins.formats.tests.helpers import by_id, contents, read, refusal, warned

KA_PER_MVA = 1 / (3**0.5 * 20)


def line(mva, start=0, end=1, ohm=1.0):
    ends = {"from_bus": start, "to_bus": end, "length_km": 1, "max_i_ka": mva * KA_PER_MVA}
    return ends | {"r_ohm_per_km": 0, "x_ohm_per_km": ohm}


def tables(**changes):
    """A grid of 100 MW at bus 0 feeds 45 MW at bus 1, over a line of 30 MVA."""
    usual = {
        "bus": [{"vn_kv": 20}] * 3,
        "ext_grid": [{"bus": 0, "max_p_mw": 100}],
        "load": [{"bus": 1, "p_mw": 45}],
        "line": [line(30)],
    }
    return usual | changes


def frame(rows):
    columns = list({column: None for row in rows for column in row})
    data = [[row.get(column) for column in columns] for row in rows]
    content = {"columns": columns, "index": list(range(len(rows))), "data": data}
    return {"_class": "DataFrame", "_object": json.dumps(content)}


def saved(folder, contents):
    net = {k: frame(v) if isinstance(v, list) else v for k, v in contents.items()}
    (folder / "net.json").write_text(json.dumps({"_class": "pandapowerNet", "_object": net}))
    return folder / "net.json"


UNIT = {"bus": 1, "p_mw": 4, "max_p_mw": 9}
DC_LINE = {"from_bus": 0, "to_bus": 1, "p_mw": 1, "max_p_mw": 12}
CASES = {
    "a gen": (6, {"gen": [UNIT]}),
    "a gen that is not controllable": (11, {"gen": [UNIT | {"controllable": False}]}),
    "a slack gen": (0, {"gen": [{"bus": 1, "p_mw": 0, "slack": True, "controllable": False}]}),
    "an sgen": (13, {"sgen": [UNIT | {"scaling": 0.5}]}),
    "a controllable sgen": (6, {"sgen": [UNIT | {"controllable": True}]}),
    "an unbalanced sgen": (
        9,
        {"asymmetric_sgen": [{"bus": 1, "p_a_mw": 1, "p_b_mw": 2, "p_c_mw": 3}]},
    ),
    "a controllable load": (
        8,
        {"load": [{"bus": 1, "p_mw": 0, "max_p_mw": 38, "controllable": True}]},
    ),
    "a ward": (20, {"ward": [{"bus": 1, "ps_mw": 2, "qs_mvar": 0, "pz_mw": 3, "qz_mvar": 0}]}),
    "a shunt": (19, {"shunt": [{"bus": 1, "p_mw": 2, "q_mvar": 0, "step": 2}]}),
    "an impedance": (
        28,
        {
            "line": [],
            "impedance": [{"from_bus": 0, "to_bus": 1, "rft_pu": 0, "xft_pu": 0.1, "sn_mva": 17}],
        },
    ),
    "a switch with an impedance": (
        45 - 30 * 1.25,
        {
            "line": [line(30), line(99, end=2)],
            "switch": [{"bus": 2, "element": 1, "et": "b", "z_ohm": 3 * 1.25**0.5}],
        },
    ),
    "a DC line with losses": (15 - 8, {"dcline": [DC_LINE | {"loss_mw": 2, "loss_percent": 25}]}),
    "a DC line that runs the other way": (15, {"dcline": [DC_LINE | {"p_mw": -1}]}),
    "a DC line that can reverse": (
        10,
        {"dcline": [DC_LINE | {"from_bus": 1, "to_bus": 0, "min_p_mw": -5}]},
    ),
    "a charged store": (
        15 - 4,
        {"storage": [{"bus": 1, "sn_mva": 9, "min_e_mwh": 1, "max_e_mwh": 10, "soc_percent": 50}]},
    ),
    "load shedding": (
        15,
        {
            "gen": [UNIT | {"max_p_mw": 45}],
            "poly_cost": [
                {"et": "gen", "element": 0, "cp1_eur_per_mw": 5000},
                {"et": "ext_grid", "element": 0, "cp1_eur_per_mw": 50},
            ],
        },
    ),
    "a table of the user's own, in another layout": (
        15,
        {"costs": {"_class": "DataFrame", "_object": json.dumps({"a": {"('x', 1)": 2}})}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_energy_not_served(tmp_path, name):
    expected, changes = CASES[name]
    system = read(saved(tmp_path, tables(**changes)))
    assert unserved_mwh(system, **{"sampler.hours": 1}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gen": [UNIT | {"controllable": False}]}, ("controllable", "gen_0 (5 MW)", "overstated")),
        ({"gen": [UNIT | {"derate": 0.5}]}, ("not known (derate)", "gen_0 (9 MW)")),
        ({"load": [{"bus": 1, "p_mw": 45, "const_z_percent": 10}]}, ("Under AC", "load_0 (45 MW)")),
        ({"load_dc": [{"p_dc_mw": 7}]}, ("DC grids", "load_dc_0 (7 MW)", "understated")),
        ({"tcsc": [{"in_service": True}]}, ("tcsc_0", "overstated")),
        ({"controller": [{"object": {"_class": "ConstControl"}}]}, ("controller_0",)),
        (
            {"switch": [{"bus": 0, "element": 0, "et": "l", "in_ka": KA_PER_MVA}]},
            ("in_ka", "(1 MW)"),
        ),
        ({"wind_farms": [{"bus": 1}]}, ("not known", "wind_farms")),
        ({"profiles": {"load": {}}}, ("not known", "profiles")),
    ],
)
def test_what_is_not_modelled_is_a_warning(tmp_path, changes, words):
    assert warned(read(saved(tmp_path, tables(**changes))), *words)


def test_version_1_has_kilowatts_and_negative_generation(tmp_path):
    ends = {"hv_bus": 0, "lv_bus": 2, "vn_hv_kv": 20, "vn_lv_kv": 20, "pfe_kw": 30, "i0_percent": 1}
    old = tables(
        version=1.6,
        sn_kva=5000,
        ext_grid=[{"bus": 0, "min_p_kw": -100_000}],
        load=[{"bus": 1, "p_kw": 45_000}],
        gen=[{"bus": 1, "p_kw": -4000, "min_p_kw": -9000, "max_q_kvar": 2000}],
        trafo=[
            ends
            | {"sn_kva": 8000, "vsc_percent": 6, "vscr_percent": 1, "tp_side": "hv"}
            | {"tp_pos": 3, "tp_mid": 1, "tp_st_percent": 2}
        ],
    )
    before = read(saved(tmp_path, old))
    new = tables(
        sn_mva=5,
        gen=[UNIT | {"min_q_mvar": -2}],
        trafo=[
            ends
            | {"sn_mva": 8, "vk_percent": 6, "vkr_percent": 1, "tap_side": "hv"}
            | {"tap_pos": 3, "tap_neutral": 1, "tap_step_percent": 2}
        ],
    )
    assert contents(before) == contents(read(saved(tmp_path, new)))
    assert by_id(before)["trafo_0"].tap_pu == pytest.approx(1.04)


def workbook(path, contents, first=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in contents.items():
        sheet = book.create_sheet(name)
        sheet.append([first, *rows[0]])
        for index, row in enumerate(rows):
            sheet.append([index, *row.values()])
    book.save(path)
    return path


def test_a_workbook_is_read_as_its_json(tmp_path):
    given = tables(gen=[UNIT | {"mttf_h": 90, "mttr_h": 10}])
    book = workbook(tmp_path / "net.xlsx", given | {"parameters": [{"sn_mva": 7, "f_hz": 60}]})
    expected = read(saved(tmp_path, given | {"sn_mva": 7, "f_hz": 60}))
    assert contents(read(book)) == contents(expected)
    assert "the index" in refusal(workbook(book, given, first="row"))
