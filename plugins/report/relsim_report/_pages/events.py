"""The sections on loss-of-load events."""

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.figure import Figure

from relsim_framework import Result
from relsim_report._pages.blocks import Section, Table, estimate_of, image, number, some

_SHOWN = 10
_QUANTILES = {"0.5": "Median", "0.9": "1 in 10", "0.99": "1 in 100"}
_MEASURES = {"duration_h": "Duration", "peak_mw": "Depth", "energy_mwh": "Energy"}


def event_sections(result: Result, plots: Mapping[str, Figure]) -> Iterator[Section]:
    """Yield the worst events, a chart of the very worst, and the distributions over all."""
    if not (events := result.outputs.get("events")):
        return
    several = result.overview.get("weather_years", 1) > 1
    heads = "Start", "Hours", "Peak MW", "MWh", "As bad or worse", "Buses", "Out"
    rows = [
        [
            _when(event) + f" (year {event['weather_year']})" * several,
            *(number(event[key]) for key in _MEASURES),
            once_in(event["frequency"], result.hours),
            some(event["buses"], 3),
            some(event["out"], 4) or "nothing",
        ]
        for event in events[:_SHOWN]
    ]
    caption = (
        "The events with the most unserved energy among those sampled. They are extremes: the "
        "column “as bad or worse” says roughly how rare, from the few samples that reach so far."
    )
    foot = f"events.csv has all {len(events)}." if len(events) > _SHOWN else ""
    table = Table(heads, rows, [4, 5, 6], [5, 6], foot)
    yield Section("events", "The worst events", caption, table=table, wide=True)
    if "worst-event" in plots:
        hours = result.outputs["worst_event"]["hours"]
        binding = dict.fromkeys(name for row in hours for name in row["binding"])
        caption = f"From {_when(events[0])}, {number(events[0]['energy_mwh'])} MWh go unserved."
        caption += f" Branches at their limits: {some(binding, 6)}." if binding else ""
        yield Section(
            "worst-event", "The worst, hour by hour", caption, image(plots["worst-event"])
        )
    yield _sizes(result.outputs["event_distributions"], plots)


def once_in(frequency: float, hours: float) -> str:
    """Say how often something happens, given its expected number in `hours`."""
    if not frequency > 0:
        return ""
    years = hours / 8760 / frequency
    if hours < 364 * 24:
        return f"{number(frequency, 2)} in {number(hours)} h"
    rounded = float(f"{years:.2g}")
    return f"once in {number(rounded)} years" if years > 1.05 else f"{1 / years:.1f} times a year"


def _when(event: Mapping[str, Any]) -> str:
    start = event["start"]
    return start.replace("T", " ") if isinstance(start, str) else f"hour {start:,.1f}"


def _sizes(distributions: Mapping[str, Any], plots: Mapping[str, Figure]) -> Section:
    rows = []
    shown = [q for q in _QUANTILES if any(q in distributions[k]["quantiles"] for k in _MEASURES)]
    for key, label in _MEASURES.items():
        mean, found = estimate_of(distributions[key]["mean"]), distributions[key]["quantiles"]
        quantiles = (number(found[q]) if q in found else "" for q in shown)
        figure = " ± ".join(mean.digits()[: 1 + bool(mean.std_error)])
        rows.append(
            [f"{label}, {mean.unit}", figure + f" ({mean.note})" * bool(mean.note), *quantiles]
        )
    table = Table(("", "Mean", *(_QUANTILES[q] for q in shown)), rows)
    caption = (
        "The share of all events that reach each size. Depth is the most that is shed at once."
    )
    return Section("event-sizes", "All events", caption, image(plots.get("event-sizes")), table)
