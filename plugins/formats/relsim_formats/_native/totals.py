"""Rows of totals and subtotals in a list of elements, which are no elements."""

from contextlib import suppress

import numpy as np

from relsim_formats._cells.limits import MAX_ELEMENTS, at_most
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import is_total, mentions_total
from relsim_formats._draft import outage_columns
from relsim_formats._draft.draft import Draft
from relsim_framework import Bools, Floats, InputError, located

_SIZES = "p_max_mw", "p_peak_mw", "discharge_mw", "forward_mw", "rating_cont_mva"
_ROUNDING = 0.005
_MOST_TOTALS = 300
_MOST_CELLS = 50_000
"""In a table whose subtotals are looked for by type."""


def rows_without_totals(draft: Draft, table: Table) -> list[int]:
    """Return all rows but those that are labelled as totals, or not at all, and are sums of others.

    A unit may be called "Total Lindsey", so a label alone is not enough.
    """
    with located(table.place):
        at_most(MAX_ELEMENTS, len(table), "rows")
    name = next((each for each in _SIZES if each in table), None)
    if not len(table) or (id_column := table.find("id")) is None:
        return list(range(len(table)))
    labels = _labels(table, id_column)
    sizes = _numbers(table, name, 0.0)
    amounts = sizes, sizes * _numbers(table, "count", 1.0)
    fails = _has(table, outage_columns.COLUMNS)
    is_placeless = ~_has(table, ("from_bus", "to_bus")) & ("from_bus" in table)
    suspects = [row for row, label in enumerate(labels) if label == "" or mentions_total(label)]
    if len(suspects) > _MOST_TOTALS:
        cause = f"over {_MOST_TOTALS} rows have no id or look like totals. Remove or rename them."
        raise table.error(cause, suspects[0], id_column)
    is_element = ~np.isin(np.arange(len(table)), suspects)
    kept = np.ones(len(table), bool)
    is_mean = np.array([label.casefold() in ("average", "mean") for label in labels])
    is_element &= ~is_mean
    if is_mean.any() and is_element.any():
        kept = ~(is_mean & np.isclose(sizes, sizes[is_element].mean(), rtol=2 * _ROUNDING))
    for row in suspects:
        label, least = labels[row], 2 if fails[row] or not labels[row] else 1
        groups = [*_runs(row, is_element), *_kinds(table, label, is_element)]
        is_sum = any(
            _adds_up(each[group], sizes[row], least) for each in amounts for group in groups
        )
        if is_sum or (label and is_placeless[row]):
            kept[row] = False
        elif is_total(label):
            raise table.error("this looks like a row of totals. Remove it.", row)
        elif label and not fails[row]:
            remark = "These are named like totals, but are no sum of other rows, and are read"
            draft.warn(remark, label, mw=sizes[row], risk="low" if name != "p_peak_mw" else "high")
    for row in np.flatnonzero(~kept).tolist():
        draft.note("These rows of totals are not read", labels[row] or f"row {table.labels[row]}")
    last = len(table) - 1
    others = is_element & (np.arange(len(table)) < last)
    stands_out = is_element[last] and not fails[last] and others.sum() > 1 and fails[others].all()
    if stands_out and np.isclose(sizes[others].sum(), sizes[last], rtol=1e-9):
        remark = "This last row is the sum of all the others. Remove it if it is their total"
        draft.warn(remark, labels[last], mw=sizes[last], risk="low")
    return [int(row) for row in np.flatnonzero(kept)]


def _labels(table: Table, id_column: int) -> list[str]:
    """Return each row's id, or where that is empty, any cell of the row that says "total"."""
    labels = list(map(str, table.column(id_column)))
    if "" in labels:
        for column in filter(table.holds, range(len(table.header))):
            for row, cell in enumerate(table.column(column)):
                if not labels[row] and mentions_total(cell):
                    labels[row] = cell
    return labels


def _numbers(table: Table, name: str | None, default: float) -> Floats:
    values = np.full(len(table), default)
    if name and (column := table.find(name)) is not None:
        for row in range(len(table)):
            with suppress(InputError):  # it is reported when the row is read
                if (value := table.number(row, column)) is not None and abs(value) < 1e100:
                    values[row] = value
    return values


def _has(table: Table, names: tuple[str, ...]) -> Bools:
    found = np.zeros(len(table), bool)
    for name in (name for name in names if name in table):
        found |= [cell not in ("", "-") for cell in table.column(table.need(name))]
    return found


def _runs(row: int, is_element: Bools) -> list[Bools]:
    """Return the rows that a total could be of: the block above it or below it, or all."""
    block = np.cumsum(~is_element)
    above = is_element & (np.arange(len(block)) < row)
    below = is_element & (block == block[row]) & (row == 0 or not is_element[0])
    return [is_element & (block == block[row] - 1), above, is_element, below]


def _kinds(table: Table, label: str, is_element: Bools) -> list[Bools]:
    """Return the rows of each type that a label names, as "Total coal" does."""
    words = set(label.casefold().replace("_", " ").split())
    groups = []
    for column in (
        filter(table.holds, range(len(table.header)))
        if label and len(table) * len(table.header) < _MOST_CELLS
        else ()
    ):
        first_words = [str(cell).casefold().partition(" ")[0] for cell in table.column(column)]
        groups.append(is_element & np.array([word in words for word in first_words]))
    return groups


def _adds_up(sizes: Floats, total: float, least: int) -> bool:
    return len(sizes) >= least and total != 0 and abs(sizes.sum() - total) <= _ROUNDING * abs(total)
