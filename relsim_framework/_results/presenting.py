"""A result as text: its indices to the digits that their errors allow, with their notes."""

from collections.abc import Iterable
from html import escape
from typing import Any

from relsim_framework._results.estimates import Estimate
from relsim_framework._results.intervals import FEW


class Marks:
    """Footnote marks for the notes on some figures."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def of(self, estimate: Estimate) -> str:
        """Return the marks to put after a figure."""
        notes = estimate.note.replace(f"{FEW}; ", f"{FEW}\n").splitlines()
        return "".join(self._marks.setdefault(n, f" [{len(self._marks) + 1}]") for n in notes)

    def legend(self) -> list[str]:
        """Return a line for each mark that has been used."""
        return [f"{mark.strip()} {note}" for note, mark in self._marks.items()]


def index_table(result: Any) -> list[list[str]]:
    """Return the heads and rows that show a result's indices."""
    rows = [["Index", "Value", "Std error", "95% interval" if result.samples else "Bounds", "Unit"]]
    for name, estimate in result.indices.items():
        low, high = estimate.ci95
        value, error, start, end = estimate.digits(low, high or 0)
        interval = "" if low == high else f"{start} to {'?' if high is None else end}"
        interval += f" ({estimate.note})" if estimate.note else ""
        rows.append([name, value, error if estimate.std_error else "", interval, estimate.unit])
    return rows


def closing_lines(result: Any) -> list[str]:
    """Return the cost of a run, its routine notes, and its warnings."""
    samples = f"{result.samples:,} samples, " if result.samples else ""
    verdict = "" if result.converged else " Not converged."
    cost = f"{samples}{result.evaluations:,} evaluations, {result.seconds:.2f} s"
    return [
        f"{cost}, seed {result.seed}.{verdict}",
        *(f"Note: {each}" for each in result.notes),
        *(f"Warning: {each}" for each in result.cautions),
    ]


def html_of(result: Any) -> str:
    """Return what a notebook shows of a result."""

    def row(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    heads, *rows = index_table(result)
    table = row("th", heads) + "".join(row("td", each) for each in rows)
    notes = "".join(f"<p>{escape(line)}</p>" for line in closing_lines(result))
    return f"<p><b>{escape(result.title)}</b></p><table>{table}</table>{notes}"
