"""What a page is made of, and how its figures are written."""

import math
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from attrs import evolve
from matplotlib.figure import Figure

from relsim_framework import Estimate
from relsim_report._plotting.canvas import rendered

ROWS = 50
_FEW = "few samples"
MEANINGS = {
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


class Table(NamedTuple):
    """Rows of text, each of which begins with its label."""

    heads: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = ()
    """The columns that hold words, and not figures."""
    spare: Sequence[int] = ()
    """The columns that a phone leaves out."""
    foot: str = ""
    legend: Sequence[str] = ()


class Section(NamedTuple):
    """One box of the page."""

    name: str
    title: str
    caption: str = ""
    images: Sequence[str] = ()
    table: Table | None = None
    items: Sequence[str] = ()
    folded: bool = False
    """Whether the table is behind a click, and left out in print."""
    wide: bool = False


class Card(NamedTuple):
    """A headline figure."""

    label: str
    figure: str
    detail: str


class Body(NamedTuple):
    """What one kind of result adds to the page."""

    subject: str
    """The default title, before the system's name."""
    summary: Sequence[str]
    cards: Sequence[Card]
    first: Sequence[Section]
    """What comes before the system at a glance."""
    sections: Sequence[Section]
    indices: Mapping[str, Mapping[str, Estimate]] = {}
    """What the standards are held against, by the name of the study if there are two."""


class Marks:
    """Footnote marks for the notes on figures."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def on(self, estimate: Estimate | None, text: str | None = None) -> str:
        """Return a figure, or the `text` that stands for it, with the mark of its note."""
        text = ("" if estimate is None else str(estimate)) if text is None else text
        if estimate is None or estimate.note in ("", "not seen"):
            return text
        notes = (
            estimate.note.replace(f"{_FEW}; ", f"{_FEW}\n").replace("not seen; ", "").splitlines()
        )
        numbers = sorted(self._numbers.setdefault(note, len(self._numbers) + 1) for note in notes)
        return text + "".join(f" [{number}]" for number in numbers)

    def on_interval(self, estimate: Estimate) -> str:
        """Return the ends of an interval, with the mark of its note."""
        return self.on(estimate, interval(evolve(estimate, note="")))

    @property
    def legend(self) -> list[str]:
        """A line for each mark."""
        return [f"[{number}] {_sentence(note)}" for note, number in self._numbers.items()]

    @property
    def caveats(self) -> list[str]:
        """The notes that a plot of the same figures does not show by its whiskers."""
        return [_sentence(note) for note in self._numbers if note != _FEW]


def _sentence(note: str) -> str:
    return f"{note[0].upper()}{note[1:]}."


def spare_columns(heads: Sequence[str]) -> list[int]:
    """Return the columns of a table by index that a phone has no room for."""
    return [
        place for place, head in enumerate(heads) if len(heads) > 4 and head in ("NEUE", "LOLF")
    ]


def image(figure: Figure | None) -> list[str]:
    """Return a plot, if there is one, as the page holds it."""
    return [b64encode(rendered(figure, "svg")).decode()] if figure else []


def estimate_of(data: Mapping[str, Any]) -> Estimate:
    """Read an estimate from JSON, in which an open end is null."""
    low, high = data["ci95"]
    ends = -math.inf if low is None else float(low), None if high is None else float(high)
    numbers = float(data["value"]), float(data["std_error"])
    return Estimate(*numbers, ends, str(data["unit"]), str(data.get("note", "")))


def number(value: float, digits: int = 3) -> str:
    """Return a figure for a sentence: a few digits, with marks between thousands."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def figure_of(estimate: Estimate) -> str:
    """Return a value with its unit, to the digits that its error allows."""
    text = estimate.digits()[0] if estimate.std_error else number(estimate.value, 5)
    return f"{text} {estimate.unit}".rstrip().replace(" %", "%")


def interval(estimate: Estimate) -> str:
    """Return the ends of an interval with any note, and nothing for an exact value."""
    low, high = estimate.ci95
    start, end = estimate.digits(low, high or 0)[2:]
    if not estimate.value:
        start, end = number(low, 2), number(high or 0, 2)
    text = "no upper bound" if high is None else f"{start} to {end}" * (low != high)
    return f"{text} ({estimate.note})".lstrip() if estimate.note else text


def interval_head(sampled: bool) -> str:
    """Return what the intervals of a result are."""
    return "95% interval" if sampled else "Bounds"


def card(label: str, estimate: Estimate, sampled: bool) -> Card:
    """Make a headline figure."""
    ends = interval(estimate)
    return Card(
        label, figure_of(estimate), f"{interval_head(sampled)}: {ends}" if ends else "Exact"
    )


def percent(estimate: Estimate, of: float = 1.0) -> Estimate:
    """Return an estimate in per cent of some value."""
    scaled = estimate.scaled(100 / of)
    return Estimate(scaled.value, scaled.std_error, scaled.ci95, "%", scaled.note)


def some(names: Iterable[object], most: int) -> str:
    """Return the first few names, and how many more there are."""
    texts = list(map(str, names))
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def plain(value: Any) -> str:
    """Return any value of a study or of its diagnostics as text."""
    if isinstance(value, Mapping):
        value = [f"{key}: {plain(item)}" for key, item in value.items()]
    if isinstance(value, list | tuple):
        return some(map(plain, value), 20)
    if isinstance(value, float | int) and not isinstance(value, bool):
        return number(value, 4)
    return "none" if value is None else str(value)


def indices_section(indices: Mapping[str, Estimate], sampled: bool) -> Section:
    """Make the table of all the indices."""
    rows = [
        [
            name,
            MEANINGS.get(name, name),
            figure_of(e),
            e.digits()[1] * bool(e.std_error),
            interval(e),
        ]
        for name, e in indices.items()
    ]
    heads = "Index", "Meaning", "Value", "Std error", interval_head(sampled)
    return Section("indices", "Indices", table=Table(heads, rows, [1], [1, 3]), wide=True)
