"""The commands `elcc` and `efc`."""

from collections.abc import Sequence
from typing import Annotated, Any, TypeAlias

import typer
from attrs import fields_dict

from relsim_framework import Generator, InputError, Storage, Study, listing
from relsim_framework.cli import JsonFlag, StudyLoader, print_json, study_command
from relsim_planning._credit import Credit, efc, elcc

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
_At: TypeAlias = Annotated[
    list[str] | None,
    typer.Option("--at", metavar="BUS", help="Where the load or firm capacity goes; repeatable."),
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
    at: _At = None,
    index: _Index = None,
    scaled: _Scaled = False,
    as_json: JsonFlag = False,
) -> None:
    """Find the extra load that a resource lets the system carry at the same risk."""
    study, resource = _study(load, of or [], add or [], index)
    _show(elcc(study, resource, at=at or (), growth="scaled" if scaled else "flat"), as_json)


@study_command
def efc_command(
    load: StudyLoader,
    of: _Of = None,
    add: _Add = None,
    at: _At = None,
    index: _Index = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the firm capacity that lowers the risk as much as a resource does."""
    _show(efc(*_study(load, of or [], add or [], index), at=at or ()), as_json)


def _study(
    load: StudyLoader, of: Sequence[str], add: Sequence[str], index: str | None
) -> tuple[Study, list[str]]:
    if not of and not add:
        raise InputError(
            "name the resource: --of ID for one in the system, or --add p_max_mw=100 for a new one."
        )
    settings: dict[str, Any] = {"stop.index": index} if index else {}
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
        try:
            table[key] = value if key in ("id", "bus", "profile", "unit_type") else float(value)
        except ValueError:
            raise InputError(f"--add: {key} must be a number, not '{value}'.") from None
    return table


def _show(result: Credit, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
        return
    credit, (low, high) = result.credit, result.credit.ci95
    print(
        f"{result.metric} of {listing(result.resource, 6)}: {credit}, "
        f"{credit.value / result.size_mw:.1%} of {result.size_mw:g} MW"
    )
    if low != high:
        ends = credit.digits(low, float("inf") if high is None else high)[2:]
        print(f"{'95% interval' if result.samples else 'Bounds'}: {' to '.join(ends)} MW")
    print(f"{result.index}: {result.risk_without} without it, {result.risk_with} with it")
    if result.samples:
        print(f"{result.samples:,} samples for each case, seed {result.seed}")
    for warning in result.warnings:
        print(f"Warning: {warning}")
