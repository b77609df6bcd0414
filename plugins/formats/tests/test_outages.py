import pytest
from relsim_formats import write_tables

from plugins.formats.tests.helpers import EXAMPLES, by_id, folder_of, noted, read, refusal, warned

FEEDER = EXAMPLES / "feeder.m"


def side_table(tmp_path, text):
    return folder_of(tmp_path, outages=text) / "outages.csv"


def units_with(tmp_path, header, cells):
    return folder_of(tmp_path, units=f"id,p_max_mw,{header}\nA,10,{cells}", load="load_mw\n5")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("mttf_h,mttr_h", "1752,73"),
        ("mttf_h,mttr_h,for_pu", "1752,73,0.04"),
        ("FOR,MTTR", "0.04,73"),
        ("mttf_h,for_pu", "1752,0.04"),
        ("failure_rate_per_yr,repair_h", "5,73 h"),
    ],
)
def test_any_two_figures_will_do(tmp_path, header, cells):
    (unit,) = read(units_with(tmp_path, header, cells)).generators
    assert (unit.mttf_h, unit.mttr_h) == pytest.approx((1752, 73))


def test_an_outage_rate_alone_takes_the_studys_repair_time(tmp_path):
    folder = units_with(tmp_path, "for_pu", "0.1")
    assert "needs a repair time" in refusal(folder)
    assert read(folder, generator_mttr_h=20).generators[0].mttf_h == pytest.approx(180)


@pytest.mark.parametrize(
    ("header", "cells", "words"),
    [
        ("mttf_h,mttr_h,for_pu", "1752,73,0.05", "column for_pu: the outage rate 0.05 contradicts"),
        ("mttf_h,mttr_h,for_pu", "1752,73,0", "column for_pu: the outage rate 0 contradicts"),
        ("mttr_h,for_pu", "73,4", "column for_pu: this must be a fraction"),
        ("mttf_h,mttr_h", "0,73", "column mttf_h: this must be above 0"),
        ("mttf_h,mttr_h", "1752,", "column mttr_h: this component fails"),
        ("mttf_h,mttr_h", "n/a,73", "column mttf_h: 'n/a' is not a number"),
        (
            "failure_rate_per_yr,repair_h",
            "inf,73",
            "column failure_rate_per_yr: this must be finite",
        ),
    ],
)
def test_contradictions_are_placed(tmp_path, header, cells, words):
    assert f"units.csv, row 2, {words}" in refusal(units_with(tmp_path, header, cells))


def test_later_rows_override_and_defaults_fill_the_rest(tmp_path):
    table = side_table(tmp_path, "id,from,to,lambda,r\nL*,,,0.2,6\n,45,30,0.5,8\nG1,,,0,\n")
    system = read(FEEDER, outages=table, generator_mttf_h=900, generator_mttr_h=10)
    assert [(b.failure_rate_per_yr, b.repair_h) for b in system.branches] == [(0.2, 6)] * 3 + [
        (0.5, 8)
    ]
    assert [unit.mttf_h for unit in system.generators] == [None, 900]
    assert not system.notes + system.warnings


def test_what_has_no_data_is_listed(tmp_path):
    system = read(FEEDER, branch_failure_rate_per_yr=1, branch_repair_h=5)
    assert noted(system, "no outage data", "G1, G2.")


def test_rows_by_unit_type(tmp_path):
    table = side_table(tmp_path, "unit_type,mttf_h,mttr_h\nHydro,500,5\n")
    parts = by_id(read(EXAMPLES / "valley", outages=table))
    assert [parts[name].mttf_h for name in ("Hydro 1", "Hydro 2", "Diesel")] == [500, 500, 450]


def test_parallel_branches_take_their_rows_in_order_and_idle_ones_may_be_named(tmp_path):
    folder = folder_of(
        tmp_path / "grid",
        buses="id,p_peak_mw\na,0\nb,1",
        generators="id,bus,p_max_mw,in_service\nG,a,1,yes\nH,a,1,no",
        branches="id,from_bus,to_bus,x_pu\n1,a,b,1\n2,b,a,1",
    )
    table = side_table(tmp_path, "id,from,to,lambda,r\n,a,b,1,1\n,a,b,2,1\nH,,,3,1")
    assert [b.failure_rate_per_yr for b in read(folder, outages=table).branches] == [1, 2]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("L9,,,1,1", "row 2, column id: no component matches 'L9'"),
        (",10,45,1,1", "row 2, column from: buses 10 and 45 are joined by 0"),
        ("L1,,,1,1\nL1,,,2,1", "row 3, column id: row 2 has data for the same"),
        ("L1,,,,1", "row 2, column lambda: say how often"),
    ],
)
def test_faults_in_a_side_table(tmp_path, rows, words):
    assert words in refusal(FEEDER, outages=side_table(tmp_path, f"id,from,to,lambda,r\n{rows}"))


def test_half_a_default_is_refused():
    assert "generator_mttr_h is needed" in refusal(FEEDER, generator_mttf_h=100)


def test_a_converted_template_takes_defaults_and_drops_its_stale_note(tmp_path):
    write_tables(read(FEEDER), tmp_path)
    assert read(tmp_path).warnings == read(FEEDER).warnings
    system = read(tmp_path, branch_failure_rate_per_yr=1, branch_repair_h=5)
    assert {branch.failure_rate_per_yr for branch in system.branches} == {1}
    assert len(system.warnings) == 1
    assert warned(system, "no outage data", ": G1, G2.", "understated")


def test_a_repair_time_without_failures_is_listed(tmp_path):
    folder = units_with(tmp_path, "mttf_h,mttr_h", "900,9\nB,10,,9\nC,10,,")
    assert noted(read(folder), "never fail", ": B.")
