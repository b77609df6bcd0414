"""The description of a power system. It is checked when made, and never changed."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Any, Literal, NamedTuple

import numpy as np
from attrs import evolve, field, frozen

from relsim_framework._common.arrays import HOURS_PER_YEAR, Floats, Ints
from relsim_framework._common.errors import InputError, listing, located, suggest
from relsim_framework._common.options import from_table, option
from relsim_framework._system import frames
from relsim_framework._system.calendar import dates_at
from relsim_framework._system.elements import Branch, Bus, Component, Generator, Link, Storage
from relsim_framework._system.samples import States
from relsim_framework._system.timeline import Timeline, timeline_of

_PROFILES = "profile", "forward_profile", "backward_profile", "rating_profile"


class Columns(NamedTuple):
    """Where each kind of element lies in `States.values`."""

    generators: slice
    branches: slice
    links: slice
    storages: slice
    buses: slice

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.buses.stop)


def _as_series(series: Mapping[str, Any]) -> Mapping[str, Floats]:
    arrays = {}
    for name, values in series.items():
        own = isinstance(values, np.ndarray) and values.base is None and not values.flags.writeable
        try:  # another system's series can be shared, since nothing can change it
            array = np.array(values, dtype=float, ndmin=2, copy=None if own else True)
            array = array if array.base is None else array.copy()
        except (TypeError, ValueError):
            raise InputError(f"series '{name}' must be a list or table of numbers.") from None
        if array.ndim > 2 or not array.size or not np.isfinite(array).all():
            raise InputError(f"series '{name}' must be finite numbers, one row a weather year.")
        array.flags.writeable = False
        arrays[name] = array
    return arrays


@frozen(kw_only=True, eq=False, slots=False, repr=False)
class System:
    """Buses, components and time series. Ids are unique among buses, and among components."""

    buses: tuple[Bus, ...] = option()
    generators: tuple[Generator, ...] = option(())
    branches: tuple[Branch, ...] = option(())
    links: tuple[Link, ...] = option(())
    storages: tuple[Storage, ...] = option(())
    series: Mapping[str, Floats] = field(factory=dict, converter=_as_series)
    """By name, of shape (steps,) or (weather years, steps). Profiles are per unit."""
    step_h: float = option(1.0, "The length of a step of the series.", gt=0)
    start: datetime = option(datetime(2001, 1, 1), "When the series begin; by default a Monday.")
    base_mva: float = option(100.0, gt=0)
    name: str = option("")
    models: tuple[Mapping[str, Any], ...] = option(
        (), "[[model]] tables that come before a study's."
    )
    defaults: Mapping[str, Any] = option({}, "Study tables that replace the usual defaults.")
    notes: tuple[str, ...] = option((), "A reader's routine remarks; runs repeat them.")
    warnings: tuple[str, ...] = option(
        (), "What a reader left out or assumed that bears on the indices; runs repeat them."
    )
    calendar: Literal["standard", "noleap"] = option(
        "standard", "`noleap` if the series leave out 29 February."
    )
    weather_years: tuple[str, ...] = option((), 'The weather years\' names, such as "2019".')

    def __attrs_post_init__(self) -> None:
        if not self.buses:
            raise InputError("a system needs at least one bus.")
        for kind, elements in ("bus", self.buses), ("component", self.components):
            counts = Counter(element.id for element in elements)
            if repeated := [repr(name) for name, count in counts.items() if count > 1]:
                raise InputError(f"{kind} ids must be unique. Rename: {listing(repeated)}.")
        self._check_buses()
        self._check_series()

    def __repr__(self) -> str:
        return f"<System {self.name!r}: {len(self.buses)} buses, {len(self.components)} components>"

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Everything that can fail, in the order of the columns."""
        return (*self.generators, *self.branches, *self.links, *self.storages)

    @cached_property
    def elements(self) -> tuple[Component | Bus, ...]:
        """What each column of `States.values` stands for: the components, then the buses."""
        return (*self.components, *self.buses)

    @cached_property
    def columns(self) -> Columns:
        """Where each kind of element lies among the columns."""
        kinds = self.generators, self.branches, self.links, self.storages, self.buses
        return Columns(*(slice(*ends) for ends in pairwise(accumulate(map(len, kinds), initial=0))))

    @cached_property
    def bus_index(self) -> dict[str, int]:
        """Each bus's position, by id."""
        return {bus.id: index for index, bus in enumerate(self.buses)}

    @cached_property
    def timeline(self) -> Timeline:
        """The load and generation profiles as one table."""
        usual = "load" if "load" in self.series else None
        loads = [bus.profile or usual for bus in self.buses]
        units = [unit.profile or None for unit in self.generators]
        links = [p or None for k in self.links for p in (k.forward_profile, k.backward_profile)]
        branches = [branch.rating_profile or None for branch in self.branches]
        return timeline_of(self.series, self.step_h, loads, units, links, branches)

    @cached_property
    def p_peak_mw(self) -> Floats:
        """(buses,) each load when its profile is 1."""
        return np.array([bus.p_peak_mw for bus in self.buses], dtype=float)

    @cached_property
    def p_max_mw(self) -> Floats:
        """(generators,) each capacity when its profile is 1."""
        return np.array([unit.p_max_mw for unit in self.generators], dtype=float)

    @cached_property
    def total_load_mw(self) -> Floats:
        """(rows of the timeline,) the sum of the positive loads."""
        table, profile = self.timeline.table, self.timeline.load_profile
        up, down = (
            np.bincount(profile, np.maximum(sign * self.p_peak_mw, 0), table.shape[1])
            for sign in (1, -1)
        )
        signed = (table < 0).any(axis=0)  # the other columns need no copy
        total: Floats = table @ up + np.maximum(-table[:, signed], 0) @ (up + down)[signed]
        return total

    @cached_property
    def shedding_order(self) -> Ints:
        """(buses,) positions by the `priority` rule: cheapest first, those with no cost last."""
        costs = [np.inf if b.curtailment_cost is None else b.curtailment_cost for b in self.buses]
        return np.argsort(costs, kind="stable")

    @property
    def hours(self) -> float:
        """The length of the series, or a year if nothing changes with time."""
        return self.timeline.steps * self.step_h if self.timeline.steps > 1 else HOURS_PER_YEAR

    def load_mw(self, states: States) -> Floats:
        """Return the load at each bus, (states, buses)."""
        profile = self.timeline.table[states.step][:, self.timeline.load_profile]
        load: Floats = states.values[:, self.columns.buses] * profile * self.p_peak_mw
        return load

    def capacity_mw(self, states: States) -> Floats:
        """Return what each unit can give, (states, generators)."""
        capacity = states.values[:, self.columns.generators] * self.p_max_mw
        if self.timeline.unit_profile.any():
            capacity *= self.timeline.table[states.step][:, self.timeline.unit_profile]
        return np.maximum(capacity, 0, out=capacity)

    def link_mw(self, states: States) -> Floats:
        """Return what each link can carry forward and backward, (states, links, 2)."""
        limits = np.reshape([(link.forward_mw, link.backward_mw) for link in self.links], (-1, 2))
        profile = self.timeline.table[states.step][:, self.timeline.link_profile]
        mw: Floats = np.maximum(states.values[:, self.columns.links, None] * limits * profile, 0)
        return mw

    def rating_mva(self, states: States) -> Floats:
        """Return each branch's rating, (states, branches), outages aside; infinite for no limit."""
        ratings = np.array([branch.rating_cont_mva or np.inf for branch in self.branches], float)
        profile = self.timeline.table[states.step][:, self.timeline.branch_profile]
        mva: Floats = ratings * np.where(np.isinf(ratings), 1, np.maximum(profile, 0))
        return mva

    def date_at(self, time_h: float, year: int = 0) -> datetime:
        """Return the date and time, `time_h` into a weather year that is counted from 0.

        Weather years that are named by their year are dated in it. Past its end a profile repeats.
        """
        named = [int(name[:4]) for name in self.weather_years if re.match(r"(19|2[01])\d\d", name)]
        later = named[year] - self.start.year if len(named) == self.timeline.years else 0
        within = np.array([time_h % self.hours if self.timeline.steps > 1 else time_h])
        date: datetime = dates_at(self.start, self.calendar, within, later)[0].item()
        return date

    def to_pandas(self) -> dict[str, Any]:
        """Return its tables as DataFrames, by the names that `from_pandas` takes."""
        return frames.frames_of(self)

    @classmethod
    def from_pandas(cls, tables: Mapping[str, Any] | None = None, /, **more: Any) -> "System":
        """Make a system from DataFrames of `buses`, `generators`, `series` and so on.

        Columns are the elements' fields, the id may be the index, and an empty cell takes the
        default. `series` has a column for each series, and a row for each step; a time index gives
        `start` and `step_h`, and a first level of index the weather years. Other keywords are the
        system's own fields.
        """
        with located("System.from_pandas"):
            return from_table(cls, frames.fields_of({**(tables or {}), **more}))

    def with_added_load(self, mw_by_bus: Mapping[str, float]) -> "System":
        """Return the system with more load at some buses, the same at all times."""
        buses, series = list(self.buses), dict(self.series)
        for name, added in mw_by_bus.items():
            if name not in self.bus_index:
                raise InputError(f"there is no bus '{name}'. {suggest(name, self.bus_index)}")
            bus = buses[self.bus_index[name]]
            peak, old = bus.p_peak_mw + added, bus.profile or "load"
            if added and old in series:
                peak = peak or added
                # Rounded, so that loads that grow in proportion keep one profile between them.
                shaped, flat = round(bus.p_peak_mw / peak, 15), round(added / peak, 15)
                bus = evolve(bus, profile=f"{old} x {shaped} + {flat}")
                series[str(bus.profile)] = shaped * series[old] + flat
            buses[self.bus_index[name]] = evolve(bus, p_peak_mw=peak)
        return evolve(self, buses=tuple(buses), series=series)

    def select(self, patterns: Sequence[str], *, buses: bool = False) -> tuple[int, ...]:
        """Return the columns of the components, or buses, whose ids match any shell pattern."""
        first, elements = (len(self.components), self.buses) if buses else (0, self.components)
        column_of = {element.id: first + index for index, element in enumerate(elements)}
        chosen: set[int] = set()
        for pattern in patterns:
            exact = pattern in column_of
            names = [pattern] if exact else [n for n in column_of if fnmatchcase(n, pattern)]
            if not names:
                kind = "bus" if buses else "component"
                raise InputError(f"no {kind} matches '{pattern}'. {suggest(pattern, column_of)}")
            chosen.update(column_of[name] for name in names)
        return tuple(sorted(chosen))

    def _check_buses(self) -> None:
        for component in self.components:
            for end in "bus", "from_bus", "to_bus":
                bus = getattr(component, end, None)
                if bus is not None and bus not in self.bus_index:
                    raise InputError(
                        f"{type(component).__name__.lower()} {component.id}: {end} '{bus}' is not "
                        f"a bus. Add that bus or correct the id. {suggest(bus, self.bus_index)}"
                    )

    def _check_series(self) -> None:
        for element, key in product(self.elements, _PROFILES):
            name = getattr(element, key, None)
            if name and name not in self.series:
                raise InputError(
                    f"{type(element).__name__.lower()} {element.id}: there is no series "
                    f"'{name}' for its {key}. {suggest(name, self.series)}"
                )
        years, steps = np.max([(1, 1), *(each.shape for each in self.series.values())], axis=0)
        if self.weather_years and years > 1 and len(self.weather_years) != years:
            raise InputError(
                f"weather_years names {len(self.weather_years)} years, and the series have {years}."
            )
        for name, values in self.series.items():
            if values.shape not in ((1, steps), (years, steps)):
                raise InputError(
                    f"series '{name}' has {values.shape[1]} steps in {len(values)} weather "
                    f"year(s), but another has {steps} in {years}. Give them the same length."
                )
