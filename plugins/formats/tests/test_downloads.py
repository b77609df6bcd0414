"""Made-up loads in the layouts of ENTSO-E's and the EIA's downloads."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from plugins.formats.tests.helpers import folder_of, loads_mw, noted, read, refusal, warned

UNITS = "id,p_max_mw,mttf_h,mttr_h\nA,3000,900,40"
BERLIN, DENVER = ZoneInfo("Europe/Berlin"), ZoneInfo("America/Denver")
OLD = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|YY"'
OLD += ',"Actual Total Load [MW] - BZN|YY"'
HOUR = timedelta(hours=1)


def steps(first, count, minutes=60, zone=BERLIN):
    """Yield each step's load, and its local beginning and end."""
    first, step = first.replace(tzinfo=zone).astimezone(UTC), timedelta(minutes=minutes)
    for n in range(count):
        yield 1000 + n % 997, *((first + k * step).astimezone(zone) for k in (n, n + 1))


def old_entsoe(*arguments):
    """The old layout keeps a wall clock, and has empty rows for the hour that spring skips."""
    rows = [OLD]
    for mw, begin, end in steps(*arguments):
        step, wall = end.astimezone(UTC) - begin.astimezone(UTC), begin.replace(tzinfo=None)
        cells = [f'"{mw + 7}","{mw}"'] + ['"",""'] * (HOUR // step) * (end.dst() > begin.dst())
        for n, values in enumerate(cells):
            ends = (f"{wall + k * step:%d.%m.%Y %H:%M}" for k in (n, n + 1))
            rows.append(f'"{" - ".join(ends)}",{values}')
    return "\n".join(rows)


def new_entsoe(*arguments):
    rows = ["MTU (CET/CEST),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)"]
    for mw, *ends in steps(*arguments):
        zone = " (%Z)" * (ends[0].hour in (1, 2) and ends[0].weekday() == 6)
        label = " - ".join(end.strftime(f"%d/%m/%Y %H:%M:%S{zone}") for end in ends)
        rows.append(f"{label},BZN|YY,{mw}.00,{mw + 7}.00")
    return "\n".join(rows)


def file_library(*arguments):
    rows = ["DateTime(UTC)\tResolutionCode\tMapCode\tTotalLoadValue\tUpdateTime"]
    for mw, begin, _ in steps(*arguments):
        rows.append(
            f"{begin.astimezone(UTC):%Y-%m-%d %H:%M:%S}.000\tPT60M\tYY\t{mw}\t2031-05-05 04:00:00"
        )
    return "\n".join(rows)


def balance(first, count, areas=("WEST",)):
    rows = [
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of "
        "Hour,Demand Forecast (MW),Demand (MW),Net Generation (MW),Demand (MW) (Imputed),"
        "Demand (MW) (Adjusted),Net Generation (MW) from Coal,Region"
    ]
    for times, area in enumerate(areas, 1):
        for mw, begin, end in steps(first, count, 60, DENVER):
            ends = ",".join(f"{t:%m/%d/%Y %I:%M:%S %p}" for t in (end, end.astimezone(UTC)))
            loads = f'"{mw + 7:,}","{9 * mw:,}",50,,"{times * mw:,}",,NW'
            rows.append(f"{area},{begin:%m/%d/%Y},{begin.hour + 1},{ends},{loads}")
    return "\n".join(rows)


def dashboard(first, count):
    rows = ["BA Code,Timestamp (Hour Ending),Demand (MWh),Demand Forecast (MWh)"]
    for mw, _, end in steps(first, count, 60, DENVER):
        clock = f"{end.hour % 12 or 12} {'a.m.' if end.hour < 12 else 'p.m.'} {end:%Z}"
        rows.append(f"WEST,{end.month}/{end.day}/{end.year} {clock},{mw},{mw + 7}")
    return "\n".join(rows)


def api(first, count):
    rows = []
    for mw, begin, _ in steps(first, count, 60, UTC):
        rows += [
            f"{begin:%Y-%m-%dT%H},WEST,{kind},{mw + 7 * (kind != 'D')},megawatthours"
            for kind in ("D", "DF")
        ]
    return "\n".join(["period,respondent,type,value,value-units", *reversed(rows)])


def expected(count):
    return [1000 + n % 997 for n in range(count)]


def load_of(system, year=0):
    return loads_mw(system, year).sum(axis=1).round(6).tolist()


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    "first", [datetime(2031, 3, 29), datetime(2031, 10, 25), datetime(2031, 2, 3)]
)
@pytest.mark.parametrize("layout", [old_entsoe, new_entsoe, file_library])
def test_entsoe_over_the_changes_of_the_clock(tmp_path, layout, first, minutes):
    count = 24 if first.month == 2 else 60 * 60 // minutes
    system = read(folder_of(tmp_path, units=UNITS, load=layout(first, count, minutes)))
    assert load_of(system) == expected(count)
    assert system.step_h == minutes / 60
    assert system.start == first or layout is file_library
    assert not system.warnings


@pytest.mark.parametrize(
    "first", [datetime(2031, 3, 8), datetime(2031, 11, 1), datetime(2031, 2, 3)]
)
@pytest.mark.parametrize("layout", [balance, dashboard, api])
def test_eia_over_the_changes_of_the_clock(tmp_path, layout, first):
    count = 20 if first.month == 2 else 60
    system = read(folder_of(tmp_path, units=UNITS, load=layout(first, count)))
    assert load_of(system) == expected(count)
    assert (system.start, system.step_h, system.warnings) == (first, 1, ())


def test_a_file_for_each_year_or_half_year_under_its_own_name(tmp_path):
    files = {
        "Total Load - Day Ahead _ Actual_2031": old_entsoe(datetime(2031, 1, 1), 8760),
        "Total Load - Day Ahead _ Actual_2032a": new_entsoe(datetime(2032, 1, 1), 3988),
        "Total Load - Day Ahead _ Actual_2032b": new_entsoe(datetime(2032, 6, 15, 5), 4796),
    }
    system = read(folder_of(tmp_path, units=UNITS, **files))
    assert (system.weather_years, system.calendar) == (("2031", "2032"), "noleap")
    assert load_of(system) == expected(8760)
    assert load_of(system, 1) == expected(8784)[:1416] + expected(8784)[1440:]
    assert system.date_at(1416, 1) == datetime(2032, 3, 1)


def test_hours_that_become_quarters(tmp_path):
    quarters = new_entsoe(datetime(2031, 5, 20, 2), 4, 15).partition("\n")[2]
    load = f"{new_entsoe(datetime(2031, 5, 20), 2)}\n{quarters}"
    system = read(folder_of(tmp_path, units=UNITS, load=load))
    assert (load_of(system), system.step_h) == ([1000] * 4 + [1001] * 4 + expected(4), 0.25)


def test_several_areas_go_to_the_buses_of_their_names(tmp_path):
    load = balance(datetime(2031, 1, 20), 5, ("WEST", "ELSE", "EAST"))
    assert "several areas: WEST, ELSE, EAST" in refusal(folder_of(tmp_path, units=UNITS, load=load))
    folder_of(tmp_path, buses="id\nEast\nWest", units="id,bus,p_max_mw\nA,East,5000")
    assert loads_mw(read(tmp_path)).T.round(6).tolist() == [
        [3 * x for x in expected(5)],
        expected(5),
    ]


def with_gap(tmp_path, rows, edit, count=96):
    lines = old_entsoe(datetime(2031, 1, 20), count).split("\n")
    lines = [edit(line) if n - 1 in rows else line for n, line in enumerate(lines)]
    return folder_of(tmp_path, units=UNITS, load="\n".join(lines))


def without_values(line):
    return line.partition(",")[0] + ',"N/A","-"'


@pytest.mark.parametrize("edit", [without_values, lambda line: ""], ids=["cells", "rows"])
@pytest.mark.parametrize(
    ("rows", "how"), [([5, 6], "straight line"), (range(30, 40), "same hours")]
)
def test_gaps_are_filled_with_a_warning(tmp_path, rows, how, edit):
    system = read(with_gap(tmp_path, rows, edit))
    assert load_of(system) == expected(96)  # a ramp, which either way restores
    assert warned(system, how, f"{len(rows)} h of load")


def test_the_forecast_fills_first_and_the_future_is_cut_off(tmp_path):
    system = read(with_gap(tmp_path, [3], lambda line: line.rpartition(",")[0] + ",n/e"))
    assert np.subtract(load_of(system), expected(96)).tolist() == [0] * 3 + [7] + [0] * 92
    assert warned(system, "Forecast")
    system = read(with_gap(tmp_path, range(50, 96), without_values))
    assert load_of(system) == expected(50)
    assert warned(system, "left out: 46 h")


def test_a_long_gap_is_refused(tmp_path):
    assert "200 h are missing" in refusal(with_gap(tmp_path, range(9, 209), without_values, 400))


def test_a_spike_is_pointed_out(tmp_path):
    system = read(with_gap(tmp_path, [3], lambda line: line[:-1] + '00"'))
    assert warned(system, "three times the median", "row 5")


def test_other_tables_are_filled_on_request_only(tmp_path):
    load = "time,load_mw\n2031-01-20 00:00,10\n2031-01-20 01:00,NaN\n2031-01-20 02:00,30"
    folder_of(tmp_path, units="id,p_max_mw\nA,40", load=load)
    assert "row 3, column load_mw: 'NaN' is not a number" in refusal(tmp_path)
    assert load_of(read(tmp_path, fill_gaps=True)) == [10, 20, 30]


def test_tables_on_different_clocks_are_not_paired_by_row(tmp_path):
    def wind(first):
        return "Time (UTC),A_mw\n" + "".join(f"{first + n * HOUR},5\n" for n in range(3))

    folder_of(tmp_path, units=UNITS, load=old_entsoe(datetime(2031, 7, 20), 3))
    assert "(UTC+2)" in refusal(folder_of(tmp_path, series=wind(datetime(2031, 7, 20))))
    system = read(folder_of(tmp_path, series=wind(datetime(2031, 7, 19, 22))))
    assert noted(system, "Actual Total Load")
