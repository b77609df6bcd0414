"""The commands `elcc` and `efc`."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import typer
from attrs import fields_dict

from relsim_framework import Generator, InputError, Storage, Study, listing
from relsim_framework.cli import JsonFlag, StudyLoader, WorkersOption, study_command
from relsim_planning._commands.shared import At, Out, Overwrite, answer, percent, with_interval
from relsim_planning._credit import Credit, efc, elcc
from relsim_planning._pairing.runs import Watcher

_Of: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--of", metavar="ID", help="A component to credit, or a pattern; repeatable."),
]
_Add: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(
        "--add",
        metavar="FIELD=VALUE,...",
        help="A new unit or store to credit, such as bus=13,p_max_mw=100; repeatable.",
    ),
]
_UnitType: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(metavar="TYPE", help="Credit all units and stores of this type; repeatable."),
]
_Target: TypeAlias = Annotated[
    float | None,
    typer.Option(metavar="VALUE", help="First scale the load until the index has this value."),
]
_Index: TypeAlias = Annotated[
    str | None, typer.Option(help="The index to hold equal; by default stop.index, or EENS.")
]
_Scaled: TypeAlias = Annotated[
    bool, typer.Option("--scaled", help="Scale the load profile up, instead of adding flat load.")
]


@study_command
def elcc_command(
    load: StudyLoader,
    of: _Of = None,
    add: _Add = None,
    unit_type: _UnitType = None,
    at: At = None,
    index: _Index = None,
    target: _Target = None,
    scaled: _Scaled = False,
    workers: WorkersOption = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the extra load that a resource lets the system carry at the same risk."""

    def work(progress: Watcher) -> Credit:
        study, resource = _study(load, of or [], add or [], unit_type or [], index)
        return elcc(
            study,
            resource,
            at=at or (),
            growth="scaled" if scaled else "flat",
            unit_type=unit_type or (),
            target=target,
            workers=workers,
            progress=progress,
        )

    answer("elcc", work, _show, out, overwrite, as_json)


@study_command
def efc_command(
    load: StudyLoader,
    of: _Of = None,
    add: _Add = None,
    unit_type: _UnitType = None,
    at: At = None,
    index: _Index = None,
    target: _Target = None,
    workers: WorkersOption = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the firm capacity that lowers the risk as much as a resource does."""

    def work(progress: Watcher) -> Credit:
        study, resource = _study(load, of or [], add or [], unit_type or [], index)
        return efc(
            study,
            resource,
            at=at or (),
            unit_type=unit_type or (),
            target=target,
            workers=workers,
            progress=progress,
        )

    answer("efc", work, _show, out, overwrite, as_json)


def _study(
    load: StudyLoader,
    of: Sequence[str],
    add: Sequence[str],
    types: Sequence[str],
    index: str | None,
) -> tuple[Study, list[str]]:
    if not (of or add or types):
        raise InputError(
            "name the resource: --of ID or --unit-type TYPE for what is in the system, or "
            "--add p_max_mw=100 for a new one."
        )
    settings: dict[str, Any] = {"stop.index": index.upper()} if index else {}
    study, resource = load(settings=settings), list(of)
    if not add:
        return study, resource
    given = study.to_dict()["system"]
    largest = max(study.system.buses, key=lambda bus: bus.p_peak_mw).id
    for number, text in enumerate(add, 1):
        table = {"id": f"added {number}", "bus": largest} | _fields(text)
        of_a_store = table.keys() & (fields_dict(Storage).keys() - fields_dict(Generator))
        key = "added_storages" if of_a_store else "added_generators"
        settings.setdefault(f"system.{key}", list(given.get(key, ()))).append(table)
        resource.append(table["id"])
    return load(settings=settings), resource


def _fields(text: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for part in text.split(","):
        key, equals, value = (word.strip() for word in part.partition("="))
        if not equals:
            raise InputError(f"--add takes FIELD=VALUE pairs with commas between, not '{part}'.")
        if value in ("true", "false") and key == "cyclic":
            table[key] = value == "true"
            continue
        try:
            table[key] = value if key in ("id", "bus", "profile", "unit_type") else float(value)
        except ValueError:
            raise InputError(f"--add: {key} must be a number, not '{value}'.") from None
    return table


def _show(found: Credit) -> None:
    print(f"{found.metric} of {listing(found.resource, 6)}: {with_interval(found.credit, found)}")
    if found.share:
        share = with_interval(percent(found.share), found)
        print(f"Of its nameplate of {found.nameplate_mw:g} MW: {share}")
    if brought := found.target:
        index, value, scale = brought["index"], brought["value"], brought["load_scale"]
        print(f"At load_scale {scale}, where {index} is {value:g}")
    print(f"{found.index}: {found.risk_without} without it, {found.risk_with} with it")
