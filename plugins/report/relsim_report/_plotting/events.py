"""The plots of loss-of-load events."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from relsim_report._plotting.canvas import BLUE, GREEN, GREY, INK, RED, numbers

_SIZES = {"duration_h": "Duration (h)", "peak_mw": "Depth (MW)", "energy_mwh": "Energy (MWh)"}


def worst_event(outputs: Mapping[str, Any]) -> Figure | None:
    """Plot load against supply around the worst event, with what the stores hold below."""
    if not (rows := outputs.get("worst_event", {}).get("hours")) or len(rows) < 2:
        return None
    column = {
        k: np.array([row[k] for row in rows], float) for k in rows[0] if k.endswith(("w", "h"))
    }
    start_h = column["start_h"] - np.floor(outputs["events"][0]["start_h"])
    edges, stores = np.append(start_h, 2 * start_h[-1] - start_h[-2]), "stored_mwh" in column
    figure = Figure(figsize=(5.2, 4.2 if stores else 3.4), layout="constrained")
    panels = figure.subplots(
        1 + stores, sharex=True, squeeze=False, height_ratios=[3, 1][: 1 + stores]
    )[:, 0]
    load, supply, axes = column["load_mw"], column["available_mw"], panels[0]
    axes.stairs(supply, edges, baseline=None, color=BLUE, linewidth=1.3, label="Available")
    if stores:
        helped = supply + column["storage_mw"].clip(0)
        axes.stairs(helped, edges, baseline=supply, fill=True, color=GREEN, label="From stores")
        panels[1].fill_between(start_h, column["stored_mwh"], color=GREEN, alpha=0.5, linewidth=0)
        panels[1].set_ylabel("Stored (MWh)")
    axes.stairs(
        load,
        edges,
        baseline=load - column["shed_mw"],
        fill=True,
        color=RED,
        alpha=0.8,
        label="Shed",
    )
    axes.stairs(load, edges, baseline=None, color=INK, linewidth=1.3, label="Load")
    axes.use_sticky_edges = False
    axes.set(ylabel="MW", xlim=edges[[0, -1]])
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    panels[-1].set_xlabel("Hours from the one in which the event begins")
    panels[-1].xaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.2, 2.4, 6, 10], integer=True))
    for each in panels:
        each.spines[["top", "right"]].set_visible(False)
        each.yaxis.set_major_formatter(numbers())
        each.grid(alpha=0.3)
    return figure


def event_sizes(outputs: Mapping[str, Any]) -> Figure | None:
    """Plot the share of events that reach each duration, depth and energy."""
    if not (found := outputs.get("event_distributions")):
        return None
    figure = Figure(figsize=(5.2, 2.5), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (key, label) in zip(panels, _SIZES.items(), strict=True):
        rows = [row for row in found[key]["exceedance"] if row["at_least"] and row["share"] > 1e-4]
        size, share = ([row[name] for row in rows] for name in ("at_least", "share"))
        axes.plot(size, share, "o-", color=BLUE, markersize=3)
        axes.set(xscale="log", yscale="log", xlabel=label, ylim=(1e-4, 1.5))
        axes.xaxis.set(major_formatter=numbers(), minor_formatter=NullFormatter())
        axes.xaxis.get_major_locator().set_params(numticks=3)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=GREY, alpha=0.4)
    panels[0].set_yticks([1e-4, 1e-3, 1e-2, 0.1, 1], ["0.01%", "0.1%", "1%", "10%", "100%"])
    return figure
