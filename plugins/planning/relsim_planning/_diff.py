"""What a change to a study does to its indices, on common random numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Breakdown,
    Chronological,
    Estimate,
    InputError,
    OutOfTime,
    Problem,
    Result,
    Study,
    Tally,
)
from relsim_planning._findings import HEADS, Finding, cells, shared_fields
from relsim_planning._pairing.comparing import (
    MOST_RUNS,
    comparison_of,
    less,
    limited,
    precise,
    trusted,
    with_room,
)
from relsim_planning._pairing.indices import UNITS, Cell, areas_of
from relsim_planning._pairing.plans import Paired
from relsim_planning._pairing.runs import NO_TIME, Learned, Runs, Watcher, bare

_BY_AREA = "LOLE", "EENS", "NEUE", "LOLF", "LOLE_DAYS"
_SMALL = 0.2
"""A change that is less than this share of the index is estimated only as well as one that size."""
_Rows = dict[Cell, tuple[Estimate, Estimate, Estimate]]
"""The change, and the index before and after it."""


@frozen(kw_only=True)
class Difference(Finding):
    """The indices of study B less those of study A, which is `study`."""

    command: str = "diff"
    index: str
    """The index whose change the run stopped on."""
    indices: Mapping[str, Estimate]
    areas: Breakdown
    """The same by area, if there are several."""
    a: Mapping[str, Estimate]
    b: Mapping[str, Estimate]
    study_b: Mapping[str, Any]

    def __getitem__(self, index: str) -> Estimate:
        return self.indices[index]

    def _table(self) -> list[list[Any]]:
        rows = [("", self.indices), *self.areas.items()]
        body = ([area, index, *cells(e)] for area, row in rows for index, e in row.items())
        return [["area", "index", *HEADS], *body]


def diff(
    a: Study, b: Study, *, workers: int | None = None, progress: Watcher | None = None
) -> Difference:
    """Return the indices of `b` less those of `a`. The seed and [stop] are those of `a`."""
    if a.seed == a.drawn_seed:
        a = evolve(a, seed=b.seed)
    b = evolve(b, seed=a.seed, stop=a.stop)
    if (index := a.stop.index) not in UNITS:
        raise InputError(f"{index} is a ratio, which diff does not give. Use LOLE or LOLF.")
    if a.stop.basis not in ("LOLE", "EENS") and Chronological not in b.sampler.provides:
        raise InputError(
            f"{index} needs whole histories in both studies. Use --sampler sequential."
        )
    areas = list(dict.fromkeys([*areas_of(a.system), *areas_of(b.system)]))
    wanted = [Cell(name) for name in UNITS]
    wanted += [Cell(name, area) for area in areas if len(areas) > 1 for name in _BY_AREA]
    with Runs.of(bare(a), workers, progress) as runs:
        if (hours := Problem(b).horizon.hours) != runs.problem.horizon.hours:
            runs.note(
                "Study B", [f"it covers {hours:g} h, and A {runs.problem.horizon.hours:g} h."]
            )
        rows, samples = _compared(runs, {"A": a, "B": b}, wanted)
    if (a.models, a.evaluator) == (b.models, b.evaluator) and a.to_dict() == b.to_dict():
        rows = {k: (Estimate(0.0, 0.0, (0.0, 0.0), r[0].unit), r[1], r[1]) for k, r in rows.items()}
    change, before, after = (
        {cell.name: row[place] for cell, row in rows.items() if cell.area is None}
        for place in range(3)
    )
    by_area: dict[str, dict[str, Estimate]] = {}
    for cell, row in rows.items():
        if cell.area is not None:
            by_area.setdefault(cell.area, {})[cell.name] = row[0]
    return Difference(
        index=index,
        indices=change,
        areas=by_area,
        a=before,
        b=after,
        study_b=b.to_dict(),
        samples=samples,
        **shared_fields(a, runs),
    )


def _compared(
    runs: Runs, studies: Mapping[str, Study], wanted: Sequence[Cell]
) -> tuple[_Rows, int]:
    output = evolve(studies["A"].output, by=("area",) if wanted[-1].area else ())
    sides: dict[str, Learned] = {}
    for name, study in studies.items():
        # B may be far safer than A, and then needs no more samples than would show that.
        enough = not sides or sides["A"].exact or study.stop.max_samples
        most = {} if enough else {"max_samples": MOST_RUNS * sides["A"].result.samples}
        own = evolve(bare(study), output=output)
        sides[name] = runs.learn(own, name, share=0.2, **most)._replace(study=bare(study))
    results = [side.result for side in sides.values()]
    if all(side.exact for side in sides.values()):
        return _with_caveats(_computed(results[0], results[1], wanted), results), 0
    first, second = (
        runs.learn_to_sample(side.study, name) if side.exact else side
        for name, side in sides.items()
    )
    index = first.study.stop.index
    if first.result[index].value > 4 * second.result[index].value and not second.result.converged:
        runs.retire("B")
    if not (first.result["LOLE"].value or second.result["LOLE"].value):
        first, second = (side._replace(study=_capped(side)) for side in (first, second))
    rows, samples = _sampled(runs, first, second, wanted)
    return _with_caveats(rows, results), samples


def _with_caveats(rows: _Rows, results: Sequence[Result]) -> _Rows:
    """Mark an area's changes if its own figures rest on the order of the buses."""
    caveats = {
        area: "".join(estimate.note.partition("bus order")[1:])
        for result in results
        for area, row in result.breakdowns.get("area", {}).items()
        for estimate in row.values()
        if "bus order" in estimate.note
    }
    for cell, (change, before, after) in rows.items():
        if cell.area in caveats:
            note = "; ".join(filter(None, [change.note, caveats[cell.area]]))
            rows[cell] = evolve(change, note=note), before, after
    return rows


def _capped(side: Learned) -> Study:
    return evolve(side.study, stop=evolve(side.study.stop, max_samples=side.result.samples))


def _sampled(runs: Runs, a: Learned, b: Learned, wanted: Sequence[Cell]) -> tuple[_Rows, int]:
    stop, seconds = a.study.stop, runs.problem.seconds_left
    plan = comparison_of(runs, wanted, a, [], b, alike=False)
    place = wanted.index(Cell(stop.index))

    def progress(found: Paired) -> tuple[float, float]:
        """Return the shares drawn of the samples for the change, and for the larger index."""
        change = found.change[0, place]
        level = max(found.reference[0, place], found.variants[0, place], key=lambda m: m.value)
        of_level = min(trusted(plan, found.samples, level), precise(level, stop.cov * level.value))
        error = stop.cov * max(abs(change.value), _SMALL * level.value)
        # A change that few samples show is left at that once the index itself is known.
        seen = max(trusted(plan, found.samples, change), of_level)
        return min(seen, precise(change, error) if change.nonzero else math.inf), of_level

    def enough(tally: Tally) -> bool:
        found = plan.read(tally)
        if np.isnan(found.change.value[0, place]):
            raise InputError(f"this method cannot give {stop.index}. Use EENS or LOLE.")
        done = max(progress(found)[0], progress(found)[1] / MOST_RUNS)
        spent = limited(runs, tally.samples, seconds)
        runs.show(f"A and B: {tally.samples:,} samples", max(done, spent))
        return done >= 1

    if not (tally := runs.sample(b.study, plan, enough)):
        raise OutOfTime(NO_TIME)
    found = plan.read(tally)
    exact = not (
        runs.problem.processes or Problem(b.study).processes or found.change.variance.any()
    )
    done = exact or progress(found)[0] >= 1
    if done:
        runs.outgrown()
    short = f"The change in {stop.index} is not yet known to the target of {stop.cov:.2%}."
    runs.note("", [short] if stop.cov and not done else [], sound=done)
    runs.note_failures(tally, found.failed[0, place], found.change.error[0, place], stop.index)
    rows: _Rows = {
        cell: _row(found, column, UNITS[cell.name], exact=exact)
        for column, cell in enumerate(wanted)
        if _given(found, column, cell, a.study, b.study)
    }
    return rows, found.samples


def _given(found: Paired, column: int, cell: Cell, *studies: Study) -> bool:
    of_paths = cell.name in ("LOLF", "PPC", "LOLE_DAYS")
    paths = all(Chronological in study.sampler.provides for study in studies)
    return (paths or not of_paths) and not np.isnan(found.change.value[0, column])


def _row(found: Paired, column: int, unit: str, *, exact: bool) -> tuple[Any, Any, Any]:
    """Give the safer system's own estimate, and the other's as that plus the change."""
    change, before, after = (m[0, column] for m in (found.change, found.reference, found.variants))
    if change.value >= 0:
        after = found.rebuilt[1][0, column]
    else:
        before = found.rebuilt[0][0, column]
    if exact:
        first, second = (evolve(Estimate.exact(m.value), unit=unit) for m in (before, after))
        return less(second, first), first, second
    level = max(found.reference[0, column], found.variants[0, column], key=lambda m: m.value)
    return with_room(change, level, unit), before.estimate(unit), after.estimate(unit)


def _computed(a: Result, b: Result, wanted: Sequence[Cell]) -> _Rows:
    rows: _Rows = {}
    for cell in wanted:
        before, after = (
            r.indices if cell.area is None else r.breakdowns.get("area", {}).get(cell.area, {})
            for r in (a, b)
        )
        if cell.name in before and cell.name in after:
            first, second = before[cell.name], after[cell.name]
            rows[cell] = less(second, first), first, second
    return rows
