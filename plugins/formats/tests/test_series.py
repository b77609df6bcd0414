from datetime import datetime, timedelta

import pytest

from plugins.formats.tests.helpers import EXAMPLES, folder_of, loads_mw, noted, read, refusal

START = datetime(2030, 2, 1, 22)
TIMES = [START + timedelta(hours=hour) for hour in range(4)]


def system_with(tmp_path, series, **more):
    return folder_of(tmp_path, units="id,p_max_mw\nA,10", series=series, **more)


def dated(header, cells):
    return f"{header};load_mw\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("time", "{0:%Y-%m-%dT%H:%M:%S}"),
        ("Timestamp", "{0:%d/%m/%Y %H:%M}"),
        ("time", "{0.month}/{0.day}/{0:%y %I:%M %p}"),
        ("time", "{0:%d.%m.%Y %H:%M:%S}"),
        ("time", "{0:%Y/%m/%d %H:%M}"),
        ("time", "{0:%d %b %Y %H:%M}"),
        ("time", "{0:%B %d, %Y %H:%M}"),
        ("time", "{1:.5f}"),
        ("date;time", "{0:%d-%m-%Y;%H:%M}"),
        ("date;hour", "{0:%Y-%m-%d};{0.hour}"),
        ("Year;Month;Day;Period", "{0.year};{0.month};{0.day};{2}"),
    ],
)
def test_spellings_of_dates(tmp_path, header, spell):
    serial = [(time - datetime(1899, 12, 30)) / timedelta(days=1) for time in TIMES]
    cells = [spell.format(t, s, t.hour + 1) for t, s in zip(TIMES, serial, strict=True)]
    system = read(system_with(tmp_path, dated(header, cells)))
    assert (system.start, system.step_h, system.hours) == (START, 1, 4)


def test_summer_time_with_its_offset_is_even(tmp_path):
    times = "2030-03-31 01:00+01:00", "2030-03-31 01:30+01:00", "2030-03-31 03:00+02:00"
    assert read(system_with(tmp_path, dated("time", times))).step_h == 0.5


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (dated("time", ["01/02/2030 00:00", "01/02/2030 01:00"]), "row 3, column time: in '01/02"),
        (dated("time", [TIMES[0], TIMES[1], TIMES[3]]), "row 4, column time: 2030-02-02 01:00"),
        (dated("time", ["2030-02-30"]), "row 2, column time: '2030-02-30' is not a date"),
        (dated("hour", [1, 2, 4]), "row 4, column hour: 4 follows 2"),
        (dated("year", [1, 1, 2]), "row 4, column year: this weather year has 1 steps"),
        ("load_mw,A_mw\n1,1\n2,1\n3,", "row 4, column A_mw: the column ends after 2 values"),
        ("load_mw,B_mw\n1,1", "row 1, column B_mw: no bus or generator has"),
        ("load_mw,load (MW)\n1,1", "row 1, column load (MW): the series 'load' is given twice"),
    ],
)
def test_faults_name_file_row_and_column(tmp_path, series, words):
    assert f"series.csv, {words}" in refusal(system_with(tmp_path, series))


def test_tables_of_different_lengths_are_refused(tmp_path):
    message = refusal(system_with(tmp_path, "load_mw\n1\n2", series_wind="A_mw\n1\n2\n3"))
    assert "series.csv, row 1, column load_mw: this series has 2 steps" in message
    assert "'A' has 3" in message


def test_weather_years_keep_load_and_output_together(tmp_path):
    series = "weather_year,load_mw,A_mw\n1995,4,1\n1995,8,2\n2010,6,10\n2010,2,5"
    system = read(system_with(tmp_path, series))
    assert [loads_mw(system, year).ravel().tolist() for year in (0, 1)] == [[4, 8], [6, 2]]
    assert (10 * system.series[system.generators[0].profile]).tolist() == [[1, 2], [10, 5]]


def test_a_leap_day_is_dropped_to_make_years_alike(tmp_path):
    days = ["2019;2019-02-28", "2019;2019-03-01", "2020;2020-02-28", "2020;2020-02-29"]
    system = read(system_with(tmp_path, dated("year;date", [*days, "2020;2020-03-01"])))
    assert loads_mw(system, 1).ravel().tolist() == [3, 5]
    assert noted(system, "29 February")


def test_a_total_load_is_shared_among_buses_and_a_bus_may_have_its_own(tmp_path):
    table = folder_of(tmp_path, load="45_kw,load_mw\n100,4\n700,1") / "load.csv"
    loads = loads_mw(read(EXAMPLES / "feeder.m", series=table))
    assert loads.tolist() == [
        pytest.approx(row) for row in ([0, 2.4, 1.6, 0.1], [0, 0.6, 0.4, 0.7])
    ]


def test_the_order_of_columns_does_not_change_the_shares(tmp_path):
    first, second = "45_kw,load_mw\n100,4", "load_mw,45_kw\n4,100"
    folder_of(tmp_path, a=first, b=second)
    a, b = (loads_mw(read(EXAMPLES / "feeder.m", series=tmp_path / f"{n}.csv")) for n in "ab")
    assert a.tolist() == b.tolist()


def test_megawatts_are_not_taken_for_a_profile(tmp_path):
    table = folder_of(tmp_path, load="load\n2400\n2100") / "load.csv"
    assert "Name the column 'load_mw'" in refusal(EXAMPLES / "feeder.m", series=table)


def test_a_series_that_nothing_follows_is_listed(tmp_path):
    system = read(system_with(tmp_path, "load_mw,wnid,remark\n1,0.5,cold"))
    assert noted(system, "follows", "wnid", "remark")
