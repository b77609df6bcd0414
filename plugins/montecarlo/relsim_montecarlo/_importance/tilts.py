"""A user's own tilts, by component."""

from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from relsim_framework import Chain, InputError, Problem, Process, suggest
from relsim_framework.tilting import Law

_NONE: Mapping[str, float] = {}


def tilted(
    problem: Problem,
    nominal: Law,
    *,
    factor: Mapping[str, float] = _NONE,
    unavailability: Mapping[str, float] = _NONE,
    mean: Mapping[str, float] = _NONE,
    sigma: Mapping[str, float] = _NONE,
) -> Law:
    """Return `nominal` with the tilts in these tables, whose keys are ids or shell patterns.

    `factor` multiplies failure rates, and so the odds of an outage. `unavailability` chooses the
    factor that gives that chance of an outage. A later key overrides an earlier one.
    """
    kinds = nominal.parameters
    failing = [p for p in problem.processes if kinds.outage[kinds.by_id.get(p.id, [])].any()]
    step = np.zeros(len(kinds))
    for process, value in matches(problem, failing, factor, "a model whose failures can be tilted"):
        step[kinds.by_id[process.id]] = np.log(value)
    for process, value in matches(problem, failing, unavailability, "a Markov model that fails"):
        own = _unavailability(process, nominal, problem.horizon.hours)
        if 0 < own < 1:
            step[kinds.by_id[process.id]] = np.log(value / (1 - value) * (1 - own) / own)
    values = nominal.moved(step * kinds.outage).values

    place = {kinds.each[at].id: at for at in kinds.means}
    normals = [process for process in problem.processes if process.id in place]
    for shift, table in enumerate((mean, sigma)):
        for process, value in matches(problem, normals, table, "a Gaussian"):
            low, high = kinds.each[place[process.id]].limits
            if table is mean and not low <= value <= high:
                raise InputError(
                    f"the mean of {process.id} must lie within its limits, {low:g} to {high:g}, "
                    f"not at {value:g}."
                )
            values[0, place[process.id] + shift] = value
    return nominal.with_values(values)


def matches(
    problem: Problem, processes: Sequence[Process], table: Mapping[str, float], what: str
) -> Iterator[tuple[Process, float]]:
    """Yield each process with the value of each key that matches it. Every key must match."""
    for pattern, value in table.items():
        found = [process for process in processes if is_named(problem, process, pattern)]
        if not found:
            ids = [process.id for process in processes]
            hint = suggest(pattern, ids) if ids else "This study has none."
            raise InputError(f"'{pattern}' matches nothing that is {what}. {hint}")
        yield from ((process, value) for process in found)


def is_named(problem: Problem, process: Process, pattern: str) -> bool:
    """Whether `pattern` matches the id of `process`, or of all the components that it sets."""

    def fits(name: str) -> bool:
        return name == pattern or fnmatchcase(name, pattern)

    return fits(process.id) or all(fits(problem.system.elements[c].id) for c in process.columns)


def _unavailability(process: Process, nominal: Law, hours: float) -> float:
    if isinstance(process, Chain):
        level = process.levels.mean(axis=1)
        return float(process.steady[level < level[0]].sum())
    kinds, places = nominal.parameters, nominal.parameters.by_id[process.id]
    if kinds.each[places[0]].kind == "rate":  # a hazard over the horizon
        return float(-np.expm1(-nominal.values[0, places[0]] * hours))
    return float(nominal.values[0, places] @ nominal.parameters.outage[places])
