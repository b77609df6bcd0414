"""Adds equipment to a draft, in the same way for both formats. A bus of `None` is an open end."""

import cmath
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from attrs import evolve
from relsim_formats import Draft

from relsim_framework import Branch, Bus, Generator, InputError, Link, Storage

T = TypeVar("T", bound=Hashable)
Ratings = tuple[float | None, float | None, float | None]
"""Continuous, long-term and short-term, in MVA, as `Branch` takes them."""

FIXED_TAPS = "Under AC evaluators, tap changers that regulate stay at their present positions"
FIXED_SHIFTS = "Phase shifters that regulate their flow stay at their present angles"
FIXED_SHUNTS = "Under AC evaluators, switched shunts can be switched off, but not stepped up"
REMOTE_CONTROL = "Under ac-pf, units that regulate another bus hold their own at its solved voltage"
NO_ENERGY_LIMIT = "These can also consume, as stores do, but are units with no limit on energy"
NO_PROFILE = "Unless a series is given for them, wind and solar units can always give their most"
FIXED_OUTPUT = "With no capacity given, these can give their present output and no more"
_SWITCHES = "Switches stay as they are and never fail, and their ratings are not enforced"


class Groups(Generic[T]):
    """Things that are joined into disjoint sets."""

    def __init__(self) -> None:
        self._parent: dict[T, T] = {}

    def root(self, item: T) -> T:
        """Return the member that stands for the item's set."""
        while (parent := self._parent.get(item, item)) != item:
            self._parent[item] = self._parent.get(parent, parent)
            item = parent
        return item

    def join(self, first: T, second: T) -> None:
        """Make two sets one."""
        self._parent[self.root(second)] = self.root(first)


class Section(NamedTuple):
    """A pi section in per unit, behind an ideal transformer at its from end."""

    z: complex
    y_from: complex = 0
    y_to: complex = 0
    tap: complex = 1


class Winding(NamedTuple):
    """One leg of a three-winding transformer, from its bus to the star point."""

    bus: str | None
    section: Section
    ratings: Ratings


class Grid:
    """A draft, with the ways in which equipment is added to it."""

    def __init__(self, name: str, base_mva: float) -> None:
        self.draft, self.base_mva = Draft(name=name, base_mva=base_mva), base_mva

    def add_load(self, name: str, bus: str | None, mva: complex) -> None:
        """Add constant power."""
        if bus is not None:
            self.draft.add_to_bus(bus, p_peak_mw=mva.real, q_peak_mvar=mva.imag)
        elif mva.real > 0:
            self.draft.warn("Disconnected loads are left out", name, mw=mva.real, risk="low")

    def add_shunt(self, bus: str | None, mva: complex) -> None:
        """Add an admittance to earth, given as its MW drawn and Mvar injected at 1 pu."""
        if bus is not None and mva:
            self.draft.add_to_bus(bus, g_shunt_mw=mva.real, b_shunt_mvar=mva.imag)

    def add_unit(
        self, name: str, bus: str | None, holds: Literal["PV", "slack", None], **fields: Any
    ) -> None:
        """Add a generator, which gives its bus the type `holds` if it regulates the voltage."""
        if bus is None:
            self.draft.leave_out(name)
            return
        self.draft.add(Generator(id=name, bus=bus, **fields))
        if holds and self.draft.buses[bus].type != "slack":
            self.draft.replace(evolve(self.draft.buses[bus], type=holds))

    def add_compensator(
        self, name: str, bus: str | None, v_set_pu: float | None, **fields: Any
    ) -> None:
        """Add a source of reactive power alone, as a unit that fails only if a table says so."""
        holds: Literal["PV", None] = "PV" if v_set_pu else None
        self.add_unit(name, bus, holds, p_max_mw=0.0, v_set_pu=v_set_pu or 1.0, **fields)
        self.draft.with_outage_data.add(name)

    def add_branch(
        self, name: str, ends: Sequence[str | None], section: Section, ratings: Ratings
    ) -> None:
        """Add a line or transformer. One that is open at an end leaves only its charging."""
        (start, end), (z, y_from, y_to, tap) = ends, section
        referred = self.base_mva / abs(tap) ** 2
        if start is None or end is None or start == end:
            near, far = (y_to, y_from) if start is None else (y_from, y_to)
            charging = 1j * (near + far / (1 + z * far)).imag
            self.add_shunt(start or end, charging * (referred if start else self.base_mva))
            self._leave_out(name, ends)
            return
        shared = min(y_from.imag, y_to.imag, key=abs)
        self.add_shunt(start, 1j * (y_from.imag - shared) * referred)
        self.add_shunt(end, 1j * (y_to.imag - shared) * self.base_mva)
        if not math.isclose(y_from.imag, y_to.imag, abs_tol=1e-9):
            remark = "A branch's shunt at one end only is put at the bus, and stays when it is out"
            self.draft.note(remark, name)
        self.draft.add(
            Branch(
                id=name,
                from_bus=start,
                to_bus=end,
                r_pu=z.real,
                x_pu=z.imag,
                b_pu=2 * shared,
                g_pu=(y_from + y_to).real,
                tap_pu=abs(tap),
                shift_deg=math.degrees(cmath.phase(tap)),
                rating_cont_mva=ratings[0],
                rating_long_term_mva=ratings[1],
                rating_short_term_mva=ratings[2],
            )
        )

    def add_star(self, name: str, windings: Sequence[Winding], star_id: str = "") -> None:
        """Add a three-winding transformer as three branches about a bus of its own."""
        legs = self.draft.groups[name] = [f"{name}_{number}" for number in (1, 2, 3)]
        beside = next((each.bus for each in windings if each.bus), None)
        star = self.add_inner_bus(star_id or name, beside)
        for leg, (bus, section, ratings) in zip(legs, windings, strict=True):
            self.add_branch(leg, (bus, star if bus else None), section, ratings)
        if star:
            self.draft.note("The windings of these transformers fail separately", name)

    def add_inner_bus(self, name: str, beside: str | None, **fields: Any) -> str | None:
        """Add a point whose voltage nobody limits, in the area of the bus `beside`."""
        if beside is None:
            return None
        area = self.draft.buses[beside].area
        self.draft.add(Bus(id=name, area=area, v_min_pu=0.5, v_max_pu=1.5, **fields))
        return name

    def add_dc_line(
        self,
        name: str,
        ends: Sequence[str | None],
        *,
        scheduled_mw: float,
        rating_mw: float | None,
        efficiency: float,
    ) -> None:
        """Add a link from the rectifier to the inverter. With no rating it has its schedule."""
        start, end = ends
        if start is None or end is None or start == end:
            self._leave_out(name, ends)
            return
        if not 0 < efficiency <= 1:
            raise InputError(f"the DC line {name} would lose {1 - efficiency:.0%} of its power.")
        if rating_mw is None:
            remark = "With no rating given, DC lines carry up to their schedule, and only that way"
            self.draft.warn(remark, name, mw=scheduled_mw, risk="high")
        remark = "Under ac-pf, DC lines carry only what an island lacks, and not their schedule"
        self.draft.warn(remark, name, mw=scheduled_mw, risk="either")
        self.draft.add(
            Link(
                id=name,
                from_bus=start,
                to_bus=end,
                forward_mw=rating_mw or scheduled_mw,
                backward_mw=rating_mw or 0.0,
                efficiency=efficiency,
            )
        )

    def note_switches(self) -> None:
        """Say what becomes of a node-breaker model."""
        self.draft.note(_SWITCHES)

    def finished(self) -> Draft:
        """Return the draft, without the islands that are dead or that serve no load."""
        draft = self.draft
        if not draft.buses:
            raise InputError("there is no bus in service.")
        islands, members = Groups[str](), defaultdict(list)
        for each in draft.components.values():
            if isinstance(each, Branch | Link):
                islands.join(each.from_bus, each.to_bus)
        for element in draft.elements():
            members[islands.root(_buses(element)[0])].append(element)
        idle = [each for each in members.values() if not _is_live(each)]
        if len(idle) < len(members):
            for element in (element for island in idle for element in island):
                self._drop(element)
        return draft

    def _leave_out(self, name: str, ends: Sequence[str | None]) -> None:
        """Keep any buses that the reader noted, by which an outage table may still select it."""
        self.draft.leave_out(name, *self.draft.left_out.get(name, filter(None, ends)))

    def _drop(self, element: Any) -> None:
        if isinstance(element, Bus):
            del self.draft.buses[element.id]
            if element.p_peak_mw > 0:
                remark = "Buses that are cut off from every unit are left out, with their load"
                self.draft.warn(remark, element.id, mw=element.p_peak_mw, risk="low")
            return
        del self.draft.components[element.id]
        remark = "These are cut off from all load or all supply, and are left out"
        self.draft.leave_out(element.id, *_buses(element), why=remark)
        if isinstance(element, Generator) and element.p_max_mw:
            self.draft.warn(remark, element.id, mw=element.p_max_mw, risk="high")


def _buses(element: Any) -> list[str]:
    if isinstance(element, Branch | Link):
        return [element.from_bus, element.to_bus]
    return [element.id if isinstance(element, Bus) else element.bus]


def _is_live(island: list[Any]) -> bool:
    loads = [each.p_peak_mw for each in island if isinstance(each, Bus)]
    has_supply = min(loads) < 0 or any(isinstance(each, Generator | Storage) for each in island)
    return has_supply and max(loads) > 0
