"""The report: one HTML page that holds its own pictures and styles, and no script."""

from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from relsim_framework import Breakdown, Estimate, Result
from relsim_report._canvas import ranked, rendered
from relsim_report._plots import figures

_ROWS = 50
_MEANINGS = {
    "LOLP": "Loss-of-load probability",
    "LOLE": "Loss-of-load expectation in hours (LOLH)",
    "EENS": "Expected energy not served (EUE)",
    "EDNS": "Expected demand not served",
    "NEUE": "Normalised unserved energy",
    "LOLF": "Loss-of-load frequency",
    "LOLD": "Mean duration of an event",
    "PPC": "Probability of any loss of load",
    "LOLE_DAYS": "Loss-of-load expectation in days",
}
_SECTIONS = {
    "convergence": (
        "Convergence",
        "The estimate as the samples grew, give or take two standard errors.",
    ),
    "levels": ("Levels", "How the probability falls from each level of stress to the next."),
    "network": (
        "Network",
        "A bus is coloured by its EENS, and a branch by the EENS that is attributed to its "
        "outages. Grey is none, or too little to show. Positions are schematic.",
    ),
    "bus": ("Buses", "Where load is shed. If it could be anywhere, the sharing rule decides."),
    "area": ("Areas", "Energy not served in each area."),
    "component": (
        "Components",
        "Unserved energy is shared among the components that are out, by the MW that each lacks.",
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
}
_WEIGHTS = {
    "hits": "Samples with loss of load",
    "effective_sample_size": "Effective sample size",
    "largest_weight_share": "Share of the estimate from the largest one",
}


class _Section(NamedTuple):
    name: str
    title: str
    caption: str
    image: str
    heads: list[str]
    rows: list[list[str]]
    total: int
    """The number of rows in the whole table."""


def page(result: Result) -> str:
    """Return the report's HTML."""
    templates = Environment(
        loader=PackageLoader("relsim_report", "."), autoescape=True, undefined=StrictUndefined
    )
    diagnostics = {k: v for k, v in result.diagnostics.items() if k != "convergence"}
    weighted = _WEIGHTS if "effective_sample_size" in diagnostics else {}
    return templates.get_template("report.html").render(
        result=result,
        indices={name: _cells(name, estimate) for name, estimate in result.indices.items()},
        sections=[*_sections(result), *_largest_tilts(diagnostics.get("proposal"))],
        weights={text: _plain(diagnostics.pop(key, None)) for key, text in weighted.items()},
        diagnostics=dict(_flattened(diagnostics)),
        study=tomli_w.dumps(result.study),
    )


def _cells(name: str, estimate: Estimate) -> dict[str, str]:
    low, high = estimate.ci95
    value, error, start, end = estimate.digits(low, high or 0)
    return {
        "meaning": _MEANINGS.get(name, name),
        "value": value,
        "unit": estimate.unit,
        "error": error if estimate.std_error else "",
        "interval": "no upper bound" if high is None else f"{start} to {end}" * (low != high),
    }


def _sections(result: Result) -> Iterator[_Section]:
    plots, tables = figures(result), {"bus": result.buses, **result.breakdowns}
    for name in {**_SECTIONS, **tables}:
        title, caption = _SECTIONS.get(name, (f"By {name}", ""))
        table = {} if name == "month-hour" else _ordered(name, tables.get(name, {}))
        if name in plots or table:
            image = b64encode(rendered(plots[name], "svg")).decode() if name in plots else ""
            heads = list(dict.fromkeys(index for row in table.values() for index in row))
            rows = [
                [label, *(str(row.get(index, "")) for index in heads)]
                for label, row in islice(table.items(), _ROWS)
            ]
            yield _Section(name, title, caption, image, heads, rows, len(table))


def _largest_tilts(proposal: Any) -> Iterator[_Section]:
    """Yield a section if there is a proposal by component, as the tilting strategies give it."""
    with suppress(LookupError, AttributeError, TypeError):
        tilts = [
            (f"{name}, {what}", each["nominal"], each["tilted"])
            for name, own in proposal.items()
            for what, each in own.items()
        ]
        tilts.sort(key=lambda row: -abs(row[2] / (row[1] or 1)))
        if rows := [list(map(_plain, row)) for row in tilts[:10]]:
            caption = "What was made to happen more often. The weights undo this."
            yield _Section("tilts", "Largest tilts", caption, "", ["Nominal", "Tilted"], rows, 0)


def _ordered(name: str, table: Breakdown) -> Breakdown:
    if name in ("bus", "area", "component", "contingency", "hour"):
        return {label: table[label] for label in ranked(table)}
    return table if any(e.value for row in table.values() for e in row.values()) else {}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        name = f"{prefix}{key}".replace("_", " ")
        if isinstance(value, Mapping) and not prefix and len(value) <= 12:
            yield from _flattened(value, f"{name}: ")
        else:
            yield name, text if len(text := _plain(value)) <= 300 else "in result.json"


def _plain(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{key}: {_plain(item)}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        return ", ".join(map(_plain, value[:20])) + (", …" if len(value) > 20 else "")
    if isinstance(value, float | int) and not isinstance(value, bool):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
    return "none" if value is None else str(value)
