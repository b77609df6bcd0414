"""A system's load and generation profiles as one table that compiled code can read."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from relsim_framework._common.arrays import Floats, Ints, ranges


class Timeline(NamedTuple):
    """Profiles by step. Weather years lie end to end, and each repeats past its own end."""

    table: Floats
    """(weather years x steps, profiles). Column 0 is all ones."""
    load_profile: Ints
    """(buses,) each load's column."""
    unit_profile: Ints
    """(generators,) each unit's column."""
    run: Ints
    """(weather years x steps,) how many steps, from this one on, have the same row."""
    steps: int
    step_h: float
    """Infinite when there is a single step, so that it never ends."""
    link_profile: Ints
    """(links, 2) the column of each forward and backward limit."""
    branch_profile: Ints
    """(branches,) the column that scales each rating."""

    @property
    def years(self) -> int:
        """The number of weather years."""
        return len(self.table) // self.steps

    def step_at(self, time_h: Floats, year: Ints) -> Ints:
        """Return the row of `table` that holds at each time of each weather year."""
        return year * self.steps + (time_h / self.step_h + 1e-9).astype(np.int64) % self.steps

    def changes(self, hours: float) -> Floats:
        """Return the times in [0, `hours`) from which some profile takes a new value."""
        if self.steps == 1:
            return np.zeros(1)
        by_year = self.table.reshape(self.years, self.steps, -1)
        within = (self.run.reshape(self.years, -1)[:, :-1] == 1).any(axis=0)
        differs = np.append((by_year[:, 0] != by_year[:, -1]).any(), within)
        begins = np.resize(differs, max(1, int(np.ceil(hours / self.step_h - 1e-9))))
        begins[0] = True
        return np.flatnonzero(begins) * self.step_h


def timeline_of(
    series: Mapping[str, Floats],
    step_h: float,
    loads: Sequence[str | None],
    units: Sequence[str | None],
    links: Sequence[str | None],
    branches: Sequence[str | None],
) -> Timeline:
    """Gather the series that the elements name; `None` stands for a constant."""
    years = max((len(values) for values in series.values()), default=1)
    steps = max((values.shape[1] for values in series.values()), default=1)
    columns: list[Floats] = [np.ones(years * steps)]
    seen = {blake2b(columns[0].data).digest(): 0}
    column_of: dict[str | None, int] = {None: 0}
    for name in dict.fromkeys(filter(None, (*loads, *units, *links, *branches))):
        values = np.broadcast_to(series[name], (years, steps)).ravel()
        column_of[name] = seen.setdefault(blake2b(values.data).digest(), len(columns))
        if column_of[name] == len(columns):
            columns.append(values)
    table = np.column_stack(columns)
    begins = np.append(True, (table[1:] != table[:-1]).any(axis=1))
    begins[::steps] = True
    lengths = np.diff(np.flatnonzero(begins), append=len(table))
    return Timeline(
        table,
        np.array([column_of[name] for name in loads], dtype=np.int64),
        np.array([column_of[name] for name in units], dtype=np.int64),
        -ranges(-lengths, lengths)[1],
        steps,
        float(step_h) if steps > 1 else np.inf,
        np.array([column_of[name] for name in links], dtype=np.int64).reshape(-1, 2),
        np.array([column_of[name] for name in branches], dtype=np.int64),
    )
