"""What the command line shows: a result, a run's progress, and the installed plugins."""

import inspect
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs
from rich import box
from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar
from rich.table import Table

from relsim_framework._common.options import describe_type, option_fields
from relsim_framework._plugins.compatibility import combinations
from relsim_framework._plugins.registry import KINDS, Registry
from relsim_framework._results.result import Result, closing_lines, index_table
from relsim_framework._simulation.batches import Progress
from relsim_framework._study.study import Study

_MEANINGS = {
    "LOLP": "chance of loss",
    "LOLE": "time in loss",
    "EENS": "energy not served",
    "EDNS": "power not served",
    "NEUE": "share not served",
    "LOLF": "entries into loss",
    "LOLD": "length of a loss",
    "PPC": "chance of any loss",
    "LOLE_DAYS": "days with a loss",
}
_WORST_BUSES = 5
_PATIENCE_S = 3.0
_PREPARING = "Preparing. A first run spends a while compiling; later runs reuse that."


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
    """Print the indices, the worst buses, the cost and any warnings."""
    print(result.title)
    heads, *rows = index_table(result)
    print_table([*heads, ""], [[*row, _MEANINGS.get(row[0], "")] for row in rows])
    short = {bus: row for bus, row in result.buses.items() if "EENS" in row and row["EENS"].value}
    if worst := sorted(short, key=lambda bus: -short[bus]["EENS"].value)[:_WORST_BUSES]:
        heads = list(short[worst[0]])
        rows = [[bus, *(str(short[bus].get(index, "")) for index in heads)] for bus in worst]
        print_table(["Worst buses", *heads], rows)
    print("", *closing_lines(result), sep="\n")


@contextmanager
def progress_bar(study: Study) -> Iterator[Callable[[Progress], None]]:
    """Show a bar on a terminal, and a line now and then in a log. Explain a slow start."""
    stop, errors = study.stop, console(stderr=True)
    columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    next_line, notice = 5.0, threading.Timer(_PATIENCE_S, errors.print, [_PREPARING])
    with Bar(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("preparing", total=1)

        def show(state: Progress) -> None:
            nonlocal next_line
            notice.cancel()
            cov = state.estimate.cov if state.estimate else float("inf")
            done = max(
                (stop.cov / cov) ** 2 if cov else 0,
                state.tally.samples / (stop.max_samples or float("inf")),
                state.seconds / (stop.max_seconds or float("inf")),
            )
            error = f"{cov:.2%} on {stop.index}" if cov < float("inf") else "no loss yet"
            text = f"{state.tally.samples:,} samples, {error}"
            bar.update(task, completed=min(done, 0.99), description=text)
            if not errors.is_terminal and state.batches > 1 and state.seconds >= next_line:
                errors.print(f"{state.seconds:.0f} s: {text}")
                next_line = min(2 * state.seconds, state.seconds + 60)

        notice.start()
        try:
            yield show
        finally:
            notice.cancel()


def catalogue(registry: Registry) -> dict[str, Any]:
    """Describe everything that is installed, as plain data."""
    kinds: dict[str, Any] = {plural: {} for plural, _ in KINDS.values()}
    for entry in registry:
        kinds[KINDS[entry.kind][0]][entry.name] = {
            "package": entry.package,
            "summary": (inspect.getdoc(entry.plugin) or "").partition("\n")[0],
            "provides": [each.__name__ for each in getattr(entry.plugin, "provides", ())],
            "needs": [each.__name__ for each in getattr(entry.plugin, "needs", ())],
            "options": options_of(entry.plugin) if isinstance(entry.plugin, type) else {},
        }
    extras = {"combinations": combinations(registry), "problems": registry.problems}
    return kinds | extras | {"versions": registry.versions}


def options_of(kind: type) -> dict[str, Any]:
    """Describe a class's options: the type, default and help of each."""
    described = {}
    for name, field in option_fields(kind).items():
        default: Any = field.default
        default = (
            default.factory() if hasattr(default, "factory") and not default.takes_self else default
        )
        plain = default is None or isinstance(default, str | int | float | tuple | dict)
        described[name] = {
            "type": describe_type(field.type),
            "required": default is attrs.NOTHING,
            "default": default if plain else None,
            "help": field.metadata.get("help", ""),
        }
    return described


def print_catalogue(described: Mapping[str, Any]) -> None:
    """Print each kind of plugin, and what combines with what."""
    for plural, _ in KINDS.values():
        rows = [[name, _with_options(each)] for name, each in described[plural].items()]
        if rows:
            print_table([plural.capitalize(), ""], rows)
    print_table(
        ["Strategy", "Sampler", "Works with the evaluators"],
        [
            [each["strategy"], each["sampler"], ", ".join(each["evaluators"])]
            for each in described["combinations"]
            if each["evaluators"]
        ],
    )
    print("\n`relsim plugins NAME` explains one plugin's options.")


def _with_options(described: Mapping[str, Any]) -> str:
    options = ", ".join(described["options"])
    return f"{described['summary']}\n  options: {options}" if options else described["summary"]


def print_plugin(name: str, described: Mapping[str, Any]) -> None:
    """Print one plugin's options."""
    print(f"{name} ({described['package']}): {described['summary']}")
    print_table(
        ["Option", "Default", "Meaning", "Takes"],
        [
            [key, "needed" if o["required"] else str(o["default"]), o["help"], o["type"]]
            for key, o in described["options"].items()
        ],
    )
