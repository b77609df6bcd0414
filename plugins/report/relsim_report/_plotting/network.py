"""The network, coloured by risk."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from relsim_framework import Floats, Result
from relsim_report._plotting.canvas import (
    EENS,
    GREY,
    INK,
    LITERAL,
    RISK,
    canvas,
    numbers,
    ranked,
    short,
)
from relsim_report._plotting.layout import positions

_DECADES = 3
_ALL_NAMED = 40
"""A larger network has only its worst buses named."""


def network(result: Result) -> Figure | None:
    """Colour each bus by its EENS, and each branch by its share of the system's."""
    risk = {bus: estimate.value for bus, estimate in ranked(result.buses).items()}
    if not (risk and result.network):
        return None
    joined = (bus for pair in result.network.values() for bus in pair)
    index = {bus: row for row, bus in enumerate(dict.fromkeys([*result.buses, *joined]))}
    ends = np.array([[index[bus] for bus in pair] for pair in result.network.values()])
    place = positions(len(index), ends)
    attributed = ranked(result.breakdowns.get("component", {}))
    attributed = {name: attributed[name] for name in reversed(attributed) if name in result.network}

    top = max([*risk.values(), *(estimate.value for estimate in attributed.values())])
    least = np.clip(min(risk.values()), top / 10**_DECADES, top / 10)
    colours = ScalarMappable(LogNorm(least, top), RISK)
    figure, axes = canvas(4.4)
    scale = min(1.0, (60 / len(index)) ** 0.3)
    axes.add_collection(LineCollection(list(place[ends]), colors=GREY, linewidths=scale))
    for name, estimate in attributed.items():
        if estimate.value >= least:
            line = place[[index[bus] for bus in result.network[name]]].T
            axes.plot(*line, color=colours.to_rgba(np.array(estimate.value)), linewidth=2.5 * scale)
    axes.scatter(place[:, 0], place[:, 1], s=22 * scale**3, color=GREY, linewidths=0, zorder=3)
    values = np.array([*risk.values()])[::-1]
    size = (35 + 130 * np.clip(colours.norm(values), 0, 1) ** 2) * scale**1.5
    x, y = place[[index[bus] for bus in reversed(risk)]].T
    axes.scatter(x, y, size, colours.to_rgba(values), edgecolors=INK, linewidths=0.4, zorder=4)

    named = [*index] if len(index) <= _ALL_NAMED else [*risk][:10]
    _name(axes, {bus: place[index[bus]] for bus in named}, np.ptp(place, axis=0), scale)
    axes.set_axis_off()
    axes.margins(0.07)
    bar = figure.colorbar(colours, ax=axes, location="bottom", shrink=0.8, aspect=35, label=EENS)
    bar.locator = LogLocator(subs=(1,) if top > 100 * least else (1, 2, 5))
    bar.formatter = numbers()
    bar.minorticks_off()
    return figure


def _name(axes: Axes, places: dict[str, Floats], extent: Floats, scale: float) -> None:
    """Write names beside their buses. In a large network, skip one that would cover another."""
    written: list[Floats] = []
    for bus, at in places.items():
        if scale < 1 and any(
            (np.abs(at - other) < extent * (0.09, 0.04)).all() for other in written
        ):
            continue
        written.append(at)
        axes.annotate(
            short(bus, 14),
            tuple(at),
            xytext=(5 * scale + 1, 5 * scale),
            textcoords="offset points",
            fontsize=9,
            color=INK,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            zorder=3.5 if scale == 1 else 5,
            **LITERAL,
        )
