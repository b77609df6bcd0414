"""The rows of MATPOWER's generators, branches and DC lines, in our terms."""

import math
from collections.abc import Sequence
from types import SimpleNamespace

from relsim_formats._draft.draft import Draft
from relsim_formats._shedding import Offer, leave_out_stand_ins
from relsim_framework import Branch, Generator, InputError, Link, located

_NO_LIMIT_MVA = 1e8
"""For an emergency rating, whose absence would mean that the next lower applies."""


def finite(value: float) -> float | None:
    """Return a limit, or `None` if it is infinite."""
    return None if math.isinf(value) else value


def add_generators(
    rows: list[tuple[str, SimpleNamespace]],
    unit_types: Sequence[str],
    gencost: Sequence[Sequence[float]],
    draft: Draft,
) -> None:
    """Add the generators in service, each given with its place in the file."""
    units = []
    for place, row in rows:
        with located(place):
            if row.pmax < 0 or (row.pmax == 0 and row.pmin < 0):
                _add_load(row, draft)
            else:
                units.append((place, row, _generator(row, unit_types, draft)))
    offers = [
        Offer(u.id, u.unit_type, _cost(gencost, row), u.p_max_mw, draft.buses[u.bus].p_peak_mw)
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
    mw = -min(row.pmax, finite(row.pmin) or row.pg)
    mvar = -(finite(row.qmin if row.qmax == 0 else row.qmax) or 0.0) if row.pmax == 0 else 0.0
    draft.add_to_bus(row.bus, p_peak_mw=mw, q_peak_mvar=mvar)
    draft.leave_out(row.id, why="Read as load, since Pmax is not above 0")
    if flexible_mw := mw + row.pmax:
        remark = "Dispatchable loads are taken at -Pmin, and any cut in them is a loss of load"
        draft.warn(remark, row.id, mw=flexible_mw, risk="high")


def _cost(gencost: Sequence[Sequence[float]], row: SimpleNamespace) -> float:
    """Return the cost of the first MWh: a polynomial's linear term, or a curve's first slope."""
    cells = gencost[row.number - 1] if row.number <= len(gencost) else ()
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
        p_min_mw=finite(row.pmin) or 0.0,
        q_min_mvar=finite(row.qmin),
        q_max_mvar=finite(row.qmax),
        v_set_pu=row.vg,
        p_set_mw=row.pg,
        q_set_mvar=row.qg,
        unit_type=unit_types[row.number - 1] if row.number <= len(unit_types) else "",
    )


def branch_of(row: SimpleNamespace, draft: Draft) -> Branch:
    """Return a line or transformer. A rating of 0 is no limit."""
    rating = finite(row.ratea) or None
    angles = [abs(each - row.angle) for each in (row.angmin, row.angmax) if 0 < abs(each) < 360]
    if angles and (reactance := abs(row.x * (row.ratio or 1))):
        mw = math.radians(min(angles)) / reactance * draft.settings["base_mva"]
        if mw < (rating or math.inf):
            remark = "Limits on angle differences that are tighter than RATE_A are not enforced"
            draft.warn(remark, row.id, mw=mw, risk="low")
    long_term, short_term = finite(row.rateb), finite(row.ratec)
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


def link_of(row: SimpleNamespace, draft: Draft) -> Link:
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
        draft.warn(remark, row.id, mw=finite(row.pmin) or 0.0, risk="high")
    return Link(
        id=row.id,
        from_bus=row.fbus,
        to_bus=row.tbus,
        forward_mw=draft.bounded(max(row.pmax, 0), row.id),
        backward_mw=draft.bounded(max(-row.pmin, 0) / (1 - row.loss1), row.id),
        efficiency=1 - row.loss1,
    )
