"""Turns MATPOWER's matrices into a system, whichever kind of file they came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

from relsim_formats._cells.limits import MAX_ELEMENTS, at_most
from relsim_formats._draft.draft import Draft
from relsim_framework import Branch, Bus, Floats, Generator, InputError, Link, located

COLUMNS = {
    "bus": "bus_i type pd qd gs bs area vm va basekv zone vmax vmin",
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin | pc1 pc2",
    "branch": "fbus tbus r x b ratea rateb ratec ratio angle status | angmin angmax",
    "dcline": "fbus tbus status pf pt qf qt vf vt pmin pmax | qminf qmaxf qmint qmaxt loss0 loss1",
}
"""In MATPOWER's order. Those after the bar may be absent."""
FIELDS = (*COLUMNS, "baseMVA", "genfuel", "gentype")
_OF_NO_EFFECT = {"version", "gencost", "dclinecost", "areas", "bus_name", "gen_name", "branch_name"}
_TYPES: dict[float, Any] = {1: "PQ", 2: "PV", 3: "slack"}
_ISOLATED = 4


class Matrix(NamedTuple):
    """A table of numbers, and where each of its rows stands."""

    values: Floats
    places: Sequence[str]


class Case(NamedTuple):
    """What a MATPOWER file holds."""

    name: str
    base_mva: float
    matrices: Mapping[str, Matrix]
    unit_types: Sequence[str] = ()
    other_fields: Sequence[str] = ()


def draft_of(case: Case) -> Draft:
    """Return the system. Components are named by their row: G1, L1 and DC1 are the first."""
    draft = Draft(name=case.name, base_mva=case.base_mva)
    if unread := [name for name in case.other_fields if name not in _OF_NO_EFFECT]:
        draft.note("These fields are not modelled", *unread)
    isolated = _add_buses(case, draft)
    for place, row in _in_service(case, "gen", "G", isolated, draft):
        with located(place):
            if row.pmax < 0:
                draft.add_to_bus(row.bus, p_peak_mw=-row.pmax)
                draft.leave_out(row.id, why="Read as load, since Pmax is negative")
            elif row.pmax == 0 and row.pmin < 0:
                draft.leave_out(row.id, why="Dispatchable loads, and left out")
            else:
                draft.add(_generator(row, case.unit_types, draft))
    for kind, prefix, make in ("branch", "L", _branch), ("dcline", "DC", _link):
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
    values, places = case.matrices[kind]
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
                draft.note("Isolated buses (type 4) are left out, with their load", name)
                continue
            if row.type not in _TYPES:
                raise InputError(f"the type of bus {name} must be 1 to 4, not {row.type:g}.")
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
        else:
            yield place, row


def _limit(value: float) -> float | None:
    return None if math.isinf(value) else value


def _generator(row: SimpleNamespace, unit_types: Sequence[str], draft: Draft) -> Generator:
    if row.pc1 != row.pc2:
        draft.note("Capability curves are not modelled", row.id)
    return Generator(
        id=row.id,
        bus=row.bus,
        p_max_mw=draft.bounded(row.pmax, row.id),
        p_min_mw=_limit(row.pmin) or 0.0,
        q_min_mvar=_limit(row.qmin),
        q_max_mvar=_limit(row.qmax),
        v_set_pu=row.vg,
        p_set_mw=row.pg,
        q_set_mvar=row.qg,
        unit_type=unit_types[row.number - 1] if row.number <= len(unit_types) else "",
    )


def _branch(row: SimpleNamespace, draft: Draft) -> Branch:
    if 0 < abs(row.angmin) < 360 or 0 < abs(row.angmax) < 360:
        draft.note("Limits on angle differences are not enforced")
    return Branch(
        id=row.id,
        from_bus=row.fbus,
        to_bus=row.tbus,
        r_pu=row.r,
        x_pu=row.x,
        b_pu=row.b,
        tap_pu=row.ratio or 1.0,
        shift_deg=row.angle,
        rating_cont_mva=_limit(row.ratea) or None,
        rating_long_term_mva=_limit(row.rateb) or None,
        rating_short_term_mva=_limit(row.ratec) or None,
    )


def _link(row: SimpleNamespace, draft: Draft) -> Link:
    draft.note("DC lines have no losses, least flow, set point or reactive power here", row.id)
    return Link(
        id=row.id,
        from_bus=row.fbus,
        to_bus=row.tbus,
        forward_mw=draft.bounded(max(row.pmax, 0), row.id),
        backward_mw=draft.bounded(max(-row.pmin, 0), row.id),
    )
