"""Each sample's own indices, for the system and by area."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework import Bools, Floats, Ints, Losses, Problem, States, System, Tally

BASIS = {"LOLP": "LOLE", "EDNS": "EENS", "NEUE": "EENS"}
"""The index that each of these is proportional to."""
UNITS = {
    "LOLP": "",
    "LOLE": "h",
    "EENS": "MWh",
    "EDNS": "MW",
    "NEUE": "ppm",
    "LOLF": "events",
    "PPC": "",
    "LOLE_DAYS": "days",
}
"""The indices that are means over samples, as LOLD is not."""


class Cell(NamedTuple):
    """An index of one area, or with no area, of the system."""

    name: str
    area: str | None = None


class Found(NamedTuple):
    """The indices of the samples that have a loss of load."""

    rows: Ints
    values: Floats
    """(rows, 2, cells): each index, and the part of it that rests on solver failures."""

    def at(self, rows: Ints) -> Floats:
        """Return the values of any ascending `rows` that include its own."""
        values = np.zeros((len(rows), *self.values.shape[1:]))
        values[np.searchsorted(rows, self.rows)] = self.values
        return values


def areas_of(system: System) -> list[str]:
    """Return the areas in the order of their first buses."""
    return list(dict.fromkeys(bus.area for bus in system.buses))


def factor_on_basis(problem: Problem, cell: Cell) -> float:
    """Return an index over the one that it is proportional to."""
    hours, system = problem.horizon.hours, problem.system
    if cell.name != "NEUE":
        return 1 / hours if cell.name in BASIS else 1.0
    demand_mwh = float(problem.demand_mwh @ _members(system, cell.area))
    return 1e6 / demand_mwh if demand_mwh else 0.0


def with_shed(
    losses: Losses, spells: Ints, shed_mw: Floats, sample: Ints, failed: Bools | None
) -> Losses:
    """Return those of `spells` that still lose load when they shed `shed_mw` in all."""
    kept = shed_mw > 0
    spells = spells[kept]
    times = States(
        np.empty((len(spells), 0)), losses.states.step[spells], losses.states.time_h[spells]
    )
    fewer = Losses(
        sample[kept],
        times,
        losses.duration_h[spells],
        shed_mw[kept, None],
        None,
        weight=None if losses.weight is None else losses.weight[spells],
        failed=None if failed is None else failed[kept],
    )
    if losses.entries is None or losses.weight is not None:
        return fewer
    return evolve(fewer, entries=(~fewer.follows & (times.time_h > 0)).astype(float))


class Indices:
    """Reads `cells` from losses or from a tally. One that the method cannot give is NaN."""

    def __init__(self, problem: Problem, cells: Sequence[Cell]) -> None:
        self._problem, self._cells = problem, cells
        self._factors = np.array([factor_on_basis(problem, cell) for cell in cells])
        self._members = {area: _members(problem.system, area) for _, area in cells}

    def of_losses(self, losses: Losses) -> Found:
        """Add up each sample's spells."""
        rows, sample = np.unique(losses.sample, return_inverse=True)
        values = np.full((len(rows), 2, len(self._cells)), np.nan)
        for area, members in self._members.items():
            shed_mw = losses.shed_mw.sum(axis=1) if area is None else losses.shed_mw @ members
            own = with_shed(losses, np.arange(len(losses)), shed_mw, sample, losses.failed)
            added = self._problem.test_functions(own)
            failed = losses.failures / max(1, len(losses)) if own.failed is None else own.failed
            for place, cell in enumerate(self._cells):
                each = added.get(BASIS.get(cell.name, cell.name))
                if cell.area == area and each is not None:
                    values[:, 0, place] = np.bincount(own.sample, each, len(rows))
                    values[:, 1, place] = np.bincount(own.sample, each * failed, len(rows))
        return Found(rows, values * self._factors)

    def joined(self, parts: Iterable[Found]) -> Found:
        """Put together what consecutive losses gave."""
        nothing = Found(np.zeros(0, np.int64), np.zeros((0, 2, len(self._cells))))
        rows, values = map(np.concatenate, zip(nothing, *parts, strict=True))
        return Found(rows, values)

    def of_tally(self, tally: Tally, known: Mapping[str, float]) -> Floats:
        """Return a batch's means, (2, cells), as in `Found`, with the `known` exact parts."""
        values, areas = np.full((2, len(self._cells)), np.nan), areas_of(self._problem.system)
        for place, (index, area) in enumerate(self._cells):
            basis = BASIS.get(index, index)
            whole = area is None or areas == [area]
            sums = tally.sums.get("system" if whole else "area")
            if sums and basis in sums.indices and (not known or (whole and basis in known)):
                key = 0 if whole else areas.index(area) if area in areas else -1
                total = sums.total[sums.indices.index(basis)] @ (sums.keys == key)
                failed = tally.counts.get(f"_failed {basis}", 0) * (area is None)
                values[:, place] = total / tally.units + known.get(basis, 0), failed / tally.units
        scaled: Floats = values * self._factors
        return scaled


def _members(system: System, area: str | None) -> Bools:
    return np.array([area is None or bus.area == area for bus in system.buses])
