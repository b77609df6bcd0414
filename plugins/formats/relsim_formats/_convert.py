"""The command `relsim convert`."""

from pathlib import Path
from typing import Annotated

import typer

from relsim_formats._native.writing import write_tables
from relsim_framework import load_system
from relsim_framework.cli import parse_setting


def convert(
    source: Annotated[
        str, typer.Argument(help="A built-in case, a study file, or a system's path.")
    ],
    target: Annotated[Path, typer.Argument(help="A folder, or a workbook ending in .xlsx.")],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="system.KEY=VALUE", help="Set a study key; repeatable."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the target's tables.")
    ] = False,
) -> None:
    """Write a system as CSV tables or an Excel workbook, to edit or to use as a template."""
    system = load_system(source, settings=dict(map(parse_setting, settings or ())))
    write_tables(system, target, overwrite=overwrite)
    for remark in dict.fromkeys((*system.warnings, *system.notes)):
        typer.echo(f"{'Warning' if remark in system.warnings else 'Note'}: {remark}", err=True)
    typer.echo(
        f"Wrote {len(system.buses)} buses and {len(system.components)} components to {target}"
    )
