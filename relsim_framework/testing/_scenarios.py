"""The kit's small grid, and variants of it that each add a feature which a plugin might ignore."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework._random.processes import Chain, Horizon
from relsim_framework._system.elements import Branch, Bus, Generator
from relsim_framework._system.system import System


class Scenario(NamedTuple):
    """A study whose exact answers can be summed. A plugin may refuse it, but not get it wrong."""

    name: str
    """Follows the name of a figure in a message."""
    system: System
    chains: list[Chain]
    horizon: Horizon

    @property
    def options(self) -> dict[str, Any]:
        """The horizon as a sampler's options."""
        out = [self.system.components[column].id for column in self.horizon.out]
        return {"hours": self.horizon.hours, "start": self.horizon.start, "out": out}


def small_system() -> System:
    """Return a grid with few enough states to sum over. Its first two units are alike."""
    line: dict[str, Any] = {"from_bus": "north", "to_bus": "south", "x_pu": 0.1, "repair_h": 12}
    return System(
        name="small",
        buses=(Bus(id="north", type="slack", p_peak_mw=20), Bus(id="south", p_peak_mw=70)),
        generators=(
            Generator(id="G1", bus="north", p_max_mw=60, mttf_h=180, mttr_h=20),
            Generator(id="G2", bus="north", p_max_mw=60, mttf_h=180, mttr_h=20),
            Generator(id="G3", bus="south", p_max_mw=35, mttf_h=190, mttr_h=10),
        ),
        branches=(
            Branch(id="L1", rating_cont_mva=50, failure_rate_per_yr=30, **line),
            Branch(id="L2", rating_cont_mva=50, failure_rate_per_yr=40, **line),
        ),
        series={"load": [1, 1, 1, 0.7, 0.7, 0.7]},
        step_h=8,
    )


def two_state_chains(system: System) -> list[Chain]:
    """Return a chain for each component that fails."""
    return [
        Chain(
            each.id,
            (column,),
            np.array([[1.0], [0.0]]),
            np.array([[0, each.failure_rate_per_h], [each.repair_rate_per_h, 0]]),
        )
        for column, each in enumerate(system.components)
        if each.failure_rate_per_h
    ]


def plain(system: System) -> Scenario:
    """Return the system as it is, in its steady state."""
    return Scenario("", system, two_state_chains(system), Horizon(system.hours))


def variants(system: System) -> Iterator[Scenario]:
    """Yield the system with one more feature at a time."""
    usual = plain(system)
    (first, *rest), hours = usual.chains, system.hours
    failure, repair = first.rates_per_h[0, 1], first.rates_per_h[1, 0]
    rates = np.array([[0, 3 * failure, failure], [repair, 0, failure], [repair, 0, 0]])
    derated = Chain(first.id, first.columns, np.array([[1], [0.4], [0]]), rates)
    yield usual._replace(name=" with a derated state", chains=[derated, *rest])

    both = tuple(chain.columns[0] for chain in usual.chains[:2])
    levels = np.outer([1, 0], np.ones(len(both)))
    common = Chain("common mode", both, levels, first.rates_per_h, overlay=True)
    yield usual._replace(name=" with a common-mode outage", chains=[*usual.chains, common])

    buses = tuple(range(system.columns.width)[system.columns.buses])
    levels, chances = np.outer([1, 1.3, 0.8], np.ones(len(buses))), np.array([0.5, 0.3, 0.2])
    load = Chain("load level", buses, levels, np.zeros((3, 3)), chances)
    yield usual._replace(name=" with an uncertain load", chains=[*usual.chains, load])

    yield usual._replace(name=" from a start in service", horizon=Horizon(hours / 2, "in-service"))
    yield usual._replace(
        name=" with an outage at the start", horizon=Horizon(hours, out=first.columns)
    )
    yield usual._replace(name=" over a longer horizon", horizon=Horizon(1.4 * hours))
    if system.timeline.years == 1 and "load" in system.series:
        shape = system.series["load"][0]
        series = {
            "load": [0.8 * shape, shape, 1.25 * shape],
            "sun": [np.linspace(1, 0.5, len(shape))],
        }
        *others, last = system.generators
        units = *others, evolve(last, profile=last.profile or "sun")
        weather = evolve(system, series={**system.series, **series}, generators=units)
        yield usual._replace(name=" with three weather years", system=weather)


def tails() -> Iterator[Scenario]:
    """Yield systems whose risk lies in many outages at once, or in a very unlikely one."""

    def one_bus(name: str, load_mw: float, *units: tuple[float, float]) -> Scenario:
        generators = tuple(
            Generator(id=f"G{n + 1}", bus="north", p_max_mw=mw, mttf_h=4 / out - 4, mttr_h=4)
            for n, (mw, out) in enumerate(units)
        )
        system = System(buses=(Bus(id="north", p_peak_mw=load_mw),), generators=generators)
        return Scenario(name, system, two_state_chains(system), Horizon(24))

    yield one_bus(" where only five or more outages shed load", 25, *[(10, 0.3)] * 7)
    yield one_bus(" with a rare, large loss", 301, (300, 3e-4), (1, 0.2))
