"""The flags, the progress display and the ending that all the commands share."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TypeAlias, TypeVar

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from relsim_framework import Estimate, InputError
from relsim_framework.cli import print_json, stdout_on_stderr
from relsim_planning._findings import Finding, make_room
from relsim_planning._pairing.runs import Watcher

Out: TypeAlias = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the result here, for `relsim report`.")
]
Overwrite: TypeAlias = Annotated[bool, typer.Option("--overwrite", help="Replace the one in DIR.")]
At: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="BUS", help="Where the load or firm capacity goes; repeatable."),
]
_F = TypeVar("_F", bound=Finding)
_FIRST_LINE_S = 5.0


def answer(
    command: str,
    work: Callable[[Watcher], _F],
    show: Callable[[_F], None],
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Do the `work` under a progress display; then print its finding, and keep it in `out`."""
    if overwrite and not out:
        raise InputError("--overwrite needs --out DIR.")
    if out:
        make_room(out, command, overwrite)
    try:
        with stdout_on_stderr(), _progress() as watcher:
            found = work(watcher)
    except KeyboardInterrupt:
        print("Interrupted, with no answer to show.", file=sys.stderr)
        raise typer.Exit(130) from None
    if as_json:
        print_json(found.to_dict())
    else:
        show(found)
        samples = f"{found.samples:,} samples for each case, " if found.samples else ""
        verdict = "" if found.converged else " Not converged."
        print(f"\n{samples}{found.seconds:.2f} s, seed {found.seed}.{verdict}")
        for each in sorted(found.warnings, key=lambda each: each not in found.notes):
            print(f"{'Note' if each in found.notes else 'Warning'}: {each}")
    if out:
        found.save(out, overwrite=True)


def interval(estimate: Estimate) -> str:
    """Return the ends of an interval, with any note; nothing for an exact value."""
    low, high = estimate.ci95
    start, end = estimate.digits(low, high or 0)[2:]
    ends = "" if low == high else f"{start} to {'?' if high is None else end}"
    return f"{ends} ({estimate.note})" if estimate.note else ends


def with_interval(estimate: Estimate, found: Finding) -> str:
    """Return a figure, its unit and its interval."""
    text, ends = f"{estimate.digits()[0]} {estimate.unit}".rstrip(), interval(estimate)
    return f"{text} ({interval_head(found).lower()}: {ends})" if ends else text


def interval_head(found: Finding) -> str:
    """Return what the intervals of a finding are."""
    return "95% interval" if found.samples else "Bounds"


def percent(estimate: Estimate) -> Estimate:
    """Return a share in per cent."""
    scaled = estimate.scaled(100)
    return Estimate(scaled.value, scaled.std_error, scaled.ci95, "%", scaled.note)


def first_rows(rows: Sequence[list[str]], count: int) -> Sequence[list[str]]:
    """Return the first of `rows`, and then one that says how many are left out."""
    return rows if len(rows) <= count else [*rows[:count], [f"{len(rows) - count} more"]]


@contextmanager
def _progress() -> Iterator[Watcher]:
    """Show a bar on a terminal, and a line now and then in a log."""
    errors = Console(stderr=True, markup=False, emoji=False, highlight=False)
    columns = BarColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    began, ended = time.perf_counter(), threading.Event()
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Preparing; a first run spends a while compiling", total=1)

        def log() -> None:
            while not ended.wait(min(60, max(_FIRST_LINE_S, time.perf_counter() - began))):
                errors.print(f"{time.perf_counter() - began:.0f} s: {bar.tasks[0].description}")

        if not errors.is_terminal:
            threading.Thread(target=log, daemon=True).start()
        try:
            yield lambda stage, done: bar.update(task, description=stage, completed=min(done, 0.99))
        finally:
            ended.set()
