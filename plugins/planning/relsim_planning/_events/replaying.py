"""Plays a kept event again, hour by hour."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Floats,
    Generator,
    InputError,
    Losses,
    Paths,
    Problem,
    Result,
    States,
    System,
    load_study,
)
from relsim_planning._events.history import path_of
from relsim_planning._upgrades.ratings import Ratings

_BEFORE_H, _AFTER_H = 24, 12


@frozen
class Replay:
    """An event, and the hours around it."""

    event: Mapping[str, Any]
    hours: tuple[Mapping[str, Any], ...]
    """For each: its `start`; the means `load_mw`, `available_mw` (of generators), `storage_mw`
    (negative when charging) and `shed_mw`; `stored_mwh` at its start; and `binding`, the branches
    and links whose ratings add to the load that is shed."""

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"format": 1, "event": self.event, "hours": self.hours}

    def to_pandas(self) -> Any:
        """Return the hours as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.hours).set_index("start")


def replay(result: Result, number: int = 1) -> Replay:
    """Replay one of the events that a run kept; 1 is the worst. The system is loaded again."""
    if (events := result.outputs.get("events")) is None:
        raise InputError("this result kept no events. Run with --set output.events=10.")
    if not events:
        raise InputError("this result kept no events: its run saw none, or followed none whole.")
    if not 1 <= number <= len(events):
        raise InputError(f"this result has events 1 to {len(events)}, and not {number}.")
    problem = Problem(load_study(result.study))
    try:
        event = {key: value for key, value in events[number - 1].items() if key != "history"}
        return Replay(event, tuple(hours_of(problem, events[number - 1])))
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"event {number} of this result is damaged ({error!r}).") from None


def start_of(system: System, time_h: float, year: int) -> str | float:
    """Return a date and time if the system has a calendar, and else the hours since the start."""
    if system.timeline.steps == 1:
        return time_h
    return system.date_at(time_h, year).isoformat(timespec="minutes")


def hours_of(problem: Problem, event: Mapping[str, Any], most: float = math.inf) -> list[Any]:
    """Return the rows of a replay. Beyond `most` of them, each spans several hours."""
    system, hours = problem.system, problem.horizon.hours
    if not event.get("history"):
        raise InputError("this strategy keeps no histories to replay. Use --strategy auto.")
    if (year := int(event["history"]["year"])) not in range(system.timeline.years):
        raise InputError("the event's weather year is not in the system, which may have changed.")
    path = path_of(event["history"]["events"], year, hours, system.columns.width)
    start_h, end_h = event["start_h"], event["start_h"] + event["duration_h"]
    lots = [losses for losses in problem.losses(path) if len(losses)]
    losses = Losses.joined(lots) if lots else None
    if losses is None or not math.isclose(
        np.diff(_shed_mwh(losses, np.array([start_h, end_h])))[0], event["energy_mwh"], rel_tol=0.01
    ):
        raise InputError("the event does not recur, so the system has changed since the run.")
    first, last = max(0, math.floor(start_h) - _BEFORE_H), min(hours, math.ceil(end_h) + _AFTER_H)
    step_h = min(1.0, system.timeline.step_h)
    step_h *= max(1, math.ceil((last - first) / step_h / most))
    edges = np.append(np.arange(first, last - 1e-9, step_h), last)
    columns = _supply_and_demand(system, path, edges)
    dispatch = getattr(problem.evaluator, "dispatch", None) if system.storages else None
    output_mw = np.zeros((len(losses), 0))
    if dispatch:
        time_h, stored_mwh, mw = dispatch(path)
        columns["storage_mw"] = _means(time_h, mw.sum(axis=1), edges)
        columns["stored_mwh"] = np.interp(edges[:-1], time_h, stored_mwh.sum(axis=1))
        output_mw = mw[np.searchsorted(time_h, losses.states.time_h + 1e-9) - 1]
    columns["shed_mw"] = np.diff(_shed_mwh(losses, edges)) / np.diff(edges)
    binding = _binding(problem, losses, output_mw, edges)
    return [
        {
            "start": start_of(system, float(edges[row]), year),
            "start_h": float(edges[row]),
            **{name: round(float(values[row]), 6) + 0.0 for name, values in columns.items()},
            "binding": binding[row],
        }
        for row in range(len(edges) - 1)
    ]


def _shed_mwh(losses: Losses, time_h: Floats) -> Floats:
    """Return the energy that has not been served by each time."""
    start, energy = losses.states.time_h, losses.duration_h * losses.shed_mw.sum(axis=1)
    knots = np.column_stack([start, start + losses.duration_h]).ravel()
    so_far = np.column_stack([np.cumsum(energy) - energy, np.cumsum(energy)]).ravel()
    return np.array(np.interp(time_h, np.maximum.accumulate(knots), so_far))


def _means(time_h: Floats, values: Floats, edges: Floats) -> Floats:
    """Average, between `edges`, values that each hold from their time until the next."""
    knots = np.append(time_h, max(edges[-1], time_h[-1]))
    so_far = np.append(0, np.cumsum(values * np.diff(knots)))
    means: Floats = np.diff(np.interp(edges, knots, so_far)) / np.diff(edges)
    return means


def _supply_and_demand(system: System, path: Paths, edges: Floats) -> dict[str, Floats]:
    parts = []
    for spells in path.spells(system.timeline, system.columns.width):
        states = spells.states[(spells.end_h > edges[0]) & (spells.states.time_h < edges[-1])]
        load_mw = system.load_mw(states)
        supply_mw = system.capacity_mw(states).sum(axis=1) - load_mw.clip(max=0).sum(axis=1)
        parts.append([states.time_h, load_mw.clip(0).sum(axis=1), supply_mw])
    time_h, load, supply = np.hstack(parts)
    return {"load_mw": _means(time_h, load, edges), "available_mw": _means(time_h, supply, edges)}


def _binding(problem: Problem, losses: Losses, output_mw: Floats, edges: Floats) -> list[list[str]]:
    """Name the ratings that limit each row's loss of load, with the stores' output as it was."""
    system, start = problem.system, losses.states.time_h
    rows: list[list[str]] = [[] for _ in edges[1:]]
    spells = np.flatnonzero((start + losses.duration_h > edges[0]) & (start < edges[-1]))
    states, given = losses.states[spells], output_mw[spells].clip(0)
    size_mw = given.max(axis=0, initial=1)
    stores = zip(system.storages, size_mw, strict=False)
    units = [Generator(id=each.id, bus=each.bus, p_max_mw=mw) for each, mw in stores]
    system = evolve(system, generators=(*system.generators, *units), storages=())
    values = np.delete(states.values, problem.system.columns.storages, axis=1)
    values = np.insert(
        values, [len(problem.system.generators)] * len(units), given / size_mw, axis=1
    )
    ratings = Ratings(problem.variant(evolve(problem.study, system=system, models=())))
    with suppress(InputError):  # from an evaluator that cannot judge a state by itself
        falls = ratings.of_states(States(values, states.step, states.time_h))
        for spell, place in np.argwhere(falls > 1e-6):
            begin, end = start[spells[spell]], (start + losses.duration_h)[spells[spell]]
            for row in np.flatnonzero((edges[:-1] < end - 1e-9) & (edges[1:] > begin + 1e-9)):
                rows[row] = list(dict.fromkeys([*rows[row], ratings.ids[place]]))
    return rows
