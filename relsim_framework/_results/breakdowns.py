"""Indices by bus, area, time, component and contingency: how each is keyed and labelled."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from relsim_framework._common.arrays import CELLS, HOURS_PER_YEAR, Bools, Floats, Ints, ranges
from relsim_framework._results.amounts import Weighted, for_each_system
from relsim_framework._results.tally import Sums
from relsim_framework._system.calendar import dates_at, hour_of_day
from relsim_framework._system.system import System

_ORDER = 3
"""Contingencies of more components than this are lumped, so that the table stays small."""
_BINS_PER_E_FOLD = 200


def new_days(system: System, start_h: Floats, duration_h: Floats, first: Bools) -> Floats:
    """Count the calendar days that each spell touches and no earlier one of its sample does."""
    start = (start_h + hour_of_day(system.start)) / 24
    first_day, end_day = np.floor(start + 1e-12), np.ceil(start + duration_h / 24 - 1e-12)
    end_day = np.maximum(end_day, first_day + 1)
    days: Floats = end_day - np.where(first, first_day, np.maximum(first_day, np.roll(end_day, 1)))
    return days


def _by_place(spells: Weighted, shed_mw: Floats, *, days: bool = False) -> Sums:
    losses, short = spells.losses, shed_mw > 0
    spell, place = np.divmod(np.flatnonzero(short), short.shape[1])
    hours = spells.added["LOLE"][spell]
    values = {"LOLE": hours, "EENS": hours * shed_mw[spell, place]}
    if "PPC" in spells.added:
        goes_on = losses.follows[spell] & short[spell - 1, place]
        values["LOLF"] = spells.factor[spell] * (~goes_on & (losses.states.time_h[spell] > 0))
        if days:
            order, count = np.argsort(place, kind="stable"), np.empty(len(spell))
            rows = spell[order]
            first = np.diff(place[order] + losses.sample[rows] * short.shape[1], prepend=-1) != 0
            spans = losses.states.time_h[rows], losses.duration_h[rows]
            count[order] = new_days(spells.system, *spans, first)
            values["LOLE_DAYS"] = spells.factor[spell] * count
    return Sums.of(losses.sample[spell], place, values)


@for_each_system
def _areas(system: System) -> list[str]:
    return list(dict.fromkeys(bus.area for bus in system.buses))


@for_each_system
def _members(system: System) -> Floats:
    """Return 1 where a bus is in an area, (buses, areas)."""
    place = {area: number for number, area in enumerate(_areas(system))}
    return np.equal.outer([place[bus.area] for bus in system.buses], range(len(place))) * 1.0


def _highest_load_mw(system: System) -> Floats:
    table, profile = system.timeline.table, system.timeline.load_profile
    extremes = np.array([table.min(axis=0), table.max(axis=0)])[:, profile] * system.p_peak_mw
    return np.array(extremes.max(axis=0).clip(0))


def _by_area(spells: Weighted) -> Sums | None:
    members = _members(spells.system)
    if members.shape[1] == 1:
        return None
    return _by_place(spells, spells.losses.shed_mw @ members, days=True)


def _periods(
    spells: Weighted, length_h: float
) -> Iterator[tuple[Ints | slice, Ints, Floats | float]]:
    """Cut spells where periods end. Yield the pieces, a bounded number at a time."""
    losses = spells.losses
    start = losses.states.time_h / length_h
    first = np.floor(start + 1e-9).astype(np.int64)
    end = start + losses.duration_h / length_h
    if losses.entries is None or (end - 1e-9 <= first + 1).all():
        yield slice(None), first, 1.0
        return
    count = np.maximum(np.ceil(end - 1e-9).astype(np.int64) - first, 1)
    before, firsts = np.cumsum(count) - count, np.flatnonzero(np.diff(losses.sample, prepend=-1))
    cuts = firsts[1:][np.diff(before[firsts] // CELLS) > 0]
    for rows in np.split(np.arange(len(losses)), cuts):
        owner, period = ranges(first[rows], count[rows])
        spell = rows[owner]
        inside = np.minimum(end[spell], period + 1) - np.maximum(start[spell], period)
        yield (
            spell,
            period,
            np.divide(
                inside, (end - start)[spell], out=np.ones(len(spell)), where=count[spell] > 1
            ),
        )


def _by_period(spells: Weighted, length_h: float, key: Callable[[Ints], Ints]) -> Sums:
    lots = _periods(spells, length_h)
    return reduce(
        add, (spells.amounts.shared(spell, key(period), share) for spell, period, share in lots)
    )


def _year_h(system: System) -> float:
    return system.hours if 364 * 24 <= system.hours <= 366 * 24 else HOURS_PER_YEAR


def _by_year(spells: Weighted) -> Sums | None:
    year_h = _year_h(spells.system)
    return _by_period(spells, year_h, lambda year: year) if spells.hours > 366 * 24 else None


def _by_hour(spells: Weighted) -> Sums:
    return _by_period(spells, 1, lambda hour: hour % int(np.ceil(spells.system.hours)))


def _by_month_and_hour(spells: Weighted) -> Sums | None:
    system = spells.system
    if system.timeline.steps == 1 or system.step_h > 1 or min(spells.hours, system.hours) < 24:
        return None
    keys = _month_and_hour(system)
    return _by_period(spells, 1, lambda hour: keys[hour % len(keys)])


@for_each_system
def _month_and_hour(system: System) -> Ints:
    """Return the key of each hour of the profile."""
    hours = dates_at(system.start, system.calendar, np.arange(float(round(system.hours))))
    month, hour = (hours.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "Mh")
    return np.array(month % 12 * 24 + hour % 24)


@for_each_system
def _size_mw(system: System) -> Floats:
    """Return what each component can carry. A branch with no limit counts as the whole load."""
    whole_mw = system.total_load_mw.max()
    return np.array(
        [
            *system.p_max_mw,
            *(branch.rating_cont_mva or whole_mw for branch in system.branches),
            *(max(link.forward_mw, link.backward_mw) for link in system.links),
            *(storage.discharge_mw for storage in system.storages),
        ]
    )


def _by_component(spells: Weighted) -> Sums:
    """Share each loss among the components that are out, in proportion to the MW they lack."""
    stretches, row, column, lack = spells.outages
    lack_mw = lack * _size_mw(spells.system)[column] + 1e-9
    return stretches.shared(row, column, lack_mw / np.bincount(row, lack_mw)[row])


def _by_contingency(spells: Weighted) -> Sums:
    """Key each set of outages by writing its columns as the digits of one number."""
    stretches, row, column, _ = spells.outages
    order = np.bincount(row, minlength=len(stretches.sample))
    small, key = np.flatnonzero(order <= _ORDER), np.where(order > _ORDER, -1, 0)
    first = (np.cumsum(order) - order)[small]
    for digit in range(_ORDER):
        has = order[small] > digit
        key[small[has]] += (column[first[has] + digit] + 1) * (
            len(spells.system.components) + 1
        ) ** digit
    return stretches.shared(slice(None), key)


def _contingency_label(system: System, key: int) -> str:
    if key < 0:
        return f"{_ORDER + 1} or more out"
    base = len(system.components) + 1
    digits = (key // base**place % base for place in range(_ORDER))
    return " + ".join(system.components[d - 1].id for d in digits if d) or "nothing out"


def _by_energy(spells: Weighted) -> Sums | None:
    """Make a histogram, on a log scale, of the energy that whole paths fail to serve."""
    if "PPC" not in spells.added:
        return None
    losses = spells.losses
    firsts = np.flatnonzero(np.diff(losses.sample, prepend=-1))
    energy = np.add.reduceat(spells.energy_mwh, firsts)
    key = np.floor(np.log(np.maximum(energy, 1e-9)) * _BINS_PER_E_FOLD).astype(np.int64)
    weight = spells.factor[firsts]
    return Sums.of(np.arange(len(key)), key, {"weight": weight, "energy": weight * energy})


class Table(NamedTuple):
    """One breakdown."""

    add_up: Callable[[Weighted], Sums | None]
    """Gives `None` where the breakdown says nothing of the study."""
    label: Callable[[System, int], str]
    every_key: Callable[[System, float], int] | None = None
    """For a table whose keys are listed even when they saw no loss: how many there are."""
    most_mw: Callable[[System], Floats] | None = None
    """For a table of places: the highest load of each."""


BREAKDOWNS = {
    "bus": Table(
        lambda spells: _by_place(spells, spells.losses.shed_mw),
        lambda system, key: system.buses[key].id,
        lambda system, _: len(system.buses),
        _highest_load_mw,
    ),
    "area": Table(
        _by_area,
        lambda system, key: _areas(system)[key],
        lambda system, _: len(_areas(system)),
        lambda system: _highest_load_mw(system) @ _members(system),
    ),
    "year": Table(
        _by_year,
        lambda _, key: str(key + 1),
        lambda system, hours: int(np.ceil(hours / _year_h(system) - 1e-9)),
    ),
    "hour": Table(_by_hour, lambda _, key: str(key + 1)),
    "month-hour": Table(_by_month_and_hour, lambda _, key: f"{key // 24 + 1}-{key % 24}"),
    "component": Table(_by_component, lambda system, key: system.components[key].id),
    "contingency": Table(_by_contingency, _contingency_label),
    "quantile": Table(_by_energy, lambda _, key: str(key)),
}
