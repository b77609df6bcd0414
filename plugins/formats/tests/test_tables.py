import re

import numpy as np
import pytest

from plugins.formats.tests.helpers import (
    EXAMPLES,
    contents,
    copy_of,
    edit,
    folder_of,
    noted,
    read,
    refusal,
)
from relsim_framework import load_study, run

VALLEY = EXAMPLES / "valley"


def semicolons(text):
    return text.replace(",", ";")


def decimal_commas(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", semicolons(text))


def with_header(change):
    return lambda text: change(text[: text.index("\n")]) + text[text.index("\n") :]


SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: f"Vallée, 2030 €\n\n{text}".encode("cp1252"),
    "semicolons": semicolons,
    "decimal commas": decimal_commas,
    "decimal commas and tabs": lambda text: decimal_commas(text).replace(";", "\t"),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "upper case": with_header(str.upper),
    "words": with_header(lambda header: header.replace("_", " ").title()),
    "spaces": lambda text: text.replace(",", " , ").replace("\n", " \n"),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "title": lambda text: (
        f"sep=;\nValley, winter; draft 2\nExported;2030-01-02\n{decimal_commas(text)}"
    ),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "index column": lambda text: "," + re.sub(r"\n(?=.)", "\n7,", text),
    "column order": lambda text: "\n".join(",".join(r.split(",")[::-1]) for r in text.splitlines()),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_people_save_them(tmp_path, save):
    for file in VALLEY.iterdir():
        data = save(file.read_text())
        (tmp_path / file.name.upper()).write_bytes(
            data if isinstance(data, bytes) else data.encode()
        )
    assert contents(read(tmp_path)) == contents(read(VALLEY))


def test_references_in_another_letter_case(tmp_path):
    folder = copy_of(VALLEY, tmp_path)
    edit(folder / "branches.csv", "Dam,Town", "DAM,town")
    edit(folder / "buses.csv", "slack", "Slack")
    assert contents(read(folder)) == contents(read(VALLEY))


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (",", ["1.250", "7"], 1.25),
        (",", ['"1,250"', "7.5"], 1250),
        (",", ['"1,250.5"', "7"], 1250.5),
        (";", ["1,250", "7,5"], 1.25),
        (";", ["1.250", "7.5"], 1.25),
        (";", ["1.250", "2.000,5"], 1250),
        (";", ["1\u00a0250,5", "7"], 1250.5),
        (";", ["1,25e3", "7"], 1250),
        (";", ["1,250", "7"], None),
        (";", ["1.250", "7"], None),
        (";", ["1.250", "7,5"], 1250),
        ("\t", ["1,250", "7.5"], 1250),
        ("\t", ["1,250", "7"], None),
        (",", ['"1,250"', "700"], 1250),
        (",", ["1.250", "700"], None),
    ],
)
def test_thousands_and_decimals(tmp_path, separator, cells, expected):
    units = "id;p_max_mw\nA;{}\nB;{}".replace(";", separator).format(*cells)
    folder = folder_of(tmp_path, units=units, load="load_mw\n5")
    if expected:
        assert read(folder).p_max_mw[0] == expected
    else:
        assert re.search("units.csv, row 2, column p_max_mw: .* could be", refusal(folder))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("generators", "p_max_mw", "size", "row 1: the column 'p_max_mw' is missing"),
        ("generators", "mttf_h", "mtff_h", "row 1, column mtff_h: this column is not known"),
        ("generators", "mttf_h", "comment", "row 1: the column 'mttf_h' is missing"),
        ("generators", "unit_type", "MTTF_H", "row 1, column mttf_h: there are two columns"),
        ("generators", "Hydro 2", "Hydro 1", "row 3, column id: the id 'Hydro 1' is in row 2"),
        ("generators", "27.5", "27,5", "row 4: this row has 8 cells"),
        ("generators", "diesel,12", "12", "row 5: this row has 6 cells"),
        ("generators", "Turbine", '"Turbine', "row 4: a quote is never closed"),
        ("generators", "Ridge,Mill", "Total,Mill", "row 6: this looks like a row of totals"),
        ("generators", ",12,", ",-12,", "row 5: generator Diesel: p_max_mw must be at least 0"),
        ("branches", "North", "Diesel", "row 2: the id 'Diesel' is used twice"),
        ("branches", "Dam,Mill", "Dam,Mull", "row 3, column to_bus: there is no bus 'Mull'"),
        ("branches", "rating_cont_mva", "rating_cont_ka", "row 1, column rating_cont_ka"),
    ],
)
def test_faults_name_file_row_and_column(tmp_path, file, old, new, words):
    edit(copy_of(VALLEY, tmp_path) / f"{file}.csv", old, new)
    assert re.search(rf"{file}\.csv[,:] {re.escape(words)}", refusal(tmp_path / "valley"))


def test_what_is_not_read_is_listed(tmp_path):
    folder = folder_of(copy_of(VALLEY, tmp_path), reactors="id\nR1")
    edit(folder / "generators.csv", "unit_type", "owner")
    system = read(folder)
    assert noted(system, "not read: reactors.csv")
    assert noted(system, "not used: owner")


def test_units_and_a_load_series_are_a_system(tmp_path):
    units = "id,p_max_mw,mttf_h,mttr_h\nA,10,90,10\nB,10,80,20"
    system = read(folder_of(tmp_path, units=units, load="load\n10\n13\n20"))
    result = run(system, evaluator="capacity", strategy="outage-table")
    none, one = 0.1 * 0.2, 0.1 * 0.8 + 0.9 * 0.2
    assert result.indices["LOLE"].value == pytest.approx(3 * none + 2 * one)
    assert result.indices["EENS"].value == pytest.approx(43 * none + 13 * one)


def test_a_system_without_load_or_of_a_later_format_is_refused(tmp_path):
    assert "there is no load" in refusal(folder_of(tmp_path, units="id,p_max_mw\nA,1"))
    assert "Upgrade" in refusal(folder_of(tmp_path, system="key,value\nnew,1\nformat,2"))


def test_percentages_are_multiplied_exactly(tmp_path):
    hours = "".join(f"{hour},{57 if hour == 3 else 100},100\n" for hour in range(24, 0, -1))
    days = "".join(f"{day},{'off' if day > 5 else 'on'},{100 - day}\n" for day in range(1, 8))
    folder_of(
        tmp_path,
        buses="id,p_peak_mw\n1,5",
        units="id,bus,p_max_mw\nA,1,5",
        load_weekly="week,season,peak_pct_of_annual_peak\n1,wet,86.2 %",
        load_daily=f"day,day_type,peak_pct_of_weekly_peak\n{days}",
        load_hourly=f"hour_ending,wet_on_pct_of_daily_peak,wet_off_pct_of_daily_peak\n{hours}",
    )
    third_hours = read(tmp_path).series["load"][0, 2::24]
    assert third_hours.tolist() == [
        862 * (100 - d) * (57 if d < 6 else 100) / 10**7 for d in range(1, 8)
    ]


@pytest.mark.parametrize(
    ("name", "lole_h"), [("rts79", 9.394175), ("rbts", 1.09156), ("rts96", 0.138914)]
)
def test_the_public_tables_are_the_built_in_cases(shared, name, lole_h):
    system, case = read(shared / "data" / name), load_study(name).system
    assert system.buses == case.buses
    assert set(system.components) == set(case.components)
    assert np.array_equal(system.series["load"], case.series["load"])
    result = run(system, evaluator="capacity", strategy="outage-table")
    assert result.indices["LOLE"].value == pytest.approx(lole_h, rel=1e-5)


def test_names_that_were_garbled_before_are_noted(tmp_path):
    edit(copy_of(VALLEY, tmp_path) / "generators.csv", "Turbine", "Köln".encode().decode("cp1252"))
    assert noted(read(tmp_path / "valley"), "garbled")
    assert not noted(read(VALLEY), "garbled")


def test_the_folder_above_a_system_names_it(tmp_path):
    copy_of(VALLEY, tmp_path)
    assert "These can be read: valley." in refusal(tmp_path)
