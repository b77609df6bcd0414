"""The plots of a result. Each gives `None` when the result has nothing to show in it."""

import calendar
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from relsim_framework import Breakdown, Estimate, Result
from relsim_report._plotting.canvas import (
    BLUE,
    EENS,
    INK,
    LITERAL,
    RED,
    RISK,
    canvas,
    numbers,
    ranked,
    short,
    with_bars,
)
from relsim_report._plotting.events import event_sizes, worst_event
from relsim_report._plotting.network import network

_BARS = 10
_BASIS = {"LOLP": "LOLE", "EDNS": "EENS", "NEUE": "EENS"}
"""A run that stops on one of these records the convergence of the index it is proportional to."""


def figures(result: Result) -> dict[str, Figure]:
    """Return every plot that the result allows, by name."""
    tables = {"bus": result.buses, **result.breakdowns}
    made = {
        "worst-event": worst_event(result.outputs),
        "event-sizes": event_sizes(result.outputs),
        "convergence": _convergence(result),
        "network": network(result),
        **{by: _worst(tables.get(by, {})) for by in ("bus", "area", "component", "contingency")},
        "month-hour": _month_hour(tables.get("month-hour", {})),
        **{by: _over_time(tables.get(by, {}), by) for by in ("year", "hour")},
        "levels": _levels(result),
    }
    return {name: figure for name, figure in made.items() if figure}


def _convergence(result: Result) -> Figure | None:
    samples, value, error = (
        np.array(result.diagnostics.get("convergence", ()), float).reshape(-1, 3).T
    )
    index = result.study.get("stop", {}).get("index", "EENS")
    index = _BASIS.get(index, index)
    if index not in result.indices or np.count_nonzero(value) < 2:
        return None
    final = result[index]
    shown = (samples >= result.samples / 300) & (samples < result.samples)
    samples, value, error = np.column_stack(
        [
            np.array([samples, value, error])[:, shown],
            [result.samples, final.value, final.std_error],
        ]
    )
    figure, axes = canvas()
    band = np.maximum(value - 2 * error, 0), value + 2 * error
    axes.fill_between(samples, *band, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(samples, value, color=BLUE)
    axes.axhline(final.value, color=INK, linewidth=0.8, linestyle=":")
    axes.set(xscale="log", xlabel="Samples", ylim=(0, min(band[1].max(), 3 * final.value) or None))
    axes.set_ylabel(_with_unit(index, final), **LITERAL)
    axes.yaxis.set_major_formatter(numbers())
    return figure


def _worst(table: Breakdown) -> Figure | None:
    rows = ranked(table)
    lumped = [f"{label}: {rows.pop(label)}" for label in [*rows] if label.endswith(" or more out")]
    worst = list(rows.items())[:_BARS]
    if not worst:
        return None
    figure = bars(dict(worst), EENS)
    if lumped:  # its bar would dwarf the others
        figure.suptitle(f"Not drawn, {short(lumped[0], 50)}", fontsize=10, **LITERAL)
    return figure


def bars(rows: Mapping[str, Estimate], label: str) -> Figure:
    """Plot a bar for each estimate, with its interval."""
    value, whiskers = with_bars([*rows.values()])
    figure, axes = canvas(0.9 + 0.26 * len(rows))
    axes.barh(range(len(rows)), value, 0.7, xerr=whiskers, color=BLUE, error_kw={"linewidth": 1})
    axes.set_yticks(range(len(rows)), list(map(short, rows)), **LITERAL)
    axes.set_xlabel(label, **LITERAL)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.xaxis.set(major_locator=MaxNLocator(4), major_formatter=numbers())
    axes.grid(axis="x", alpha=0.3)
    if value.min() < 0:
        axes.axvline(0, color=INK, linewidth=0.8)
    return figure


def _month_hour(table: Breakdown) -> Figure | None:
    grid = np.full((12, 24), np.nan)
    for label, estimate in ranked(table).items():
        month, hour = map(int, label.split("-"))
        grid[month - 1, hour] = estimate.value
    if np.isnan(grid).all():
        return None
    figure, axes = canvas(3.5)
    cells = axes.pcolormesh(grid, cmap=RISK, vmin=0, edgecolors="white", linewidth=0.3)
    axes.set_yticks(np.arange(12) + 0.5, calendar.month_abbr[1:])
    axes.set(xlabel="Hour of the day", xticks=range(0, 25, 6), ylim=(12, 0))
    figure.colorbar(cells, label=EENS, format=numbers())
    return figure


def _over_time(table: Breakdown, period: str) -> Figure | None:
    if not ranked(table):
        return None
    rows = {int(label): row["EENS"] for label, row in table.items()}
    value, whiskers = with_bars([*rows.values()])
    figure, axes = canvas()
    if len(rows) <= 100:
        axes.bar([*rows], value, yerr=whiskers, color=BLUE, error_kw={"linewidth": 0.8})
    else:
        axes.vlines([*rows], 0, value, color=BLUE, linewidth=0.6)
    axes.set(xlabel=f"{period.capitalize()} of the study", ylabel=EENS, ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(numbers())
    return figure


def _levels(result: Result) -> Figure | None:
    levels, steps = (result.diagnostics.get(key) for key in ("levels", "stage_probabilities"))
    if not (levels and steps and len(levels) == len(steps) and all(steps)):
        return None
    figure, axes = canvas()
    axes.semilogy(levels, np.cumprod(steps), "o-", color=BLUE)
    axes.set(xlabel="Stress (load is shed above 1)", ylabel="Probability of reaching it")
    axes.grid(alpha=0.3)
    return figure


def curve(key: str, index: str, points: Sequence[tuple[Any, Estimate]]) -> Figure:
    """Plot an index against the values of a study's key, on a log scale if it varies widely."""
    numeric = not any(isinstance(value, str) for value, _ in points)
    values, estimates = zip(
        *(sorted(points, key=itemgetter(0)) if numeric else points), strict=True
    )
    height, whiskers = with_bars(estimates)
    figure, axes = canvas()
    place = values if numeric else range(len(values))
    axes.errorbar(place, height, whiskers, fmt="o-" if numeric else "o", color=BLUE, capsize=3)
    if not numeric:
        axes.set_xticks(place, [short(value, 16) for value in values], **LITERAL)
        axes.margins(x=0.2)
    else:
        axes.xaxis.set(major_locator=MaxNLocator(5), major_formatter=numbers())
    if 0 < 20 * height.min() < height.max():
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter("")
    axes.yaxis.set_major_formatter(numbers())
    axes.set_xlabel(short(key, 50), **LITERAL)
    axes.set_ylabel(_with_unit(index, estimates[0]), **LITERAL)
    axes.grid(alpha=0.3)
    return figure


def search(
    key: str, index: str, points: Sequence[tuple[float, Estimate]], at: tuple[float, float]
) -> Figure:
    """Plot the values that a search tried, and where the curve meets the standard."""
    figure = curve(key, index, points)
    axes = figure.axes[0]
    axes.axhline(at[1], color=RED, linewidth=1, linestyle="--", label="The standard")
    axes.axvline(at[0], color=INK, linewidth=0.8, linestyle=":", label="The answer")
    axes.legend(frameon=False, fontsize=9)
    return figure


def _with_unit(index: str, estimate: Estimate) -> str:
    return f"{index} ({estimate.unit})" if estimate.unit else index
