"""What a report says before its plots, and the reports of the planning commands."""

import html
import json
import re
from datetime import date

import pytest
from attrs import evolve
from relsim_planning import diff, elcc, target, upgrades
from relsim_report import figures, write_report

from relsim_framework import Estimate, InputError, run
from tests.towns import town, two_towns

TITLE = "Winter <2030> & after"


def words(path, section=None):
    page = path.read_text("utf-8").partition("<body>")[2]
    if section:
        page = re.search(f'id="{section}".*?>(.*?)</(section|header)>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<.*?>", " ", page)).split())


@pytest.fixture(scope="module")
def result():
    settings = {
        "system.load_scale": 1.13,
        "system.removed": ["G30"],
        "output.events": 3,
        "output.title": TITLE,
        "output.standards": {"LOLE": 100, "NEUE": 1},
    }
    study = town(cov=0.1, settings=settings)
    found = run(study)
    return evolve(
        found, warnings=("A routine note.", "Wind is left out."), notes=("A routine note.",)
    )


def test_the_order_of_the_opening(result, tmp_path):
    write_report(result, path := tmp_path / "r.html")
    text, today = words(path), date.today()
    marks = (
        *(TITLE, f"{today.day} {today:%B %Y}", "load is expected to be shed", "13% above"),
        *("Against the standards", "Wind is left out.", "The system at a glance"),
        *("without G30", "The worst events", "The worst, hour by hour", "A routine note."),
        "The study as run",
    )
    places = [text.index(mark) for mark in marks]
    assert places == sorted(places)
    assert "Generation 150 MW in 3 units" in words(path, "system")


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [
        ((1, 2.9), "met"),
        ((3.1, 4), "not met"),
        ((2.9, 3.1), "too close to tell"),
        ((0, None), "too close to tell"),
    ],
)
def test_a_verdict_needs_the_whole_interval(result, tmp_path, interval, verdict):
    bare = evolve(
        result,
        indices={"LOLE": Estimate(2, 0.1, interval, "h", "few samples")},
        buses={},
        breakdowns={},
        outputs={},
        diagnostics={},
    )
    write_report(bare, path := tmp_path / "r.html", title="Mine", standards={"lole": 3})
    assert words(path).startswith("Mine")
    assert re.search(
        rf"LOLE 3 h .*\(few samples\) {verdict} NEUE 1 not given", words(path, "verdict")
    )
    assert "48 hours, which is not one year" in words(path, "verdict")


def test_the_chart_of_the_worst_event_shows_its_replay(result):
    hours = result.outputs["worst_event"]["hours"]
    steps = {
        each.get_label(): each.get_data() for each in figures(result)["worst-event"].axes[0].patches
    }
    assert list(steps["Load"].values) == [row["load_mw"] for row in hours]
    shed = steps["Shed"].values - steps["Shed"].baseline
    assert shed == pytest.approx([row["shed_mw"] for row in hours])


def test_bus_order_is_named_beside_the_figures_that_it_decides(tmp_path):
    write_report(run(two_towns(cov=0.2)), path := tmp_path / "r.html")
    assert 'evaluator.sharing = "proportional"' in words(path, "bus").partition("Table")[0]
    assert re.search(r"MWh \[1\].*\[1\] Bus order breaks ties", words(path, "area"))


FINDINGS = {
    "target": (lambda s: target(s, "EENS", 100), "all load must fall by", "found"),
    "firm": (lambda s: target(s, "EENS", 5000, vary="firm"), "may be removed", "found"),
    "elcc": (lambda s: elcc(s, "G30", target=2000), "of its nameplate of 30 MW", "credit"),
    "upgrades": (upgrades, "Each MW more of rating on tie", None),
    "diff": (
        lambda s: diff(s, two_towns(settings={"system.rating_scale": 2})),
        "EENS falls from",
        None,
    ),
}


@pytest.mark.parametrize("name", FINDINGS)
def test_the_report_of_a_planning_command(relsim, tmp_path, name):
    make, sentence, key = FINDINGS[name]
    found = make(two_towns(cov=0.2))
    found.save(tmp_path)
    assert relsim("report", tmp_path, "--title", TITLE).status == 0
    path = tmp_path / "report.html"
    assert sentence in words(path, "summary")
    assert (getattr(found, key) if key else found.indices["EENS"]).digits()[0] in words(path)
    before = path.read_text("utf-8")
    write_report(found, path, title=TITLE)
    assert path.read_text("utf-8") == before


def test_a_credit_as_the_first_release_printed_it(relsim, tmp_path):
    data = elcc(town(strategy="outage-table"), "G60").to_dict()
    for key in [
        "command",
        "notes",
        "hours",
        "date",
        "overview",
        "versions",
        "nameplate_mw",
        "share",
        "target",
    ]:
        del data[key]
    (tmp_path / "credit.json").write_text(json.dumps(data))
    assert relsim("report", tmp_path / "credit.json").status == 0
    assert "nameplate of 60 MW" in words(tmp_path / "credit.html")
    del data["credit"]
    (tmp_path / "credit.json").write_text(json.dumps(data))
    assert (
        "credit.json: this is not a relsim result" in relsim("report", tmp_path / "credit.json").err
    )


@pytest.mark.parametrize(
    ("standard", "message"),
    [("LOLE", "an index and a value"), ("LOLEE=1", "Did you mean 'LOLE'"), ("LOLE=x", "a number")],
)
def test_a_bad_standard_is_named(relsim, result, tmp_path, standard, message):
    result.save(tmp_path)
    finished = relsim("report", tmp_path, "--standard", standard)
    assert (finished.status, message in finished.err) == (2, True), finished.err
    with pytest.raises(InputError, match="LOLE_DAYS"):
        town(settings={"output.standards": {"LOLE_DAY": 0.1}})
