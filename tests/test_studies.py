"""Study files and settings, good and bad."""

import json

import numpy as np
import pytest

from relsim_framework import Branch, Bus, Generator, InputError, States, System, load_study, run

STUDY = """\
seed = 5
[system]
case = "rbts"  # Région
load_scale = 1.1

[[model]]
name = "two-state"
components = ["G[12]"]
repair_h = 80.5

[evaluator]
name = "capacity"

[stop]
cov = 0.2
"""


@pytest.mark.parametrize(
    "saved",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-le"),
        STUDY.replace("\n", "\r\n").encode("cp1252"),
        STUDY.replace("1.1", "1,1").replace("80.5", "80,5").replace("0.2", "0,2").encode(),
        STUDY.replace("[system]", "  [System] ")
        .replace("cov", "COV")
        .replace("rbts", "RBTS")
        .encode(),
        STUDY.replace('"capacity"', "\u201ccapacity\u201d").encode(),
    ],
)
def test_a_study_as_people_save_it_is_the_clean_study(tmp_path, saved):
    clean, other = tmp_path / "clean.toml", tmp_path / "other.toml"
    clean.write_text(STUDY, encoding="utf-8")
    other.write_bytes(saved)
    expected, found = (json.dumps(load_study(each).to_dict()).lower() for each in (clean, other))
    assert found == expected


def test_a_results_study_runs_again_to_the_same_result(tmp_path, relsim):
    (tmp_path / "study.toml").write_text(STUDY.replace("seed = 5", ""), encoding="utf-8")
    first = relsim("run", tmp_path / "study.toml", "--set", "sampler.hours=2000", "--json").json
    again = run(first["study"])
    assert (again.hours, again["EENS"].value) == (2000, first["indices"]["EENS"]["value"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("rts97", "Did you mean 'rts9"),
        ("missing.toml", "missing.toml: cannot be read"),
        (
            "rbts --set system.load_scael=2",
            "unknown option 'load_scael'. Did you mean 'load_scale'?",
        ),
        ("rbts --set evaluater.name=capacity", "Did you mean 'evaluator'?"),
        ("rbts --set evaluator.sharing=fair", "must be 'priority' or 'proportional'"),
        ("rbts --set system.load", "write SECTION.KEY=VALUE"),
        ("rbts --set system.load_scale=nan", "must be a finite number"),
        ("rbts --strategy dagger", "install that package"),
        ("rbts --strategy snapshot", "'snapshot' is a sampler"),
        ("rbts --strategy outage-table", "These would fit: --evaluator capacity"),
        ("rbts --sampler snapshot --set stop.index=LOLF", "--sampler sequential"),
        ("rbts --set model.failure_rate_per_yr=-2", "must be at least 0, not -2"),
        ("rbts --set model.components=[G99]", "no component matches 'G99'"),
        ("rbts --set sampler.out=[g1]", "Did you mean 'G1'?"),
        ("rbts --set system.added_load_mw.7=5", "there is no bus '7'"),
        ("rbts --cov 0", "would never end"),
        ("rbts --seed -1", "seed must be at least 0"),
    ],
)
def test_bad_input_gets_one_message_with_the_remedy(relsim, arguments, words):
    status, out, err = relsim("run", *arguments.split(), "--json")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[system\n", "line 1"),
        ('[system]\ncase = "rbts"\nload_scale = 1,250\n', "line 3"),
        ('[system]\ncase = "rbts"\npath = "grid"\n', "give one of"),
        ("a = " + "[" * 5000 + "]" * 5000, "nested beyond the limit"),
        ("#" * (2 << 20), "larger than the limit"),
        ("\0\1\2\3" * 9 + "x", "not"),
    ],
    ids=range(6),
)
def test_a_faulty_study_file_is_named_with_the_cause(tmp_path, text, words):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(InputError, match=f"my.toml: .*{words}"):
        load_study(tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: Branch(id="x", from_bus="1", to_bus="2", x_pu=1, failure_rate_per_yr=-1),
            "branch x: failure_rate_per_yr must be at least 0",
        ),
        (
            lambda: System(
                buses=[Bus(id="north")],
                branches=[Branch(id="x", from_bus="north", to_bus="nort", x_pu=1)],
            ),
            "branch x: to_bus 'nort' is not a bus. Add that bus",
        ),
        (lambda: Generator(id="g", bus="1", p_max_mw=1, mttf_h=9), "mttr_h is needed too"),
        (lambda: System(buses=[Bus(id=1), Bus(id="1")]), "Rename: '1'"),
        (
            lambda: System(buses=[Bus(id=1, profile="lod")], series={"load": [1]}),
            "Did you mean 'load'",
        ),
        (lambda: System(buses=[Bus(id=1)], series={"a": [1, 1], "b": [1, 1, 1]}), "same length"),
    ],
)
def test_a_system_is_checked_when_it_is_made(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_added_load_is_flat_and_comes_after_scaling():
    settings = {"system.load_scale": 2, "system.added_load_mw": {"1": 7, "3": -5}}
    plain, added = (load_study("rbts", settings=each).system for each in ({}, settings))
    states = States.of(np.ones((8736, plain.columns.width)), np.arange(8736))
    flat = added.load_mw(states) - 2 * plain.load_mw(states)
    assert np.abs(flat - [7, 0, -5, 0, 0, 0]).max() < 1e-9


def test_a_sampler_that_fits_the_strategy_is_chosen():
    study = load_study("rbts", strategy="splitting")
    assert study.to_dict()["sampler"]["name"] == "stepped"
