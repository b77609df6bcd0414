"""Turns MATPOWER's matrices into a system, whichever kind of file they came from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

from relsim_formats._cells.limits import MAX_ELEMENTS, at_most
from relsim_formats._draft.draft import Draft
from relsim_formats._matpower.schema import COLUMNS, FIELDS, MATRICES
from relsim_formats._shedding import Offer, leave_out_stand_ins
from relsim_framework import Branch, Bus, Floats, Generator, InputError, Link, listing, located

_TYPES: dict[float, Any] = {1: "PQ", 2: "PV", 3: "slack"}
_ISOLATED = 4
_NO_LIMIT_MVA = 1e8
"""For an emergency rating, whose absence would mean that the next lower applies."""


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
    _add_generators(case, list(_in_service(case, "gen", "G", isolated, draft)), draft)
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
        mw = _limit(row.ratea if kind == "branch" else row.pmax) or 0.0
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


def _limit(value: float) -> float | None:
    return None if math.isinf(value) else value


def _add_generators(case: Case, rows: list[tuple[str, SimpleNamespace]], draft: Draft) -> None:
    units = []
    for place, row in rows:
        with located(place):
            if row.pmax < 0 or (row.pmax == 0 and row.pmin < 0):
                _add_load(row, draft)
            else:
                units.append((place, row, _generator(row, case.unit_types, draft)))
    offers = [
        Offer(u.id, u.unit_type, _cost(case, row), u.p_max_mw, draft.buses[u.bus].p_peak_mw)
        for _, row, u in units
    ]
    peak_mw = sum(max(bus.p_peak_mw, 0) for bus in draft.buses.values())
    stand_ins = leave_out_stand_ins(draft, offers, peak_mw)
    for place, _, unit in units:
        if unit.id not in stand_ins:
            with located(place):
                draft.add(unit)


def _add_load(row: SimpleNamespace, draft: Draft) -> None:
    """Add a generator that only consumes. Its reactive limits give its power factor."""
    mw = -min(row.pmax, _limit(row.pmin) or row.pg)
    mvar = -(_limit(row.qmin if row.qmax == 0 else row.qmax) or 0.0) if row.pmax == 0 else 0.0
    draft.add_to_bus(row.bus, p_peak_mw=mw, q_peak_mvar=mvar)
    draft.leave_out(row.id, why="Read as load, since Pmax is not above 0")
    if flexible_mw := mw + row.pmax:
        remark = "Dispatchable loads are taken at -Pmin, and any cut in them is a loss of load"
        draft.warn(remark, row.id, mw=flexible_mw, risk="high")


def _cost(case: Case, row: SimpleNamespace) -> float:
    """Return the cost of the first MWh: a polynomial's linear term, or a curve's first slope."""
    cells = case.gencost[row.number - 1] if row.number <= len(case.gencost) else ()
    if len(cells) < 6 or not 2 <= cells[3] <= len(cells) - 4:
        return 0.0
    if cells[0] == 2:
        cost = cells[2 + int(cells[3])]
    else:
        width = cells[6] - cells[4] if len(cells) > 7 else 0
        cost = (cells[7] - cells[5]) / width if width else 0.0
    return cost if math.isfinite(cost) else 0.0


def _generator(row: SimpleNamespace, unit_types: Sequence[str], draft: Draft) -> Generator:
    if row.pmin > 0:
        draft.note("Minimum outputs are not enforced, since a unit can be stopped", row.id)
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
    rating = _limit(row.ratea) or None
    angles = [abs(each - row.angle) for each in (row.angmin, row.angmax) if 0 < abs(each) < 360]
    if angles and (reactance := abs(row.x * (row.ratio or 1))):
        mw = math.radians(min(angles)) / reactance * draft.settings["base_mva"]
        if mw < (rating or math.inf):
            remark = "Limits on angle differences that are tighter than RATE_A are not enforced"
            draft.warn(remark, row.id, mw=mw, risk="low")
    long_term, short_term = _limit(row.rateb), _limit(row.ratec)
    short_term = short_term or ((rating or long_term) and _NO_LIMIT_MVA)
    long_term = long_term or (rating and _NO_LIMIT_MVA)
    return Branch(
        id=row.id,
        from_bus=row.fbus,
        to_bus=row.tbus,
        r_pu=row.r,
        x_pu=row.x,
        b_pu=row.b,
        tap_pu=row.ratio or 1.0,
        shift_deg=row.angle,
        rating_cont_mva=rating,
        rating_long_term_mva=long_term or None,
        rating_short_term_mva=short_term or None,
    )


def _link(row: SimpleNamespace, draft: Draft) -> Link:
    """Return a DC line. Its limits are on PF, of which PF - (LOSS0 + LOSS1 PF) arrives."""
    if not 0 <= row.loss1 < 1:
        raise InputError(f"LOSS1 must be a share from 0 to below 1, not {row.loss1:g}.")
    if row.loss0:
        draft.add_to_bus(row.tbus, g_shunt_mw=row.loss0)
        draft.note("The constant loss of DC lines is drawn at their far end at all times", row.id)
    if row.pmin > 0 or row.pmax < 0:
        remark = "DC lines that must carry power may carry less, or none"
        draft.warn(remark, row.id, mw=max(row.pmin, -row.pmax), risk="low")
    if row.loss1 and row.pmin < 0:
        remark = "DC lines lose power in reverse too, where MATPOWER's LOSS1 makes them gain it"
        draft.warn(remark, row.id, mw=_limit(row.pmin) or 0.0, risk="high")
    return Link(
        id=row.id,
        from_bus=row.fbus,
        to_bus=row.tbus,
        forward_mw=draft.bounded(max(row.pmax, 0), row.id),
        backward_mw=draft.bounded(max(-row.pmin, 0) / (1 - row.loss1), row.id),
        efficiency=1 - row.loss1,
    )
