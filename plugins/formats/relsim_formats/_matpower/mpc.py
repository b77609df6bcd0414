"""Turns MATPOWER's matrices into a system, whichever kind of file they came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

from relsim_formats._cells.limits import MAX_ELEMENTS, at_most
from relsim_formats._draft.draft import Draft
from relsim_formats._matpower.components import add_generators, branch_of, finite, link_of
from relsim_formats._matpower.schema import COLUMNS, FIELDS, MATRICES
from relsim_framework import Bus, Floats, InputError, listing, located

_TYPES: dict[float, Any] = {1: "PQ", 2: "PV", 3: "slack"}
_ISOLATED = 4


class Matrix(NamedTuple):
    """A table of numbers, and where each of its rows stands."""

    values: Floats
    places: Sequence[str]
    unknown: Sequence[str] = ()
    """The names of columns that MATPOWER does not have."""


class Case(NamedTuple):
    """What a MATPOWER file holds."""

    name: str
    base_mva: float
    matrices: Mapping[str, Matrix]
    unit_types: Sequence[str] = ()
    other_fields: Sequence[str] = ()
    gencost: Sequence[Sequence[float]] = ()


def draft_of(case: Case) -> Draft:
    """Return the system. Components are named by their row: G1, L1 and DC1 are the first."""
    draft = Draft(name=case.name, base_mva=case.base_mva)
    for name in case.other_fields:
        if unread := FIELDS.unread.get(name):
            draft.warn(f"{unread.remark}, so these fields are not modelled", name, risk=unread.risk)
        elif name not in FIELDS.names:
            draft.warn("These fields are not known, and not modelled", name, risk="either")
    isolated = _add_buses(case, draft)
    rows = list(_in_service(case, "gen", "G", isolated, draft))
    add_generators(rows, case.unit_types, case.gencost, draft)
    for kind, prefix, make in ("branch", "L", branch_of), ("dcline", "DC", link_of):
        for place, row in _in_service(case, kind, prefix, isolated, draft):
            with located(place):
                draft.add(make(row, draft))
    return draft


def _rows(case: Case, kind: str) -> Iterator[tuple[str, SimpleNamespace]]:
    if kind not in case.matrices:
        if kind == "dcline":
            return
        raise InputError(f"the matrix '{kind}' is missing. Is this a MATPOWER case?")
    needed, _, optional = (part.split() for part in COLUMNS[kind].partition("|"))
    values, places, _ = case.matrices[kind]
    at_most(MAX_ELEMENTS, len(values), f"rows in '{kind}'")
    for number, (place, cells) in enumerate(zip(places, values.tolist(), strict=True), 1):
        if len(cells) < len(needed):
            raise InputError(f"{place}: '{kind}' needs {len(needed)} columns, not {len(cells)}.")
        row = dict.fromkeys(optional, 0.0) | dict(zip(needed + optional, cells, strict=False))
        if math.isnan(row.get("status", 0)):
            raise InputError(f"{place}: the status must be 0 or 1.")
        yield place, SimpleNamespace(number=number, **row)


def _label(number: float) -> str:
    if not number.is_integer():
        raise InputError(f"the number of a bus or area must be whole, not {number:g}.")
    return str(int(number))


def _add_buses(case: Case, draft: Draft) -> set[str]:
    """Return the ids of those that are left out."""
    isolated: set[str] = set()
    for place, row in _rows(case, "bus"):
        with located(place):
            if (name := _label(row.bus_i)) in draft.buses or name in isolated:
                raise InputError(f"bus {name} is listed twice.")
            if row.type == _ISOLATED:
                isolated.add(name)
                remark = "Isolated buses (type 4) are left out, with their load"
                if row.pd > 0:
                    draft.warn(remark, name, mw=row.pd, risk="low")
                else:
                    draft.note(remark, name)
                continue
            if row.type not in _TYPES:
                raise InputError(f"the type of bus {name} must be 1 to 4, not {row.type:g}.")
            _check_unknown(case, "bus", name, row.pd, draft)
            draft.buses[name] = Bus(
                id=name,
                type=_TYPES[row.type],
                area=_label(row.area),
                p_peak_mw=row.pd,
                q_peak_mvar=row.qd,
                g_shunt_mw=row.gs,
                b_shunt_mvar=row.bs,
                v_min_pu=row.vmin,
                v_max_pu=row.vmax,
                base_kv=row.basekv or None,
            )
    return isolated


def _in_service(
    case: Case, kind: str, prefix: str, isolated: set[str], draft: Draft
) -> Iterator[tuple[str, SimpleNamespace]]:
    for place, row in _rows(case, kind):
        row.id = f"{prefix}{row.number}"
        with located(place):
            ends = {k: _label(v) for k, v in vars(row).items() if k in ("bus", "fbus", "tbus")}
            for bus in ends.values():
                if bus not in draft.buses and bus not in isolated:
                    raise InputError(f"bus {bus} is not in the table of buses.")
        vars(row).update(ends)
        if row.status <= 0 or isolated.intersection(ends.values()):
            draft.leave_out(row.id, *ends.values())
            continue
        mw = finite(row.ratea if kind == "branch" else row.pmax) or 0.0
        for name, unread in MATRICES[kind].unread.items():
            if getattr(row, name) not in unread.harmless and (kind != "gen" or row.pc1 != row.pc2):
                draft.warn(unread.remark, row.id, mw=mw, risk=unread.risk)
        _check_unknown(case, kind, row.id, mw, draft)
        yield place, row


def _check_unknown(case: Case, kind: str, name: str, mw: float, draft: Draft) -> None:
    values, _, unknown = case.matrices[kind]
    known = len(MATRICES[kind].names)
    if columns := [*unknown, *map(str, range(known + 1, min(values.shape[1], 99) + 1))]:
        remark = f"'{kind}' has columns that are not known ({listing(columns)}), and not read for"
        draft.warn(remark, name, mw=mw, risk="either")
