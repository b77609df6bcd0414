"""The command `relsim failures`."""

from typing import Annotated

import typer
from attrs import asdict

from relsim_ageing._frequency import counted_failures
from relsim_framework import HOURS_PER_YEAR
from relsim_framework.cli import JsonFlag, StudyLoader, print_json, print_table, study_command


@study_command
def failures(
    load: StudyLoader,
    component: Annotated[
        list[str] | None, typer.Option(help="An id or shell pattern; repeatable. By default all.")
    ] = None,
    period_h: Annotated[float, typer.Option(help="The length of a period.")] = HOURS_PER_YEAR,
    samples: Annotated[int, typer.Option(help="Histories to simulate, if time allows.")] = 100_000,
    as_json: JsonFlag = False,
) -> None:
    """Estimate how often components go out, period by period."""
    study = load()
    table, samples = counted_failures(study, component or ["*"], period_h, samples)
    if as_json:
        rows = {name: {k: asdict(e) for k, e in row.items()} for name, row in table.items()}
        settings = {"seed": study.seed, "period_h": period_h, "samples": samples}
        print_json({"format": 1, "study": study.to_dict(), **settings, "components": rows})
        return
    print_table(
        ["Component", "Year" if period_h == HOURS_PER_YEAR else "Period", "Failures"],
        [[name, period, str(e)] for name, row in table.items() for period, e in row.items()],
    )
    print(f"{samples:,} samples, seed {study.seed}.")
