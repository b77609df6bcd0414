"""The report: one HTML page that holds its own pictures and styles, and no script."""

import calendar
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import PurePath
from typing import Any

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from relsim_framework import Result
from relsim_report._pages.blocks import Section, Table, interval_head, number
from relsim_report._pages.opening import Verdict, changes, glance, scaling, verdicts
from relsim_report._pages.planning import BODIES
from relsim_report._pages.run import run_body

_METHODS = {
    "evaluator": "Load curtailment",
    "sampler": "Sampling",
    "strategy": "Estimation",
}


def page(
    result: Result | Mapping[str, Any], title: str | None, standards: Mapping[str, float]
) -> str:
    """Return the HTML for a run, or for what a planning command printed."""
    if isinstance(result, Result):
        body, data = run_body(result), result.to_dict()
    else:
        body, data = BODIES[result.get("command") or result["metric"].lower()](result), dict(result)
    study, notes, hours = data["study"], data.get("notes", ()), data.get("hours", 0)
    output, overview = study.get("output", {}), data.get("overview", {})
    judged = list(verdicts(body.indices, {**output.get("standards", {}), **standards}))
    scaled = "" if data.get("target") else scaling(study["system"])
    changed = [
        *changes(study),
        *["The load is then scaled to the target."] * bool(data.get("target")),
    ]
    changed = changed or ["Nothing: the system is studied as its data give it."]
    heading = "What study A changed" if "study_b" in data else "What the study changed"
    sections = [
        *body.first,
        *glance(overview, hours),
        Section("changed", heading, items=changed, wide=True),
        *body.sections,
        _method(data),
    ]
    studies = {"The study as run": study}
    if "study_b" in data:
        studies = {"Study A as run": study, "Study B as run": data["study_b"]}
    templates = Environment(
        loader=PackageLoader("relsim_report", "_pages"), autoescape=True, undefined=StrictUndefined
    )
    return templates.get_template("report.html").render(
        title=title or output.get("title", {}).get("text") or f"{body.subject}: {_name(data)}",
        subject=body.subject,
        date=_in_words(date.fromisoformat(data["date"]) if data.get("date") else date.today()),
        summary=[
            *body.summary,
            *[f"All load is {scaled}."] * bool(scaled),
            *_verdict_words(judged),
        ],
        converged=data["converged"],
        cautions=[each for each in data["warnings"] if each not in notes],
        verdicts=judged,
        interval=interval_head(bool(data["samples"])),
        hours=number(hours),
        a_year=364 * 24 <= hours <= 366 * 24,
        cards=body.cards,
        sections=sections,
        notes=notes,
        studies={name: _as_toml(each) for name, each in studies.items()},
    )


def _name(data: Mapping[str, Any]) -> str:
    system = data["study"]["system"]
    named = data.get("overview", {}).get("name") or system.get("case")
    return str(named or PurePath(system.get("path", "the system")).name)


def _in_words(day: date) -> str:
    return f"{day.day} {calendar.month_name[day.month]} {day.year}"


def _verdict_words(judged: Sequence[Verdict]) -> list[str]:
    groups = {
        "The standard is met for {}.": "met",
        "The standard is not met for {}.": "not met",
        "It is too close to tell for {}.": "too close to tell",
    }
    found = {text: [v.label for v in judged if v.verdict == word] for text, word in groups.items()}
    return [text.format(_all_of(names)) for text, names in found.items() if names]


def _all_of(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _method(data: Mapping[str, Any]) -> Section:
    study, samples = data["study"], data["samples"]
    rows = [[label, study[key]["name"]] for key, label in _METHODS.items()]
    rows += [
        ["Samples", f"{samples:,}" if samples else "Computed without sampling"],
        ["Time", f"{data['seconds']:.2f} s"],
        ["Seed", str(data["seed"])],
    ]
    versions: dict[str, list[str]] = {}
    for name, version in data.get("versions", {}).items():
        versions.setdefault(version, []).append(name)
    foot = "; ".join(f"{', '.join(names)} {version}" for version, names in versions.items())
    foot = f"Version {next(iter(versions))} of every package." if len(versions) == 1 else foot
    return Section("method", "Method", table=Table((), rows, [1], foot=foot))


def _as_toml(study: Mapping[str, Any]) -> tuple[str, str]:
    """Return a caption, and the study less the data of a system that was made in Python."""
    if "data" not in study["system"]:
        return "Save this as a .toml file to run it again.", tomli_w.dumps(study)
    system = {key: value for key, value in study["system"].items() if key != "data"}
    return "The system's data are in result.json.", tomli_w.dumps({**study, "system": system})
