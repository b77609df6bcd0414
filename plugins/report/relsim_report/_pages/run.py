"""The report of an ordinary run."""

import calendar
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from matplotlib.figure import Figure

from relsim_framework import Breakdown, Result
from relsim_report._pages.blocks import (
    ROWS,
    Body,
    Marks,
    Section,
    Table,
    card,
    image,
    indices_section,
    number,
    plain,
    spare_columns,
)
from relsim_report._pages.events import event_sections, once_in
from relsim_report._plotting.canvas import ranked
from relsim_report._plotting.results import figures

_HEADLINES = {
    "LOLE_DAYS": "Days with loss of load",
    "LOLE": "Hours of loss of load",
    "EENS": "Energy not served",
    "NEUE": "Share of energy not served",
}
_SECTIONS = {
    "area": ("Areas", "Energy not served in each area."),
    "network": (
        "Network",
        "A bus is coloured by its EENS, and a branch by the EENS that is attributed to its "
        "outages. Grey is none, or too little to show. Positions are schematic.",
    ),
    "bus": ("Buses", "Where load is shed. If it could be anywhere, the sharing rule decides."),
    "component": (
        "Components",
        "Unserved energy is shared among the components that are out, by the MW that each lacks. "
        "That shows presence, and not what a repair would gain.",
    ),
    "contingency": (
        "Contingencies",
        "Unserved energy is attributed to the exact set of components that are out.",
    ),
    "month-hour": ("Month and hour", "When energy is not served. A blank cell saw none."),
    "year": ("Risk by year", "Energy not served in each year."),
    "hour": ("Risk by hour", "Energy not served in each hour."),
    "quantile": (
        "Bad outcomes",
        "With the probability in the first column, the energy not served over the whole horizon is "
        "at most VaR. CVaR is its mean in the remaining cases.",
    ),
    "convergence": (
        "Convergence",
        "The estimate as the samples grew, give or take two standard errors.",
    ),
    "levels": ("Levels", "How the probability falls from each level of stress to the next."),
}
_WEIGHTS = {
    "hits": "Samples with loss of load",
    "effective_sample_size": "Effective sample size",
    "largest_weight_share": "Share of the estimate from the largest one",
}


def run_body(result: Result) -> Body:
    """Return the words, figures and sections of a run."""
    plots, sampled = figures(result), bool(result.samples)
    headline = [index for index in _HEADLINES if index in result.indices]
    sections = [
        *event_sections(result, plots),
        indices_section(result.indices, sampled),
        *_breakdowns(result, plots),
        *_largest_tilts(result.diagnostics.get("proposal")),
        *_diagnostics(result.diagnostics),
    ]
    cards = [card(f"{_HEADLINES[i]} ({i})", result[i], sampled) for i in headline[:3]]
    return Body("Adequacy", [*_summary(result)], cards, [], sections, {"": result.indices})


def _summary(result: Result) -> Iterator[str]:
    value, hours = {name: e.value for name, e in result.indices.items()}, number(result.hours)
    if not (value.get("LOLE") and "EENS" in value):
        found = f"was seen in {result.samples:,} samples" if result.samples else "is possible"
        if not any(value.values()):
            yield f"Over the {hours} hours studied, no loss of load {found}."
        return
    days = f" on {number(value['LOLE_DAYS'], 2)} days," if "LOLE_DAYS" in value else ""
    share = (
        f", or {number(value['NEUE'], 2)} parts per million of demand" if "NEUE" in value else ""
    )
    yield (
        f"Over the {hours} hours studied, load is expected to be shed{days} for "
        f"{number(value['LOLE'], 2)} hours in all. That leaves {number(value['EENS'])} MWh "
        f"unserved{share}."
    )
    if value.get("LOLF") and "LOLD" in value and result.hours >= 364 * 24:
        often = once_in(value["LOLF"], result.hours)
        yield f"An event comes about {often}, and lasts {number(value['LOLD'], 2)} h on average."
    months: Counter[int] = Counter()
    for label, estimate in ranked(result.breakdowns.get("month-hour", {})).items():
        months.update({int(label.split("-")[0]): estimate.value})
    if len(months) > 1 and result["EENS"].cov < 0.1:
        month, energy = months.most_common(1)[0]
        share = f"{energy / months.total():.0%}"
        yield f"The worst month is {calendar.month_name[month]}, with about {share} of that energy."


def _breakdowns(result: Result, plots: Mapping[str, Figure]) -> Iterator[Section]:
    tables = {"bus": result.buses, **result.breakdowns}
    hidden = {"bus"} if len(result.buses) == 1 else {"network"} if len(result.buses) == 2 else ()
    for name in {**_SECTIONS, **tables}:
        title, caption = _SECTIONS.get(name, (f"By {name}", ""))
        table = {} if name == "month-hour" else _ordered(name, tables.get(name, {}))
        if name in hidden or not ((plot := plots.get(name)) or table):
            continue
        heads, marks = list(dict.fromkeys(i for row in table.values() for i in row)), Marks()
        rows = [
            [label, *(marks.on(row.get(index)) for index in heads)]
            for label, row in islice(table.items(), ROWS)
        ]
        foot = "± is one standard error." if result.samples else ""
        if len(table) > ROWS:
            foot += f" These are {ROWS} of {len(table):,} rows; the run's CSV table has them all."
        caption += " Whiskers are 95% intervals." if plot and rows and result.samples else ""
        own = (
            Table(["", *heads], rows, (), spare_columns(["", *heads]), foot, marks.legend)
            if rows
            else None
        )
        if folded := bool(plot) and name != "area":
            caption = " ".join([caption, *marks.caveats])
        yield Section(name, title, caption, image(plot), own, folded=folded, wide=name == "area")


def _largest_tilts(proposal: Any) -> Iterator[Section]:
    """Yield a section if there is a proposal by component, as the tilting strategies give it."""
    with suppress(LookupError, AttributeError, TypeError):
        tilts = [
            (f"{name}, {what}", each["nominal"], each["tilted"])
            for name, own in proposal.items()
            for what, each in own.items()
        ]
        tilts.sort(key=lambda row: -abs(row[2] / (row[1] or 1)))
        if rows := [list(map(plain, row)) for row in tilts[:10]]:
            caption = "What was made to happen more often. The weights undo this."
            table = Table(["", "Nominal", "Tilted"], rows)
            yield Section("tilts", "Largest tilts", caption, table=table)


def _ordered(name: str, table: Breakdown) -> Breakdown:
    if name in ("bus", "area", "component", "contingency", "hour"):
        return {label: table[label] for label in ranked(table)}
    return table if any(e.value for row in table.values() for e in row.values()) else {}


def _diagnostics(diagnostics: Mapping[str, Any]) -> Iterator[Section]:
    rest = {key: value for key, value in diagnostics.items() if key != "convergence"}
    if "effective_sample_size" in rest:
        rows = [[text, plain(rest.pop(key, None))] for key, text in _WEIGHTS.items()]
        caption = "The samples were weighted. The intervals hold only if many share the estimate."
        yield Section("weights", "Weights", caption, table=Table((), rows))
    yield Section("diagnostics", "Diagnostics", table=Table((), [*_flattened(rest)], [1]))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        name = f"{prefix}{key}".replace("_", " ")
        if isinstance(value, Mapping) and not prefix and len(value) <= 12:
            yield from _flattened(value, f"{name}: ")
        else:
            yield name, text if len(text := plain(value)) <= 300 else "in result.json"
