"""The commands `target`, `diff` and `upgrades`."""

from typing import Annotated, Any

import typer

from relsim_framework import Estimate, InputError
from relsim_framework.cli import (
    JsonFlag,
    StudyLoader,
    WorkersOption,
    parse_setting,
    print_table,
    study_command,
)
from relsim_planning._commands.shared import (
    At,
    Out,
    Overwrite,
    answer,
    first_rows,
    interval,
    interval_head,
    percent,
    with_interval,
)
from relsim_planning._diff import Difference, diff
from relsim_planning._pairing.runs import Watcher
from relsim_planning._target import Target, target
from relsim_planning._upgrades.ranking import Upgrades, upgrades

_SHOWN = 15


def _on(index: str | None) -> dict[str, Any]:
    return {"stop.index": index.upper()} if index else {}


@study_command
def target_command(
    load: StudyLoader,
    value: Annotated[float, typer.Option(help="The standard, in the index's unit.")],
    index: Annotated[
        str | None, typer.Option(help="Such as LOLE_DAYS; by default stop.index, or EENS.")
    ] = None,
    vary: Annotated[
        str, typer.Option(metavar="load|firm", help="Scale the load, or add firm capacity.")
    ] = "load",
    at: At = None,
    workers: WorkersOption = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the load, or the firm capacity, at which an index meets a standard."""

    def work(progress: Watcher) -> Target:
        study = load(settings=_on(index))
        varied: Any = vary
        options: dict[str, Any] = {"at": at or (), "workers": workers, "progress": progress}
        return target(study, study.stop.index, value, vary=varied, **options)

    answer("target", work, _show_target, out, overwrite, as_json)


def _show_target(found: Target) -> None:
    what = "load_scale" if found.vary == "load" else "Firm capacity to add"
    print(f"The standard {found.index} = {found.value:g} is {found.verdict}. It is just met at:")
    print(f"{what}: {with_interval(found.found, found)}")
    if found.vary == "load":
        print(f"Growth in peak load: {with_interval(found.margin_mw, found)}")
    print(f"Peak load: {with_interval(found.peak_load_mw, found)}")
    print(f"Reserve margin: {with_interval(percent(found.reserve_margin), found)}")


@study_command
def diff_command(
    load: StudyLoader,
    other: Annotated[
        str | None, typer.Argument(help="Study B. The flags apply to both. By default, A itself.")
    ] = None,
    change: Annotated[
        list[str] | None,
        typer.Option(metavar="SECTION.KEY=VALUE", help="Set a key of B alone; repeatable."),
    ] = None,
    index: Annotated[
        str | None, typer.Option(help="The change to stop on; by default stop.index, or EENS.")
    ] = None,
    workers: WorkersOption = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: JsonFlag = False,
) -> None:
    """Give the indices of study B less those of study A, on common random numbers."""
    if not (other or change):
        raise InputError("name a second study, or what to change: --change system.removed=[G1].")

    def work(progress: Watcher) -> Difference:
        a = load(settings=_on(index))
        changes = _on(index) | dict(map(parse_setting, change or ()))
        b = load(settings=changes, **({"source": other} if other else {}))
        return diff(a, b, workers=workers, progress=progress)

    answer("diff", work, _show_difference, out, overwrite, as_json)


def _show_difference(found: Difference) -> None:
    print("Study B less study A")
    rows = [
        [i, found.a[i].digits()[0], found.b[i].digits()[0], _signed(e), interval(e), e.unit]
        for i, e in found.indices.items()
    ]
    print_table(["Index", "A", "B", "Change", interval_head(found), "Unit"], rows)
    if found.areas:
        heads = [i for i in ("LOLE", "EENS", "LOLE_DAYS") if i in next(iter(found.areas.values()))]
        notes: dict[str, str] = {}

        def marked(estimate: Estimate) -> str:
            if not estimate.note:
                return str(estimate)
            return f"{estimate} {notes.setdefault(estimate.note, f'[{len(notes) + 1}]')}"

        rows = [[area, *(marked(row[i]) for i in heads)] for area, row in found.areas.items()]
        print_table(["Change by area", *heads], list(first_rows(rows, _SHOWN)))
        for note, mark in notes.items():
            print(mark, note)


def _signed(estimate: Estimate) -> str:
    return ("+" if estimate.value > 0 else "") + estimate.digits()[0]


@study_command
def upgrades_command(
    load: StudyLoader,
    index: Annotated[
        str | None, typer.Option(help="The index to rank by; by default stop.index, or EENS.")
    ] = None,
    workers: WorkersOption = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: JsonFlag = False,
) -> None:
    """Rank components by the fall in risk if they never failed, and branches by their rating."""

    def work(progress: Watcher) -> Upgrades:
        return upgrades(load(settings=_on(index)), workers=workers, progress=progress)

    answer("upgrades", work, _show_upgrades, out, overwrite, as_json)


def _show_upgrades(found: Upgrades) -> None:
    index, whole, head = found.index, found.indices[found.index], interval_head(found)
    print(f"{index} is {whole}.")
    gains = {name: row[index] for name, row in found.components.items() if row[index].value}
    rows = [
        [n, e.digits()[0], interval(e), f"{e.value / whole.value:.1%}"] for n, e in gains.items()
    ]
    if rows:
        fall = f"Fall in {index}" + (f" ({whole.unit})" if whole.unit else "")
        print_table(["If always available", fall, head, "Share"], list(first_rows(rows, _SHOWN)))
    rows = [
        [n, row["EENS"].digits()[0], interval(row["EENS"])] for n, row in found.branches.items()
    ]
    if rows:
        heads = ["With 1 MW more rating", "Fall in EENS (MWh)", head]
        print_table(heads, list(first_rows(rows, _SHOWN)))
    else:
        print("\nNo branch's or link's rating was seen to add to the unserved energy.")
