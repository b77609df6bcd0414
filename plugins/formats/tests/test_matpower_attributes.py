"""Each column that bears on adequacy gives the answer worked by hand, or a warning."""

import pytest

from plugins.formats.tests.deterministic import unserved_mwh
from plugins.formats.tests.helpers import read, warned

CASE = """function mpc = pair
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 66 1 1.1 0.9; 2 1 45 0 0 0 1 1 0 66 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 100 1 70 0; 2 0 0 0 0 1 100 1 0 0];
mpc.branch = [1 2 0 0.5 0 30 35 40 0 0 1 -360 360];
"""
DC_LINE = "mpc.dcline = [{} 1 0 0 0 0 1 1 {} 0 0 0 0 {}];".format
COSTS = "mpc.gen(2, 9) = 50; mpc.gencost = [2 0 0 3 0 20 0 0; {}];".format


def case(folder, code):
    (folder / "pair.m").write_text(CASE + code)
    return folder / "pair.m"


@pytest.mark.parametrize(
    ("code", "options", "mwh"),
    [
        ("mpc.bus(2, 5) = 6;", {}, 21),
        ("mpc.bus(2, 5) = 6;", {"load_scale": 2}, 66),
        ("mpc.gen(2, 10) = -11;", {}, 26),
        ("mpc.gen(2, 9:10) = [-3 -11];", {}, 26),
        (DC_LINE("1 2", "0 10", "2 0.1"), {}, 15 - 7),
        ("mpc.gen(1, 9) = 35;" + DC_LINE("1 2", "0 10", "2 0.1"), {}, 15 - 2.5),
        (DC_LINE("2 1", "-10 10", "0 0.2"), {}, 5),
        ("", {"rating": "short-term"}, 5),
        ("mpc.branch(1, 8) = 0;", {"rating": "short-term"}, 0),
        ("mpc.branch(1, 8) = 0;", {"rating": "long-term"}, 10),
        ("mpc.branch(1, 7) = 0;", {"rating": "long-term"}, 0),
        (COSTS("2 0 0 2 9000 0 0 0"), {}, 15),
        (COSTS("1 0 0 2 0 0 50 450000"), {}, 15),
        (COSTS("2 0 0 3 9000 90 0 0"), {}, 0),
    ],
)
def test_the_energy_not_served(tmp_path, code, options, mwh):
    system = read(case(tmp_path, code), **options)
    assert unserved_mwh(system, **{"sampler.hours": 1}) == pytest.approx(mwh)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("mpc.branch(1, 13) = 18 / pi;", ("angle", "L1 (20 MW)", "understated")),
        ("mpc.gen(2, 10) = -11;", ("Dispatchable", "G2 (11 MW)", "overstated")),
        ("mpc.bus(2, 2) = 4;", ("Isolated", "2 (45 MW)")),
        (DC_LINE("1 2", "4 10", "0 0"), ("must carry", "DC1 (4 MW)")),
        (DC_LINE("1 2", "0 10", "0 0 0 0 0 0 0 0 5"), ("not known (24)", "DC1 (10 MW)")),
        ("mpc.if.map = [1 1];", ("interfaces", "understated")),
        ("mpc.storage = [1 2];", ("not known", "storage")),
    ],
)
def test_what_is_not_modelled_is_a_warning(tmp_path, code, words):
    assert warned(read(case(tmp_path, code)), *words)


def test_what_has_no_effect_raises_no_warning(tmp_path):
    code = "mpc.branch(1, 12:13) = [-30 30]; mpc.areas = [1 1]; mpc.reserves = [];"
    outages = {"generator_mttf_h": 9, "generator_mttr_h": 1}
    outages |= {"branch_failure_rate_per_yr": 1, "branch_repair_h": 1}
    assert read(case(tmp_path, code), **outages).warnings == ()
