"""A system while it is being read, with notes on what was left out or assumed."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from attrs import evolve

from relsim_formats._cells.text import spelt_as_in
from relsim_formats._draft.notes import Notes, Risk
from relsim_framework import (
    Branch,
    Bus,
    Component,
    Floats,
    Generator,
    InputError,
    Link,
    Storage,
    System,
    suggest,
)

KINDS: dict[str, type[Any]] = {
    "buses": Bus,
    "generators": Generator,
    "branches": Branch,
    "links": Link,
    "storages": Storage,
}
"""The fields of `System` that hold elements."""
ENDS = "bus", "from_bus", "to_bus"


class Draft:
    """A system while it is read. Its keywords are fields of `System`, such as `base_mva`.

    Each element is checked as it is added, so that the reader can say where a fault lies.
    """

    def __init__(self, **settings: Any) -> None:
        self.settings = settings
        """The fields of `System` besides elements and series."""
        self.buses: dict[str, Bus] = {}
        self.components: dict[str, Component] = {}
        self.series: dict[str, Floats] = {}
        """By name, (weather years, steps)."""
        self.constant_series: dict[str, float] = {}
        """Series of one value, which are made as long as the others in the end."""
        self.step_lengths_h: Floats | None = None
        """(steps,) if they are unequal."""
        self.energy_limits_mwh: dict[str, float] = {}
        self.groups: dict[str, list[str]] = {}
        """The ids of the identical components that one row stands for, by the row's id."""
        self.left_out: dict[str, frozenset[str]] = {}
        """The buses of each component that is left out, by its id."""
        self.with_outage_data: set[str] = set()
        """The components of which it is said how often they fail, even if that is never."""
        self.may_be_firm: set[str] = set()
        """Those whose outage data was left empty on purpose, which needs no note."""
        self.is_converted = False
        """Whether relsim wrote the tables, so that their figures are not second-guessed."""
        self._notes = Notes()

    def add(self, element: Bus | Component) -> None:
        """Add a bus, or a component whose buses have been added."""
        if element.id in (self.buses if isinstance(element, Bus) else self.components):
            raise InputError(f"the id '{element.id}' is used twice. Rename one.")
        for end in ENDS:
            if hasattr(element, end):
                self.bus(getattr(element, end))
        self.replace(element)

    def replace(self, element: Bus | Component) -> None:
        """Put an element in the place of the one with its id."""
        if isinstance(element, Bus):
            self.buses[element.id] = element
        else:
            self.components[element.id] = element

    def elements(self) -> list[Bus | Component]:
        """Return the buses and the components."""
        return [*self.buses.values(), *self.components.values()]

    def bus(self, name: str) -> Bus:
        """Return the bus that a table refers to."""
        if (bus := self.buses.get(spelt_as_in(name, self.buses))) is None:
            raise InputError(f"there is no bus {name!r:.60}. {suggest(name, self.buses)}")
        return bus

    def add_to_bus(self, name: str, **amounts: float) -> None:
        """Add to a bus's load or shunt."""
        bus = self.bus(name)
        self.replace(evolve(bus, **{k: getattr(bus, k) + value for k, value in amounts.items()}))

    def set_clock(self, start: datetime, step_h: float | None) -> None:
        """Say when the series begin and how long a step is. Every table must say the same."""
        if self.settings.setdefault("start", start) != start:
            raise InputError(f"the times start at {start}, elsewhere at {self.settings['start']}.")
        if step_h and not math.isclose(self.settings.setdefault("step_h", step_h), step_h):
            raise InputError(f"the step is {step_h:g} h, elsewhere {self.settings['step_h']:g} h.")

    def note(self, remark: str, *subjects: object) -> None:
        """Make a routine remark, a sentence without its full stop, once for all subjects."""
        self._notes.add(remark, *subjects)

    def warn(
        self, remark: str, *subjects: object, mw: float = 0.0, risk: Risk | None = None
    ) -> None:
        """Make a remark that bears on the answer, once for all subjects.

        `mw`, that of these subjects, is summed over calls. `risk` says whether the computed risk
        errs "low", "high" or "either" way.
        """
        self._notes.warn(remark, *subjects, mw=mw, risk=risk)

    def leave_out(self, name: str, *buses: str, why: str = "Out of service, and left out") -> None:
        """Note a component that is not added. A table of outages may still name it."""
        self.left_out[name] = frozenset(buses)
        self.note(why, name)

    def bounded(self, limit_mw: float | None, subject: str) -> float:
        """Return a limit on power, with a large one in place of none."""
        return self._notes.bounded(limit_mw, subject)

    def system(self) -> System:
        """Return the finished system."""
        elements = self.elements()
        parts = {name: [e for e in elements if isinstance(e, kind)] for name, kind in KINDS.items()}
        steps = max((values.shape[1] for values in self.series.values()), default=1)
        series = self.series | {k: np.full((1, steps), v) for k, v in self.constant_series.items()}
        fields: dict[str, Any] = self.settings | parts | {"series": series}
        fields["warnings"] = _added(self.settings.get("warnings", ()), self._notes.warnings())
        # Programs look for all that a reader assumed in `notes`, so the warnings are there too.
        remarks = *self._notes.sentences(), *fields["warnings"]
        fields["notes"] = _added(self.settings.get("notes", ()), remarks)
        return System(**fields)


def _added(kept: Sequence[str], new: Sequence[str]) -> list[str]:
    return [*kept, *(remark for remark in new if remark not in kept)]
