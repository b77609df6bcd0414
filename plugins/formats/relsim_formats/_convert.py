"""The command `relsim convert`."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from attrs import evolve

from relsim_formats._native.writing import write_tables
from relsim_framework import (
    Chronological,
    EvaluatorPlugin,
    SamplerPlugin,
    StrategyPlugin,
    System,
    load_study,
)
from relsim_framework.cli import parse_setting


class _Unused(EvaluatorPlugin, SamplerPlugin, StrategyPlugin):
    """Stands in for a study's methods, so that converting needs none of them installed."""

    provides = (Chronological,)

    def build(self, *_: Any) -> NoReturn:
        raise TypeError("a study that is loaded for converting cannot be run")

    learn = build  # type: ignore[assignment]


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
    system = _system(source, dict(map(parse_setting, settings or ())))
    write_tables(system, target, overwrite=overwrite)
    for note in system.notes:
        typer.echo(f"Note: {note}", err=True)
    typer.echo(
        f"Wrote {len(system.buses)} buses and {len(system.components)} components to {target}"
    )


def _system(source: str, settings: dict[str, object]) -> System:
    """Return the system as the study simulates it, with the study's models as its own."""
    load = partial(load_study, source, evaluator=_Unused(), sampler=_Unused(), strategy=_Unused())
    study = load(settings=settings)
    defaults = dict(study.system.defaults)
    # The system's default conditions have been applied, and must not be applied again. Peak load
    # is the exception: it stays a default, so that the series are kept.
    usual = defaults.pop("system", {}).get("load")
    if usual == study.source["system"]["load"]:
        defaults["system"] = {"load": usual}
        study = load(settings=settings | {"system.load": "profile"})
    models = (*study.system.models, *study.to_dict()["model"])
    return evolve(study.system, models=models, defaults=defaults)
