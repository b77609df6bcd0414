"""What every report opens with: the verdict, the system at a glance, and what the study changed."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from relsim_framework import Estimate
from relsim_report._pages.blocks import Section, Table, figure_of, interval, number, plain, some

_KINDS = {"generators": "generator", "storages": "store", "branches": "branch", "links": "link"}


class Verdict(NamedTuple):
    """One standard, and how the system stands against it."""

    label: str
    standard: str
    figure: str
    interval: str
    verdict: str


def verdicts(
    studies: Mapping[str, Mapping[str, Estimate]], standards: Mapping[str, float]
) -> Iterator[Verdict]:
    """Hold each index's whole interval against its standard."""
    for index, most in standards.items():
        for study, indices in studies.items():
            label, estimate = f"{index} in {study}" if study else index, indices.get(index)
            if estimate is None:
                yield Verdict(label, f"{most:g}", "", "", "not given by this method")
                continue
            low, high = estimate.ci95
            met = high is not None and high <= most
            verdict = "met" if met else "not met" if low > most else "too close to tell"
            standard = f"{most:g} {estimate.unit}".rstrip()
            yield Verdict(label, standard, figure_of(estimate), interval(estimate), verdict)


def glance(overview: Mapping[str, Any], hours: float) -> Iterator[Section]:
    """Yield the system's size, load and capacity, if the result holds them."""
    if not overview:
        return
    capacity, peak = overview["capacity_mw"], overview["peak_load_mw"]
    total, years = sum(capacity.values()), overview["weather_years"]
    rows = [
        ["Peak load", f"{number(peak)} MW"],
        ["Demand", f"{number(overview['energy_mwh'] / 1000)} GWh in {number(hours)} h"],
        ["Generation", f"{number(total)} MW in {counted(overview['generators'], 'unit')}"],
    ]
    if named := sorted((kind for kind in capacity if kind), key=lambda kind: -capacity[kind]):
        rows.append(["By type", some((f"{kind} {number(capacity[kind])} MW" for kind in named), 8)])
    if overview["storages"]:
        size = f"{number(overview['storage_mw'])} MW, {number(overview['storage_mwh'])} MWh"
        rows.append(["Storage", f"{size} in {counted(overview['storages'], 'store')}"])
    if peak:
        margin = (total + overview["storage_mw"]) / peak - 1
        rows.append(["Reserve margin", f"{margin:.1%}, by nameplate"])
    parts = ("buses", "bus"), ("areas", "area"), ("branches", "branch"), ("links", "link")
    rows.append(["Network", ", ".join(counted(overview[k], w) for k, w in parts if overview[k])])
    if years > 1:
        rows.append(["Weather years", str(years)])
    yield Section("system", "The system at a glance", table=Table((), rows, [1]))


def counted(count: int, word: str) -> str:
    """Return a number of things."""
    return f"{count:,} {word}{'' if count == 1 else 'es' if word[-1] in 'hs' else 's'}"


def changes(study: Mapping[str, Any]) -> list[str]:
    """Say how the study departs from the system's data."""
    sampler, found = study["sampler"], list(_system_changes(study["system"]))
    for model in study.get("model", ()):
        named = (
            [model["components"]] if isinstance(model["components"], str) else model["components"]
        )
        whom = "all that it fits" if list(named) == ["*"] else some(named, 6)
        options = _fields({k: v for k, v in model.items() if k not in ("name", "components")})
        found.append(f"The model {model['name']} applies to {whom}{options}.")
    if sampler.get("start", "steady") != "steady":
        found.append("Every component starts in service.")
    if sampler.get("out"):
        found.append(f"Out of service at the start: {some(sampler['out'], 10)}.")
    return found


def scaling(system: Mapping[str, Any], key: str = "load_scale") -> str:
    """Say by how much a factor raises or lowers something, if it does."""
    scale = system.get(key, 1)
    way = "above" if scale > 1 else "below"
    return "" if scale == 1 else f"{number(abs(scale - 1) * 100, 4)}% {way} that in the data"


def _system_changes(system: Mapping[str, Any]) -> Iterator[str]:
    if system.get("load") == "peak":
        yield "The load is held at its peak throughout."
    if words := scaling(system):
        yield f"All load is {words}."
    if added := system.get("added_load_mw"):
        pairs = added.items() if isinstance(added, Mapping) else [("each bus with load", added)]
        yield f"Flat load is added: {some((f'{plain(mw)} MW at {bus}' for bus, mw in pairs), 8)}."
    if system.get("rating", "continuous") != "continuous":
        yield f"Branches have their {system['rating']} ratings."
    if words := scaling(system, "rating_scale"):
        yield f"Every branch's and link's rating is {words}."
    if system.get("removed"):
        yield f"The system is without {some(system['removed'], 12)}."
    for kind, word in _KINDS.items():
        for table in system.get(f"added_{kind}", ()):
            fields = _fields({key: value for key, value in table.items() if key != "id"})
            yield f"The {word} {table['id']} is added{fields}."
    for key, word in ("changed", ""), ("changed_buses", "Bus "):
        for name, table in system.get(key, {}).items():
            yield f"{word}{name} is changed{_fields(table)}."


def _fields(table: Mapping[str, Any]) -> str:
    given = [f"{key} {plain(value)}" for key, value in table.items() if value not in ({}, [], ())]
    return f" ({some(given, 8)})" if given else ""


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """Say how study B departs from study A."""
    before, after = changes(first), changes(second)
    found = [f"B: {each}" for each in after if each not in before]
    found += [f"A only: {each}" for each in before if each not in after]
    said = {"load", "load_scale", "rating", "rating_scale", "removed", "start", "out"}
    for section in "system", "evaluator", "sampler", "strategy":
        a, b = first[section], second[section]
        for key in dict.fromkeys([*a, *b]):
            if a.get(key) == b.get(key) or key in said or key.startswith(("added_", "changed")):
                continue
            if key == "data":
                found.append("The two systems were made in Python, and their data differ.")
            else:
                found.append(
                    f"{section}.{key} is {plain(b.get(key))} in B, and {plain(a.get(key))} in A."
                )
    return found or ["The two studies are the same."]
