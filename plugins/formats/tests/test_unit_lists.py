"""Lists of units, stores and circuits, as planners keep them."""

import openpyxl
import pytest

from plugins.formats.tests.helpers import EXAMPLES, by_id, folder_of, noted, read, refusal, warned
from relsim_framework import run

LOAD = "load_mw\n150\n90"
BUSES = "id,p_peak_mw\na,0\nb,30"


def units_of(tmp_path, text, **more):
    return read(folder_of(tmp_path, units=text, load=LOAD, **more))


def figures(system):
    return [(u.p_max_mw, u.mttr_h / (u.mttf_h + u.mttr_h), u.mttr_h) for u in system.generators]


@pytest.mark.parametrize(
    "text",
    [
        "id,p_max_mw,FOR [%],MTTR (h)\nA,120,0.4,48\nB,60,0.7,12",
        "Unit name,Net capacity (GW),EFORd,Mean time to repair "
        "(days)\nA,0.12,0.004,2\nB,0.06,0.007,0.5",
        "id,p_max_mw,Forced outage rate (FOR) [%],mttr_h\nA,120,0.4,48\nB,60,0.7,12",
        "Generator,p_max_kw,for_pct,mttr_hours\nA,120000,0.4,48\nB,60000,0.7,12",
        "Plant;Size MW;Forced outage rate in %;Repair time\nA;120;0,4;48\nB;60;0,7;12",
        "Name,Capacity,for_pu,mttr_h\nA,120 MW,0.4%,2 days\nB,60MW,0.7 %,12h",
        "Name,Pmax,EFOR,MTTR,Cost\n-,[MW],[%],[d],$/MWh\nA,120,0.4,2,9\nB,60,0.7,0.5,9",
        "id,p_max_mw,FOR,mttr_h\n,MW,percent,hours\nA,120,0.4,48\nB,60,0.7,12",
        "Unit,Capacity (MW),Availability (%),MTTR\nA,120,99.6,48\nB,60,99.3,12",
        "Unit,Capacity (MW),MTTF (days),FOR (%)\nA,120,498,0.4\nB,60,70.9285714286,0.7",
        "Fleet of 2031\nUnit,Capacity (MW),FOR %,MTTR\nA,120,0.4,48\nB,60,0.7,12\nSource: made up",
        "Plant Name,Generator ID,Status,Nameplate Capacity (MW),FOR,MTTR\n"
        "X,1,OP,120,0.004,48\nY,1,SB,60,0.007,12\nY,2,RE,9,0.1,5",
    ],
)
def test_headings_and_units(tmp_path, text):
    system = units_of(tmp_path, text)
    assert figures(system) == [pytest.approx((120, 0.004, 48)), pytest.approx((60, 0.007, 12))]
    assert not system.warnings


def test_the_manuals_list(tmp_path):
    page = (EXAMPLES.parent / "formats.md").read_text(encoding="utf-8")
    system = units_of(tmp_path, page[page.index("Unit,Fuel") :].partition("```")[0])
    wanted = [(400, 0.085, 144), (400, 0.085, 144), (150, 0.008, 48)]
    assert figures(system) == list(map(pytest.approx, wanted))


def test_rates_with_no_unit(tmp_path):
    head = "id,p_max_mw,FOR,mttr_h\n"
    assert figures(units_of(tmp_path, head + "A,99,0.5,9\nB,99,6,9"))[0][1] == pytest.approx(0.005)
    assert warned(units_of(tmp_path, head + "A,99,0.5,9\nB,99,0.8,9"), "percentages")
    folder_of(tmp_path, units=head + "A,99,0.05,9\nB,99,6,9\nC,99,0.02,9")
    assert "row 3, column FOR: this must be a fraction" in refusal(tmp_path)


def test_a_workbooks_percentages_are_not_divided_twice(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Unit list"
    for row in ["Unit", "Capacity (MW)", "FOR (%)", "MTTR"], ["A", 99, 0.05, 9], ["B", 99, 5, 9]:
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = "0.0%", '0"%"'
    sheet = book.create_sheet("Load")
    for row in ["load_mw"], [90], [120]:
        sheet.append(row)
    book.save(tmp_path / "fleet.xlsx")
    assert figures(read(tmp_path / "fleet.xlsx")) == [pytest.approx((99, 0.05, 9))] * 2


def test_a_choice_of_columns_and_what_is_left_over_are_warnings(tmp_path):
    text = (
        "Unit,Fuel,Nameplate (MW),Summer capacity (MW),EFORd,MTTR,Planned outage rate,Owner\n"
        "A,Gas,130,120,0.1,9,0.1,Us\nB,Wind,60,60,0.1,9,0,Us"
    )
    system = units_of(tmp_path, text)
    assert system.p_max_mw.tolist() == [120, 60]
    assert warned(system, "Summer capacity", "Nameplate")
    assert warned(system, "Planned outage rate")
    assert warned(system, "no profile", "B (60 MW)")
    assert (noted(system, "Owner"), warned(system, "Owner")) == (True, False)


A, B, C = "A,coal,80,900,9", "B,coal,40.4,900,9", "C,gas,60,900,9"


@pytest.mark.parametrize(
    "rows",
    [
        [A, B, C, "System total,,180,,"],
        ["TOTAL,,180.4,,", A, B, C],
        [A, B, "Subtotal,,120.4,,", C, "Subtotal,,60,,", "Grand total,,180.4,900,9"],
        [A, C, B, "Total coal,,120.4,,", "Gas total,,60,,"],
        [A, B, C, ",Summe,180.4,,"],
        [A, B, C, ",,180.4,,"],
        [A, B, C, "Total,,180.4", "Average,,60.1,900,9"],
        [A, B, C, "Итого,,180.4,,"],
    ],
)
def test_totals_are_no_units(tmp_path, rows):
    system = units_of(tmp_path, "\n".join(["id,unit_type,p_max_mw,mttf_h,mttr_h", *rows]))
    assert sorted(by_id(system)) == ["A", "B", "C"]


def test_what_only_resembles_a_total_is_kept(tmp_path):
    head = f"id,unit_type,p_max_mw,mttf_h,mttr_h\n{A}\n"
    system = units_of(tmp_path, head + "Total Refinery,gas,80,900,9")
    assert (len(system.generators), system.warnings) == (2, ())
    assert warned(units_of(tmp_path, head + "Total imports,,70,,"), "named like totals")
    assert warned(units_of(tmp_path, head + f"{C}\nFleet,,140,,"), "Fleet (140 MW)")
    assert "row 3: this looks like a row of totals" in refusal(
        folder_of(tmp_path, units=head + f"Total capacity,,7,,\n{C}")
    )


def test_a_total_of_buses(tmp_path):
    folder_of(tmp_path, buses=f"{BUSES}\nc,12\nTotal load,42", units="id,bus,p_max_mw\nA,a,50")
    assert read(tmp_path).p_peak_mw.sum() == 42


@pytest.mark.parametrize(
    "text",
    [
        "id,p_max_mw,No. of units,FOR,MTTR\nA,50,4,0.2,9\nB,9,0,0.2,9\nTotal,200,4,,",
        "Type,Unit size (MW),Units,Total capacity (MW),FOR,MTTR\nGas,50,4,200,0.2,9",
        "Plant,Total capacity (MW),Quantity,FOR,MTTR\nA,200,4,0.2,9",
    ],
)
def test_identical_units_fail_one_by_one(tmp_path, text):
    result = run(units_of(tmp_path, text), evaluator="capacity", strategy="outage-table")
    up = [0.2**4, 4 * 0.8 * 0.2**3, 6 * 0.8**2 * 0.2**2]
    assert result.indices["LOLE"].value == pytest.approx(sum(up) + sum(up[:2]))


@pytest.mark.parametrize(("numbers", "units"), [((3, 1), 4), ((1, 2), 2), ((101, 7), 2)])
def test_a_column_number_may_count_units_or_label_them(tmp_path, numbers, units):
    system = units_of(tmp_path, "id,p_max_mw,Number\nA,90,{}\nB,70,{}".format(*numbers))
    assert len(system.generators) == units
    assert warned(system, "Number") == (max(numbers) < 100)


def test_a_rows_id_still_names_its_units(tmp_path):
    outages = folder_of(tmp_path / "side", o="Unit,EFORd (%),MTTR\nA,10,9") / "o.csv"
    folder_of(tmp_path, units="id,p_max_mw,count\nA,50,2", load="load_mw,A_mw\n9,100\n9,40")
    system = read(tmp_path, outages=outages)
    assert [(unit.id, round(unit.mttf_h)) for unit in system.generators] == [
        ("A#1", 81),
        ("A#2", 81),
    ]
    assert system.series["A"].tolist() == [[1, 0.4]]


@pytest.mark.parametrize("count", ["2.5", "-1", "1e9"])
def test_a_count_is_a_small_whole_number(tmp_path, count):
    folder_of(tmp_path, units=f"id,p_max_mw,count\nA,5,{count}", load=LOAD)
    assert "row 2, column count: this must be a whole number" in refusal(tmp_path)


def test_parallel_circuits_share_the_flow(tmp_path):
    branches = (
        "Line,From,To,X (pu),Rating (MVA),Failure rate (1/yr),Repair time "
        "(h),Circuits\nL,a,b,0.1,20,87.6,25,3"
    )
    folder_of(tmp_path, buses=BUSES, units="id,bus,p_max_mw\nG,a,99", branches=branches)
    result = run(tmp_path, evaluator="dc-opf", sampler="snapshot", strategy="enumeration")
    assert result.indices["EDNS"].value == pytest.approx(30 * 0.2**3 + 10 * 3 * 0.8 * 0.2**2)


def test_stores_and_links(tmp_path):
    folder_of(
        tmp_path,
        buses=BUSES,
        units="id,bus,p_max_mw\nG,a,99",
        storage="Name,Bus,Power (MW),Duration (h),Round-trip efficiency (%),"
        "Initial SOC (%)\nS,b,10,4,81,50",
        links="id,from,to,Capacity (MW),Losses (%)\nK,a,b,25,3",
    )
    store, link = (by_id(read(tmp_path))[name] for name in "SK")
    assert (store.charge_mw, store.discharge_mw, store.energy_mwh) == (10, 10, 40)
    assert (store.charge_efficiency, store.discharge_efficiency, store.initial_charge) == (
        0.9,
        0.9,
        0.5,
    )
    assert (link.forward_mw, link.backward_mw, link.efficiency) == (25, 25, 0.97)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ("Приморская ГРЭС", "Север")),
        ("cp1251", ("ТЭЦ-1", "ГЭС 2")),
        ("cp866", ("Турбина", "Подстанция")),
        ("cp932", ("東京火力1号", "変電所")),
        ("gbk", ("华能电厂1号", "变电站")),
        ("big5", ("台中電廠", "變電所")),
        ("cp949", ("고리원전", "변전소")),
        ("cp1250", ("Bełchatów", "Łódź")),
        ("cp1252", ("Créée à Köln", "Århus Ø")),
    ],
)
def test_code_pages(tmp_path, encoding, names):
    (tmp_path / "units.csv").write_bytes("id;bus;p_max_mw\n{};{};9".format(*names).encode(encoding))
    (tmp_path / "buses.csv").write_bytes(f"id;p_peak_mw\n{names[1]};5".encode(encoding))
    (unit,) = read(tmp_path).generators
    assert (unit.id, unit.bus) == names


@pytest.mark.parametrize(
    ("units", "load", "peak"),
    [
        ("id;p_max_mw\nA;2400,5", "load_mw\n1.250\n2.100", 2100),
        ("id;p_max_mw\nA;2400,5", "hour;load_mw\n1;1.250\n2;2.100", 2100),
        ("id;p_max_mw\nA;2,5", "load_mw\n1,250\n2,100", 2.1),
        ("id,p_max_mw\nA,2400.5", 'hour,load_mw\n1,"1,250"\n2,"2,100"', 2100),
        ("id;p_max_mw\nA;2,5", "hour,load_mw\n1,1.250\n2,2.100", 2.1),
        ("id;p_max_mw\nA;2400", "load_mw\n1.250\n2.100", None),
    ],
)
def test_the_folder_settles_a_mark_between_thousands(tmp_path, units, load, peak):
    folder_of(tmp_path, units=units, load=load)
    if peak:
        assert read(tmp_path).p_peak_mw[0] == peak
    else:
        assert "'1.250' could be" in refusal(tmp_path)


def test_a_load_that_is_out_of_all_proportion_is_a_warning(tmp_path):
    folder_of(tmp_path, units="id,p_max_mw\nA,2400", load="load_mw\n1.250\n2.100")
    assert warned(read(tmp_path), "2.1 MW", "thousands", "understated")
