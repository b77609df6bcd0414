"""What all plots share. A figure is narrow enough for its text to be read on a phone."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from relsim_framework import Breakdown, Estimate, Floats

INK, BLUE, GREY, RED, GREEN = "#1f2933", "#2a6f97", "#b8c0c8", "#d7191c", "#2f855a"
RISK = LinearSegmentedColormap.from_list("risk", ["#fddc8a", "#fd8d3c", "#d7191c", "#67001f"])
EENS = "Energy not served (MWh)"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a user's `$` stays a dollar sign."""


def canvas(height: float = 3.3) -> tuple[Figure, Axes]:
    """Return a figure that pyplot does not track, and its axes."""
    figure = Figure(figsize=(5.2, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    return figure, axes


def numbers() -> FuncFormatter:
    """Return a tick format that needs no offset or power at the end of the axis."""
    return FuncFormatter(lambda x, _: f"{x:,.10g}" if 1e-3 <= abs(x) < 1e7 else f"{x:.4g}")


def short(label: object, most: int = 26) -> str:
    """Fit a user's text on one short line."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    return text if len(text) <= most else f"{text[: most - 1]}…"


def ranked(table: Breakdown) -> dict[str, Estimate]:
    """Return the EENS of each row that has any, the largest first."""
    rows = {label: row["EENS"] for label, row in table.items() if "EENS" in row}
    order = sorted((label for label in rows if rows[label].value > 0), key=lambda k: -rows[k].value)
    return {label: rows[label] for label in order}


def with_bars(estimates: Sequence[Estimate]) -> tuple[Floats, Floats]:
    """Return the values, and the (2, n) lengths of the error bars that show their intervals."""
    value, low, high = np.array([(e.value, *e.ci95) for e in estimates], float).T
    return value, np.nan_to_num(np.fmax([value - low, high - value], 0), posinf=0)


def rendered(figure: Figure, kind: str) -> bytes:
    """Return the figure as "svg" or "png". In SVG, the browser draws the text, in any script."""
    image = io.BytesIO()
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "r"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=kind, dpi=200, metadata={"Date": None})
    return image.getvalue()
