"""The function `upgrades`: one run, with the gains tallied beside its indices."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Answer,
    Branch,
    Breakdown,
    Component,
    Estimate,
    Floats,
    InputError,
    Ints,
    Link,
    OutOfTime,
    Plan,
    Pooled,
    Problem,
    Result,
    StrategyPlugin,
    Streams,
    Study,
    Tally,
)
from relsim_planning._findings import HEADS, Finding, cells, shared_fields
from relsim_planning._pairing.comparing import less, with_room
from relsim_planning._pairing.indices import UNITS, Cell
from relsim_planning._pairing.moments import Mean, as_one_unit, moments_only
from relsim_planning._pairing.runs import NO_TIME, Learned, Runs, Watcher, bare
from relsim_planning._upgrades.gains import Gains
from relsim_planning._upgrades.ratings import Ratings
from relsim_planning._variants import always_available

_CELLS = [Cell(index) for index in UNITS]
_PER_MW = "MWh/MW"
_Tables = tuple[Result, dict[str, dict[str, Estimate]], dict[str, dict[str, Estimate]]]


@frozen(kw_only=True)
class Upgrades(Finding):
    """What each improvement would gain, the best first. Gains do not add up."""

    command: str = "upgrades"
    index: str
    """The index that ranks the components."""
    indices: Mapping[str, Estimate]
    """Of the system as it is."""
    components: Breakdown
    """By id and index: the fall if that component were always available."""
    branches: Breakdown
    """By the id of a branch or link: the fall in EENS for each MW more of rating, if any."""

    def _table(self) -> list[list[Any]]:
        tables = {"always available": self.components, "one MW more": self.branches}
        return [["upgrade", "id", "index", *HEADS]] + [
            [upgrade, name, index, *cells(estimate)]
            for upgrade, table in tables.items()
            for name, row in table.items()
            for index, estimate in row.items()
        ]


def upgrades(
    study: Study, *, workers: int | None = None, progress: Watcher | None = None
) -> Upgrades:
    """Rank components by the fall in `stop.index` if they never failed, and branches by rating."""
    if (index := study.stop.index) not in UNITS:
        raise InputError(f"{index} is a ratio, which upgrades does not give. Use LOLE or LOLF.")
    with Runs.of(bare(study), workers, progress) as runs:
        own = runs.problem.study
        learned = runs.learn(own, "", max_samples=1, share=0.5)
        if learned.plan.known() and isinstance(
            inner := getattr(own.strategy, "inner", 0), StrategyPlugin
        ):
            learned = runs.learn(evolve(own, strategy=inner), "", max_samples=1, share=0.5)
        if learned.plan.known():
            raise InputError("this strategy samples only a part of the risk. Use --strategy auto.")
        result, components, branches = (_computed if learned.exact else _sampled)(runs, learned)
    return Upgrades(
        index=index,
        indices=result.indices,
        components=_ranked(components, index),
        branches=_ranked(branches, "EENS"),
        samples=result.samples,
        **shared_fields(study, runs),
    )


def _ranked(table: Breakdown, index: str) -> Breakdown:
    return dict(sorted(table.items(), key=lambda item: -item[1][index].value))


def _fallible(problem: Problem) -> dict[int, Component]:
    """Return, by column, the components whose outages the evaluator can see."""
    components, pooled = problem.system.components, Pooled in problem.study.evaluator.provides
    columns = sorted({c for p in problem.processes for c in p.columns if c < len(components)})
    return {
        c: components[c]
        for c in columns
        if not (pooled and isinstance(components[c], Branch | Link))
    }


class _Ranking(Plan):
    """Another plan, run on a problem that tallies the gains too."""

    def __init__(self, inner: Plan, independent: bool) -> None:
        self._inner, self._independent = inner, independent
        self._gains: tuple[Problem, Gains] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._inner, self._independent)

    @property
    def batch_size(self) -> int:
        return self._inner.batch_size

    @property
    def min_samples(self) -> int:
        return self._inner.min_samples

    @property
    def independent(self) -> bool:
        return self._independent

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        if not self._gains or self._gains[0] is not problem:
            self._gains = problem, Gains(problem, _CELLS)
        self._gains[1].rng = streams.rng("roulette")
        tally = self._inner.batch(self._gains[1], streams, size)
        if self._independent:
            return tally
        # The core is about to take the batch's mean, by dividing every sum by its units.
        sums = moments_only(as_one_unit(tally)).sums
        scaled = {name: evolve(each, total=each.total * tally.units) for name, each in sums.items()}
        return evolve(tally, sums={**tally.sums, **scaled})

    def review(self, problem: Problem, tally: Tally) -> Answer:
        return self._inner.review(problem, tally)


def _sampled(runs: Runs, learned: Learned) -> _Tables:
    problem, tallies = runs.problem, [Tally()]
    runs.forget("")
    plan = _Ranking(learned.plan, learned.independent)
    result = runs.whole(learned.study, "", plan=plan, watch=lambda t: tallies.__setitem__(0, t))
    if not moments_only(tally := tallies[0]).sums:
        raise OutOfTime(NO_TIME)
    level, ids = Mean.of(tally, "index", (len(_CELLS),)), Ratings(problem).ids
    shape = len(problem.system.components), len(_CELLS)
    gain, per_mw = Mean.of(tally, "gain", shape), Mean.of(tally, "rating", (len(ids),))
    given = [p for p, (i, _) in enumerate(_CELLS) if i in result.indices and level.value[p] >= 0]
    if (ranked := _CELLS.index(Cell(problem.study.stop.index))) not in given:
        raise InputError(f"this method cannot rank by {_CELLS[ranked].name}. Use EENS or LOLE.")
    failed = Mean.of(tally, "failed", shape).value[:, ranked].max(initial=0)
    runs.note_failures(tally, failed, level.error[ranked], _CELLS[ranked].name)
    components = {
        each.id: {
            _CELLS[p].name: _gain(gain[column, p], level[p], _CELLS[p].name, each) for p in given
        }
        for column, each in _fallible(problem).items()
    }
    hours = level[_CELLS.index(Cell("LOLE"))]  # an hour of loss gains about 1 MWh for each MW
    branches = {
        ids[place]: {"EENS": _from_zero(with_room(per_mw[place], hours, _PER_MW))}
        for place in np.flatnonzero(per_mw.value > 0)
    }
    return result, components, branches


def _gain(gain: Mean, level: Mean, index: str, component: Component) -> Estimate:
    estimate = with_room(gain, level, UNITS[index])
    may_harm = index == "LOLF" or isinstance(component, Branch) or estimate.value < 0
    return estimate if may_harm else _from_zero(estimate)


def _from_zero(estimate: Estimate) -> Estimate:
    return evolve(estimate, ci95=(max(0.0, estimate.ci95[0]), estimate.ci95[1]))


def _computed(runs: Runs, learned: Learned) -> _Tables:
    """Compute the indices afresh for each improvement."""
    study, base, ratings = learned.study, learned.result, Ratings(runs.problem)
    fallible: Sequence[Component] = list(_fallible(runs.problem).values())
    components: dict[str, dict[str, Estimate]] = {}
    branches: dict[str, dict[str, Estimate]] = {}
    share, done = 1 / (len(fallible) + 20), False
    found: dict[int, Estimate] = {}

    def energy(group: tuple[int, ...], rows: Ints) -> Floats:
        found[group[0]] = runs.learn(ratings.study(group), "Uprated", share=share).result["EENS"]
        return np.array([found[group[0]].value])

    with suppress(OutOfTime):
        for each in fallible:
            role = f"With {each.id} always available"
            better = runs.learn(always_available(study, each), role, share=share).result.indices
            components[each.id] = {i: less(base[i], better[i]) for i in UNITS if i in better}
        falls = ratings.falls(energy, np.array([base["EENS"].value]))[0]
        for place in np.flatnonzero(falls).tolist():
            fall = less(base["EENS"], found[place])
            fall = _from_zero(fall.scaled(falls[place] / fall.value))
            branches[ratings.ids[place]] = {"EENS": evolve(fall, unit=_PER_MW)}
        done = True
    if not done:
        left = len(fallible) - len(components)
        warning = f"it ran out before {left} components and the ratings were ranked."
        runs.note("Time", [warning], sound=False)
    return base, components, branches
