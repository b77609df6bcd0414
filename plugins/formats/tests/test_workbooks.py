import csv
import re
import tracemalloc
import zipfile
from datetime import datetime

import openpyxl
import pytest

from plugins.formats.tests.helpers import EXAMPLES, contents, folder_of, noted, read, refusal

VALLEY = EXAMPLES / "valley"


def typed(cell):
    for kind in float, datetime.fromisoformat:
        try:
            return kind(cell)
        except ValueError:
            continue
    return cell or None


@pytest.fixture
def book():
    """The example as someone would type it, each table off the corner and below a title."""
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    for file in VALLEY.iterdir():
        sheet = book.create_sheet(file.stem.title())
        sheet.append(["The valley"])
        for row in csv.reader(file.read_text().splitlines()):
            sheet.append([None, *map(typed, row)])
    return book


def saved(book, tmp_path, change=lambda name, data: data):
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
        zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return tmp_path / "book.xlsx"


def test_a_workbook_is_read_like_its_folder(book, tmp_path):
    system = read(saved(book, tmp_path))
    assert contents(system) == contents(read(VALLEY))
    assert noted(system, "not read: Read me")


def test_a_fault_names_the_sheet(book, tmp_path):
    book["Generators"]["E4"] = "#DIV/0!"
    assert "sheet Generators, row 4, column p_max_mw" in refusal(saved(book, tmp_path))


def test_a_formula_counts_by_its_stored_result(book, tmp_path):
    book["Generators"]["G3"] = "=1000*3"
    assert "cell G3 has no stored result" in refusal(saved(book, tmp_path))
    file = saved(
        book, tmp_path, lambda _, data: re.sub(rb"</f><v ?(/|></v)>", b"</f><v>3000</v>", data)
    )
    assert read(file).generators[0].mttf_h == 3000


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data + b" " * (33 << 20), "limit of 128 MiB"),
        (lambda data: data.replace(b'<row r="3"', b'<row r="2000000000"'), "more rows than"),
        (lambda data: b'<!DOCTYPE x [<!ENTITY a "b">]>' + data, "XML entities"),
        (lambda data: data[:-20], "damaged"),
    ],
    ids=["unpacked size", "far row", "entities", "cut short"],
)
def test_hostile_workbooks_are_refused(book, tmp_path, change, words):
    file = saved(book, tmp_path, lambda name, data: change(data) if "/sheet" in name else data)
    assert words in refusal(file)


def test_a_sparse_sheet_is_not_filled_in(book, tmp_path):
    book["Series"]["XFD1"] = 1
    for row in range(60, 1400):
        book["Series"].cell(row, 1, 1)
    assert "more cells than the limit" in refusal(saved(book, tmp_path))


@pytest.mark.parametrize("name", ["big.m", "big.mat", "big.xlsx", "big.nc", "big/generators.csv"])
def test_large_files_are_refused_unread(tmp_path, name):
    (tmp_path / "big").mkdir()
    with (tmp_path / name).open("wb") as file:
        file.truncate(129 << 20)
    assert "limit of 128 MiB" in refusal(tmp_path / name.partition("/")[0])


@pytest.mark.parametrize(
    ("text", "words"),
    [("\n" * 1_100_000, "rows"), ("id" + "," * 20_000, "columns")],
    ids=["rows", "columns"],
)
def test_limits_of_text_tables(tmp_path, text, words):
    assert f"more {words} than the limit" in refusal(folder_of(tmp_path, generators=text))


def test_a_large_table_takes_a_few_times_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr("relsim_formats._cells.grid._BLOCK_CELLS", 5_000)
    header = ",".join(["load_mw", *(f"w{n}_pu" for n in range(40))])
    rows = "".join(f"\n{row}" + f",0.{row:06}" * 40 for row in range(8_000))
    read(folder_of(tmp_path, units="id,p_max_mw\nA,9000", load=header + rows[: rows.index("\n2,")]))
    folder_of(tmp_path, load=header + rows)
    tracemalloc.start()
    system = read(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert system.series["w39"].tolist() == [[row / 1e6 for row in range(8_000)]]
    assert peak < 4 * len(rows)
