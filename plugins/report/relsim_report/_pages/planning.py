"""The reports of `target`, `diff`, `upgrades`, `elcc` and `efc`, from what `--json` prints."""

from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any, TypeAlias

from relsim_framework import Estimate
from relsim_report._pages.blocks import (
    MEANINGS,
    Body,
    Marks,
    Section,
    Table,
    card,
    estimate_of,
    figure_of,
    image,
    indices_section,
    interval,
    interval_head,
    number,
    percent,
    some,
    spare_columns,
)
from relsim_report._pages.opening import differences
from relsim_report._plotting.results import bars, search

_Data: TypeAlias = Mapping[str, Any]
_RANKED = 15


def _estimates(row: _Data) -> dict[str, Estimate]:
    return {str(name): estimate_of(each) for name, each in row.items()}


def _target(data: _Data) -> Body:
    found, margin, peak, reserve = (
        estimate_of(data[key]) for key in ("found", "margin_mw", "peak_load_mw", "reserve_margin")
    )
    points = [(float(x), estimate_of(each)) for x, each in data["curve"]]
    index, value, sampled = data["index"], data["value"], bool(data["samples"])
    standard = f"{index} at most {value:g} {points[0][1].unit if points else ''}".rstrip()
    size, ahead = f"{number(abs(margin.value))} MW", margin.value >= 0
    if data["vary"] == "load":
        key, share = "Load scale", abs(margin.value) / (peak.value - margin.value)
        change = f"load may grow by {share:.1%}" if ahead else f"load must fall by {share:.1%}"
        change = f"all {change}, or {size} at the peak"
    else:
        key = "Firm capacity added (MW)"
        change = f"{size} of firm capacity {'may be removed' if ahead else 'must be added'}"
    summary = [
        f"As the system stands, the standard of {standard} is {data['verdict']}.",
        f"For it to be just met, {change}.",
        f"The peak load is then {number(peak.value)} MW, and the reserve margin by nameplate "
        f"{reserve.value:.1%}.",
    ]
    labels = {
        key.removesuffix(" (MW)"): found,
        "Peak load": peak,
        "Reserve margin": percent(reserve),
    }
    first = []
    if near := [(x, each) for x, each in points if value / 300 < each.value < value * 300]:
        caption = "The values that the search tried." + " Whiskers are 95% intervals." * sampled
        plot = image(search(key, index, near, (found.value, value)))
        first.append(Section("search", f"{index} and the standard", caption, plot))
    cards = [card(label, each, sampled) for label, each in labels.items()]
    return Body("Margin to the standard", summary, cards, first, [])


def _diff(data: _Data) -> Body:
    change, before, after = (_estimates(data[key]) for key in ("indices", "a", "b"))
    sampled, index = bool(data["samples"]), data["index"]
    shown = [i for i in dict.fromkeys([index, "LOLE_DAYS", "LOLE", "EENS"]) if i in change][:3]
    changed = differences(data["study"], data["study_b"])
    summary = ["Study B is set against study A."]
    summary += [_change_in_words(i, change[i], before[i], after[i]) for i in shown]
    rows = [
        [i, MEANINGS.get(i, i), figure_of(before[i]), figure_of(after[i]), _signed(e), interval(e)]
        for i, e in change.items()
    ]
    heads = "Index", "Meaning", "A", "B", "B less A", interval_head(sampled)
    caption = "Both studies met the same outages, which takes most chance out of a small change."
    first = [Section("difference", "How B differs from A", items=changed, wide=True)]
    if relative := {
        i: percent(e, before[i].value) for i, e in change.items() if before[i].value > 0
    }:
        plot = bars(
            {i: e for i, e in relative.items() if i not in ("LOLP", "EDNS")}, "B less A (% of A)"
        )
        whiskers = "Whiskers are the 95% intervals of the changes alone." * sampled
        first.append(Section("changes", "The changes", whiskers, image(plot)))
    table = Table(heads, rows, [1], [1, 2, 3])
    first.append(Section("indices", "Indices", caption * sampled, table=table, wide=True))
    if areas := {str(area): _estimates(row) for area, row in data["areas"].items()}:
        names, marks = list(next(iter(areas.values()))), Marks()
        rows = [[area, *(marks.on(row.get(i)) for i in names)] for area, row in areas.items()]
        columns, foot = ["Area", *names], "± is one standard error." * sampled
        table = Table(columns, rows, (), spare_columns(columns), foot, marks.legend)
        first.append(Section("area", "B less A, by area", table=table, wide=True))
    cards = [
        card(f"Change in {i}", change[i], sampled)._replace(figure=_signed(change[i]))
        for i in shown
    ]
    return Body("The effect of a change", summary, cards, first, [], {"A": before, "B": after})


def _signed(estimate: Estimate) -> str:
    return "+" * (estimate.value > 0) + figure_of(estimate)


def _change_in_words(index: str, change: Estimate, before: Estimate, after: Estimate) -> str:
    low, high = change.ci95
    if low == high == 0:
        return f"{index} is the same in B as in A."
    if low <= 0 and (high is None or high >= 0):
        return f"No change in {index} can be told from chance."
    share = (
        f", or by {number(100 * abs(change.value) / before.value, 2)}%" if before.value > 0 else ""
    )
    return (
        f"{index} {'rises' if change.value > 0 else 'falls'} from {number(before.value)} to "
        f"{f'{number(after.value)} {after.unit}'.rstrip()}{share}."
    )


def _upgrades(data: _Data) -> Body:
    index, sampled, indices = data["index"], bool(data["samples"]), _estimates(data["indices"])
    whole, head = indices[index], interval_head(sampled)
    gains, ratings = (
        {str(name): e for name, row in data[key].items() if (e := estimate_of(row[i])).value > 0}
        for key, i in (("components", index), ("branches", "EENS"))
    )
    summary, cards, first = [f"{index} is {figure_of(whole)}."], [card(index, whole, sampled)], []
    if gains:
        best, gain = next(iter(gains.items()))
        summary.append(
            f"It would fall most, by {gain.value / whole.value:.0%}, if {best} never failed."
        )
        cards.append(card(f"Fall if {best} never failed", gain, sampled))
        top, marks = dict(islice(gains.items(), _RANKED)), Marks()
        rows = [
            [n, e.digits()[0], marks.on_interval(e), f"{e.value / whole.value:.1%}"]
            for n, e in top.items()
        ]
        caption = "Each is made always available by itself. Gains overlap, so they do not add up."
        label = f"Fall in {index}" + f" ({whole.unit})" * bool(whole.unit)
        table = Table(["Component", label, head, "Share"], rows, (), (), _rest(gains), marks.legend)
        first += [
            Section("gains", "If a component never failed", caption, image(bars(top, label))),
            Section("components", "The gains in figures", table=table),
        ]
    if ratings:
        best, gain = next(iter(ratings.items()))
        summary.append(f"Each MW more of rating on {best} would save {number(gain.value)} MWh.")
        cards.append(card(f"Fall in EENS for more rating on {best}", gain, sampled))
        top, marks = dict(islice(ratings.items(), _RANKED)), Marks()
        rows = [[n, e.digits()[0], marks.on_interval(e)] for n, e in top.items()]
        caption = "For the first MW. As a rating grows, some other limit takes over."
        heads = "Branch or link", "Fall in EENS (MWh/MW)", head
        table = Table(heads, rows, foot=_rest(ratings), legend=marks.legend)
        first.append(
            Section("branches", "If a rating were higher", caption, table=table, wide=True)
        )
    else:
        summary.append("No branch's or link's rating was seen to add to the unserved energy.")
    sections = [indices_section(indices, sampled)]
    return Body("What to improve", summary, cards, first, sections, {"": indices})


def _rest(ranked: Mapping[str, Estimate]) -> str:
    return "upgrades.csv has the rest." if len(ranked) > _RANKED else ""


def _credit(data: _Data) -> Body:
    credit, before, after = (estimate_of(data[k]) for k in ("credit", "risk_without", "risk_with"))
    metric, index, sampled = data["metric"], data["index"], bool(data["samples"])
    rated = data.get("nameplate_mw") or data["size_mw"]
    share, names = percent(credit, rated), some(data["resource"], 5)
    worth = {
        "ELCC": f"lets the system carry {number(credit.value)} MW more load at the same {index}",
        "EFC": f"lowers {index} as much as {number(credit.value)} MW of firm capacity would",
    }[metric]
    summary = [
        f"The resource ({names}) {worth}.",
        f"That is {number(share.value)}% of its nameplate of {number(rated)} MW.",
    ]
    rows = [[f"{index} without it", figure_of(before), interval(before)]]
    rows.append([f"{index} with it", figure_of(after), interval(after)])
    if brought := data.get("target"):
        scale, which = estimate_of(brought["load_scale"]), "without" if metric == "ELCC" else "with"
        rows.insert(0, ["Load scale at the target", figure_of(scale), interval(scale)])
        summary.append(
            f"The load was first scaled to {scale.value:.4g} times that in the data, at which the "
            f"system {which} the resource has {brought['index']} = {brought['value']:g}."
        )
    what = "load" if metric == "ELCC" else "firm capacity"
    caption = (
        f"The {what} is placed at {some(data['at'], 6)}. The credit holds at this level of risk."
    )
    sizes = {"Nameplate": Estimate.exact(rated), metric: credit}
    table = Table(["", "Value", interval_head(sampled)], rows)
    first = [Section("credit", "Capacity credit", caption, image(bars(sizes, "MW")), table)]
    label = {"ELCC": "Effective load carrying capability", "EFC": "Equivalent firm capacity"}[
        metric
    ]
    cards = [
        card(f"{label}: {metric}", credit, sampled),
        card("Share of nameplate", share, sampled),
    ]
    return Body("Capacity credit", summary, cards, first, [])


BODIES: Mapping[str, Callable[[_Data], Body]] = {
    "target": _target,
    "diff": _diff,
    "upgrades": _upgrades,
    "elcc": _credit,
    "efc": _credit,
}
