"""The key `output.events`."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import frozen

from relsim_framework import (
    Chronological,
    Floats,
    InputError,
    Largest,
    Losses,
    OutOfTime,
    Paths,
    Problem,
    RecorderPlugin,
    Samples,
    Tally,
    option,
    time_limit,
)
from relsim_planning._events.distributions import distributions, event_sums, frequency_of
from relsim_planning._events.history import as_text, compressed
from relsim_planning._events.replaying import hours_of, start_of

_IN_PIECES = "_events in pieces"
_MOST_ROWS = 500


@frozen(kw_only=True)
class Events(RecorderPlugin):
    """Keep the worst loss-of-load events, and the distributions over all of them."""

    needs = (Chronological,)

    count: int = option(10, "How many of those with the most unserved energy.", ge=0, le=10_000)

    def record(
        self, problem: Problem, losses: Losses, weight: Floats | None, samples: Samples | None
    ) -> Tally:
        """Tally the events, each of which is an unbroken run of spells."""
        if losses.weight is not None:
            return Tally(counts={_IN_PIECES: 1})
        if not (len(losses) and self.count):
            return Tally()
        first, shed_mw = np.flatnonzero(~losses.follows), losses.shed_mw.sum(axis=1)
        sizes = {
            "duration_h": np.add.reduceat(losses.duration_h, first),
            "energy_mwh": np.add.reduceat(losses.duration_h * shed_mw, first),
            "peak_mw": np.maximum.reduceat(shed_mw, first),
        }
        sample, ends = losses.sample[first], np.append(first[1:], len(losses))
        factor = np.ones(len(first)) if weight is None else weight[sample]
        order = np.argsort(-sizes["energy_mwh"], kind="stable")
        items = []
        for event in order[factor[order] > 0][: self.count]:
            own = {name: float(values[event]) for name, values in sizes.items()}
            spells = slice(first[event], ends[event])
            record = _described(problem, losses, spells, own) | {"weight": float(factor[event])}
            if isinstance(samples, Paths):
                year, text = int(samples.year[sample[event]]), as_text(samples, sample[event])
                record["history"] = {"year": year, "events": text}
            items.append((own["energy_mwh"], record))
        kept = Tally(largest={"events": Largest(self.count, tuple(items))})
        return kept + event_sums(sample, factor, sizes)

    def report(self, problem: Problem, tally: Tally) -> Mapping[str, Any]:
        """Return the events, worst first, their distributions, and a replay of the worst."""
        if self.count and (_IN_PIECES in tally.counts or not tally.samples):
            warning = "This strategy follows no whole events, so none were kept. Use crude or auto."
            return {"events": [], "warnings": [warning]}
        events = [dict(e) for _, e in tally.largest.get("events", Largest(0)).items]
        for event in events:
            event["frequency"] = frequency_of(tally, event["energy_mwh"])
            if history := event.pop("history", None):
                event["history"] = history | {"events": compressed(history["events"])}
        found = {"events": events, "event_distributions": distributions(tally)}
        limit = problem.study.stop.max_seconds
        with suppress(InputError, OutOfTime), time_limit(limit and limit / 20):
            if events:
                hours = hours_of(Problem(problem.study), events[0], _MOST_ROWS)
                found["worst_event"] = {"hours": hours}
        return found


def _described(
    problem: Problem, losses: Losses, spells: slice, sizes: Mapping[str, float]
) -> dict[str, Any]:
    system, states = problem.system, losses.states[spells]
    start_h, year = float(states.time_h[0]), int(states.step[0]) // system.timeline.steps
    energy = losses.duration_h[spells] @ losses.shed_mw[spells]
    buses = np.argsort(-energy, kind="stable")[: np.count_nonzero(energy)]
    lacking = (1 - states.values[:, : len(system.components)]).max(axis=0, initial=0)
    out = np.flatnonzero(lacking > 0)
    size_mw = np.append(system.p_max_mw, np.full(len(lacking), np.inf))[out] * lacking[out]
    return {
        "start": start_of(system, start_h, year),
        "start_h": start_h,
        "weather_year": system.weather_years[year] if system.weather_years else year + 1,
        **sizes,
        "buses": [system.buses[bus].id for bus in buses],
        "out": [system.components[c].id for c in out[np.argsort(-size_mw, kind="stable")]],
    }
