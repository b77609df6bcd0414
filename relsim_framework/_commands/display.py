"""What the command line shows: a result, and tables."""

from rich import box
from rich.console import Console
from rich.table import Table

from relsim_framework._results.estimates import Breakdown
from relsim_framework._results.presenting import Marks, closing_lines, index_table
from relsim_framework._results.result import Result

_MEANINGS = {
    "LOLP": "loss-of-load probability",
    "LOLE": "loss-of-load hours (LOLH)",
    "EENS": "energy not served (EUE)",
    "EDNS": "demand not served",
    "NEUE": "normalised EUE",
    "LOLF": "loss-of-load frequency",
    "LOLD": "duration of an event",
    "PPC": "chance of any event",
    "LOLE_DAYS": "loss-of-load days",
}
_WORST = 5
_IN_ROWS = "LOLE", "EENS", "LOLF"


def console(*, stderr: bool = False) -> Console:
    """Return a console on which users' text stays text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_table(heads: list[str], rows: list[list[str]]) -> None:
    """Print rows of text under their heads."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for head in heads:
        table.add_column(head, overflow="fold")
    for row in rows:
        table.add_row(*row)
    screen = console()
    if not screen.is_terminal:
        screen.width = max(screen.width, 100)
    with screen.capture() as text:
        screen.print(table)
    print("", *(line.rstrip() for line in text.get().splitlines()), sep="\n")


def print_result(result: Result) -> None:
    """Print the indices, the worst areas and buses, the cost, and any notes and warnings."""
    print(result.title)
    if reason := result.diagnostics.get("reason"):
        print(reason)
    heads, *rows = index_table(result)
    print_table([*heads, ""], [[*row, _MEANINGS.get(row[0], "")] for row in rows])
    _print_worst("Worst areas", result.breakdowns.get("area", {}))
    _print_worst("Worst buses", result.buses)
    print("", *closing_lines(result), sep="\n")


def _print_worst(title: str, table: Breakdown) -> None:
    short = {label: row for label, row in table.items() if "EENS" in row and row["EENS"].value}
    if worst := sorted(short, key=lambda label: -short[label]["EENS"].value)[:_WORST]:
        heads, marks = [index for index in short[worst[0]] if index in _IN_ROWS], Marks()
        cells = ([short[label].get(index) for index in heads] for label in worst)
        rows = [[f"{each}{marks.of(each)}" if each else "" for each in row] for row in cells]
        print_table(
            [title, *heads], [[label, *row] for label, row in zip(worst, rows, strict=True)]
        )
        for line in marks.legend():
            print(line)
