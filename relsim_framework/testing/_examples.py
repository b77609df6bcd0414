"""Hypothesis strategies for what plugins are given: systems, states, paths and processes."""

from typing import Any

import numpy as np
from hypothesis import strategies as st

from relsim_framework._random.processes import Chain, Horizon
from relsim_framework._system.elements import Branch, Bus, Generator, Link
from relsim_framework._system.samples import Paths, States
from relsim_framework._system.system import System

# Round numbers, so that ties between load, capacity and ratings are common.
_MW = st.sampled_from([0, 10, 20, 25, 30, 42.5, 50, 100])
_SHARES = st.sampled_from([1.0, 1.0, 1.0, 0.0, 0.0, 0.5])


@st.composite
def systems(
    draw: st.DrawFn, *, max_buses: int = 5, max_units: int = 4, exotic: bool = True
) -> System:
    """Draw a small grid, perhaps with islands, parallel branches, no load or no units.

    An `exotic` one may also have links, negative loads, phase shifters and unit profiles.
    """

    def one_of(*usual: Any, rare: tuple[Any, ...] = ()) -> Any:
        return draw(st.sampled_from([*usual, *usual, *(rare if exotic else ())]))

    names = [f"b{number}" for number in range(draw(st.integers(1, max_buses)))]
    pairs = [(one, other) for one in names for other in names if one != other]

    def ends(most: int) -> list[dict[str, Any]]:
        chosen = draw(st.lists(st.sampled_from(pairs), max_size=most)) if pairs else []
        failing = {"failure_rate_per_yr": 40, "repair_h": 20}
        return [{"from_bus": one, "to_bus": other, **failing} for one, other in chosen]

    shape = st.lists(st.sampled_from([0, 0.4, 0.75, 1]), min_size=3, max_size=3)
    series = {"load": draw(shape), "other": draw(shape)} if draw(st.booleans()) else {}
    other = ("other",) if series else ()
    buses = (
        Bus(
            id=name,
            p_peak_mw=draw(_MW) * one_of(1, 1, rare=(-1,)),
            curtailment_cost=one_of(None, 1, 2, 3),
            profile=one_of(None, None, None, rare=other),
        )
        for name in names
    )
    units = (
        Generator(
            id=f"g{number}",
            bus=one_of(*names),
            p_max_mw=2 * draw(_MW),
            mttf_h=one_of(50, 200),
            mttr_h=one_of(5, 25),
            profile=one_of(None, rare=other),
        )
        for number in range(draw(st.integers(0, max_units)))
    )
    branches = (
        Branch(
            id=f"l{number}",
            x_pu=one_of(0.1, 0.2, 0.35),
            tap_pu=one_of(1, 1.05),
            shift_deg=one_of(0, 0, 0, rare=(0.2,)),
            rating_cont_mva=one_of(None, 10, 25, 60),
            **each,
        )
        for number, each in enumerate(ends(2 * max_buses))
    )
    links = (
        Link(id=f"k{number}", forward_mw=draw(_MW), backward_mw=draw(_MW), **each)
        for number, each in enumerate(ends(2 * exotic))
    )
    return System(
        buses=tuple(buses),
        generators=tuple(units),
        branches=tuple(branches),
        links=tuple(links),
        series=series,
        step_h=8,
    )


@st.composite
def states(draw: st.DrawFn, system: System, count: int = 6) -> States:
    """Draw states of `system`. The first has everything in service, and the last nothing."""
    rng = np.random.default_rng(draw(st.integers(0, 1 << 32)))
    values = rng.choice([1, 0, 0.5], (count, system.columns.width), p=[0.7, 0.2, 0.1])
    values[0], values[-1] = 1, 0
    values[:, system.columns.buses] = rng.choice([1, 1, 1.25], (count, len(system.buses)))
    return States.of(values, rng.integers(0, len(system.timeline.table), count))


@st.composite
def paths(draw: st.DrawFn, system: System, count: int = 3) -> Paths:
    """Draw paths of `system`, in which events may coincide with each other and with steps."""
    hours = draw(st.sampled_from([4.0, 24.0, 60.0]))
    event = st.tuples(
        st.integers(0, int(2 * hours) - 1), st.integers(0, system.columns.width - 1), _SHARES
    )
    lists = [sorted(draw(st.lists(event, max_size=8))) for _ in range(count)]
    halves, column, value = np.reshape([each for path in lists for each in path], (-1, 3)).T
    offsets, year = np.cumsum([0, *map(len, lists)]), np.zeros(count, np.int64)
    return Paths(offsets, halves / 2, column.astype(np.int64), value.astype(float), year, hours)


@st.composite
def chains(draw: st.DrawFn, column: int = 0) -> Chain:
    """Draw a Markov chain of two to four states for one column; the last state is down."""
    size = draw(st.integers(2, 4))
    entries = st.lists(st.sampled_from([0, 0.01, 0.05, 0.2]), min_size=size**2, max_size=size**2)
    rates = np.reshape(draw(entries), (size, size)) + 0.02 * np.roll(np.eye(size), 1, axis=1)
    np.fill_diagonal(rates, 0)
    return Chain(f"chain {column}", (column,), np.linspace(1, 0, size)[:, None], rates)


def horizons() -> st.SearchStrategy[Horizon]:
    """Draw a short horizon, from the steady state or from everything in service."""
    starts: Any = st.sampled_from(["steady", "in-service"])
    return st.builds(Horizon, st.sampled_from([0.5, 24.0, 100.0]), starts)
