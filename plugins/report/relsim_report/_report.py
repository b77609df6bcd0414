"""The report, from Python and from the command line."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relsim_framework import InputError, Result, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARK = b'<meta name="generator" content="relsim report">'


def figures(result: Result) -> "dict[str, Figure]":
    """Return the report's plots, by name. One for which the result has no data is absent."""
    from relsim_report import _plots

    return _plots.figures(result)


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the HTML page. It may replace an earlier report, but no other file."""
    from relsim_report._page import page

    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: there is no such folder.")
    if path.exists() and not _is_report(path):
        raise InputError(f"{path} exists and is not a relsim report. Name another file.")
    write_file(path, page(result))


def report_command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run's output folder, or its JSON result.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default DIR/report.html.")
    ] = None,
) -> None:
    """Write a run's report as one self-contained HTML page."""
    result = Result.load(source)
    out = out or (source / "report.html" if source.is_dir() else source.with_suffix(".html"))
    write_report(result, out)
    print(out)


def _is_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK in file.read(1000)
    except OSError:
        return False
