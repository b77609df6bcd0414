"""The command `replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from relsim_framework import InputError, Result, listing, write_csv
from relsim_framework.cli import JsonFlag, print_json, print_table, stdout_on_stderr
from relsim_planning._events.replaying import replay

_HEADS = {
    "start": "Start",
    "load_mw": "Load, MW",
    "available_mw": "Available, MW",
    "storage_mw": "From stores, MW",
    "stored_mwh": "Stored, MWh",
    "shed_mw": "Shed, MW",
    "binding": "Binding",
}


def replay_command(
    source: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run's output folder, or its JSON result.")
    ],
    number: Annotated[int, typer.Argument(help="Which of the kept events; 1 is the worst.")] = 1,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write it as CSV too.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show one of a run's worst events hour by hour."""
    if out and out.exists() and not overwrite:
        raise InputError(f"{out} exists. Pass --overwrite to replace it, or another --out.")
    with stdout_on_stderr():
        found = replay(Result.load(source), number)
    keys, event = [key for key in _HEADS if key in found.hours[0]], found.event
    if out:
        rows = ([_joined(row[key]) for key in found.hours[0]] for row in found.hours)
        write_csv(out, [list(found.hours[0]), *rows])
    if as_json:
        print_json(found.to_dict())
        return
    print(
        f"Event {number}: {event['energy_mwh']:,.1f} MWh not served over "
        f"{event['duration_h']:.1f} h, from {_text(event['start'])}."
    )
    print(f"Out of service or derated: {listing(event['out'], 20) or 'nothing'}")
    print_table(
        [_HEADS[key] for key in keys], [[_text(h[key]) for key in keys] for h in found.hours]
    )


def _joined(value: Any) -> Any:
    return "; ".join(value) if isinstance(value, list) else value


def _text(value: Any) -> str:
    return f"{value:,.1f}" if isinstance(value, float) else str(_joined(value))
