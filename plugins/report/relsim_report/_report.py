"""The report, from Python and from the command line."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

import typer
from attrs import asdict, fields_dict

from relsim_framework import InputError, Result, located, read_text, suggest, write_file
from relsim_framework.cli import json_text, parse_setting
from relsim_report._settings import Standards

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARK = b'<meta name="generator" content="relsim report">'
_PLANNING_FORMAT = 1


class _Printable(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def figures(result: Result) -> "dict[str, Figure]":
    """Return the report's plots, by name. One for which the result has no data is absent."""
    from relsim_report._plotting import results

    return results.figures(result)


def write_report(
    result: Result | _Printable,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    standards: Mapping[str, float] | None = None,
) -> None:
    """Write the HTML page of a run, or of what `target`, `diff`, `upgrades`, `elcc` or `efc` gave.

    It may replace an earlier report, but no other file. `title` and `standards`, the most that
    each index may be, take the place of those in the study's [output].
    """
    data = result if isinstance(result, Result) else json.loads(json_text(result.to_dict()))
    _write(data, Path(path), title, standards or {}, "this")


def report_command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR", help="An output folder, or a JSON result.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default DIR/report.html.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="By default the study's output.title.")] = None,
    standard: Annotated[
        list[str] | None,
        typer.Option(metavar="INDEX=VALUE", help="The most that an index may be; repeatable."),
    ] = None,
) -> None:
    """Write the report of a run, or of a planning command, as one self-contained HTML page."""
    for text in standard or ():
        if "=" not in text:
            raise InputError(
                f"--standard takes an index and a value, as in LOLE_DAYS=0.1: {text!r}."
            )
    file = source / "result.json" if source.is_dir() else source
    out = out or (source / "report.html" if source.is_dir() else source.with_suffix(".html"))
    _write(_read(file), out, title, dict(map(parse_setting, standard or ())), f"{file}: this")
    print(out)


def _read(file: Path) -> Result | Mapping[str, Any]:
    text, data = read_text(file, 1 << 30), None
    if '"command"' in text or '"metric"' in text:
        with suppress(ValueError, RecursionError):
            data = json.loads(text)
    if not (isinstance(data, dict) and data.keys() & {"command", "metric"}):
        return Result.load(file)
    if data.get("format") != _PLANNING_FORMAT:
        raise InputError(f"{file}: this release reads format {_PLANNING_FORMAT}. Upgrade relsim.")
    return data


def _write(
    result: Result | Mapping[str, Any],
    path: Path,
    title: str | None,
    standards: Mapping[str, float],
    source: str,
) -> None:
    from relsim_report._pages.page import page

    standards = _checked(standards)
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: there is no such folder.")
    if path.exists() and not _is_report(path):
        raise InputError(f"{path} exists and is not a relsim report. Name another file.")
    with _intact(source):
        text = page(result, title, standards)
    write_file(path, text)


def _checked(standards: Mapping[str, float]) -> dict[str, float]:
    known, given = fields_dict(Standards), {k.upper(): value for k, value in standards.items()}
    for index in given.keys() - known:
        raise InputError(
            f"there is no index '{index}' to set a standard on. {suggest(index, known)}"
        )
    with located("the standard"):
        checked = asdict(Standards(**given))
    return {index: checked[index] for index in given}


@contextmanager
def _intact(source: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{source} is not a relsim result, or is damaged ({cause}).") from error


def _is_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _MARK in file.read(1000)
    except OSError:
        return False
