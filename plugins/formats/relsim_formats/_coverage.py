"""Holds a table against its format's list of attributes, and warns of all that is not modelled."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from relsim_formats._cells.table import Row
from relsim_formats._draft import outages
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.notes import Risk
from relsim_framework import listing


class Unread(NamedTuple):
    """What can affect adequacy, but is not modelled."""

    remark: str
    risk: Risk
    harmless: tuple[float, ...] = (0.0,)
    """The values at which it has no effect. False counts as 0."""


class Attributes(NamedTuple):
    """All the attributes of one kind of element. Names are separated by spaces."""

    read: str = ""
    no_effect: str = ""
    unread: Mapping[str, Unread] = {}

    @property
    def names(self) -> list[str]:
        """Every name, whatever becomes of it."""
        return [*self.read.split(), *self.no_effect.split(), *self.unread]


class Element(NamedTuple):
    """A row that is in service."""

    row: Row
    id: str
    mw: float


def check_columns(
    draft: Draft, kind: str, attributes: Attributes, elements: list[Element], *, can_fail: bool
) -> None:
    """Warn of the values that are not modelled, and of columns that the list does not have."""
    if not elements:
        return
    table = elements[0].row.table
    for name, unread in attributes.unread.items():
        for each in elements if name in table else ():
            if each.row.has(name) and not _is_harmless(each.row, name, unread):
                warn_unread(draft, name, unread, [each])
    if can_fail:
        table.alias(outages.ALIASES)
    if unknown := table.unread([*attributes.names, *outages.COLUMNS * can_fail]):
        columns = listing(map(table.title, unknown), 12)
        remark = f"The table '{kind}' has columns that are not known ({columns}), and not read for"
        for each in elements:
            if any(table.cell(each.row.index, column) != "" for column in unknown):
                draft.warn(remark, each.id, mw=each.mw, risk="either")


def warn_unread(draft: Draft, name: str, unread: Unread, elements: Iterable[Element]) -> None:
    """Warn of one attribute."""
    for each in elements:
        draft.warn(f"{unread.remark} ({name})", each.id, mw=each.mw, risk=unread.risk)


def _is_harmless(row: Row, name: str, unread: Unread) -> bool:
    word = row.text(name).lower()
    if word in ("true", "false"):
        return float(word == "true") in unread.harmless
    return row.number(name) in unread.harmless
