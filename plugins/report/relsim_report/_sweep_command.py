"""The command `sweep`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from relsim_framework import InputError, OutOfTime, Result, Study, run
from relsim_framework.cli import (
    JsonFlag,
    StudyLoader,
    WorkersOption,
    parse_setting,
    print_json,
    print_table,
    progress_bar,
    stdout_on_stderr,
    study_command,
)
from relsim_report._sweep import Sweep, growing, label


@study_command
def sweep_command(
    load: StudyLoader,
    vary: Annotated[
        str, typer.Option(metavar="SECTION.KEY=A,B,...", help="A study key and its values.")
    ],
    workers: WorkersOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the table, plot and runs here.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the sweep in DIR.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the one in DIR.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run one study for each of several values, on common random numbers."""
    key, equals, text = (part.strip() for part in vary.partition("="))
    if not (key and equals):
        raise InputError(f"--vary takes a key and values, as in system.load_scale=1,1.1: {vary!r}.")

    def runner(study: Study, **options: Any) -> Result:
        with stdout_on_stderr(), progress_bar(study) as show:
            return run(study, workers=workers, progress=show, **options)

    done = Sweep(key, (), ())
    try:
        for so_far in growing(load, key, _values(text), runner, out, resume, overwrite):
            done = so_far
    except KeyboardInterrupt:
        print(f"Interrupted after {len(done.results)} whole runs.", file=sys.stderr)
        if done.results:
            _print(done, as_json)
        raise typer.Exit(130) from None
    except OutOfTime:
        if done.results:
            _print(done, as_json)
        raise
    _print(done, as_json)


def _values(text: str) -> list[Any]:
    """Read values between commas, as `--set` reads a list."""
    values: list[Any] = parse_setting(f"--vary=[{text}]")[1]
    return values[0] if len(values) == 1 and isinstance(values[0], list) else values


def _print(done: Sweep, as_json: bool) -> None:
    if as_json:
        results = [result.to_dict() for result in done.results]
        print_json({"format": 1, "key": done.key, "values": done.values, "results": results})
        return
    points = [(str(label(v)), result) for v, result in zip(done.values, done.results, strict=True)]
    wanted = dict.fromkeys(["LOLE", "EENS", "LOLF", done.results[0].study["stop"]["index"]])
    heads = [index for index in wanted if any(index in each.indices for each in done.results)]
    print_table(
        [done.key, *heads, "Samples"],
        [[v, *(str(r.indices.get(i, "")) for i in heads), f"{r.samples:,}"] for v, r in points],
    )
    print(f"\n± is one standard error. Seed {done.results[0].seed}.")
    for note in dict.fromkeys(note for result in done.results for note in result.notes):
        print(f"Note: {note}")
    if unsure := [value for value, result in points if not result.converged]:
        print(f"Not converged at {', '.join(unsure)}.")
    for warning in dict.fromkeys(each for result in done.results for each in result.cautions):
        where = ", ".join(value for value, result in points if warning in result.cautions)
        print(f"Warning, at {where}: {warning}")
