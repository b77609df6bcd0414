import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from plugins.formats.tests.helpers import (
    EXAMPLES,
    by_id,
    contents,
    folder_of,
    loads_mw,
    noted,
    read,
    refusal,
    voltages,
)
from relsim_framework import run

CASE = """function mpc = odd
%{
mpc.baseMVA = 1;
%}
mpc.baseMVA = 50;  % it's not 100
mpc.bus = [
    7     3 0   0  0 0  1 1 0 0   1 1.1 0.9;
    9001  2 -15 -2 0 0  2 1 0 132 1 1.1 0.9
    40,   1, 80, 20, 1, 19, 2, 1, 0, 132, ... the rest follows
       1, 1.06, 0.94;
    41    4 5   0  0 0  2 1 0 132 1 1.1 0.9;
];
mpc.gen = [
    7    0  0 Inf -Inf 1.04 50 1 Inf 0;
    9001 30 0 20  -20  1.01 50 0 60  0;
    9001 20 3 20  -10  1.01 50 1 120/3 5;
    41   0  0 0   0    1    50 1 10  0;
    40   0  0 0   0    1    50 1 0   -8;
    40   0  0 0   0    1    50 1 -4  -6;
];
mpc.branch = [
    7    9001 0.01 0.1 0.02 0  0  0  0    0 1;
    7    40   0.01 0.1 0    50 60 70 0    0 0;
    9001 40   0    0.2 0    90 0  99 0.95 -3 1;
    40   41   0    0.2 0    90 0  0  0    0 1;
];
mpc.dcline = [7 40 1 0 0 0 0 1 1 -10 25 0 0 0 0 0 0];
mpc.bus_name = {'a % b'; 'c ]; d'; 'it''s'; 'e'};
mpc.genfuel = {'hydro'; 'coal'; 'wind'; 'ng'; 'dl'; 'dl'};
mpc.reserves.req = zeros(3, 1);
"""
NEXT_LINE = CASE.count("\n") + 1


def case_with(tmp_path, code="", text=CASE):
    (tmp_path / "odd.m").write_text(text + code)
    return tmp_path / "odd.m"


def test_quirks_are_read_rightly(tmp_path):
    system = read(case_with(tmp_path))
    parts = by_id(system)
    assert system.base_mva == 50
    assert [(b.id, b.type, b.area, b.p_peak_mw, b.base_kv) for b in system.buses] == [
        ("7", "slack", "1", 0, None),
        ("9001", "PV", "2", -15, 132),
        ("40", "PQ", "2", 94, 132),
    ]
    assert list(parts) == ["G1", "G3", "L1", "L3", "DC1"]
    assert (parts["G1"].q_max_mvar, parts["G1"].v_set_pu) == (None, 1.04)
    assert (parts["G3"].p_max_mw, parts["G3"].q_min_mvar, parts["G3"].unit_type) == (
        40,
        -10,
        "wind",
    )
    assert (parts["L1"].rating_cont_mva, parts["L1"].tap_pu) == (None, 1)
    assert (parts["L3"].tap_pu, parts["L3"].shift_deg) == (0.95, -3)
    assert (parts["DC1"].forward_mw, parts["DC1"].backward_mw) == (25, 10)
    for words in (
        ("Out of service", "G2, G4, L2, L4"),
        ("Isolated", "41"),
        ("Dispatchable", "G5"),
        ("as load", "G6"),
        ("not modelled", "reserves"),
        ("no outage data",),
    ):
        assert noted(system, *words)


def test_units_converted_in_code_are_applied():
    system = read(EXAMPLES / "feeder.m")
    assert system.p_peak_mw.tolist() == [0, 1.2, 0.8, 0.5]
    assert [branch.x_pu for branch in system.branches] == pytest.approx([0.06, 0.07, 0.04, 0.1])


@pytest.mark.parametrize(
    ("code", "load_mw"),
    [
        ("[PQ, PV, REF, NONE, I, T, P, ...\n Q] = idx_bus;\nmpc.bus(:, P) = mpc.bus(:, Q);", 20),
        ("pf = 0.6; mpc.bus(:, 3) = mpc.bus(:, 3) * sin(acos(pf));", 64),
        ("mpc.bus(end-1, 3:4) = [-2^2 + 10 -1];", 6),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) ./ mpc.bus(:, 7) * 10^-1", 4),
        ("return\nmpc.bus(3, 3) = 1;", 80),
        ("on = 0;\nif on\n for k = find(x)\n mpc.bus(k, 3) = f(k);\n end\nend", 80),
        ("on = false; if ~on, mpc.bus(3, 3) = 5; end", 5),
        ("n = 2; if n<2 || n~=2, f; elseif (n>=2) && 1, mpc.bus(3, 3) = 7; else, g; end", 7),
        ("if 0\n if 1\n f;\n else\n g;\n end\nelse mpc.bus(end-1, 3) = 9;\nend", 9),
        ("if nargin < 1\n return\nend\nmpc.bus(3, 3) = 1;", 80),
        ("mpc.gencost(:, 5) = anything(1);\nend", 80),
    ],
)
def test_arithmetic(tmp_path, code, load_mw):
    assert read(case_with(tmp_path, code)).buses[2].p_peak_mw == pytest.approx(load_mw + 14)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "if fixed, mpc.bus(:, 3) = 0; end",
        "for i = 1:3\n mpc.bus(i, 3) = 0;\nend",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3)';",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(9, 3) = 1;",
        "mpc.gen(2, :) = [];",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(:, 3) /= 1000;",
        "mpc.bus = mpc.bus(1:1e12, :);",
        "system('echo');",
        "if 0",
        "if 1, for i = 1:3, end, end",
        "if mpc.bus(:, 3), end",
        "mask = mpc.bus(:, 3) > -99;",
        "if 0, " * 40,
        "x = " + "(" * 100 + "1" + ")" * 100,
        "x = [1 2",
        pytest.param("x" + " " * 10**6 + "y", id="a million spaces"),
    ],
)
def test_other_code_is_refused_by_line(tmp_path, code):
    assert f"odd.m: line {NEXT_LINE}: " in refusal(case_with(tmp_path, code))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("41    4 5 ", "7 1 5 ", "line 11: bus 7 is listed twice"),
        ("9001 20 3", "9002 20 3", "line 16: bus 9002 is not in"),
        ("0.95 -3 1", "0.95 -3", "line 24: this row has 10 values"),
        ("0.95 -3 1", "0,95 -3 1", "line 24: this row has 12 values"),
        ("120/3", "x", "line 16: 'x' is not a number"),
        ("120/3", "NaN", "line 16: generator G3: p_max_mw must be a finite"),
        ("mpc.branch", "mpc.brunch", "'branch' is missing"),
    ],
)
def test_faults_are_placed(tmp_path, old, new, words):
    assert words in refusal(case_with(tmp_path, text=CASE.replace(old, new)))


MATRICES = {
    "baseMVA": 100,
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9],
        [5, 1, 9.5, 2, 0, 0, 1, 1, 0, 0, 1, 1.1, 1],
    ],
    "gen": [[1, 0, 0, 9, -9, 1, 100, 1, 12, 0]],
    "branch": [[1, 5, 0.01, 0.1, 0, 20, 0, 0, 0, 0, 1]],
}


def as_script(tmp_path):
    """The matrices in a file of version 1, which has no structure."""
    lines = [
        f"{k} = {str(v).replace('], [', ';').replace('[[', '[').replace(']]', ']')};"
        for k, v in MATRICES.items()
    ]
    text = "function [baseMVA, bus, gen, branch] = old\n" + "\n".join(lines)
    return read(case_with(tmp_path, text=text))


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variables", [{"mpc": MATRICES | {"version": "2"}}, MATRICES])
def test_mat_files(tmp_path, variables, compressed):
    savemat(tmp_path / "case.mat", variables, do_compression=compressed)
    system = read(tmp_path / "case.mat")
    assert system.p_peak_mw.tolist() == [0, 9.5]
    assert contents(system) == contents(as_script(tmp_path))


def test_mat_text_and_other_fields(tmp_path):
    more = {"genfuel": np.array(["vånd"], object), "if": {"map": np.eye(2) * 1j}}
    savemat(tmp_path / "case.mat", {"mpc": MATRICES | more})
    system = read(tmp_path / "case.mat")
    assert system.generators[0].unit_type == "vånd"
    assert noted(system, "not modelled: if")


def test_a_mat_file_that_unpacks_to_too_much_is_refused(tmp_path):
    packed = zlib.compress(bytes(129 << 20), 1)
    header = b" " * 124 + b"\x00\x01IM" + struct.pack("<II", 15, len(packed))
    (tmp_path / "bomb.mat").write_bytes(header + packed)
    assert "limit of 128 MiB" in refusal(tmp_path / "bomb.mat")


def opal_tables(tmp_path, **changes):
    hours = "".join(f";;;{hour};;;{hour}\n" for hour in range(8, 25))
    early = "".join(f";{n};{n};{n};{min(n + 7, 12)};{n};{n}\n" for n in range(1, 8))
    tables = {
        "x_bus": "bus_i;type;Pd;Qd;Gs;Bs;area;Vm;Va;baseKV;zone;Vmax;Vmin\n"
        "1;3;0;0;0;0;1;1;0;0;1;1.1;0.9\n5;1;0;2;0;0;1;1;0;0;1;1.1;1\n",
        "x_gen": "GEN_BUS;PG;QG;QMAX;QMIN;VG;MBASE;GEN_STATUS;PMAX;PMIN\n1;0;0;9;-9;1;100;1;12;0\n",
        "x_branch": "fbus;tbus;r;x;b;rateA;rateB;rateC;ratio;angle;status\n"
        "1;5;0;0.1;0;20;0;0;0;0;1",
        "x_outagedata": ";#;From bus;To bus;lambda;r;;\n;1;5;1;2;10;;\n",
        "x_loaddata": ";Bus no;Interruption cost (NOK/kWh);demand;\nOS no;;;1;2\n;5;70;8;4\n",
        "x_opstates": ";Month;Day;Hour;Month;Day;Hour\nOS no;1;1;1;2;2;2\n" + early + hours,
    }
    return folder_of(tmp_path, **tables | changes)


def test_matpower_tables_with_outages_and_operating_states(tmp_path):
    system = read(opal_tables(tmp_path))
    january_to_july = 212 * 24
    assert loads_mw(system)[:, 1].tolist() == [8] * january_to_july + [4] * (8760 - january_to_july)
    assert system.buses[1].curtailment_cost == 70
    result = run(system, evaluator="dc-opf", strategy="enumeration")
    down = 10 / (8760 / 2 + 10)
    assert result.indices["EENS"].value == pytest.approx(down * loads_mw(system).sum())


def test_operating_states_must_cover_the_year(tmp_path):
    states = ";Month\nOS no;1\n;1\n"
    assert "0 operating states cover" in refusal(opal_tables(tmp_path, x_opstates=states))


@pytest.mark.slow
def test_every_public_case_loads_and_runs(shared):
    files = sorted((shared / "data" / "matpower").rglob("*.m"))
    assert len(files) >= 16
    for file in files:
        table = {"path": file, "generator_mttf_h": 900, "generator_mttr_h": 100}
        study = {"system": table, "sampler": "snapshot", "stop": {"max_samples": 8}}
        result = run(study, seed=1, workers=1)
        assert result.samples == 8
        assert 0 <= result.indices["EDNS"].value < 0.5 * read(file).total_load_mw[0]


@pytest.mark.parametrize("name", ["case14", "case57", "case118"])
def test_ac_data_gives_pypowers_power_flow(shared, name):
    from pypower import api

    solved, _ = api.runpf(getattr(api, name)(), api.ppoption(VERBOSE=0, OUT_ALL=0))
    ours = voltages(read(shared / "data" / "matpower" / f"{name}.m"))
    assert np.abs(list(ours.values())) == pytest.approx(solved["bus"][:, 7], abs=1e-5)


def test_the_sintef_network(shared):
    system = read(shared / "data" / "opal" / "four-area")
    assert (len(system.buses), len(system.branches), len(system.generators)) == (25, 30, 38)
    swapped = by_id(system)["L7"]
    assert (swapped.from_bus, swapped.failure_rate_per_yr, swapped.repair_h) == (
        "10004",
        0.0036,
        367.63,
    )
    assert all(branch.failure_rate_per_yr for branch in system.branches)
    first_of_march = 59 * 24
    assert loads_mw(system)[first_of_march, system.bus_index["40024"]] == pytest.approx(55.496)
    # Bus 20010 has no unit and two lines, so it is without supply at least when both are out.
    result = run(system, strategy="enumeration")
    both_h = 8760 * np.prod([16.7 / (8760 / rate + 16.7) for rate in (0.009, 0.027)])
    assert both_h <= result.to_dict()["buses"]["20010"]["LOLE"]["value"] < 100 * both_h
