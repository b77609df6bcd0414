import csv
import tempfile
from pathlib import Path
from typing import Literal, get_args, get_origin

import attrs
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relsim_formats import write_tables
from relsim_formats._draft.draft import KINDS
from relsim_formats._native.tables import Tables

from plugins.formats.tests.helpers import EXAMPLES, contents, folder_of, read
from relsim_framework import Bus, Generator, InputError, Registry, System, load_study, run

AWKWARD = "=1+1", "+1", "-x", "@a", "'=x", "'s", "Total", "1.0", "007", "1,250", 'a";\tb\nc', "#N/A"
AWKWARD += "Load", "load", "time", "x_mw", "e\u0301", "a\u00a0b", "TRUE", "id", ""
TEXT = st.sampled_from(AWKWARD) | st.text(st.characters(exclude_categories=["C"]), max_size=6)
NAMES = TEXT.map(str.strip)
NUMBERS = st.floats(1e-9, 1e9) | st.sampled_from([0.9, 1.25, 1.035, 0.1 + 0.2])


@st.composite
def elements(draw, kind, series, **given):
    """Draw each field by its annotation, and keep it if the class allows it."""
    needed = {f.name: draw(NUMBERS) for f in attrs.fields(kind) if f.default is attrs.NOTHING}
    element = kind(**needed | given)
    for field in reversed(attrs.fields(kind)):
        if get_origin(field.type) is Literal:
            values = st.sampled_from(get_args(field.type))
        elif "profile" in field.name:
            values = st.sampled_from([None, *filter(None, series)])
        elif field.type is bool:
            values = st.booleans()
        else:
            values = NAMES if field.type is str else NUMBERS | NUMBERS.map(lambda x: -x)
        if field.name not in given and draw(st.booleans()):
            try:
                element = attrs.evolve(element, **{field.name: draw(values)})
            except InputError:
                continue
    return element


@st.composite
def systems(draw):
    years, steps = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    row = st.lists(st.floats(-1e9, 1e9), min_size=steps, max_size=steps)
    series = draw(
        st.dictionaries(NAMES, row | st.lists(row, min_size=years, max_size=years), max_size=3)
    )
    buses = draw(st.lists(NAMES, min_size=2, max_size=3, unique=True))
    parts = {name: [] for name in KINDS}
    parts["buses"] = [draw(elements(Bus, series, id=bus)) for bus in buses]
    for name in draw(st.lists(NAMES, max_size=5, unique=True)):
        table, ends = draw(st.sampled_from(list(KINDS)[1:])), draw(st.permutations(buses))
        fields = attrs.fields_dict(KINDS[table])
        at = {"bus": ends[0]} if "bus" in fields else {"from_bus": ends[0], "to_bus": ends[1]}
        parts[table].append(draw(elements(KINDS[table], series, id=name, **at)))
    table = st.dictionaries(TEXT, TEXT | NUMBERS | st.lists(NUMBERS, max_size=2), max_size=2)
    return System(
        **parts,
        series=series,
        name=draw(NAMES),
        step_h=draw(NUMBERS),
        base_mva=draw(NUMBERS),
        start=draw(st.datetimes()),
        models=draw(st.lists(table, max_size=2)),
        defaults=draw(st.dictionaries(TEXT, table, max_size=2)),
        notes=draw(st.lists(NAMES, max_size=2)),
        warnings=draw(st.lists(NAMES, max_size=2)),
        calendar=draw(st.sampled_from(["standard", "noleap"])),
        weather_years=draw(
            st.just(()) | st.lists(NAMES, min_size=years, max_size=years, unique=True)
        ),
    )


@pytest.mark.parametrize("target", ["tables", "book.xlsx"])
@given(systems())
def test_any_system_reads_back_as_it_was(target, system):
    with tempfile.TemporaryDirectory() as folder:
        write_tables(system, Path(folder, target))
        again = Tables().read(Path(folder, target))
    remarks = "notes", "warnings"
    assert contents(again, without=remarks) == contents(system, without=remarks)
    assert again.warnings[: len(system.warnings)] == system.warnings
    assert again.notes[: len(system.notes)] == system.notes


@pytest.mark.parametrize("case", Registry.installed().of_kind("case"))
def test_built_in_cases_make_the_same_study(relsim, tmp_path, case):
    assert relsim("convert", case, tmp_path / "out").status == 0
    before, after = load_study(case, seed=1), load_study(tmp_path / "out", seed=1)
    unlike = (
        "notes",
        "warnings",
        "models",
        "defaults",
    )  # lists for tuples, and compared as plugins below
    assert contents(after.system, without=unlike) == contents(before.system, without=unlike)
    for part in "models", "evaluator", "sampler", "strategy", "stop":
        assert getattr(after, part) == getattr(before, part)


def test_a_study_is_written_as_it_is_simulated(relsim, tmp_path):
    settings = {"system.load_scale": 1.3, "model.name": "gaussian-load", "model.sigma": 0.1}
    options = [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    done = relsim("convert", EXAMPLES / "feeder.toml", tmp_path / "out.xlsx", *options)
    assert done.status == 0, done.err
    common = {"sampler.name": "snapshot", "stop.max_samples": 2000}
    before = run(EXAMPLES / "feeder.toml", settings=settings | common, seed=1, workers=1)
    after = run(tmp_path / "out.xlsx", settings=common, seed=1, workers=1)
    assert after.indices["EENS"] == before.indices["EENS"]
    assert after.indices["EENS"].value > 0


def test_default_conditions_are_applied_once_and_series_are_kept(relsim, tmp_path):
    system = read(EXAMPLES / "valley")
    defaults = {"system": {"load": "peak", "load_scale": 2}}
    write_tables(attrs.evolve(system, defaults=defaults), tmp_path / "a")
    assert relsim("convert", tmp_path / "a", tmp_path / "b").status == 0
    assert read(tmp_path / "b").total_load_mw.tolist() == [195]
    assert read(tmp_path / "b", load="profile").hours == 48


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    unit = Generator(id="=1+1", bus="@b", p_max_mw=1, q_min_mvar=-2, unit_type="#N/A")
    system = System(buses=[Bus(id="@b")], generators=[unit], series={"=A1": [1]}, name="+x")
    write_tables(system, tmp_path / "book.xlsx")
    write_tables(system, tmp_path / "out")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    rows = (
        row for f in (tmp_path / "out").iterdir() for row in csv.reader(f.read_text().splitlines())
    )
    assert [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))] == ["-2"]


@pytest.mark.parametrize("target", ["out", "out.xlsx"])
def test_nothing_is_overwritten_unasked(relsim, tmp_path, target):
    assert relsim("convert", EXAMPLES / "valley", tmp_path / target).status == 0
    refused = relsim("convert", EXAMPLES / "feeder.m", tmp_path / target)
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert read(tmp_path / target).name == "valley"
    assert relsim("convert", EXAMPLES / "feeder.m", tmp_path / target, "--overwrite").status == 0
    assert contents(read(tmp_path / target)) == contents(read(EXAMPLES / "feeder.m"))


def test_old_tables_are_neither_mixed_in_nor_removed(relsim, tmp_path):
    folder_of(tmp_path, load="load_mw\n1")
    assert "load.csv would be read" in relsim("convert", "rbts", tmp_path, "--overwrite").err
    assert [file.name for file in tmp_path.iterdir()] == ["load.csv"]


@pytest.mark.parametrize("target", ["out", "out.xlsx"])
def test_a_failure_leaves_nothing_behind(tmp_path, target):
    with pytest.raises(InputError, match="control character"):
        write_tables(System(buses=[Bus(id="a")], series={"a\x01": [1]}), tmp_path / target)
    assert not list(tmp_path.iterdir())


def test_what_only_readers_model_is_written_too(relsim, tmp_path):
    source = folder_of(
        tmp_path / "source",
        buses="id,p_peak_mw,g_shunt_mw\na,0,0\nb,0,1.5",
        units="id,bus,p_max_mw,count,energy_limit_mwh,profile,mttf_h,mttr_h\n"
        "Dam,a,20,2,15,river,900,9\nSpare,a,1,,99,,,",
        branches="id,from_bus,to_bus,x_pu,rating_profile\nL,a,b,0.1,limit",
        links="id,from_bus,to_bus,forward_mw,backward_mw,efficiency\nK,a,b,5,5,0.96",
        storages="id,bus,charge_mw,discharge_mw,energy_mwh,cyclic\nS,b,1,1,2,yes",
        series="duration_h,b_mw,river,limit_mw\n1,30,1,40\n2,10,0.5,0",
    )
    system = read(source)
    assert [(s.id, s.energy_mwh, s.initial_charge, s.cyclic) for s in system.storages] == [
        ("Dam#1", 15, 1, False),
        ("Dam#2", 15, 1, False),
        ("S", 2, None, True),
    ]
    assert [unit.id for unit in system.generators] == ["Spare"]
    assert (system.branches[0].rating_cont_mva * system.series["limit"]).tolist() == [[40, 0, 0]]
    for target in "out", "out.xlsx":
        assert relsim("convert", source, tmp_path / target).status == 0
        assert contents(read(tmp_path / target)) == contents(system)


def test_an_energy_limit_binds(tmp_path):
    units = "id,p_max_mw,energy_limit_mwh,profile\nDam,20,25,river"
    folder_of(tmp_path, units=units, series="load_mw,river\n12,0.5\n12,1\n12,1")
    result = run(tmp_path, evaluator="capacity", settings={"stop.max_samples": 10}, workers=1)
    assert result.indices["EENS"].value == pytest.approx(36 - 25)
    assert result.indices["LOLE"].value == 2  # the first hour for want of power, the last of energy
