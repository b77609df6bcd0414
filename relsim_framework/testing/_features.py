"""Checks that an evaluator heeds each feature of a state and of a system.

Each feature is given in two ways: as samplers and readers give it, and built into the system's
own figures. An evaluator fails if the two differ and the first is just what it gives when the
feature is left out, or rounded to an outage.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework._common.errors import InputError
from relsim_framework._plugins.bases import EvaluatorPlugin
from relsim_framework._system.elements import Branch, Bus, Generator, Link
from relsim_framework._system.samples import States
from relsim_framework._system.system import System
from relsim_framework.testing._assertions import require

_SERIES = {"cut": [[1, 1], [1, 0.6]], "rise": [[1, 1], [1, 1.2]]}
"""They differ from 1 only in the last step of the second weather year."""


class _Case(NamedTuple):
    system: System
    column: int = 0
    value: float = 1.0


def _grid(series: Any = None, **changes: dict[str, Any]) -> System:
    """Return a town that is short of supply, so that every change shows in what it sheds."""
    ends: dict[str, Any] = {"from_bus": "north", "to_bus": "south"}
    island: dict[str, Any] = {
        "from_bus": "north",
        "to_bus": "isle",
        "forward_mw": 20,
        "backward_mw": 20,
    }
    elements: dict[str, Any] = {
        "town": Bus(id="south", p_peak_mw=120),
        "unit": Generator(id="G2", bus="south", p_max_mw=30),
        "branch": Branch(id="L1", x_pu=0.01, rating_cont_mva=50, **ends),
        "link": Link(id="K1", **island),
    }
    town, unit, branch, link = (evolve(v, **changes.get(k, {})) for k, v in elements.items())
    return System(
        buses=(Bus(id="north", type="slack"), town, Bus(id="isle", p_peak_mw=25)),
        generators=(Generator(id="G1", bus="north", p_max_mw=100), unit),
        branches=(branch,),
        links=(link,),
        series=series or {},
    )


def _features() -> Iterator[tuple[str, _Case, System]]:
    """Yield each feature's name, a state that has it, and a system with it built in."""
    usual, smaller = _grid(), _grid(unit={"p_max_mw": 18})
    higher, narrower = _grid(town={"p_peak_mw": 144}), _grid(link={"forward_mw": 12})
    yield "a derated unit", _Case(usual, 1, 0.6), smaller
    yield "a unit's outage", _Case(usual, 1, 0), _grid(unit={"p_max_mw": 0})
    yield "a branch's outage", _Case(usual, 2, 0), evolve(usual, branches=())
    yield "a link's outage", _Case(usual, 3, 0), evolve(usual, links=())
    yield "a derated link", _Case(usual, 3, 0.6), narrower
    yield "a factor on a load", _Case(usual, 5, 1.2), higher
    yield "a load's profile", _Case(_grid(_SERIES, town={"profile": "rise"})), higher
    yield "a unit's profile", _Case(_grid(_SERIES, unit={"profile": "cut"})), smaller
    yield "a link's profile", _Case(_grid(_SERIES, link={"forward_profile": "cut"})), narrower
    varying = _grid(_SERIES, branch={"rating_profile": "cut"})
    yield "a rating's profile", _Case(varying), _grid(branch={"rating_cont_mva": 30})
    yield "a link's efficiency", _Case(_grid(link={"efficiency": 0.6})), narrower


def heeds_every_feature(plugin: EvaluatorPlugin, system: System) -> None:
    """Outages, deratings, load factors, profiles, weather years and link losses all count."""

    def shed_mw(case: _Case) -> float:
        values = np.ones((1, case.system.columns.width))
        values[0, case.column] = case.value
        states = States.of(values, len(case.system.timeline.table) - 1)
        return float(plugin.build(case.system).evaluate(states).total_mw[0])

    for name, case, built_in in _features():
        with suppress(InputError):
            found, right = shed_mw(case), shed_mw(_Case(built_in))
            mistakes = [_Case(_grid()), *([case._replace(value=0)] if 0 < case.value < 1 else [])]
            mistaken = np.isclose(found, [shed_mw(each) for each in mistakes], atol=0.01).any()
            require(
                abs(found - right) < 0.1 or not mistaken,
                f"it does not heed {name}: it sheds {found:.4g} MW, and should shed {right:.4g}",
            )


CHECKS: dict[Any, Any] = {heeds_every_feature: None}
