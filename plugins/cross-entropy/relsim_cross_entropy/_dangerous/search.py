"""The search for dangerous events: section III-A of Belmudes, Ernst and Wehenkel."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np
from attrs import asdict, evolve, field, frozen
from relsim_montecarlo.weighting import broadened

from relsim_cross_entropy._dangerous.minimal import Key, MinimalEvents
from relsim_cross_entropy._dangerous.variables import Variables
from relsim_framework import (
    Floats,
    Graded,
    InputError,
    Instantaneous,
    OutOfTime,
    Problem,
    Streams,
    Study,
    time_limit,
)
from relsim_framework.tilting import Law, Tiltable

_ELITE = 0.1
_SEARCH_SHARE = 0.9
"""Of a time limit. The rest is for finding the severity of each event."""
_SAMPLES_PER_VARIABLE = 10
_WATCHED, _QUIET_ROUNDS = 20, 3
"""The search ends when that many of the likeliest events have stood for that many rounds."""


@frozen(kw_only=True)
class DangerousEvent:
    """A minimal cause of a loss."""

    components: Mapping[str, float]
    """By id, the available share of each that is involved: 0 if it is out."""
    factors: Mapping[str, float]
    """By id, the value from which each load factor that is involved makes it a loss."""
    probability: float
    """That all of them are at least so far from their usual values, in the steady state."""
    severity_mw: float
    """The load shed, with each Gaussian factor at its median beyond that value."""
    buses: Mapping[str, float]
    """By id, the MW shed at each."""
    solver_failed: bool
    """Whether it counts as a loss only because the solver gave up."""


@frozen(kw_only=True)
class DangerousEvents:
    """What a search found."""

    events: tuple[DangerousEvent, ...]
    """The most probable first."""
    time_h: float
    """The time within the series at which they are judged."""
    laws: tuple[Law, ...] = field(repr=False)
    """The nominal law, and that of each cross-entropy iteration."""
    loss_shares: tuple[float, ...]
    """Of the samples from each law."""
    evaluations: int
    seed: int
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what `relsim dangerous --json` prints."""
        laws = [
            {"loss_share": share, "tilts": law.describe(self.laws[0])[0]["tilts"]}
            for law, share in zip(self.laws, self.loss_shares, strict=True)
        ]
        plain = asdict(self, filter=lambda each, _: each.name not in ("laws", "loss_shares"))
        return {"format": 1, **plain, "laws": laws}


def find_dangerous(
    study: Study, *, samples: int | None = None, rounds: int = 40
) -> DangerousEvents:
    """Search a study for the minimal events that shed load, however improbable they are.

    Each of at most `rounds` draws `samples` states from the cross-entropy law and as many from a
    broad one; by default 10 for each variable, from 100 to 2,000. The search also ends at the
    study's `stop.max_seconds`.
    """
    if rounds < 1 or not (samples is None or 10 <= samples <= 100_000):
        raise InputError("a search needs at least 1 round, of 10 to 100,000 samples.")
    with time_limit(study.stop.max_seconds and _SEARCH_SHARE * study.stop.max_seconds):
        search = _Search(study, samples)
        try:
            remedy = None if search.run(rounds) else "Search for more rounds"
        except OutOfTime:
            remedy = "Raise stop.max_seconds"
    return search.result(remedy)


class _Search:
    def __init__(self, study: Study, samples: int | None) -> None:
        self.problem, self.streams = Problem(_of_snapshots(study)), Streams(study.seed)
        self.variables = Variables(self.problem, Problem(study).horizon.out)
        usual = _SAMPLES_PER_VARIABLE * len(self.variables.each)
        self.samples = samples or int(np.clip(usual, 100, 2000))
        self.sampler = cast("Tiltable", self.problem.sampler)
        self.broad = broadened(self.problem, self.sampler.law)
        self.minimal = MinimalEvents(self.problem, self.variables, self.streams.rng("reducing"))
        self.laws, self.shares = [self.sampler.law], list[float]()
        self.arrived = False
        """Whether the last law was fitted to losses alone. It then stays as it is."""

    def run(self, rounds: int) -> bool:
        """Search until the likeliest events stand. Return whether that came about."""
        self.minimal.add(self.variables.usual[None])
        quiet, watched = 0, self.minimal.likeliest(_WATCHED)
        if () in watched or not self.variables.each:
            return True
        for _ in range(rounds):
            self._iterate()
            before, watched = watched, self.minimal.likeliest(_WATCHED)
            quiet = quiet + 1 if watched == before else 0
            if quiet >= _QUIET_ROUNDS and len(self.shares) == len(self.laws):
                break
        return quiet >= _QUIET_ROUNDS

    def _iterate(self) -> None:
        """Take a step of Fig. 1 with every likelihood ratio set to 1, and reduce the losses."""
        rows, statistics = self._draw(self.laws[-1])
        graded = isinstance(self.problem.evaluator, Graded)
        outcome = self.problem.evaluate(self.variables.states(rows), stress=graded)
        if len(self.shares) < len(self.laws):
            self.shares.append(float(outcome.loss.mean()))
        if not self.arrived:
            self.arrived = self.shares[-1] >= _ELITE
            stress = outcome.total_mw if outcome.stress is None else outcome.stress
            elite = outcome.loss if self.arrived else _elite(stress)
            self.laws.append(self._fitted(statistics[elite]))
        self.minimal.add(np.vstack([rows[outcome.loss], self._draw(self.broad)[0]]))

    def result(self, remedy: str | None) -> DangerousEvents:
        events = tuple(self._events())
        warnings = [*self.problem.system.notes, *self.problem.system.warnings]
        if not events:
            warnings.append("No loss was found. That does not prove that there is none.")
        if remedy:
            warnings.append(f"Probable events may still have been turning up. {remedy}.")
        if failed := sum(event.solver_failed for event in events):
            warnings.append(f"{failed} events count as losses because the solver failed on them.")
        system = self.problem.system
        return DangerousEvents(
            events=events,
            time_h=self.variables.step % system.timeline.steps * system.step_h,
            laws=tuple(self.laws[: len(self.shares)]),
            loss_shares=tuple(self.shares),
            evaluations=self.problem.counts["evaluations"],
            seed=self.streams.seed,
            warnings=tuple(warnings),
        )

    def _draw(self, law: Law) -> tuple[Floats, Floats]:
        rows, statistics, chunk = [], [], self.sampler.chunk
        for first in range(0, self.samples, chunk):
            drawn = self.sampler.draw_tilted(self.streams, min(chunk, self.samples - first), law)
            rows.append(cast("Any", drawn[0]).values[:, self.variables.first])
            statistics.append(drawn[1])
        return np.vstack(rows), np.vstack(statistics)

    def _fitted(self, statistics: Floats) -> Law:
        nominal = self.laws[0]
        law = self.laws[-1].fitted(statistics.sum(axis=0), len(statistics)).floored(nominal)
        random = {process.id for process in self.problem.processes}
        of_time = [each.id not in random for each in law.parameters.each]  # which plays no part
        return law.with_values(np.where(of_time, nominal.values, law.values))

    def _events(self) -> list[DangerousEvent]:
        keys, size = self.minimal.likeliest(), self.sampler.chunk
        batches = (keys[first : first + size] for first in range(0, len(keys), size))
        return [event for batch in batches for event in self._described(batch)]

    def _described(self, keys: Sequence[Key]) -> Iterator[DangerousEvent]:
        system, variables = self.problem.system, self.variables
        typical = np.array([self.minimal.found[key][1] for key in keys])
        for key, row in zip(keys, typical, strict=True):
            for place, _ in key:
                row[place] = variables.typical(place, row[place])
        outcome = self.problem.evaluate(variables.states(typical))
        for at, (key, shed_mw) in enumerate(zip(keys, outcome.shed_mw, strict=True)):
            probability, row = self.minimal.found[key]
            components, factors = dict[str, float](), dict[str, float]()
            for place, _ in key:
                kind = components if variables.first[place] < len(system.components) else factors
                kind[variables.each[place].id] = float(row[place])
            short = np.flatnonzero(shed_mw > outcome.tolerance_mw)
            yield DangerousEvent(
                components=components,
                factors=factors,
                probability=probability,
                severity_mw=float(shed_mw.sum()),
                buses={system.buses[bus].id: float(shed_mw[bus]) for bus in short},
                solver_failed=outcome.failed is not None and bool(outcome.failed[at]),
            )


def _elite(stress: Floats) -> Any:
    """Pick the most stressed tenth. A tie at its edge is left out, unless nothing is above it."""
    edge = np.quantile(stress, 1 - _ELITE)
    return stress > edge if stress.max() > edge else stress >= edge


def _of_snapshots(study: Study) -> Study:
    """Return the study with a sampler of single states whose law can be tilted."""
    for plugin in study.registry.of_kind("sampler").values():
        if {Instantaneous, Tiltable} <= set(plugin.provides):
            provided = {*plugin.provides, *study.evaluator.provides}
            if needy := [model for model in study.models if set(model.needs) - provided]:
                name = study.registry.name_of(needy[0])
                raise InputError(f"dangerous judges single states, and '{name}' needs whole paths.")
            return evolve(study, sampler=plugin(hours=study.sampler.hours))
    raise InputError("dangerous needs a sampler of single states that can be tilted.")
