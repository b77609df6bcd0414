"""Columns of time, steps of unequal length, weather years and the calendar."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relsim_formats import Draft
from relsim_formats._draft.steps import set_step_lengths, to_common_step

from plugins.formats.tests.helpers import folder_of, loads_mw, read, refusal, warned
from relsim_framework import Bus, run

UNITS = "id,p_max_mw,mttf_h,mttr_h,profile\nA,10,90,10,"
WIND = f"{UNITS}\nW,8,,,wind"
START = datetime(2031, 5, 20, 23)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def system_of(tmp_path, series, units=UNITS, **more):
    return read(folder_of(tmp_path, units=units, series=series, **more))


def loads(system):
    return [loads_mw(system, y).sum(axis=1).round(9).tolist() for y in range(system.timeline.years)]


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("", "{0}"),
        ("Zeitstempel", "{0:%d.%m.%Y %H:%M}"),
        ("Interval ending", "{1:%m/%d/%Y %H:%M}"),
        ("From,To", "{0},{1}"),
        ("Start,Last updated", "{0:%Y%m%d %H%M},2032-01-01"),
        ("Interval", "{0:%Y-%m-%d %H:%M}-{1:%H:%M}"),
        ("Day,Interval", "{0:%a %d %b %Y},{0:%H:%M} - {1:%H:%M}"),
        ("Date,Start,End", "{0:%Y-%m-%d},{0:%H:%M},{1:%H:%M}"),
        ("Year,Month,Day,Hour,Minute", "{0.year},{0:%b},{0.day},{0.hour},{0.minute}"),
        ("Settlement date,Settlement period", "{0:%Y-%m-%d},{2}"),
        ("utc,local", "{3:%Y-%m-%dT%H:%MZ},{0:%Y-%m-%d %H:%M}"),
        ("Time", "{0:%I:%M %p}"),
        ("hour,minute", "{0.hour},{0.minute}"),
        ("Month,Day,Time", "{0.month},{0.day},{0:%H:%M}"),
    ],
)
def test_half_hours_however_they_are_told(tmp_path, header, spell):
    times = [START + n * timedelta(minutes=30) for n in range(5)]
    cells = [
        spell.format(t, end, 2 * t.hour + t.minute // 30 + 1, t - timedelta(hours=2))
        for t, end in pairwise(times)
    ]
    system = system_of(tmp_path, table(f"{header},load_mw", cells, [4, 5, 6, 7]))
    assert (system.step_h, loads(system)) == (0.5, [[4, 5, 6, 7]])
    assert system.start.time() == START.time()
    assert system.start.date() == START.date() or system.start.year == 2001


@pytest.mark.parametrize(
    ("header", "cells", "step_h"),
    [("hour", [0, 0.25, 0.5], 0.25), ("Time (min)", [0, 10, 20], 1 / 6), ("hour", [0, 3, 6], 3)],
)
def test_elapsed_time_sets_the_step(tmp_path, header, cells, step_h):
    assert system_of(tmp_path, table(f"{header},load_mw", cells, [4, 5, 6])).step_h == step_h


@pytest.mark.parametrize(("day", "hours"), [("2031-03-30", 23), ("2031-10-26", 25)])
def test_days_of_23_and_25_numbered_hours(tmp_path, day, hours):
    after = str(np.datetime64(day) + 1)
    cells = [f"{day},{n + 1}" for n in range(hours)] + [f"{after},{n + 1}" for n in range(24)]
    values = list(range(1, hours + 25))
    assert loads(system_of(tmp_path, table("date,hour,load_mw", cells, values))) == [values]


def test_a_repeated_hour_on_a_weekday_is_no_change_of_the_clock(tmp_path):
    times = [f"2031-10-28 0{hour}:00" for hour in (1, 2, 2, 3)]
    folder_of(tmp_path, units=UNITS, series=table("time,load_mw", times, [4, 5, 6, 7]))
    assert "row 4, column time: 2031-10-28 02:00:00 follows" in refusal(tmp_path)


def test_times_that_cannot_be_read_are_not_passed_over(tmp_path):
    cells = [f"20MAY2031:17:{minute}:00" for minute in (15, 30, 45)]
    assert warned(system_of(tmp_path, table("When,load_mw", cells, [4, 5, 6])), "look like times")
    folder_of(tmp_path, series=table("When,load_mw", ["", START, START], [4, 5, 6]))
    assert "row 2, column When: '' is not a date" in refusal(tmp_path)


def test_typical_days_and_rows_of_totals(tmp_path):
    cells = [f"{month},15,{hour}" for month in (1, 7) for hour in range(1, 25)]
    text = table("month,day,hour,load_mw", cells, [5] * 48)
    assert system_of(tmp_path, text + "\nTotal,,,240\nAverage,,,5").hours == 48
    folder_of(tmp_path, series="load_mw\n" + "5\n" * 24 + "120")
    assert "row 26: this looks like a row of totals" in refusal(tmp_path)


@pytest.mark.parametrize(
    "series", ["load_mw,duration_h\n12,0.5\n9,2\n99,0\n4,1", "load_mwh,Weight\n6,0.5\n18,2\n4,1"]
)
def test_steps_of_unequal_length(tmp_path, series):
    system = system_of(tmp_path, series)
    result = run(system, evaluator="capacity", strategy="outage-table")
    assert result.indices["EENS"].value == pytest.approx(0.5 * (2 + 0.1 * 10) + 0.1 * (18 + 4))
    assert (system.hours, system.warnings) == (3.5, ())


@given(st.lists(st.floats(1e-3, 1e3), min_size=2, max_size=6))
def test_a_common_step_keeps_every_row_and_the_total_and_owns_up_to_its_error(lengths_h):
    draft = Draft()
    draft.add(Bus(id="a"))
    draft.series["row"] = np.arange(len(lengths_h), dtype=float)[None]
    set_step_lengths(draft, np.array(lengths_h))
    to_common_step(draft)
    system = draft.system()
    got = np.bincount(system.series["row"][0].astype(int)) * system.step_h
    assert got.sum() == pytest.approx(sum(lengths_h))
    assert got.min() > 0
    assert got.tolist() == pytest.approx(lengths_h, rel=1e-5) or warned(system, "rounded")
    assert np.abs(got - lengths_h).max() <= 2e-3 * sum(lengths_h)


@pytest.mark.parametrize("heading", ["MW", "Value", "System demand [MW]", "Actual Load"])
def test_other_headings_of_the_load(tmp_path, heading):
    system = read(folder_of(tmp_path, units=UNITS, load=f"Hour,{heading}\n1,8\n2,9"))
    assert loads(system) == [[8, 9]]


def test_a_load_that_no_series_gives_is_a_warning(tmp_path):
    units, buses = "id,bus,p_max_mw\nA,a,9", "id,p_peak_mw\na,8"
    assert warned(system_of(tmp_path, "laod\n7\n8", units, buses=buses), "stays at its peak")


def test_tables_with_different_steps(tmp_path):
    times = [START + n * timedelta(minutes=30) for n in range(4)]
    wind = table("time,wind_pu", times[::2], [0.5, 0.25])
    system = system_of(tmp_path, table("time,load_mw", times, [4, 5, 6, 7]), WIND, series_wind=wind)
    assert (system.step_h, system.series["wind"].tolist()) == (0.5, [[0.5, 0.5, 0.25, 0.25]])


@pytest.mark.parametrize(
    "wind",
    ["Wind (%)\n50\n2", "wind_pct\n50\n2", "wind\n50%\n2 %", "wind\n%\n50\n2", "wind_pu\n50\n2"],
)
def test_profiles_in_percent(tmp_path, wind):
    system = system_of(tmp_path, "load_mw\n4\n5", WIND, series_wind=wind)
    assert system.series["wind"].tolist() == [[0.5, 0.02]]
    assert warned(system, "percentages") == ("_pu" in wind)


@pytest.mark.parametrize(
    ("load", "wind"),
    [
        ("Hour,2019,2018\n1,4,6\n2,5,7", "2018,2019\n0.3,0.1\n0.4,0.2"),
        ("WY2019 (MW),WY2018 (MW)\n4,6\n5,7", "year,wind\n2018,0.3\n2018,0.4\n2019,0.1\n2019,0.2"),
        ("load_mw_2019,load_mw_2018\n4,6\n5,7", "Wind 2018 (%),Wind 2019 (%)\n30,10\n40,20"),
        ("year,load_mw\n2019,4\n2018,6\n2019,5\n2018,7", "2017,2018,2019\n0,0.3,0.1\n0,0.4,0.2"),
    ],
)
def test_weather_years_are_paired_by_name(tmp_path, load, wind):
    system = system_of(tmp_path, load, WIND, series_wind=wind)
    found = zip(system.weather_years, loads(system), system.series["wind"].tolist(), strict=True)
    assert sorted(found) == [("2018", [6, 7], [0.3, 0.4]), ("2019", [4, 5], [0.1, 0.2])]
    assert warned(system, "left out: 2017") == ("2017" in wind)


@pytest.mark.parametrize(("years", "words"), [((1, 2), None), ((1995, 1996), "paired in order")])
def test_years_that_share_no_name_go_by_order(tmp_path, years, words):
    wind = table("year,wind", years, [0.1, 0.2])
    system = system_of(tmp_path, "year,load_mw\n2019,4\n2018,6", WIND, series_wind=wind)
    assert (loads(system), system.series["wind"].tolist()) == ([[4], [6]], [[0.1], [0.2]])
    assert warned(system, words) if words else not system.warnings


def test_buses_that_are_numbered_like_years_keep_their_columns(tmp_path):
    system = system_of(
        tmp_path,
        "2001_mw,2002_mw,Total_mw\n1,2,3\n3,4,7",
        "id,bus,p_max_mw\nA,2001,9",
        buses="id\n2001\n2002",
    )
    assert loads_mw(system).tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("blank", [slice(1416, 1440), slice(8760, None)], ids=["in place", "last"])
def test_a_leap_year_among_columns(tmp_path, blank):
    plain = list(range(8760))
    plain[blank.start : blank.start] = [""] * 24
    leap = [*range(1416), *[9999] * 24, *range(1416, 8760)]
    system = system_of(tmp_path, table("2020,2021", leap, plain), "id,p_max_mw\nA,9000")
    assert loads(system) == [list(range(8760))] * 2
    assert system.calendar == "noleap"
    assert system.date_at(1416).timetuple()[1:3] == (3, 1)


@pytest.mark.parametrize("header", ["year,month,day,hour", "time", "year,time"])
@pytest.mark.parametrize("winters", [1, 2])
def test_a_winter_is_not_split_at_new_year(tmp_path, header, winters):
    times = [
        datetime(2031 + n, 12, 31, 23) + timedelta(hours=h)
        for n in range(winters)
        for h in range(3)
    ]
    cells = [
        ",".join(str(getattr(t, x) if x != "time" else t) for x in header.split(",")) for t in times
    ]
    system = system_of(tmp_path, table(f"{header},load_mw", cells, range(1, 3 * winters + 1)))
    assert loads(system) == [[1, 2, 3], [4, 5, 6]][:winters]
    assert (system.start, system.weather_years) == (
        times[0],
        ("2031/32", "2032/33") * (winters - 1),
    )


def test_hours_of_the_year_over_new_year_are_no_weather_years(tmp_path):
    folder_of(tmp_path, units=UNITS, series="year,hour,load_mw\n2031,8760,4\n2032,1,5")
    assert "row 3, column year: these rows run on over New Year" in refusal(tmp_path)


def test_columns_of_years_share_a_unit(tmp_path):
    buses, units = "id,p_peak_mw\na,1", "id,bus,p_max_mw\nA,a,200"
    system = system_of(tmp_path, "Y2018,Y2019\n90,95\n100,160", units, buses=buses)
    assert loads(system) == [[90, 100], [95, 160]]


def test_days_with_a_loss_are_calendar_days(tmp_path):
    series = table("time,load_mw", [START + timedelta(hours=n) for n in range(3)], [11, 12, 9])
    system = system_of(tmp_path, series, "id,p_max_mw\nA,10")
    result = run(system, evaluator="capacity", settings={"stop.max_samples": 10}, seed=1, workers=1)
    assert result.indices["LOLE_DAYS"].value == 2
