"""The command `relsim dangerous`."""

from typing import Annotated

import typer
from attrs import evolve

from relsim_cross_entropy._dangerous.search import DangerousEvent, DangerousEvents, find_dangerous
from relsim_framework import listing
from relsim_framework.cli import (
    JsonFlag,
    StudyLoader,
    print_json,
    print_table,
    progress_bar,
    study_command,
)

_SHOWN = 20


@study_command
def dangerous(
    load: StudyLoader,
    top: Annotated[
        int | None, typer.Option(min=1, help="Events to list; by default 20, or all with --json.")
    ] = None,
    by_severity: Annotated[
        bool, typer.Option("--by-severity", help="List the most severe first, not the likeliest.")
    ] = False,
    samples: Annotated[
        int | None, typer.Option(help="From each law in a round; by default 100 to 2,000, by size.")
    ] = None,
    rounds: Annotated[int, typer.Option(help="The most rounds of searching.")] = 40,
    as_json: JsonFlag = False,
) -> None:
    """List the minimal sets of outages, and the load factors, that shed load."""
    study = load()
    with progress_bar(study):
        found = find_dangerous(study, samples=samples, rounds=rounds)
    events = sorted(found.events, key=lambda event: -event.severity_mw * by_severity)
    if as_json:
        print_json(evolve(found, events=tuple(events[:top])).to_dict() | {"study": study.to_dict()})
        return
    when = f", at hour {found.time_h:g} of the series" * (study.system.timeline.steps > 1)
    print(f"Dangerous events of {study.system.name or 'the system'}{when}")
    _print(found, events[: top or _SHOWN])


def _print(found: DangerousEvents, shown: list[DangerousEvent]) -> None:
    if shown:
        rows = [
            [_cause(e), f"{e.probability:.2e}", f"{e.severity_mw:.4g}", listing(e.buses, 4)]
            for e in shown
        ]
        print_table(["Event", "Probability", "MW shed", "At buses"], rows)
    print(
        f"\n{len(shown)} of {len(found.events):,} minimal events, found in "
        f"{found.evaluations:,} evaluations; seed {found.seed}."
    )
    for warning in found.warnings:
        print(f"Warning: {warning}")


def _cause(event: DangerousEvent) -> str:
    parts = [name + f" at {share:.0%}" * (share > 0) for name, share in event.components.items()]
    parts += [f"{name} {'>=' if x > 1 else '<='} {x:.5g}" for name, x in event.factors.items()]
    return " + ".join(parts) or "nothing out"
