"""Finds a column by the names that people give it, and by the unit in its heading."""

from functools import cache, lru_cache
from typing import NamedTuple

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_formats._cells.units import Unit, split_heading


class Synonyms(NamedTuple):
    """Other headings for a column."""

    names: str
    """Separated by commas, the best first."""
    bases: tuple[str, ...] = ()
    """The units that it may be a multiple of. A heading with no unit is in the first."""

    def rank(self, heading: str) -> int | None:
        """Return the place of a heading among the names, if it is one of them."""
        ranks, (whole, parts, base) = _ranks(self.names), _keys(heading)
        fits = parts and base in (None, *self.bases) and all(part in ranks for part in parts)
        return ranks.get(whole, min(ranks[part] for part in parts) if fits else None)

    def columns(self, table: Table) -> list[int]:
        """Return the columns that fit and stand for nothing else yet, the best first."""
        ranks = ((self.rank(heading), column) for column, heading in enumerate(table.header))
        ranked = sorted((rank, column) for rank, column in ranks if rank is not None)
        return [column for _, column in ranked if not table.is_used(column) and table.holds(column)]

    def unit(self, heading: str) -> Unit | None:
        """Return the unit of a column that fits."""
        unit = split_heading(heading)[1]
        return (
            unit
            if unit and unit.base in self.bases
            else Unit(self.bases[0])
            if self.bases
            else None
        )


def find_by(table: Table, name: str, synonyms: Synonyms) -> int | None:
    """Let the best column that fits stand for `name`, if that is absent. Return it if so."""
    if name in table or not (columns := synonyms.columns(table)):
        return None
    table.use(name, columns[0], synonyms.unit(table.header[columns[0]]))
    return columns[0]


@cache
def _ranks(names: str) -> dict[str, int]:
    return {key(name): rank for rank, name in reversed(list(enumerate(names.split(",")))) if name}


@lru_cache(64)
def _keys(heading: str) -> tuple[str, list[str], str | None]:
    """Take apart a heading such as "Forced outage rate (FOR) [%]"."""
    name, unit = split_heading(heading)
    return key(heading), list(filter(None, map(key, name.split("(")))), unit.base if unit else None
